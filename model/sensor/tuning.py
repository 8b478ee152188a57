"""What `sensor` measures in one frame and uses on the next."""

from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError

from ..compiled.fused import compiles
from ..filter import Restored, Settings, planes, strips
from ..operators.windows import Plane
from ..options import AUTO, NONE, signed_code
from ..state import Kept, WholeFrame
from . import datapath, noise_curve
from .arithmetic import log_code
from .datapath import IS_DEFECT, IS_DETAIL, MAX_EAGERNESS, MAX_SHARPNESS, Outcome
from .noise_curve import MIN_NOISE, QUIET, RUN, Runs, low_quantile
from .surroundings import SOFT, psf_of

#: The state from reset, which corrects only gross defects.
FIRST_CURVE = {"measured_noise": 22, "black": 0, "noise_floor": 8, "darkest": 0, "depth": 16}
FIRST_SCENE = {"eagerness": 3, "sharpness": MAX_SHARPNESS, "psf": 12, "has_sources": 0, "cfa": 0}
#: What a frame leaves that does not show its noise, such as a blank one.
BLANK_CURVE = FIRST_CURVE | {"darkest": 1}
#: The curve takes three frames to settle, and what is counted with it two more.
SETTLING = 5
#: In quarter octaves: a scene has point sources if there are several, and no more than this many
#: details for each. So many defects count as a detail.
SOURCE_SHARE, DEFECTS_A_DETAIL = 20, 8
#: The least eagerness for a smooth mosaic, in which whatever the filter leaves is no detail. With
#: less, clusters and wide tracks would stay, and so never be counted as defects.
SMOOTH_EAGERNESS = 6
#: From this eagerness up, faint defects add a step to the noise, which is taken off again.
CROWDED = 11
#: The most eagerness for a mosaic of each sharpness. The sharpest are companded, or so free of
#: noise
#: that an eager filter gains nothing.
MOSAIC_EAGERNESS = (MAX_EAGERNESS, MAX_EAGERNESS, 10, 9, 8, 8, 4, 2)
#: The size of the histogram of their curvatures.
CURVATURES = 32


def false_alarm_bits(bayer: bool, stages: int) -> int:
    """One detail in two to the power of this passes for a defect, and comes off their count.

    Fewer stages find fewer of the true defects, so less may come off.
    """
    return 7 + (stages == 1) if bayer else 3 + 2 * (stages < 4)


def eagerness_for(share: int) -> int:
    """From the share of defects, in quarter octaves below one: 8 for one sample in 512."""
    return min(max(72 - share >> 2, 0), MAX_EAGERNESS)


def sharpness_for(share: int) -> int:
    """From the share of samples that differ from their prediction, and are left alone."""
    return min(max((30 - share) * 3 >> 3, 0), MAX_SHARPNESS)


def tempered(eagerness: int, sharpness: int, bayer: bool, stages: int) -> int:
    """Sharp detail passes for defects, and an eager filter would count enough of it to stay eager.

    That is far worse without other colours to go by. Fewer stages predict less well, and so
    measure even a soft scene as sharper.
    """
    if bayer:
        return min(eagerness, MOSAIC_EAGERNESS[sharpness])
    return max(eagerness - 3 * max(sharpness - SOFT - 2 * (stages < 4), 0), 0)


def _first_run(kept: Kept) -> int:
    """Only after reset is the darkest level 0."""
    return 0 if kept["darkest"] else noise_curve.CLEARING


class Counts(NamedTuple):
    """What a filtered frame shows of its scene. `sources` has the greatest of each run."""

    defects: int
    details: int
    samples: int
    sources: Plane
    bayer: bool
    stages: int

    def _true_defects(self, alarm_bits: int) -> int:
        return max((self.defects << alarm_bits) - self.details >> alarm_bits, 0)

    def frequency(self, alarm_bits: int) -> int:
        """How common defects are on the scale of the eagerness, given the `false_alarm_bits`."""
        defects = self._true_defects(alarm_bits)
        return eagerness_for(log_code(self.samples) - log_code(defects)) if defects else 0

    def state(self, kept: Kept, is_smooth: bool) -> Kept:
        found, bits = self.sources[self.sources > 0], false_alarm_bits(self.bayer, self.stages)
        outliers = max(
            log_code(self.details), log_code(self._true_defects(bits)) - DEFECTS_A_DETAIL
        )
        has_sources = len(found) > 1 and log_code(len(found) - 1) + SOURCE_SHARE >= outliers
        narrow = CURVATURES - 1 - low_quantile(CURVATURES - 1 - found, QUIET)
        share = log_code(self.samples) - log_code(self.details)
        sharpness, eagerness = sharpness_for(share) if self.details else 0, self.frequency(bits)
        if self.bayer and is_smooth:
            sharpness, eagerness = 0, max(eagerness, SMOOTH_EAGERNESS)
        return {
            "eagerness": tempered(eagerness, sharpness, self.bayer, self.stages),
            "sharpness": max(sharpness, int(has_sources)),
            # A cloud or a gust may hide the sources for a frame.
            "psf": psf_of(narrow) if has_sources else kept["psf"] * kept["has_sources"],
            "has_sources": int(has_sources),
        }


