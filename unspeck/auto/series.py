"""What several frames of one sensor show together: how the scene moves, and what never does."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np

from unspeck.model.filter import planes, strips
from unspeck.model.filters import transient
from unspeck.model.operators.windows import Plane, ranked
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.recipe import Recipe, levels_of

from . import transients
from .background import Background, Priors
from .clusters import Clusters
from .noise import Noise
from .outliers import Census, are_lone, hits_among, medians_around
from .peaks import Spots, in_parts, mirrored, peaks_in
from .psf import NARROWEST, Criteria, Sources, sources_among

FEWEST_FRAMES = 3
#: The mean keeps this many steps to a level, since its noise may be far under one.
FINE = 8
#: In sigmas of the mean. One pixel in a billion of pure noise passes.
SIGMA = 6
#: Motion is sought in a middle square of at most this side, in this many frames.
SIDE, COMPARED = 512, 9
#: Two frames show one scene if what comes and goes in them correlates this well at some shift.
SAME_SCENE = 0.25
#: When half of the frames lie this many pixels off, no source stays in the mean.
FAR = 6
#: In a steady scene, under this share of samples fall so many sigmas below the other frames'.
RESTLESS, RESTLESS_SIGMA = 0.002, 5
#: The widest cluster, and the spacing of the seven samples whose median gives the background under
#: it.
WIDEST, SPACING = 12, 4
#: A defect shows, at half its usual height or more, in this share of the frames.
PERSISTENT = 0.75
#: In sigmas of one frame. Filling a fainter defect would do a passing source more harm.
AMONG_SOURCES = 4


def _background(plane: Plane) -> Plane:
    for axis, length in enumerate(plane.shape):
        taps = (mirrored(np.arange(length) + SPACING * n, length) for n in range(-3, 4))
        plane = ranked([plane.take(each, axis) for each in taps], keep=4)[3]
    return plane


class Series:
    """Three or more frames of one channel, as levels."""

    def __init__(self, frames: Sequence[Plane], bayer: bool) -> None:
        self.frames, self.bayer = frames, bayer

    @classmethod
    def of_channels(cls, frames: Sequence[Frame], recipe: Recipe) -> list["Series"]:
        """One for each channel, or none if there are too few frames."""
        if len(frames) < FEWEST_FRAMES:
            return []
        pictures = [each.visible(each.planes, recipe.skip_transparent)[0] for each in frames]
        pinned = recipe.pinned(levels_of(pictures[-1], recipe)[0])
        values = [levels_of(each, pinned)[0].values for each in pictures]
        return [cls(channel, recipe.bayer) for channel in zip(*map(planes, values))]

    @cached_property
    def mean(self) -> Plane:
        """Of the middle half of each pixel's values, which no hit or passing star reaches."""
        count, first = len(self.frames), self.frames[0]
        levels = np.array([np.median(each[::7, ::7]) for each in self.frames], np.float32)
        offsets, cut = (levels - np.median(levels))[:, None, None], max(count // 4, 1)
        mean = np.empty(first.shape, np.float32)
        for rows, _, _ in strips((*first.shape, count), 0):
            stack = np.stack([each[rows] for each in self.frames]) - offsets
            ordered = np.sort(np.ascontiguousarray(np.moveaxis(stack, 0, 2)), axis=2)
            mean[rows] = FINE * ordered[..., cut : count - cut].mean(axis=2)
        return mean

    @cached_property
    def _middle(self) -> tuple[slice, ...]:
        starts = (max(length - SIDE, 0) // 4 * 2 for length in self.mean.shape)
        return tuple(slice(start, start + SIDE) for start in starts)

    @cached_property
    def travel(self) -> float:
        """How many pixels the scene lies from its usual place, in half of the frames or more."""
        from scipy import fft, ndimage  # slow to import

        def spectrum(frame: Plane) -> Plane:
            passing = frame[self._middle] - self.mean[self._middle] / FINE
            detail = ndimage.uniform_filter(passing, 2) - ndimage.uniform_filter(passing, 10)
            # So that a few bright hits cannot match each other.
            detail = detail.clip(*np.quantile(detail, (0.01, 0.99)))
            detail -= detail.mean()
            return np.asarray(fft.rfft2(detail / max(np.linalg.norm(detail), 1e-6)))

        picked = np.unique(np.linspace(0, len(self.frames) - 1, COMPARED).astype(int))
        spectra, shape = [spectrum(self.frames[n]) for n in picked], self.mean[self._middle].shape
        places, least = [np.zeros(2)], max(SAME_SCENE, 20 / np.sqrt(np.prod(shape)))
        for before, after in pairwise(spectra):
            match = fft.irfft2(after * before.conj(), shape)
            shift = (np.unravel_index(match.argmax(), shape) + np.array(shape) // 2) % shape
            places.append(places[-1] + (shift - np.array(shape) // 2) * (match.max() > least))
        return float(np.median(np.hypot(*(places - np.median(places, axis=0)).T)))

    @cached_property
    def sources(self) -> Sources | None:
        """Those of all the frames together, since they may blink."""
        frames = [each[self._middle] for each in self.frames]
        each = (peaks_in(frame, self._noise, self.bayer, SIGMA, signs=(1,)) for frame in frames)
        return sources_among(chain.from_iterable(each), self.bayer)

    @cached_property
    def _background(self) -> Background:
        return Background.of(self.frames[-1], self.bayer)

    @property
    def _noise(self) -> Noise:
        return self._background.noise

    def _among_others(self, index: int) -> tuple[Plane, list[Plane]]:
        others = transients.beside(index, len(self.frames))
        return self.frames[index][self._middle], [self.frames[n][self._middle] for n in others]

    @cached_property
    def is_steady(self) -> bool:
        """Whether the frames beside one say what it should hold."""
        own, others = self._among_others(len(self.frames) // 2)
        # Of two other frames, either may have a hit.
        due = transients.reference(own, others, lower=len(others) == 2)
        below = (due - own) / self._noise.sigma(due)
        return bool(np.mean(below > RESTLESS_SIGMA) < RESTLESS) and self.travel < FAR

    def has_transients(self, priors: Priors) -> bool:
        """Whether the frames' middles have more significant hits than noise gives."""
        priors, total = priors._replace(variances=None), 0
        criteria = priors.criteria(self.frames[-1][self._middle], self.bayer, SIGMA)
        for own, others in map(self._among_others, range(len(self.frames))):
            around: dict[str, Any] = {"previous": others[0], "next": others[1]}
            after, hit = transient.FILTER.apply(own, bayer=self.bayer, **around)
            kept = transients.unsupported(own, after, others, self.bayer, criteria)
            if total := int(hit.sum()) - len(kept):
                break
        return total > 0

    def _persist(self, places: Plane, background: Plane | None) -> Plane:
        """Whether each place is off in most frames, as no slow star or twinkling one is."""

        def heights(frame: Plane, part: Plane) -> Plane:
            if background is None:
                return Spots(frame, part, self._noise, self.bayer).peak
            offset = np.median(frame[::7, ::7] - self.mean[::7, ::7] / FINE)
            return np.asarray(frame.take(part) - offset - background.take(part) / FINE)

        found = []
        for part in in_parts(places):
            each = np.array([heights(frame, part) for frame in self.frames])
            usual = np.median(each, axis=0)
            # A faint defect is lost in one frame's noise, so that much is allowed for.
            slack = 2 * self._noise.sigma(self.mean.take(part) / FINE)
            shows = each * np.sign(usual) > abs(usual) / 2 - slack
            if self.travel:  # passing stars can light one place in turn, but not alike
                shows &= abs(each - usual) < abs(usual) / 3 + slack
            found.append(shows.mean(axis=0) >= PERSISTENT)
        return np.concatenate(found)

    def _clusters(self, criteria: Criteria) -> Plane:
        """Whatever stays in the mean of a scene that has moved on, of any shape."""
        from scipy import ndimage

        background = _background(self.mean)
        excess = self.mean - background
        # Where the scene has not averaged out, its remains count as noise.
        rough = _background(ndimage.uniform_filter(abs(excess), 3)) * 1.25
        scores = abs(excess) / np.maximum(criteria.noise.sigma(background), rough)
        places = np.flatnonzero(scores > SIGMA * 2 / 3)
        clusters = Clusters.of(places, scores.shape[1])
        significant = clusters.max(scores.take(places)) >= SIGMA
        places = places[significant & (clusters.length(places, scores.shape[1]) <= WIDEST)]
        clusters, persist = Clusters.of(places, scores.shape[1]), self._persist(places, background)
        return places[persist & (clusters.sum(persist) >= PERSISTENT * clusters.sum())]

    def fixed(self, recipe: Recipe) -> Plane:
        """The pixels that are off in every frame.

        Of a plain scene that has moved on, that is whatever stays in the mean. Otherwise it may be
        the scene or a caption, and must also be narrower than the PSF or a lone outlier.
        """
        noise, is_plain = Background.of(self.mean, self.bayer).noise, self._background.is_plain
        peaks = list(peaks_in(self.mean, noise, self.bayer, SIGMA))
        sources = is_plain and (self.sources or sources_among(peaks, self.bayer))
        fwhm = recipe.fwhm or (sources.narrowest if sources else None)
        has_moved = is_plain and self.travel >= FAR
        criteria = Criteria(noise, SIGMA, fwhm, recipe.no_point_sources)
        census = Census.of(peaks, criteria, sources or None)
        if not (has_moved or recipe.no_point_sources or census.has_unresolved_kind):
            # On a plain background, the lone outliers vouch for fainter ones.
            is_lone = ((are_lone(e) | is_plain) & (e.texture > 0) for e in peaks)
            peaks = list(map(Spots.only, peaks, is_lone)) * census.has_lone_kind
            criteria = criteria._replace(fwhm=NARROWEST if fwhm or not is_plain else None)
        places = np.flatnonzero(hits_among(peaks, self.mean.shape, criteria))
        places = np.unique(np.concatenate([places, *(e.places[are_lone(e)] for e in peaks)]))
        places = places[self._persist(places, None)]
        if has_moved:
            places = np.union1d(places, self._clusters(criteria))
        found = np.zeros(self.mean.shape, bool)
        found.put(places, True)
        own, due = self.mean.take(places), medians_around(self.mean, found, places, self.bayer)
        least = min(recipe.sigma or AMONG_SOURCES, AMONG_SOURCES) if fwhm else 0
        is_significant = abs(own - due) > SIGMA * 2 / 3 * noise.sigma(due)
        found.put(
            places,
            is_significant & (abs(own - due) >= least * FINE * self._noise.sigma(due / FINE)),
        )
        return found


def find_fixed(frames: Sequence[Frame], recipe: Recipe) -> Plane | None:
    """What `--find fixed` finds in any channel, beyond the mask."""
    found = np.zeros(frames[0].planes[0].shape[:2], bool)
    for series in Series.of_channels(frames, recipe):
        found |= series.fixed(recipe)
    if frames[0].known_bad is not None:
        found &= ~frames[0].known_bad
    return found if found.any() else None
