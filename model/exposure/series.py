"""What several frames of one sensor show together: how the scene moves, and what never does."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ..filter import strips
from ..filters import transient
from ..operators.windows import Plane, ranked
from . import hits, scatter, transients
from .clusters import Clusters
from .criteria import Criteria
from .filling import medians_around
from .noise import Noise
from .peaks import peaks_in
from .sources import NARROWEST, Sources, among
from .spots import Spots, in_parts, mirrored
from .stated import Stated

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
ENOUGH_HITS = 100
#: The widest cluster, and the spacing of the seven samples whose median gives the ground under it.
WIDEST, SPACING = 12, 4
#: A defect shows, at half its usual height or more, in this share of the frames.
PERSISTENT = 0.75


def _ground(plane: Plane) -> Plane:
    for axis, length in enumerate(plane.shape):
        taps = (mirrored(np.arange(length) + SPACING * n, length) for n in range(-3, 4))
        plane = ranked([plane.take(each, axis) for each in taps], keep=4)[3]
    return plane


class Series:
    """Three or more frames of one channel, as levels."""

    def __init__(self, frames: Sequence[Plane], bayer: bool) -> None:
        self.frames, self.bayer = frames, bayer
        self._counts: dict[object, int] = {}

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
        return among(chain.from_iterable(each), self.bayer)

    @cached_property
    def _noise(self) -> Noise:
        return scatter.of(self.frames[-1], self.bayer).noise

    def _among_others(self, index: int) -> tuple[Plane, list[Plane]]:
        others = transients.beside(index, len(self.frames))
        return self.frames[index][self._middle], [self.frames[n][self._middle] for n in others]

    @cached_property
    def is_steady(self) -> bool:
        """Whether the frames beside one say what it should hold."""
        own, others = self._among_others(len(self.frames) // 2)
        due = transients.reference(own, others)
        below = (due - own) / self._noise.sigma(due)
        return bool(np.mean(below > RESTLESS_SIGMA) < RESTLESS) and self.travel < FAR

    def transient_count(self, stated: Stated) -> int:
        """How many samples of the frames' middles are surely hits."""
        if stated[4:] not in self._counts:
            stated, total = stated._replace(variances=None), 0
            criteria = stated.criteria(self.frames[-1][self._middle], self.bayer, SIGMA)
            for own, others in map(self._among_others, range(len(self.frames))):
                around: dict[str, Any] = {"previous": others[0], "next": others[1]}
                after, hit = transient.FILTER.apply(own, bayer=self.bayer, **around)
                kept = transients.doubtful(own, after, others, self.bayer, criteria)
                total += int(hit.sum()) - len(kept)
                if total >= ENOUGH_HITS:
                    break
            self._counts[stated[4:]] = total
        return self._counts[stated[4:]]

    def _persist(self, places: Plane, ground: Plane | None) -> Plane:
        """Whether each place is off in most frames, as no slow star or twinkling one is."""

        def heights(frame: Plane, part: Plane) -> Plane:
            if ground is None:
                return Spots(frame, part, self._noise, self.bayer).peak
            offset = np.median(frame[::7, ::7] - self.mean[::7, ::7] / FINE)
            return np.asarray(frame.take(part) - offset - ground.take(part) / FINE)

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

        ground = _ground(self.mean)
        excess = self.mean - ground
        # Where the scene has not averaged out, its remains count as noise.
        rough = _ground(ndimage.uniform_filter(abs(excess), 3)) * 1.25
        scores = abs(excess) / np.maximum(criteria.noise.sigma(ground), rough)
        places = np.flatnonzero(scores > SIGMA * 2 / 3)
        clusters = Clusters.of(places, scores.shape[1])
        sure = clusters.max(scores.take(places)) >= SIGMA
        places = places[sure & (clusters.length(places, scores.shape[1]) <= WIDEST)]
        clusters, persist = Clusters.of(places, scores.shape[1]), self._persist(places, ground)
        return places[persist & (clusters.sum(persist) >= PERSISTENT * clusters.sum())]

    def fixed(self, stated: Stated, lone_only: bool = False) -> tuple[Plane, Plane]:
        """The flat indices of the pixels that are off in every frame, and by how many sigmas."""
        noise = scatter.of(self.mean, self.bayer).noise
        peaks, fwhm = list(peaks_in(self.mean, noise, self.bayer, SIGMA)), stated.fwhm
        if self.travel < FAR and (faint := among(peaks, self.bayer)):
            fwhm = fwhm or faint.narrowest
        fwhm = NARROWEST if lone_only else fwhm
        criteria = Criteria(noise, SIGMA, fwhm, stated.no_point_sources)
        places = np.flatnonzero(hits.among(peaks, self.mean.shape, criteria))
        places = places[self._persist(places, None)]
        if self.travel >= FAR and not lone_only:
            places = np.union1d(places, self._clusters(criteria))
        found = np.zeros(self.mean.shape, bool)
        found.put(places, True)
        own, due = self.mean.take(places), medians_around(self.mean, found, places, self.bayer)
        sure = abs(own - due) > SIGMA * 2 / 3 * noise.sigma(due)
        return places[sure], (abs(own - due) / FINE / self._noise.sigma(due / FINE))[sure]
