"""Scenarios for a filter of sequences: a scratched reel, three streams, or a frame store."""

from collections.abc import Iterator, Mapping
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from unspeck.hw.rtl.config import MIN_SIZE, CoreConfig
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.filter import Settings
from unspeck.model.operators.windows import Plane
from unspeck.model.options import OptionValue, top_of
from unspeck.model.state import Kept, WholeFrame

from .beats import LAST, Beats, pack, unpack
from .frames import FIXED_CAMERA, defective, shot
from .scenario import Scenario


class _Shots(Scenario):
    def __post_init__(self) -> None:
        super().__post_init__()
        #: The filter's own counts for each whole frame that comes out.
        self.frame_counts: list[dict[str, int]] = []

    def _filtered(
        self, picture: Plane, around: Mapping[str, Any], settings: Settings, kept: Kept
    ) -> tuple[Plane, dict[str, int]]:
        filter, bayer = self.config.filter, self.config.format.bayer
        result = filter.apply(picture, bayer=bayer, kept=kept, **around, **settings).picture
        return result, {each.name: each.of(picture, result) for each in filter.counts}

    def random_size(self, widest: int = 72, tallest: int = 44) -> tuple[int, int]:
        return super().random_size(widest, min(tallest, self.config.max_height))

    def _shot(self, size: tuple[int, int]) -> Iterator[Plane]:
        draw = FIXED_CAMERA.get(self.config.filter.name, shot)
        frames = draw(self.random, size, self.config.format.bits, self.config.format.channels)
        bits = self.config.format.bits
        if self.config.filter.name.startswith("tramline"):
            frames = _scratched(frames, self.random, size[1], bits)
        dim = bits - self.config.settings.get("used_bits", bits)
        return (frame >> max(dim - int(self.random.random() < 0.1), 0) for frame in frames)

    def _between(self, picture: Plane) -> list[Plane]:
        """Frames for either side of a picture: itself, moved and without its outliers."""
        calm = ndimage.median_filter(picture, 3, axes=(0, 1))
        step = self.random.integers(-4, 5, 2)
        return [np.roll(calm, side * step, (0, 1)) for side in (-1, 1)]


def _scratched(frames: Iterator[Plane], random: np.random.Generator, width: int, bits: int) -> Any:
    lines = [Tramline.anywhere(random, width) for _ in range(random.integers(1, 4))]
    lines = [each._replace(opacity=each.opacity * random.choice([1, 1, 4])) for each in lines]
    return scratched(frames, lines, random, top_of(bits))


class Scratched(_Shots):
    """Mostly, a frame has the size and the scratches of the one before."""

    _frames: Iterator[Plane] | None = None

    def add_random(self, fault: str | None = None, size: tuple[int, int] | None = None) -> None:
        random = self.random
        if self._frames is None or size or random.random() < 0.05:
            self._frames = self._shot(size or self.random_size(64, random.choice([40, 140])))
        frame = next(self._frames)
        narrower = max(frame.shape[1] - 9 * (random.random() < 0.1), MIN_SIZE)
        self.add(frame[:, :narrower], self.random_options(), fault)


class Exposures(Scenario):
    """Mostly, a frame is the next of one sensor, and the core is left to measure it."""

    _frames: Iterator[Plane] | None = None
    _size = 0, 0

    def add_random(self, fault: str | None = None, size: tuple[int, int] | None = None) -> None:
        random, format = self.random, self.config.format
        if random.random() < 0.2:
            return super().add_random(fault, size)
        if self._frames is None or size not in (None, self._size) or random.random() < 0.1:
            self._size = size or self.random_size(64, 40)
            self._frames = defective(random, self._size, format.bits, format.channels)
        given = {name: v for name, v in self.random_options().items() if random.random() < 0.1}
        self.add(next(self._frames), given, fault)


class ThreeStreams(_Shots):
    """The same faults come on all three."""

    _around: list[Plane] | None = None

    def add_random(self, fault: str | None = None, size: tuple[int, int] | None = None) -> None:
        before, picture, after = islice(self._shot(size or self.random_size()), 3)
        self._around = [before, after]
        self.add(picture, self.random_options(), fault)

    def add(
        self,
        picture: Plane,
        options: dict[str, OptionValue] | None = None,
        fault: str | None = None,
        *,
        bypass: bool = False,
    ) -> None:
        self._around = self._around or self._between(picture)
        super().add(picture, options, fault, bypass=bypass)
        if self.config.filter.counts and fault in (None, "late-sof"):
            settings = self.config.settings | (options or {})
            self.frame_counts.append(
                self._filtered(picture, self._neighbours(picture), settings, self.kept)[1]
            )
        self._around = None

    def _neighbours(self, picture: Plane) -> dict[str, Plane]:
        return self.config.filter.taken(**dict(zip(("previous", "next"), self._around or ())))


