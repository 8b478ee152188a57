"""A picture under diagnosis: the measurements that rules read, and the choice that they build."""

from enum import Enum, auto
from typing import Any

from .. import finders
from ..operators.noise import Outliers, outliers_in
from ..operators.windows import Plane
from ..options import OptionValue
from ..registry import FILTERS
from . import survey
from .choice import Choice


class Verdict(Enum):
    """What a rule says of the rules after it."""

    GO_ON = auto()
    #: No more filters. If there is none yet, the finders may still correct a few pixels.
    ENOUGH = auto()
    #: The choice is final.
    STOP = auto()


class Trial:
    """Tiles of a picture, as the filters picked so far leave them.

    `width` is the sample width that was given, and `bits` the width that the samples need.
    """

    def __init__(
        self,
        picture: Plane,
        bayer: bool,
        *,
        width: int = 16,
        masked: bool = False,
        conservative: bool = False,
    ) -> None:
        self.picture, self.bayer, self.width = picture, bayer, width
        self.masked, self.conservative = masked, conservative
        self.ends = int(picture.min()), int(picture.max())
        self.bits = max(self.ends[1].bit_length(), 8)
        self._tiles, self._run = survey.tiles_of(picture, bayer), 0
        self.shift = survey.used_bits(self._tiles, self.bits, self.ends) - 8
        self._surveyed: list[Plane] | None = None
        self.filters: list[str] = []
        self.options: dict[str, OptionValue] = {}
        self.find: list[str] = []
        self.warnings: list[str] = []
        self.evidence: list[str] = []
        self.damaged: float | None = None

    def add(
        self, name: str, evidence: str, damaged: float | None = None, **options: OptionValue
    ) -> None:
        """Pick a filter. Options at their defaults are left unsaid."""
        defaults = FILTERS[name].settings(self.bits, {})
        if "used_bits" in defaults:
            options = {"used_bits": self.shift + 8} | options
        self.filters.append(name)
        self.evidence.append(f"{name}: {evidence}")
        self.options |= {key: value for key, value in options.items() if value != defaults[key]}
        if damaged is not None:
            self.damaged = damaged + (self.damaged or 0)

    def found(self, kind: str) -> Plane:
        return finders.find([kind], self.picture, self.bayer)

    def add_found(self, kind: str) -> None:
        """Correct one kind of damage just where a finder sees it."""
        self.find.append(kind)
        if not self.filters:
            self.add("fill", "it corrects only what is found", extremes="keep")
        self.evidence.append(f"{kind}: the finder sees some")

    def go_on_from(self, corrected: Plane) -> None:
        self._tiles, self._run = survey.tiles_of(corrected, self.bayer), len(self.filters)

    def filtered(self, picture: Plane, names: list[str], bayer: bool, mask: Plane | None) -> Plane:
        """A picture after these of the filters picked."""
        for filter in map(FILTERS.__getitem__, names):
            own: dict[str, Any] = {o.name: self.options.get(o.name) for o in filter.options}
            picture = filter.apply(picture, bits=self.bits, bayer=bayer, mask=mask, **own).picture
        return picture

    @property
    def tiles(self) -> list[Plane]:
        if waiting := self.filters[self._run :]:
            self._tiles = [self.filtered(tile, waiting, False, None) for tile in self._tiles]
        self._run = len(self.filters)
        return self._tiles

    @property
    def outliers(self) -> Outliers:
        """For each of the `tiles`, its flat places and the outliers among them."""
        if (tiles := self.tiles) is not self._surveyed:
            self._surveyed, self._outliers = tiles, outliers_in(tiles, self.shift)
        return self._outliers

    @property
    def outlier_shares(self) -> tuple[float, float]:
        """The share of outliers in the `tiles`, and of those at the least or greatest value."""
        return survey.outlier_shares(self.tiles, self.shift, self.ends, self.outliers)

    @property
    def size(self) -> int:
        return sum(tile.size for tile in self._tiles)

    def choice(self) -> Choice:
        finds_marks = any(FILTERS[name].finds_marks for name in self.filters)
        return Choice(
            tuple(self.filters),
            self.options,
            self.bits,
            find=tuple(self.find),
            shared_mask=finds_marks and self.picture[0, 0].size in (3, 4),
            damaged=self.damaged,
            warnings=tuple(self.warnings),
            evidence=tuple(self.evidence),
        )
