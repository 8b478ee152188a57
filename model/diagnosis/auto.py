"""Picks the filters that a picture needs, and their options."""

from dataclasses import dataclass, field, replace

import numpy as np

from .. import finders
from ..filters.scratch import CONTRAST
from ..finders import dust, lines, specks
from ..operators.noise import Outliers, outliers_in
from ..operators.windows import Plane
from ..options import OptionValue, top_of
from ..registry import FILTERS
from ..sensor.settings import MOST_NOISE, POINTED, SOFT
from . import mosaics, survey
from .artwork import has_strokes, is_drawn, is_stippled
from .counts import event_height
from .impulses import are_impulses

#: Shares of outliers: salt worth filling, noise that hides marks, and noise past any grain.
SALTED, NOISY, SWAMPED = 0.001, 0.03, 0.25
#: The share that a drawing's own dots can reach.
DOTTED = 0.005
#: With a larger share of samples far below their neighbours, the damage is not a sensor's.
MOST_DARK = 0.004
#: `sensor` measures this eagerness only where there are defects, and not for sharp detail alone.
DEFECTIVE = 4
#: Up to this many lone specks, or this share, are corrected one by one, and license nothing else.
FEW_SPECKS, FEW_SHARE = 8, 0.0001
#: Lower events than this, in levels, are under every filter's notice as they are.
TALL_EVENT = 8
#: A smaller picture is too little to tell noise from detail by.
FEWEST_SAMPLES = 400


@dataclass(frozen=True)
class Choice:
    """The filters to run in order, options for those that have them, and the sample width.

    Attributes
    ----------
    find
        The kinds of damage that software finds first, as a mask for the filters.
    found_mosaic
        The picture is a Bayer mosaic, though it was not said to be.
    shared_mask
        A mark in one channel is corrected in all.
    damaged
        The share of samples that were seen to be damaged, if the filters could change others.
    warnings
        What the user should be warned of.
    """

    filters: tuple[str, ...]
    options: dict[str, OptionValue] = field(default_factory=dict)
    bits: int = 8
    find: tuple[str, ...] = ()
    found_mosaic: bool = False
    shared_mask: bool = False
    damaged: float | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)


class _Trial:
    """Tiles of a picture, as the filters picked so far leave them."""

    def __init__(self, picture: Plane, bayer: bool) -> None:
        self.picture, self.bayer = picture, bayer
        self.ends = int(picture.min()), int(picture.max())
        self.bits = max(self.ends[1].bit_length(), 8)
        self._tiles, self._run = survey.tiles_of(picture, bayer), 0
        self.shift = survey.used_bits(self._tiles, self.bits, self.ends) - 8
        self._surveyed: list[Plane] | None = None
        self.filters: list[str] = []
        self.options: dict[str, OptionValue] = {}
        self.find: list[str] = []
        self.warnings: list[str] = []
        self.damaged: float | None = None

    def add(self, name: str, damaged: float | None = None, **options: OptionValue) -> None:
        """Pick a filter. Options at their defaults are left unsaid."""
        defaults = FILTERS[name].settings(self.bits, {})
        if "used_bits" in defaults:
            options = {"used_bits": self.shift + 8} | options
        self.filters.append(name)
        self.options |= {key: value for key, value in options.items() if value != defaults[key]}
        if damaged is not None:
            self.damaged = damaged + (self.damaged or 0)

    def found(self, kind: str) -> Plane:
        return finders.find([kind], self.picture, self.bayer)

    def add_found(self, kind: str) -> None:
        """Correct one kind of damage just where a finder sees it."""
        self.find.append(kind)
        if not self.filters:
            self.add("fill", extremes="keep")

    def go_on_from(self, corrected: Plane) -> None:
        self._tiles, self._run = survey.tiles_of(corrected, self.bayer), len(self.filters)

    @property
    def tiles(self) -> list[Plane]:
        for filter in map(FILTERS.__getitem__, self.filters[self._run :]):
            own = {option.name: self.options.get(option.name) for option in filter.options}
            self._tiles = [
                filter.apply(tile, bits=self.bits, bayer=False, mask=None, **own).picture
                for tile in self._tiles
            ]
        self._run = len(self.filters)
        return self._tiles

    @property
    def outliers(self) -> Outliers:
        """For each of the `tiles`, its flat places and the outliers among them."""
        if (tiles := self.tiles) is not self._surveyed:
            self._surveyed, self._outliers = tiles, outliers_in(tiles, self.shift)
        return self._outliers

    def choice(self) -> Choice:
        return Choice(
            tuple(self.filters),
            self.options,
            self.bits,
            find=tuple(self.find),
            shared_mask="scratch" in self.filters and self.picture[0, 0].size in (3, 4),
            damaged=self.damaged,
            warnings=tuple(self.warnings),
        )