class _Stored(NamedTuple):
    transfer: int
    picture: Plane
    whole: bool
    settings: Settings
    bypass: bool


class ThroughStore(_Shots):
    """Each frame is first expected as its own neighbour, and then filtered if the next allows."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._run: list[_Stored] = []
        self._frames: Iterator[Plane] | None = None
        #: The state that each frame that has been stored starts with, and that the last leaves.
        self._states = [self.config.filter.initial_state()]

    def add_random(self, fault: str | None = None, size: tuple[int, int] | None = None) -> None:
        present = self._run[-1].picture.shape[:2] if self._run else None
        if not self._frames or not present or size not in (None, present):
            self._frames = self._shot(size or self.random_size())
        elif self.random.random() < 0.15:
            self._frames = self._shot(
                size or (present, self.random_size())[self.random.integers(2)]
            )
        self._add(next(self._frames), self.random_options(), fault)
        if fault is None and self.random.random() < 0.1:
            self.flush()

    def add(self, picture: Plane, *options: Any, **keywords: Any) -> None:
        """A lone picture would pass unfiltered, so a good one is sent between two like it."""
        good = not any((*options[1:], *keywords.values()))
        before, after = self._between(picture)
        for frame in (before, picture, after) if good else (picture,):
            self._add(frame, *options, **keywords)

    def flush(self) -> None:
        self.transfers[-1] = self.transfers[-1]._replace(then_flush=True)
        self._run = []

    def _add(
        self,
        picture: Plane,
        options: dict[str, OptionValue] | None = None,
        fault: str | None = None,
        *,
        bypass: bool = False,
    ) -> None:
        counts = list(self._counts)
        super().add(picture, options, fault, bypass=bypass)
        self._counts, transfer = counts, self.transfers[-1]
        if not transfer.expected.length:
            return
        picture = self._padded(transfer.expected, picture)
        self.transfers[-1] = transfer._replace(
            expected=pack(picture, self.config.format), exact=True
        )
        settings, is_whole = self.config.settings | (options or {}), fault in (None, "late-sof")
        stored = _Stored(len(self.transfers) - 1, picture, is_whole, settings, bypass)
        self._run = [*self._run[-2:], stored]
        sides = [each.name for each in self.config.filter.neighbours]
        run = self._run[-1 - len(sides) :]
        alike = all(each.whole and each.picture.shape == picture.shape for each in run)
        if alike and len(run) > len(sides):
            del self._states[-1], self._counts[-1], self.frame_counts[-1]
            self._filter(run[-2], dict(zip(sides[::-1], (picture, run[0].picture))))
        self._filter(stored, dict.fromkeys(sides, picture))

    def _state_after(self, seen: WholeFrame, settings: Settings) -> Kept:
        """So that `Scenario.add` gives each frame as it is stored."""
        return self._states[0]

    def _padded(self, beats: Beats, like: Plane) -> Plane:
        width = like.shape[1] // self.config.format.pixels_per_clock
        data = np.zeros((len(like), width, beats.data.shape[1]), np.uint8)
        for row, line in zip(data, np.split(beats.data, np.flatnonzero(beats.tags & LAST) + 1)):
            row[: len(line)] = line
        return unpack(data.reshape(-1, data.shape[2]), self.config.format, like)

    def _filter(self, frame: _Stored, around: dict[str, Plane]) -> None:
        filter, format, kept = self.config.filter, self.config.format, self._states[-1]
        result, counts = self._filtered(frame.picture, around, frame.settings, kept)
        seen = WholeFrame(frame.picture, format.bayer, None, **around)
        self._states.append(filter.next_state(kept, frame.settings, seen))
        self.frame_counts.append(counts)
        result = frame.picture if frame.bypass else result
        self._counts.append(int(np.count_nonzero(result != frame.picture)))
        sent = self.transfers[frame.transfer]
        self.transfers[frame.transfer] = sent._replace(expected=pack(result, format))


def check_counts(scenario: Scenario, seen: Mapping[str, list[int]]) -> None:
    """Fail unless each of the filter's own counts took just the values that the model gives."""
    for name, values in seen.items():
        assert isinstance(scenario, _Shots), f"no scenario predicts {name}"
        each = [0, *(counts.get(name, 0) for counts in scenario.frame_counts)]
        wanted = [value for value, _ in groupby(each)][1:]
        assert values == wanted, f"{scenario.config.flags()}: {name} was {values}, not {wanted}"


def scenario_for(config: CoreConfig, random: np.random.Generator) -> Scenario:
    if config.has_store:
        return ThroughStore(config, random)
    if config.filter.neighbours:
        return ThreeStreams(config, random)
    if config.filter.observer:
        return Exposures(config, random)
    return (Scratched if config.filter.needs_sequence else Scenario)(config, random)
