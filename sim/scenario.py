"""Streams of good and broken frames, and what the model says a core must make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from unspeck.hw.rtl.config import MIN_SIZE, CoreConfig
from unspeck.hw.rtl.defect_entries import EVERY_ROW, GROUP, PATTERN_COLUMN, PATTERN_ROW
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, OptionValue, dtype_for, top_of
from unspeck.model.state import Kept, WholeFrame

from .beats import FIRST, LAST, Beats, abreast, joined, pack, side_flags

#: The first four are in the order of the bits of `stream_error`.
FAULTS = ("early-eol", "late-eol", "early-sof", "late-sof", "no-sof", "bad-size")


def listed_mask(entries: Sequence[int], size: tuple[int, int]) -> Plane:
    """What the manual says that a defect table marks in a frame of some size."""
    height, width = size
    mask = np.zeros((height, width + GROUP), bool)
    patterns = {PATTERN_ROW: np.zeros(1 << 16, int), PATTERN_COLUMN: np.zeros(1 << 16, int)}
    for entry in entries:
        if entry >> 24 in patterns:
            patterns[entry >> 24][entry >> 8 & 0xFFFF] = entry & 0xFF
        row, left, bad = entry >> 16, (entry >> 4 & 0xFFF) * GROUP, entry & 0xF
        flags = np.array([bad >> n & 1 for n in range(GROUP)], bool)
        if left >= width or height <= row < EVERY_ROW:
            continue
        if row == EVERY_ROW:
            mask[:, left : left + GROUP] |= flags
        elif bad:
            mask[row, left : left + GROUP] |= flags
        else:
            mask[row, left:] = True
    shared = patterns[PATTERN_ROW][:height, None] & patterns[PATTERN_COLUMN][:width]
    return mask[:, :width] | (shared != 0)


def _blanked(picture: Plane, pixels: slice) -> Plane:
    result = picture.copy()
    result.reshape(-1, *picture.shape[2:])[pixels] = 0
    return result


class SentFrame(NamedTuple):
    """One frame as it is sent, and as it must come out."""

    controls: dict[str, int]
    sent: Beats
    expected: Beats
    #: The expected data is known, as well as the framing.
    exact: bool
    description: str
    #: A frame store is told to let it out.
    then_flush: bool = False


@dataclass
class Seen:
    """What came out of a core."""

    beats: Beats
    stream_errors: list[int]
    size_errors: int
    changed_counts: list[int]


@dataclass
class Scenario:
    """The frames sent to a core from one reset on."""

    config: CoreConfig
    random: np.random.Generator
    transfers: list[SentFrame] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._stream_errors, self._size_errors, self._counts = [0] * 4, 0, [0]
        self._last_fault: str | None = None
        #: Whether frames may come with a mask, if the filter takes one.
        self.has_masks = True
        #: The entries that the core's defect table holds for the frames added from now on.
        self.table: Sequence[int] = self.config.defects or ()
        # The core's state, and what it will be once another frame starts.
        self._kept = self._next_kept = self.config.filter.initial_state()

    @property
    def expected_length(self) -> int:
        return sum(transfer.expected.length for transfer in self.transfers)

    @property
    def kept(self) -> Kept:
        """The state that the last frame added is filtered with."""
        return self._kept

    def replace_state(self, **values: Any) -> None:
        """As firmware does, from the next frame on."""
        self._next_kept = self._next_kept | values

    def random_size(self, widest: int = 40, tallest: int = 24) -> tuple[int, int]:
        format = self.config.format
        width = int(self.random.integers(format.min_width, min(widest, format.max_width) + 1))
        return int(
            self.random.integers(MIN_SIZE, tallest + 1)
        ), width - width % format.pixels_per_clock

    def random_plane(self, size: tuple[int, int]) -> Plane:
        """A slope with some grain, under a random amount of noise and a few lines and spots."""
        random, top = self.random, top_of(self.config.format.bits)
        y, x = np.indices(size)
        plane = random.random() + random.normal(0, 0.02) * x + random.normal(0, 0.02) * y
        plane += random.normal(0, 0.04 * random.random(), size)
        for _ in range(random.integers(4)):
            row, column = random.integers(size)
            rows, columns = random.choice([1, 2, 3, 6, 99], 2)
            spot = np.s_[max(row - rows, 0) : row, max(column - columns, 0) : column]
            plane[spot] = random.choice([0, 1, random.random()])
        noise = random.random(size) if random.random() < 0.5 else random.integers(0, 2, size)
        plane = np.where(random.random(size) < random.random() ** 2, noise, plane)
        return (plane.clip(0, 1) * top).round().astype(dtype_for(top.bit_length()))

    def random_options(self) -> dict[str, OptionValue]:
        """Run-time options at their defaults, their limits and anywhere between."""
        options: dict[str, OptionValue] = {}
        bits = self.config.format.bits
        for option in self.config.runtime_options:
            if option.limits is None:
                words = (*option.choices, *[AUTO] * 3 * option.automatic)
                options[option.name] = words[self.random.integers(len(words))]
                continue
            least, most = option.limits(bits)
            usual = self.config.settings[option.name]
            nearby = most if isinstance(usual, str) else min(most, 3 * usual + 1)
            some = int(self.random.integers(least, nearby + 1))
            choices = [usual] * 4 + [some] * 4 + [least, most] + [AUTO] * 3 * option.automatic
            options[option.name] = choices[self.random.integers(len(choices))]
        return options

    def fitted(self, plane: Plane) -> Plane:
        """A grey plane in the core's format, with its neighbourhoods kept as far as they can be."""
        format = self.config.format
        if self.config.stride == 2 and 2 * plane.shape[1] <= format.max_width:
            mosaic = plane.repeat(2, axis=0).repeat(2, axis=1)
            mosaic[::2, 1::2], mosaic[1::2, ::2] = plane[::-1], plane[:, ::-1]
            plane = mosaic
        plane = np.tile(plane, -(-format.min_width // plane.shape[1]))[:, : format.max_width]
        plane = plane[:, : plane.shape[1] - plane.shape[1] % format.pixels_per_clock]
        return np.dstack([plane, plane[::-1], plane[:, ::-1]]) if format.channels == 3 else plane

    def add_random(self, fault: str | None = None, size: tuple[int, int] | None = None) -> None:
        size = size or self.random_size()
        planes = [self.random_plane(size) for _ in range(self.config.format.channels)]
        self.add(np.dstack(planes) if len(planes) > 1 else planes[0], self.random_options(), fault)

    def can_follow(self, fault: str | None) -> bool:
        """A frame with no start would run on from a broken one, and be another fault altogether."""
        return fault != "no-sof" or self._last_fault is None

    def add(
        self,
        picture: Plane,
        options: dict[str, OptionValue] | None = None,
        fault: str | None = None,
        *,
        bypass: bool = False,
    ) -> None:
        assert self.can_follow(fault)
        config, format = self.config, self.config.format
        settings: dict[str, Any] = config.settings | (options or {})
        height, width = picture.shape[:2]
        controls = {"frame_width": width, "frame_height": height}
        for option in config.runtime_options:
            controls[option.name] = option.port_value(settings[option.name], format.bits)
        if config.axi_lite:
            controls["bypass"] = int(bypass)
        mask = None
        if self.has_masks and side_flags(config.filter) and self.random.random() < 0.6:
            mask = self.random.random((height, width)) < self.random.random() ** 2
        around: dict[str, Any] = self._neighbours(picture)
        line_end, cut = self._short_line(height, width // format.pixels_per_clock)
        if fault == "early-eol":
            # Past a short line's end, a core sees black and no flags.
            missing = slice(cut * format.pixels_per_clock, line_end * format.pixels_per_clock)
            picture, mask = (
                _blanked(picture, missing),
                mask if mask is None else _blanked(mask, missing),
            )
            around = {name: _blanked(frame, missing) for name, frame in around.items()}
        known_bad = mask
        if self.table:
            known_bad = listed_mask(self.table, (height, width)) | (mask is not None and mask)

        if fault != "no-sof":
            self._kept = self._next_kept
        self._next_kept = self._state_after(
            WholeFrame(picture, format.bayer, known_bad, **around), settings
        )
        if fault:
            lost = {
                each.name: each.initial
                for each in config.filter.state
                if each.in_ram and not each.is_banked
            }
            self._next_kept = self._kept | lost
        result = config.filter.apply(
            picture, bayer=format.bayer, mask=known_bad, kept=self._kept, **around, **settings
        ).picture
        result = picture if bypass else result
        if fault in (None, "late-sof"):
            self._counts.append(int(np.count_nonzero(result != picture)))

        sent, expected = pack(picture, format, mask), pack(result, format)
        sent = abreast(sent, (pack(frame, format) for frame in around.values()))
        if fault is not None:
            sent, expected = self._broken(fault, sent, expected, controls, (line_end, cut))
        self._last_fault = fault
        description = f"frame {len(self.transfers)} ({fault or 'good'}, {controls})"
        exact = fault != "early-sof"
        self.transfers.append(SentFrame(controls, sent, expected, exact, description))

    def _state_after(self, seen: WholeFrame, settings: dict[str, Any]) -> dict[str, Any]:
        """A core updates all its state, whether or not an option has asked for it."""
        return self.config.filter.next_state(self._kept, settings, seen, every=True)

    def _neighbours(self, picture: Plane) -> dict[str, Plane]:
        """The other frames that are sent beside a picture."""
        return {}

    def _anywhere(self, least: int, most: int) -> int:
        return int(self.random.choice([least, most, *self.random.integers(least, most + 1, 2)]))

    def _short_line(self, height: int, beats: int) -> tuple[int, int]:
        """The beats up to the end of some line, and up to somewhere short of that."""
        line_end = beats * self._anywhere(1, height)
        return line_end, line_end - self._anywhere(1, beats - 1)

    def _broken(
        self,
        fault: str,
        sent: Beats,
        expected: Beats,
        controls: dict[str, int],
        at: tuple[int, int],
    ) -> tuple[Beats, Beats]:
        format, random = self.config.format, self.random
        line, anywhere = controls["frame_width"] // format.pixels_per_clock, self._anywhere
        line_end, cut = at

        def stray(count: int) -> Beats:
            beats = sent.take(np.arange(count) % sent.length)
            beats.tags[:] &= 0xFFFF ^ FIRST
            return beats

        if fault == "bad-size":
            sizes = [
                ("frame_width", n) for n in (0, format.min_width - 1, format.max_width + 1, 0xFFFF)
            ]
            sizes += [("frame_width", 2**15 + MIN_SIZE), ("frame_height", 0), ("frame_height", 15)]
            sizes += [
                ("frame_width", format.min_width + n) for n in range(1, format.pixels_per_clock)
            ]
            sizes += [("frame_height", self.config.max_height + 1)] * self.config.has_store
            controls.update([sizes[random.integers(len(sizes))]])
            self._size_errors += self._last_fault != fault
            return sent.take(slice(anywhere(1, sent.length))), expected.take(slice(0))
        self._stream_errors[min(FAULTS.index(fault), 3)] += 1
        if fault == "no-sof":
            return sent.take(slice(anywhere(1, sent.length - 1), None)), expected.take(slice(0))
        if fault == "late-sof":
            return joined(format, [sent, stray(anywhere(1, 3 * line))]), expected
        if fault == "late-eol":
            surplus = stray(anywhere(1, 2 * line))
            sent.tags[line_end - 1] &= 0xFFFF ^ LAST
            surplus.tags[:] &= 0xFFFF ^ LAST
            surplus.tags[-1] |= LAST
            pieces = [sent.take(slice(line_end)), surplus, sent.take(slice(line_end, None))]
            return joined(format, pieces), expected
        if fault == "early-sof":
            kept = slice(anywhere(1, sent.length - 1))
            sent, expected = sent.take(kept), expected.take(kept)
            expected.tags[-1] |= LAST
            return sent, expected
        sent.tags[cut - 1] |= LAST
        expected.tags[cut - 1] |= LAST
        others = np.r_[:cut, line_end : sent.length]
        return sent.take(others), expected.take(others)

    def check_beats(self, beats: Beats) -> None:
        """Fail unless `beats` are what must come out, as far as they go."""
        assert beats.length <= self.expected_length, "more beats came out than should"
        start = 0
        for transfer in self.transfers:
            got = beats.take(slice(start, start + transfer.expected.length))
            wanted = transfer.expected.take(slice(got.length))
            wrong = got.tags != wanted.tags
            if transfer.exact:
                wrong |= (got.data != wanted.data).any(axis=1)
            if wrong.any():
                at = int(wrong.argmax())
                raise AssertionError(
                    f"{self.config.flags()}: {transfer.description} has {wrong.sum()} wrong beats; "
                    f"beat {at} is {got.data[at]} with tag {got.tags[at]}, "
                    f"not {wanted.data[at]} with tag {wanted.tags[at]}"
                )
            start += got.length

    def check(self, seen: Seen) -> None:
        """Fail unless `seen` is all that must come out, with the right status."""
        self.check_beats(seen.beats)
        counts = [count for count, _ in groupby(self._counts)][1:]
        for what, got, wanted in (
            ("beats", seen.beats.length, self.expected_length),
            ("stream errors", seen.stream_errors, self._stream_errors),
            ("size errors", seen.size_errors, self._size_errors),
            ("changed counts", seen.changed_counts, counts),
        ):
            assert got == wanted, f"{self.config.flags()}: {what} are {got}, not {wanted}"