def choose(
    picture: Plane,
    *,
    bits: int,
    bayer: bool = False,
    masked: bool = False,
    still: bool = True,
    conservative: bool = False,
) -> Choice:
    """Learn what the samples are, then look for each kind of damage in what the last one leaves.

    With a mask, the user has said what is bad, and only that is filled. Only a `still` is searched
    for dust. If `conservative`, only the finders of specks and lines are tried.
    """
    FILTERS["fill"].check(picture, bits, bayer, None)
    period, is_grey = mosaics.period_of(picture), picture[0, 0].size == 1
    if period > mosaics.BAYER or (period == mosaics.BAYER and not is_grey):
        reason = f"this looks like {mosaics.name_of(period)}, which no filter keeps apart"
        return Choice((), warnings=(f"{reason}, so nothing is changed",))
    found_mosaic = period == mosaics.BAYER and not bayer
    trial = _Trial(picture, bayer or found_mosaic)
    if found_mosaic:
        trial.warnings.append("this looks like a Bayer mosaic, and is treated as one")
    may_filter = not conservative and picture.size >= FEWEST_SAMPLES
    if masked:
        trial.add("fill", extremes="keep")
    elif not is_stippled(trial.tiles, trial.shift, trial.ends, trial.outliers):
        if event_height(trial.tiles) >= TALL_EVENT:
            trial.warnings.append(
                "the lone samples on an empty floor look like counts, and are kept"
            )
        elif may_filter and not _pick_for_sensor(trial, bits):
            _pick(trial)
        if not trial.filters:
            _pick_finders(trial, still and not conservative)
    return replace(trial.choice(), found_mosaic=found_mosaic)


def backed_off(choice: Choice, picture: Plane, bayer: bool, changed: int) -> Choice:
    """The finders in place of a choice, with a warning if that `changed` too many samples."""
    trial = _Trial(picture, bayer)
    _pick_finders(trial, with_dust=False)
    reason = (
        f"{'+'.join(choice.filters)} would change {changed:,} samples, far more than look damaged"
    )
    outcome = f"only {' and '.join(trial.find)} are mended" if trial.find else "nothing is changed"
    warning = f"{reason}, so {outcome}; name the filter to run it all the same"
    warnings = (*choice.warnings, warning) if changed else choice.warnings
    return replace(trial.choice(), found_mosaic=choice.found_mosaic, warnings=warnings)


def used_bits_of(picture: Plane, *, bits: int, bayer: bool) -> int:
    """What `choose` gives the filters that have the option `used_bits`."""
    ends = int(picture.min()), int(picture.max())
    return survey.used_bits(survey.tiles_of(picture, bayer), bits, ends)


def _pick_for_sensor(trial: _Trial, bits: int) -> bool:
    """Pick for raw data. False for dense noise, and for what does not look raw."""
    picture, tiles, shift, sensor = trial.picture, trial.tiles, trial.shift, FILTERS["sensor"]
    outliers, salt = survey.outlier_shares(tiles, shift, trial.ends, trial.outliers)
    dark = survey.dark_share(tiles, shift, trial.outliers)
    # So few levels are seldom linear in the light, unless the width given is a sensor's.
    shallow = trial.ends[1] - trial.ends[0] < 256 and not (trial.bayer or trial.bits < bits < 16)
    if outliers > SWAMPED or salt > 10 * SALTED or dark > MOST_DARK:
        return False
    if (
        min(picture.shape[:2]) < 16
        or picture[0, 0].size > 3
        or (shallow and not survey.has_grain(tiles))
    ):
        return False
    bad_lines = trial.found("lines")
    mask = bad_lines if bad_lines.any() else None
    settings = sensor.measured(sensor.settings(trial.bits, {}), picture, trial.bayer, mask)
    sharpness = settings["sharpness"]
    # A sharp picture is seldom raw, unless it is grey, and of stars or with only bright specks.
    if not trial.bayer and sharpness > SOFT:
        of_stars = sharpness == POINTED and settings["eagerness"] <= DEFECTIVE + 1
        all_hot = sharpness <= SOFT + 2 and outliers > max(SALTED, 20 * dark)
        is_grey = picture[0, 0].size == 1
        if not (is_grey and (of_stars or all_hot) and survey.has_specks(tiles, shift)):
            return False
    defective = settings["eagerness"] >= DEFECTIVE and settings["noise"] < MOST_NOISE
    # `sensor` would clip a sharp spot now and then, to mend a handful of defects.
    if settings["eagerness"] <= DEFECTIVE + 1 and not trial.bayer:
        defective &= not any(map(specks.has_sharp_spots, tiles))
    if defective and (not shallow or survey.has_specks([2 * t.astype(np.int32) for t in tiles], 0)):
        measured = {o.name: settings[o.name] for o in sensor.options if o.measured}
        trial.add(sensor.name, **measured)
    if mask is not None:
        trial.add_found("lines")
        if "fill" in trial.filters and trial.found("specks").any():
            trial.add_found("specks")
    # One colour of a sharp mosaic has the hard edges of marks everywhere.
    if (trial.bayer and sharpness > SOFT) or not survey.marked_share(tiles, shift, trial.ends):
        return True
    # Marks may be tracks, clusters or lines, and so already corrected.
    corrected = picture
    for filter in map(FILTERS.__getitem__, trial.filters):
        own = {option.name: trial.options.get(option.name) for option in filter.options}
        corrected = filter.apply(
            corrected, bits=trial.bits, bayer=trial.bayer, mask=mask, **own
        ).picture
    trial.go_on_from(corrected)
    _pick_scratch(trial)
    if trial.find or "sensor" in trial.filters:
        trial.damaged = None
    return True


