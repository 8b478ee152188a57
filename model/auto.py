"""Picks the filters that a picture needs, and their options."""

from dataclasses import dataclass, field

from . import survey
from .artwork import is_stippled
from .filters.scratch import CONTRAST
from .options import OptionValue, top_of
from .registry import FILTERS
from .sensor.settings import POINTED, SOFT
from .windows import Plane

#: Shares of odd samples: salt worth filling, noise that hides marks, and noise past any grain.
SALTED, NOISY, SWAMPED = 0.001, 0.03, 0.25
#: With a larger share of samples far below their neighbours, the damage is not a sensor's.
MOST_DARK = 0.004
#: `sensor` measures this eagerness only where there are defects, and not for sharp detail alone.
DEFECTIVE = 4


@dataclass(frozen=True)
class Choice:
    """The filters to run in order, options for those that have them, and the sample width."""

    filters: tuple[str, ...]
    options: dict[str, OptionValue] = field(default_factory=dict)
    bits: int = 8


class _Trial:
    """Tiles of a picture, as the filters picked so far leave them."""

    def __init__(self, tiles: list[Plane], bits: int, used_bits: int) -> None:
        self._tiles, self._bits, self._run = tiles, bits, 0
        self.filters: list[str] = []
        self.options: dict[str, OptionValue] = {"used_bits": used_bits} if used_bits < bits else {}

    def add(self, name: str, **options: OptionValue) -> None:
        """Pick a filter. Options at their defaults are left unsaid."""
        defaults = FILTERS[name].settings(self._bits, {})
        self.filters.append(name)
        self.options |= {key: value for key, value in options.items() if value != defaults[key]}

    @property
    def tiles(self) -> list[Plane]:
        for filter in map(FILTERS.__getitem__, self.filters[self._run :]):
            own = {option.name: self.options.get(option.name) for option in filter.options}
            self._tiles = [
                filter.apply(tile, bits=self._bits, bayer=False, mask=None, **own).picture
                for tile in self._tiles
            ]
        self._run = len(self.filters)
        return self._tiles


def choose(picture: Plane, *, bits: int, bayer: bool = False, masked: bool = False) -> Choice:
    """Look for each kind of damage in turn, in what is left once the kind before is mended.

    With a mask, the user has said what is bad, and only that is filled.
    """
    FILTERS["fill"].check(picture, bits, bayer, None)
    ends = int(picture.min()), int(picture.max())
    may_be_raw = bayer or (bits > 8 and picture.size == picture.shape[0] * picture.shape[1])
    bits = max(ends[1].bit_length(), 8)
    tiles = survey.tiles_of(picture, bayer)
    used_bits = survey.used_bits(tiles, bits, ends)
    trial, shift = _Trial(tiles, bits, used_bits), used_bits - 8
    if masked:
        trial.add("fill", extremes="keep")
    elif not is_stippled(tiles, shift, ends):
        if may_be_raw and (choice := _for_sensor(picture, tiles, ends, bits, used_bits, bayer)):
            return choice
        _pick(trial, ends, bits, shift)
    return Choice(tuple(trial.filters), trial.options if trial.filters else {}, bits)


def used_bits_of(picture: Plane, *, bits: int, bayer: bool) -> int:
    """What `choose` gives the filters that have the option `used_bits`."""
    ends = int(picture.min()), int(picture.max())
    return survey.used_bits(survey.tiles_of(picture, bayer), bits, ends)


def _for_sensor(
    picture: Plane,
    tiles: list[Plane],
    ends: tuple[int, int],
    bits: int,
    used_bits: int,
    bayer: bool,
) -> Choice | None:
    """The choice for raw data, or None for dense noise and for what does not look raw."""
    shift, sensor = used_bits - 8, FILTERS["sensor"]
    odd, salt = survey.odd_shares(tiles, shift, ends)
    if odd > SWAMPED or salt > 10 * SALTED or survey.dark_share(tiles, shift) > MOST_DARK:
        return None
    settings = sensor.measured(sensor.settings(bits, {}), picture, bayer)
    specks, sharpness = survey.has_specks(tiles, shift), settings["sharpness"]
    # A sharp grey picture is seldom raw, unless it is of stars, and `impulse` does better on it.
    if not bayer and sharpness > SOFT:
        of_stars = sharpness == POINTED and settings["eagerness"] <= DEFECTIVE + 1
        if not (of_stars and specks):
            return None
    filters: list[str] = []
    options: dict[str, OptionValue] = {}
    if settings["eagerness"] >= DEFECTIVE or specks:
        filters.append(sensor.name)
        options |= {o.name: settings[o.name] for o in sensor.options if o.measured}
    marked = survey.has_marks(tiles, shift, bits)
    if marked and filters:  # they may be tracks or clusters
        mended = sensor.apply(picture, bayer=bayer, **settings).picture
        marked = survey.has_marks(survey.tiles_of(mended, bayer), shift, bits)
    if marked:
        trial = _Trial(tiles, bits, used_bits)
        trial.add("scratch", contrast=int(CONTRAST.default_for(8)) << shift)
        filters, options = filters + trial.filters, options | trial.options
    return Choice(tuple(filters), options, bits)


def _pick(trial: _Trial, ends: tuple[int, int], bits: int, shift: int) -> None:
    odd, salt = survey.odd_shares(trial.tiles, shift, ends)
    if salt > SALTED and (2 * salt > odd or 10 * salt > odd > NOISY):
        low, high = (
            limit if _rare(trial.tiles, end) else end for end, limit in zip(ends, (0, top_of(bits)))
        )
        trial.add("fill", **({"low": low, "high": high} if low + 1 < high else {}))
        if salt > SWAMPED:
            return  # too little of the picture is left to judge anything else by
        odd, _ = survey.odd_shares(trial.tiles, shift, ends)
    if odd > SWAMPED or (odd > NOISY and survey.has_specks(trial.tiles, shift)):
        trial.add("impulse")
    if survey.has_marks(trial.tiles, shift, bits):
        trial.add("scratch", contrast=int(CONTRAST.default_for(8)) << shift)
    if "impulse" not in trial.filters and survey.has_specks(trial.tiles, shift):
        trial.add("impulse")


def _rare(tiles: list[Plane], value: int) -> bool:
    """Whether the least or greatest value is too rare to be one at which samples stick."""
    return sum(int((tile == value).sum()) for tile in tiles) < SALTED / 4 * sum(
        t.size for t in tiles
    )
