"""The survey: every measurement that the rules of "auto" read. Each is taken once, if at all."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .. import finders
from ..exposure import hits, scatter, sources
from ..exposure.criteria import Criteria
from ..exposure.filling import medians_around
from ..exposure.noise import Noise
from ..exposure.peaks import peaks_in
from ..exposure.series import Series
from ..exposure.spots import Spots
from ..exposure.stated import NOTHING, Stated
from ..filter import Settings, planes
from ..operators.noise import Outliers, outliers_in
from ..operators.windows import Plane, sampled
from ..registry import FILTERS
from ..sensor.surroundings import SOFT
from ..sensor.tuning import Observer
from ..state import WholeFrame
from . import counts, survey

#: With larger shares of flat places that hold an outlier, or an extreme one, the damage is drawn.
SWAMPED, MOST_SALT = 0.25, 0.01
#: And so it is with this share of dark outliers, in a detailed picture and in an even one.
MOST_DARK, MOST_DARK_IF_EVEN = 0.004, 0.02
#: Fewer sources than one for this many defects are glints, in a detailed picture and a plain one.
GLINTS, GLINTS_IF_PLAIN = 3, 30
#: Noise alone never gives a peak of this many sigmas.
CERTAIN = 7
#: A sky has detail at fewer places than this.
DETAILED = 0.1
SMALLEST_SIDE = 16
#: A careful `sensor` takes about one detail in two to the power of this for a defect.
FALSE_ALARM_BITS = 7


class Survey:
    """A picture, with what the user or the file has said of it.

    Parameters
    ----------
    width
        The sample width that was given. `bits` is the width that the samples need.
    mask
        The pixels known to be bad. All else is measured with them filled.
    series
        The frames that it is one of.
    stated
        The noise and the optics, as far as they were given.
    """

    def __init__(
        self,
        picture: Plane,
        bayer: bool,
        *,
        width: int = 16,
        mask: Plane | None = None,
        series: Series | None = None,
        stated: Stated = NOTHING,
    ) -> None:
        self.given, self.bayer, self.width = picture, bayer, width
        self.mask, self.series, self.stated = mask, series, stated
        self.bits = max(int(picture.max()).bit_length(), 8)
        self.is_grey = picture[0, 0].size == 1
        self._found: dict[str, Plane] = {}

    @cached_property
    def picture(self) -> Plane:
        if self.mask is None or self.mask.mean() > SWAMPED:
            return self.given
        filled, places = self.given.copy(), np.flatnonzero(self.mask)
        for plane in planes(filled):
            plane.put(places, medians_around(plane, self.mask, places, self.bayer))
        return filled

    @cached_property
    def ends(self) -> tuple[int, int]:
        return int(self.picture.min()), int(self.picture.max())

    @cached_property
    def tiles(self) -> list[Plane]:
        return survey.tiles_of(self.picture, self.bayer)

    @cached_property
    def shift(self) -> int:
        """How many bits more than 8 the detail spans."""
        return survey.used_bits(self.tiles, self.bits, self.ends) - 8

    @cached_property
    def outliers(self) -> Outliers:
        return outliers_in(self.tiles, self.shift)

    @cached_property
    def outlier_shares(self) -> tuple[float, float]:
        return survey.outlier_shares(self.tiles, self.shift, self.ends, self.outliers)

    @cached_property
    def dark_share(self) -> float:
        return survey.dark_share(self.tiles, self.shift, self.outliers)

    @cached_property
    def has_specks(self) -> bool:
        return survey.has_specks(self.tiles, self.shift)

    @cached_property
    def event_height(self) -> int:
        return counts.event_height(self.tiles)

    @cached_property
    def is_speckle(self) -> bool:
        is_clipped = np.mean([np.mean(tile == self.ends[0]) for tile in self.tiles]) > 0.03
        return not is_clipped and counts.is_speckle(self.tiles)

    @cached_property
    def is_shallow(self) -> bool:
        """So few levels are seldom linear in the light, unless the width given is a sensor's."""
        return self.ends[1] - self.ends[0] < 256 and not (self.bayer or self.bits < self.width < 16)

    @cached_property
    def _channel(self) -> Plane:
        return list(planes(self.picture))[self.picture[0, 0].size == 3]  # green

    @cached_property
    def scatter(self) -> scatter.Scatter:
        return scatter.of(self._channel, self.bayer)

    @cached_property
    def noise(self) -> Noise:
        return self.stated.noise(self._channel, self.scatter.noise)

    @cached_property
    def _peaks(self) -> list[tuple[list[Spots], tuple[int, ...]]]:
        return [
            (list(peaks_in(tile, self.noise, self.bayer, hits.LEAST_SIGMA)), tile.shape)
            for tile in survey.tiles_of(self._channel, False)
        ]

    def _hits(self, fwhm: float | None, sigma: float) -> int:
        criteria = Criteria(self.noise, sigma, fwhm, self.stated.no_point_sources)
        return sum(int(hits.are_hits(s, criteria).sum()) for each, _ in self._peaks for s in each)

    @cached_property
    def looked_at(self) -> int:
        return sum(int(np.prod(shape)) for _, shape in self._peaks)

    @cached_property
    def sources(self) -> sources.Sources | None:
        found = sources.among((spots for each, _ in self._peaks for spots in each), self.bayer)
        if found is None and self.series and self.scatter.is_plain:
            return self.series.sources
        glints = GLINTS_IF_PLAIN if self.scatter.is_plain else GLINTS
        if found is None or found.total * glints < self._hits(found.narrowest, CERTAIN):
            return None
        return found

    @cached_property
    def fwhm(self) -> float | None:
        if self.stated.fwhm or self.stated.no_point_sources:
            return self.stated.fwhm
        return self.sources.narrowest if self.sources else None

    @cached_property
    def hit_count(self) -> int:
        """The peaks that are too sharp for the optics, if they are more than chance gives."""
        count, chance = self._hits(self.fwhm, hits.LEAST_SIGMA), self.looked_at / 50_000
        return count if count > 3 * chance + 3 or self._hits(self.fwhm, CERTAIN) else 0

    @cached_property
    def round_count(self) -> int:
        """The bright peaks that are as soft as a source."""
        criteria = Criteria(self.noise, CERTAIN, self.fwhm)
        return sum(
            int(np.sum((s.score > CERTAIN) & s.is_on_plain_ground(s.peak) & ~criteria.too_sharp(s)))
            for each, _ in self._peaks
            for s in each
        )

    def found(self, kind: str) -> Plane:
        if kind not in self._found:
            self._found[kind] = finders.find([kind], self.picture, self.bayer)
        return self._found[kind]

    @cached_property
    def bad_lines(self) -> Plane | None:
        return lines if (lines := self.found("lines")).any() else None

    @cached_property
    def known(self) -> Plane | None:
        """All that `sensor` would be told is bad."""
        masks = [each for each in (self.mask, self.bad_lines) if each is not None]
        return np.logical_or.reduce(masks) if masks else None

    @cached_property
    def sensor(self) -> Settings:
        """What the core's measurements settle at, in squares from all over a large picture.

        Beside them are the number of `sources`, and the `frequency` of defects, which the eagerness
        only follows.
        """
        filter, known = FILTERS["sensor"], self.known
        settings = filter.settings(self.bits, {"psf": 0} if self.stated.no_point_sources else {})
        seen = WholeFrame(
            sampled(self.given), self.bayer, None if known is None else sampled(known)
        )
        observer = Observer(seen, self.bits)
        in_use = filter.with_state(settings, filter.settled_state(settings, seen, observer))
        counts = observer.counts(in_use)
        # One standard error under the count, since chance alone gives an outlier or two.
        counts = counts._replace(defects=counts.defects - round(counts.defects**0.5))
        sources = int(np.count_nonzero(counts.sources))
        return in_use | {"frequency": counts.frequency(FALSE_ALARM_BITS), "sources": sources}

    @cached_property
    def is_raw(self) -> bool:
        """Whether this is linear data from a sensor, with no more than a sensor's damage."""
        outliers, salt = self.outlier_shares
        if outliers > SWAMPED or salt > MOST_SALT or self.picture[0, 0].size > 3:
            return False
        if min(self.picture.shape[:2]) < SMALLEST_SIDE or self.is_speckle:
            return False
        if self.is_shallow and not survey.has_grain(self.tiles):
            return False
        if self.scatter.is_plain and self.is_grey and not self.is_shallow:
            dark = sum(len(s.places) for each, _ in self._peaks for s in each if s.sign < 0)
            is_even = self.scatter.detailed < 2 * DETAILED
            if dark <= self.looked_at * (MOST_DARK_IF_EVEN if is_even else MOST_DARK):
                return True
        if self.dark_share > MOST_DARK:
            return False
        if self.bayer or self.sensor["sharpness"] <= SOFT:
            return True
        # A sharp picture is seldom raw, unless it is grey, and of stars or with only bright specks.
        of_stars = self.sources is not None and (self.scatter.is_plain or not self.is_shallow)
        is_soft = not self.is_shallow or self.sensor["sharpness"] <= SOFT + 2
        all_hot = is_soft and outliers > max(0.001, 20 * self.dark_share)
        return self.is_grey and (of_stars or (all_hot and self.has_specks))

    @cached_property
    def is_sharp(self) -> bool:
        """Whether fine detail fills much of the frame, and no sources show how fine it can be."""
        return (
            not self.fwhm and self.scatter.detailed > DETAILED and self.sensor["sharpness"] > SOFT
        )

    @property
    def is_linear(self) -> bool:
        """Raw data, counts, or a frame too small to tell."""
        is_tiny = min(self.picture.shape[:2]) < SMALLEST_SIDE
        return self.is_raw or self.event_height > 0 or (is_tiny and not self.is_shallow)

    def lines(self) -> Iterator[str]:
        """The measurements that have been taken, for a person to read."""
        taken: dict[str, Any] = vars(self)
        return (
            f"{name.replace('_', ' ')}: {say(taken[name])}"
            for name, say in _TOLD.items()
            if name in taken
        )


def _noise(noise: Noise) -> str:
    darkest = f"{noise.floor**0.5:.3g} levels at {noise.bias:.0f}"
    return f"{darkest}, and the variance grows by {noise.slope:.3g} a level"


def _sources(found: sources.Sources | None) -> str:
    if found is None:
        return "none"
    return f"{found.total}, {found.fwhm} pixels wide, and the narrowest {found.narrowest}"


_TOLD: dict[str, Any] = {
    "outlier_shares": lambda shares: "{:.3%} of flat places, and {:.3%} extreme".format(*shares),
    "dark_share": "{:.3%} of flat places".format,
    "is_raw": lambda is_raw: "yes" if is_raw else "no",
    "noise": _noise,
    "scatter": lambda found: f"{found.texture} sigmas within a few pixels",
    "sources": _sources,
    "hit_count": "{} peaks too sharp for the optics".format,
    "round_count": "{} peaks as soft as a source".format,
    "sensor": lambda settings: "sharpness {sharpness}, eagerness {eagerness}".format(**settings),
}