def _pick(trial: _Trial) -> None:
    ends, shift = trial.ends, trial.shift
    outliers, salt = survey.outlier_shares(trial.tiles, shift, ends, trial.outliers)
    if salt > SALTED and _is_salted(trial, outliers, salt):
        limits = 0, top_of(trial.bits)
        low, high = (limit if _rare(trial.tiles, end) else end for end, limit in zip(ends, limits))
        trial.add("fill", outliers, **({"low": low, "high": high} if low + 1 < high else {}))
        if salt > SWAMPED:
            return  # too little of the picture is left to judge anything else by
        outliers, _ = survey.outlier_shares(trial.tiles, shift, ends, trial.outliers)
    if outliers > NOISY and not are_impulses(trial.tiles):
        trial.warnings.append("the noise looks like grain or speckle, not like damage, and is kept")
        return
    if outliers > SWAMPED or (outliers > NOISY and survey.has_specks(trial.tiles, shift)):
        trial.add("impulse", outliers)
    _pick_scratch(trial)
    if "impulse" not in trial.filters and survey.has_specks(trial.tiles, shift):
        size = sum(tile.size for tile in trial.tiles)
        _, count = survey.speck_counts(trial.tiles, shift)
        many = count > max(FEW_SPECKS, FEW_SHARE * size)
        if (many or trial.filters) and any(specks.find(tile).any() for tile in trial.tiles):
            trial.add("impulse", max(outliers, 2 * count / size))


def _is_salted(trial: _Trial, outliers: float, salt: float) -> bool:
    """Whether the extreme samples are more than the clipped ends of grain, or empty counts."""
    # A few dots on a drawing are its points and full stops.
    size = sum(tile.size for tile in trial.tiles)
    if (
        salt < max(DOTTED, 32 / size)
        and is_drawn(trial.tiles, trial.shift)
        and has_strokes(trial.tiles)
    ):
        return False
    both_ends = not any(_rare(trial.tiles, end) for end in trial.ends)
    if 2 * salt > outliers and (both_ends or outliers - salt < NOISY):
        return True
    return 10 * salt > outliers > NOISY and are_impulses(trial.tiles)


def _pick_scratch(trial: _Trial) -> None:
    marked = survey.marked_share(trial.tiles, trial.shift, trial.ends)
    if marked and not any(map(lines.is_spectrum, trial.tiles)):
        trial.add("scratch", marked, contrast=int(CONTRAST.default_for(8)) << trial.shift)


def _pick_finders(trial: _Trial, with_dust: bool) -> None:
    # A detailed picture hides a faint line, and its outermost lines are often unlike the rest.
    bad = trial.found("lines")
    if bad.any() and (survey.is_smooth(trial.tiles) or lines.are_dead(trial.picture, bad)):
        trial.add_found("lines")
    if trial.found("specks").any():
        trial.add_found("specks")
    if with_dust and not trial.bayer and dust.is_dusty(trial.tiles):
        trial.add_found("dust")
        trial.warnings.append(
            "small opaque spots are taken for dust; if they are real, use --filter none"
        )


def _rare(tiles: list[Plane], value: int) -> bool:
    """Whether the least or greatest value is too rare to be one at which samples stick."""
    return sum(int((tile == value).sum()) for tile in tiles) < SALTED / 4 * sum(
        t.size for t in tiles
    )
