"""The measurements that the evidence is read from. Each is taken once, if at all."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.operators.windows import Plane, box_sum, sampled
from unspeck.model.registry import FILTERS
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.recipe import Recipe, levels_of

from . import footage, impulses, lines, outliers, scale
from .background import Background, Priors
from .peaks import Spots, peaks_in
from .psf import Criteria, Sources, sources_among
from .series import Series

#: So many frames are looked at one by one. Their peaks are sought in 16 squares of this side.
JUDGED, PEAK_SIDE = 3, 256
#: There must be a point source for this many lone outliers. On texture, which has its glints, there
#: must be one for each, and this many in all.
LONE_A_SOURCE, FEWEST_SOURCES = 15, 8
#: Of its range: a picture's median is above this, and the floor under a spectrum is not.
MIN_LIT = 0.15
#: `sensor` changes less than this share of a clean frame.
MANY_MISSED = 0.001
#: In sigmas: Gaussian noise spans less than this.
NOISE_SPAN = 14


def judged(frames: Sequence[Frame], recipe: Recipe) -> list[Plane]:
    """A few frames, evenly spaced; of each, the first field of the first plane."""
    # Counting back from the last keeps the choice away from a fade-in.
    last, first, gaps = len(frames) - 1, len(frames) // 4, min(len(frames), JUDGED) - 1
    places = {round(last + (first - last) * n / (gaps or 1)) for n in range(gaps + 1)}
    chosen = (frames[n] for n in sorted(places))
    return [f.visible(f.planes, recipe.skip_transparent)[0][f.fields[0]] for f in chosen]


class Survey:
    """Some frames as the corrections so far leave them. `recipe` maps their samples to levels.

    `earlier` is the survey from before their fixed defects were filled.
    """

    def __init__(
        self, frames: Sequence[Frame], recipe: Recipe, earlier: "Survey | None" = None
    ) -> None:
        self.earlier = earlier
        self.frames, self.recipe, self.bayer = frames, recipe, recipe.bayer
        self.levels, self._holes = zip(*(levels_of(e, recipe) for e in judged(frames, recipe)))
        self.bits = self.levels[-1].bits

    @cached_property
    def pictures(self) -> list[Plane]:
        """Without the edges that are kept, rounded up so that a mosaic keeps its phase."""
        return [self._inside(each.values) for each in self.levels]

    def _inside(self, picture: Plane) -> Plane:
        top, bottom, left, right = (n + n % 2 for n in self.recipe.edges)
        inside = picture[top : -bottom or None, left : -right or None]
        return inside if inside.size else picture

    @cached_property
    def ends(self) -> tuple[int, int]:
        return min(int(e.min()) for e in self.pictures), max(int(e.max()) for e in self.pictures)

    @cached_property
    def is_lit(self) -> bool:
        """Whether most of the frame is a picture, and not an empty floor with things on it."""
        floor, middle, peak = np.quantile(sampled(self.pictures[-1]), (0.001, 0.5, 0.99))
        return bool(middle - floor > MIN_LIT * (peak - floor))

    @cached_property
    def no_data(self) -> int:
        """The least code, if it fills areas as in a depth map and so is no dead pixel's; or -1."""
        is_least = (next(planes(self.levels[-1].values)) == self.ends[0]) & ~self.in_lines
        share, squares = is_least.mean(), np.mean(box_sum(sampled(is_least), 3, "reflect") >= 6)
        return self.ends[0] if squares > max(0.002, 200 * share**6) or share > 0.5 else -1

    @cached_property
    def in_lines(self) -> Plane:
        covered = np.zeros(self.levels[-1].values.shape[:2], bool)
        for line in self.lines:
            covered[line.where] = True
        return covered

    @cached_property
    def used_bits(self) -> int:
        return scale.used_bits(self.pictures[-1], self.bits, self.bayer)

    @property
    def detail(self) -> dict[str, int]:
        """The option that tells a filter of `used_bits`, if it needs telling."""
        return {"used_bits": self.used_bits} if self.used_bits < self.bits else {}

    @cached_property
    def has_noise(self) -> bool:
        """Whether neighbouring samples differ as a sensor's do, and not only at edges."""
        plane = next(planes(sampled(self.pictures[-1]))).astype(np.int32)
        # Shading and edges along either axis cancel in this difference.
        for axis in np.flatnonzero(np.array(plane.shape) > 1):
            plane = np.diff(plane, axis=axis)
        steps = abs(plane[box_sum(plane != 0, 9, "reflect") > 0])  # not in a blank area
        is_small = (steps > 0) & (steps <= 1 << self.used_bits - 8)
        return bool(np.sum(steps == 0) < max(steps.size / 4, 15 * np.sum(is_small)))

    @cached_property
    def impulses(self) -> impulses.Impulses:
        def joined(pictures: Iterable[Plane]) -> Plane:
            return np.concatenate([sampled(each[: len(each) & ~1 or 1]) for each in pictures])

        none = np.broadcast_to(False, self.levels[0].values.shape)
        holes = joined(self._inside(none if each is None else each) for each in self._holes)
        shift = self.used_bits - 8
        found = impulses.measure(joined(self.pictures), ~holes, self.bayer, shift, self.ends)
        if found.rate and not found.is_random and found.stuck == (None, None):
            # In a flat field the noise fills the whole range, and its tails look like outliers.
            span = self.ends[1] - self.ends[0]
            if span**2 < NOISE_SPAN**2 * self.background.noise.floor:
                return found._replace(rate=0, is_noise=False)
        return found

    @cached_property
    def lines(self) -> list[lines.Line]:
        """Those of the last frame that lie across the same place in the others."""
        found = [
            [line for plane in planes(each.values) for line in lines.lines_in(plane, self.bayer)]
            for each in self.levels[:: max(len(self.levels) - 1, 1)]
        ]
        first = {(line.axis, line.across) for line in found[0]}
        return [line for line in found[-1] if (line.axis, line.across) in first]

    @cached_property
    def series(self) -> list[Series]:
        return Series.of_channels(self.frames, self.recipe)

    @cached_property
    def dirt(self) -> footage.Dirt | None:
        return footage.dirt(self.frames, self.recipe) if self.series and not self.bayer else None

    @cached_property
    def priors(self) -> Priors:
        return Priors.by(self.recipe, self.levels[-1], self.frames[-1].variances)

    @cached_property
    def _samples(self) -> list[list[Plane]]:
        """For each channel, some of it in each frame."""
        return list(map(list, zip(*(planes(sampled(each, PEAK_SIDE)) for each in self.pictures))))

    @cached_property
    def background(self) -> Background:
        return Background.of(self._samples[len(self._samples) == 3][-1], self.bayer)  # green

    @cached_property
    def spots(self) -> list[Spots]:
        whole = next(planes(self.levels[-1].values))
        noise = self.priors.noise(whole, self.background.noise)
        return [
            spots
            for channel in self._samples
            for plane in channel
            for spots in peaks_in(plane, noise, self.bayer, outliers.MIN_SIGMA)
        ]

    @cached_property
    def size(self) -> int:
        """How many samples `spots` come from."""
        return sum(plane.size for channel in self._samples for plane in channel)

    @cached_property
    def sources(self) -> Sources | None:
        if (found := sources_among(self.spots, self.bayer)) is None:
            return None
        lone = sum(int(outliers.are_lone(each).sum()) for each in self.spots)
        if self.background.is_plain:
            return found if found.total * LONE_A_SOURCE >= lone else None
        return found if found.total >= max(lone, FEWEST_SOURCES) else None

    @property
    def fwhm(self) -> float | None:
        if self.priors.fwhm or self.priors.no_point_sources:
            return self.priors.fwhm
        return self.sources.narrowest if self.sources else None

    @cached_property
    def peaks(self) -> outliers.Census:
        criteria = Criteria(self.background.noise, 0, self.fwhm, self.priors.no_point_sources)
        return outliers.Census.of(self.spots, criteria, self.sources, self.no_data)

    @cached_property
    def missed_outliers(self) -> float:
        """In a mosaic, what `sensor` finds and the peak detector misses, such as focus pixels."""
        if not self.bayer or self.peaks.sharp > self.size * MANY_MISSED / 2:
            return 0
        some = sampled(self.pictures[-1])
        share = np.mean(FILTERS["sensor"].apply(some, bits=self.bits, bayer=True).picture != some)
        return float(share * self.size) if share > MANY_MISSED else 0

    def account(self) -> Iterator[str]:
        """The measurements that have been taken, for a person to read."""
        for name in ("background", "sources", "peaks", "impulses"):
            if found := vars(self).get(name):
                told = (f"{key.replace('_', ' ')} {_told(n)}" for key, n in found._asdict().items())
                yield f"{name}: {', '.join(told)}"


def _told(value: object) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
