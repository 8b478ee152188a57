"""The choice that the rules build, and the picture as the filters picked so far leave it."""

from enum import Enum, auto
from typing import Any

from ..operators.noise import Outliers, outliers_in
from ..operators.windows import Plane
from ..options import OptionValue
from ..registry import FILTERS
from . import survey as on_tiles
from .choice import Choice
from .measurements import Survey


class Verdict(Enum):
    """What a rule says of the rules after it."""

    GO_ON = auto()
    #: No more filters. If there is none yet, the finders may still correct a few pixels.
    ENOUGH = auto()
    #: The choice is final.
    STOP = auto()


class Trial:
    """If `conservative`, only the finders of specks and lines may be picked."""

    def __init__(self, survey: Survey, *, still: bool = True, conservative: bool = False) -> None:
        self.survey, self.still, self.conservative = survey, still, conservative
        self._tiles: list[Plane] | None = None
        self._run = 0
        self._surveyed: list[Plane] | None = None
        self.filters: list[str] = []
        self.options: dict[str, OptionValue] = {}
        self.find: list[str] = []
        self.mend: list[str] = []
        self.sigma: float | None = None
        self.warnings: list[str] = []
        self.evidence: list[str] = []
        self.left: list[str] = []
        self.damaged: float | None = None

    def add(
        self, name: str, evidence: str, damaged: float | None = None, **options: OptionValue
    ) -> None:
        """Pick a filter. Options at their defaults are left unsaid."""
        defaults = FILTERS[name].settings(self.survey.bits, {})
        if "used_bits" in defaults:
            options = {"used_bits": self.survey.shift + 8} | options
        self.filters.append(name)
        self.evidence.append(f"{name}: {evidence}")
        self.options |= {key: value for key, value in options.items() if value != defaults[key]}
        if damaged is not None:
            self.damaged = damaged + (self.damaged or 0)

    def add_found(self, kind: str, evidence: str) -> None:
        """Correct one kind of damage just where a finder sees it."""
        self.find.append(kind)
        if not self.filters:
            self.add("fill", "it corrects only what is found", extremes="keep")
        self.evidence.append(f"{kind}: {evidence}")

    def add_mended(self, kind: str, evidence: str) -> None:
        """Have software correct one kind of damage by itself."""
        self.mend.append(kind)
        self.evidence.append(f"{kind}: {evidence}")

    def leave(self, seen: str, cure: str) -> None:
        """Tell the user of something that may be damage, and of the flags that would correct it."""
        self.left.append(f"{seen}; {cure} would mend that")

    def filtered(self, picture: Plane, names: list[str], bayer: bool, mask: Plane | None) -> Plane:
        """A picture after these of the filters picked."""
        for filter in map(FILTERS.__getitem__, names):
            own: dict[str, Any] = {o.name: self.options.get(o.name) for o in filter.options}
            picture = filter.apply(
                picture, bits=self.survey.bits, bayer=bayer, mask=mask, **own
            ).picture
        return picture

    def go_on_from(self, corrected: Plane) -> None:
        self._tiles, self._run = on_tiles.tiles_of(corrected, self.survey.bayer), len(self.filters)

    @property
    def tiles(self) -> list[Plane]:
        self._tiles = self._tiles or self.survey.tiles
        if waiting := self.filters[self._run :]:
            self._tiles = [self.filtered(tile, waiting, False, None) for tile in self._tiles]
        self._run = len(self.filters)
        return self._tiles

    @property
    def outlier_shares(self) -> tuple[float, float]:
        """The share of outliers in the `tiles`, and of those at the least or greatest value."""
        survey, tiles = self.survey, self.tiles
        if tiles is survey.tiles:
            return survey.outlier_shares
        if tiles is not self._surveyed:
            outliers: Outliers = outliers_in(tiles, survey.shift)
            self._shares = on_tiles.outlier_shares(tiles, survey.shift, survey.ends, outliers)
            self._surveyed = tiles
        return self._shares

    @property
    def size(self) -> int:
        return sum(tile.size for tile in self.survey.tiles)

    def choice(self) -> Choice:
        survey, is_judged = self.survey, bool(self.sigma or self.mend)
        finds_marks = any(FILTERS[name].finds_marks for name in self.filters)
        return Choice(
            tuple(self.filters),
            self.options,
            survey.bits,
            find=tuple(self.find),
            mend=tuple(self.mend),
            sigma=self.sigma,
            fwhm=survey.fwhm if is_judged and survey.is_raw else None,
            no_point_sources=is_judged and (not survey.is_raw or survey.is_sharp),
            shared_mask=finds_marks and survey.given[0, 0].size in (3, 4),
            damaged=self.damaged,
            warnings=tuple(self.warnings),
            evidence=tuple(self.evidence),
            left=tuple(self.left),
        )