class Observer:
    """Filters and measures one frame, with any settings. Channels are judged one by one.

    A still is shown to it again and again, so it keeps what the settings do not change.
    """

    def __init__(self, frame: WholeFrame, bits: int) -> None:
        self._picture, self._bayer, self._bits = frame.picture, frame.bayer, bits
        self._mask = None if frame.mask is None else frame.mask != 0
        self._last: tuple[Settings, list[Outcome]] | None = None
        self._measured: Runs | None = None

    def _is_mosaic(self, settings: Settings) -> bool:
        return self._bayer or settings["mosaic"] != NONE

    def _runs(self, settings: Settings) -> Runs:
        if self._measured is None:
            mosaic, channels = datapath.mosaic_of(settings), list(planes(self._picture))
            tiling = mosaic and datapath.tiling_of(mosaic, channels[0].shape, 0)
            bayer = self._is_mosaic(settings)
            self._measured = Runs.of(channels, self._mask, self._bits, bayer, tiling)
        return self._measured

    def _outcome(self, plane: Plane, listed: Plane | None, settings: Settings) -> Outcome:
        reach, bayer, parts = datapath.reach_of(settings), self._is_mosaic(settings), []
        for _, padded, inner in strips(plane.shape, reach, compiled=compiles(plane.shape)):
            samples, mask, known = (
                None if each is None else np.ascontiguousarray(each[padded])
                for each in (plane, self._mask, listed)
            )
            assert samples is not None
            found = datapath.restore_plane(samples, mask, known, bayer, settings, padded.start)
            parts.append([each[inner] for each in found])
        return Outcome(*(parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts))))

    def _outcomes(self, in_use: Settings) -> list[Outcome]:
        learnt = in_use.get("learnt")
        if learnt is not None and self._picture[0, 0].size > 1:
            raise InputError("sensor learns the defects of one channel; leave out learn")
        wanted = {
            n: v
            for n, v in in_use.items()
            if n not in ("learnt", "darkest", "depth", "has_sources")
        }
        if learnt is not None or self._last is None or self._last[0] != wanted:
            self._last = None  # which frees its memory first
            listed = None if learnt is None else learnt.mask(self._picture.shape)
            self._last = wanted, [self._outcome(p, listed, wanted) for p in planes(self._picture)]
        return self._last[1]

    def restored(self, in_use: Settings) -> Restored:
        each = [Restored(*found[:2]) for found in self._outcomes(in_use)]
        return each[0] if self._picture.ndim == 2 else Restored(*map(np.dstack, zip(*each)))

    def _curve(self, settings: Settings, kept: Kept) -> tuple[Kept, bool]:
        """The state that describes the noise, and whether the frame is smooth.

        The black level and floor come into use a frame late, with the noise that fits them.
        """
        runs, given = (
            self._runs(settings).from_run(_first_run(kept)),
            {n: v for n, v in settings.items() if v != AUTO},
        )
        if not len(runs.detail):
            return BLANK_CURVE, False
        black, floor = noise_curve.black_and_floor(kept["darkest"], kept["depth"], self._bits)
        origin = given.get("black", black) - given.get("noise_floor", floor)
        noise, is_smooth = runs.noise(origin)
        noise = max(noise - ((kept | given)["eagerness"] >= CROWDED), MIN_NOISE)
        return {
            "darkest": runs.darkest,
            "depth": runs.depth(kept["darkest"], given.get("black"), given.get("noise")),
            "black": black,
            "noise_floor": floor,
            "measured_noise": signed_code(noise, 6),
        }, is_smooth

    def counts(self, in_use: Settings, first_run: int = 0) -> Counts:
        outcomes = self._outcomes(in_use)
        defects, details = (
            sum(int(np.count_nonzero(each.evidence & bit)) for each in outcomes)
            for bit in (IS_DEFECT, IS_DETAIL)
        )
        sources = outcomes[len(outcomes) == 3].sources.ravel()
        sources = (
            sources[: len(sources) // RUN * RUN].reshape(-1, RUN)[first_run:].max(axis=1, initial=0)
        )
        bayer = self._is_mosaic(in_use)
        return Counts(defects, details, self._picture.size, sources, bayer, in_use["stages"])

    def next_state(self, names: set[str], settings: Settings, in_use: Settings, kept: Kept) -> Kept:
        found: Kept = {}
        if names - {"learnt"}:
            curve, is_smooth = self._curve(settings, kept)
            found |= curve
        if "cfa" in names:
            is_bayer = self._is_mosaic(settings) and not datapath.mosaic_of(settings)
            found["cfa"] = int(is_bayer and self._runs(settings).starts_green)
        if names & {"eagerness", "sharpness", "psf"}:
            found |= self.counts(in_use, _first_run(kept)).state(kept, is_smooth)
        if "learnt" in names:
            sightings = self._outcomes(in_use)[0].evidence >> 2
            found["learnt"] = kept["learnt"].after(sightings, settings["learn"])
        return {name: found[name] for name in names}
