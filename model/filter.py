"""What every filter has in common: its options, and how it is applied to a whole picture."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from unspeck.base.errors import InputError

from .compiled.fused import compiles, first_result_of
from .operators.windows import Plane, no_flags
from .options import (
    AUTO,
    BORDER,
    INPUTS,
    MASK,
    MIN_BITS,
    NONE,
    SAMPLES,
    USUAL_BITS,
    Input,
    Option,
    top_of,
    whole_number,
)
from .state import Count, Kept, State, WholeFrame

#: Every option of a filter with its checked value, and `bits`.
Settings = dict[str, Any]

# Strips of about this many samples keep the temporaries in cache and bound the memory.
STRIP_SAMPLES = 1 << 18
# Machine code keeps only a few lines, so its strips just bound the copies that it is given.
COMPILED_STRIP_SAMPLES = 1 << 23


class Restored(NamedTuple):
    """A filter's result, and the samples that it judged to be damaged."""

    picture: Plane
    flags: Plane


class OverFrames(NamedTuple):
    """What software runs on a whole sequence, in place of `restore`, while a switch is on."""

    switch: str
    #: How many frames on each side can bear on one.
    reach: int
    #: Takes pictures, the settings, and how many of the first channels hold light.
    run: Callable[[Iterable[Plane], Settings, int], Iterator[Plane]]


class Observer(Protocol):
    """Filters one `WholeFrame` and measures it, for a filter in which the two share their work.

    `in_use` is the settings with the state in place of each "auto".
    """

    def restored(self, in_use: Settings) -> Restored: ...

    def next_state(self, names: set[str], settings: Settings, in_use: Settings, kept: Kept) -> Kept:
        """The next value of each state that is named."""


@dataclass(frozen=True, kw_only=True)
class Filter:
    """A filter's declaration. Flags, core ports, export and benches all follow from it.

    Parameters
    ----------
    restore
        Filters one plane. It gets the settings as keywords, and each side input by its name: None,
        or the same part of it, which for a flag is boolean.
    vertical_radius
        How many rows above and below a sample can bear on its result.
    state
        What it keeps from frame to frame.
    observer
        In place of `restore` and each state's `update`: makes an `Observer` from a `WholeFrame` and
        the sample width.
    inputs
        The samples, and any side inputs.
    together
        `restore` gets all the planes as one picture, and `bayer`. Its windows have stride 1.
    is_fused
        `restore` does its work in a function that is marked `fused`.
    finds_marks
        What it changes in one channel is a mark that `--shared-mask` corrects in all.
    fill_depth
        Given its options, how far from a good sample it fills a masked one.
    over_frames
        A form for software alone, which may look at frames to come.
    counts
        What its core counts in each frame, beside the samples that it changes.
    single_lane
        Its core takes one pixel a clock, and no mosaic.
    needs_height
        Its datapath gets the frame's height, as `frame.option("frame_height")`.
    max_bits
        The widest samples that it takes.
    check_settings
        Refuses options that do not go together.
    uses_state
        Given its options, whether the state bears on the result. If not, it keeps its first value.
    """

    name: str
    summary: str
    own_options: tuple[Option, ...]
    vertical_radius: Callable[[Settings], int]
    restore: Callable[..., Restored] | None = None
    observer: Callable[[WholeFrame, int], Observer] | None = None
    inputs: tuple[Input, ...] = (SAMPLES,)
    together: bool = False
    is_fused: bool = False
    state: tuple[State, ...] = ()
    finds_marks: bool = False
    fill_depth: Callable[[Mapping[str, object]], int] | None = None
    over_frames: OverFrames | None = None
    counts: tuple[Count, ...] = ()
    single_lane: bool = False
    needs_height: bool = False
    max_bits: int = USUAL_BITS
    check_settings: Callable[[Settings], None] = lambda settings: None
    uses_state: Callable[[Mapping[str, object]], bool] = lambda options: True

    @property
    def side_inputs(self) -> tuple[Input, ...]:
        return tuple(each for each in self.inputs if each != SAMPLES)

    @property
    def neighbours(self) -> tuple[Input, ...]:
        """The other frames that it takes. It is then given whole frames, as things move."""
        return tuple(each for each in self.side_inputs if not each.is_flag)

    @property
    def needs_sequence(self) -> bool:
        """It does little for a still, and is given whole frames."""
        return bool(self.neighbours) or any(s.in_ram and not s.switch for s in self.state)

    @cached_property
    def without_flags(self) -> "Filter":
        """The same filter for a caller that does not read its flags, which it may leave clear."""
        if not (picture_of := self.restore and first_result_of(self.restore)):
            return self

        def restore(plane: Plane, **settings: Any) -> Restored:
            return Restored(picture_of(plane, **settings)[0], no_flags(plane.shape))

        return replace(self, restore=restore)

    def runs_over_frames(self, settings: Mapping[str, object]) -> bool:
        return self.over_frames is not None and bool(settings.get(self.over_frames.switch))

    def taken(self, **offered: Any) -> dict[str, Any]:
        """Those of some side inputs that this filter takes."""
        return {each.name: offered.get(each.name) for each in self.side_inputs}

    def parts(self, picture: Plane, bayer: bool) -> list[Plane]:
        """Views of what `restore` is given at one time."""
        return [picture] if self.together else list(planes(picture, bayer))

    @property
    def identifier(self) -> str:
        return self.name.replace("-", "_")

    @property
    def options(self) -> tuple[Option, ...]:
        return (*self.own_options, BORDER)

    @property
    def runtime_options(self) -> tuple[Option, ...]:
        """Those that every core of this filter has."""
        return self.ported_options({})

    def ported_options(
        self, settings: Mapping[str, object], *, registers: bool = False
    ) -> tuple[Option, ...]:
        """The run-time options of a core with these settings, and with `registers` or ports."""
        absent = (0,) if registers else (0, AUTO)
        runtime = (
            option.built_with(settings)
            for option in self.options
            if option.runtime and (not option.needs or settings.get(option.needs, NONE) != NONE)
        )
        return tuple(o for o in runtime if not o.optional or settings.get(o.name, 0) not in absent)

    def settings(self, bits: int, given: Mapping[str, object]) -> Settings:
        """Check the given options and fill in the rest. None asks for the default."""
        settings: Settings = {"bits": whole_number("bits", bits, MIN_BITS, self.max_bits)}
        names = [option.name for option in self.options]
        for name in given:
            if name not in names:
                raise InputError(
                    f"{self.name} has no option {name}; its options are {', '.join(names)}"
                )
        switches = {name: value for name, value in given.items() if value is not None}
        for option in (each.built_with(switches) for each in self.options):
            value = given.get(option.name)
            if value is None:
                value = option.default_for(settings["bits"])
            settings[option.name] = option.check(value, settings["bits"])
        if "low" in settings and settings["low"] + 1 >= settings["high"]:
            raise InputError(
                f"low {settings['low']} and high {settings['high']} make every sample extreme; "
                "leave at least one value between them"
            )
        self.check_settings(settings)
        return settings

    def state_for(self, settings: Mapping[str, object]) -> list[State]:
        """The state that a core with these settings keeps. One left out has its default."""
        defaults = {option.name: option.default for option in self.options}
        given = defaults | {name: value for name, value in settings.items() if value is not None}
        return [each for each in self.state if each.switch is None or given[each.switch]]

    def live_state(self, settings: Mapping[str, object]) -> list[State]:
        """All of its state, but for that of automatic options that have been given numbers."""
        return [
            each
            for each in self.state_for(settings) * self.uses_state(settings)
            if any(settings.get(name) in (None, AUTO) for name in each.serves or [each.keyword])
        ]

    def history(self, settings: Settings) -> int:
        """How many earlier frames can bear on a frame, through the state."""
        return max((each.frames for each in self.live_state(settings)), default=0)

    def warms_up(self, settings: Settings) -> bool:
        """Whether software lets the state settle on a sequence's first frame, as on a still.

        Otherwise the first frames would keep most of their defects. A list that is learnt would
        take the repeated frame's noise for defects, so with one the filter starts as a core does.
        So does one that takes other frames, since it leaves the first as it is.
        """
        state = self.live_state(settings)
        return bool(self.observer and state and not self.neighbours) and not any(
            each.in_ram for each in state
        )

    def initial_state(self) -> Kept:
        return {each.name: each.initial for each in self.state}

    def _observe(self, settings: Settings, seen: WholeFrame) -> Observer | None:
        return self.observer(seen, settings["bits"]) if self.observer else None

    def _updated(
        self,
        states: list[State],
        kept: Kept,
        settings: Settings,
        seen: WholeFrame,
        observer: Observer | None,
    ) -> Kept:
        if observer is not None:
            names, in_use = {each.name for each in states}, self.with_state(settings, kept)
            return kept | observer.next_state(names, settings, in_use, kept)
        return kept | {s.name: s.update(kept[s.name], seen, settings) for s in states if s.update}

    def next_state(
        self, kept: Kept, settings: Settings, seen: WholeFrame, *, every: bool = False
    ) -> Kept:
        """What a whole frame leaves for the next. A core updates `every` state, used or not."""
        every = every and self.uses_state(settings)
        states = self.state_for(settings) if every else self.live_state(settings)
        return self._updated(states, kept, settings, seen, self._observe(settings, seen))

    def settled_state(
        self, settings: Settings, seen: WholeFrame, observer: Observer | None = None
    ) -> Kept:
        """The state for a still: as if every frame before it had been the same."""
        kept, live = self.initial_state(), self.live_state(settings)
        observer, seen = observer or self._observe(settings, seen), WholeFrame(*seen[:3])
        for _ in range(self.history(settings)):
            kept, before = self._updated(live, kept, settings, seen, observer), kept
            if not any(each.in_ram for each in live) and kept == before:
                break
        return kept

    def with_state(self, settings: Settings, kept: Kept) -> Settings:
        """The keywords for `restore`: the settings, with the state beside or in place of "auto"."""
        found = {each.keyword: kept[each.name] for each in self.live_state(settings)}
        for option in self.options:
            if option.name in found:
                found[option.name] = option.value_of(found[option.name], settings["bits"])
        return settings | found

    def estimated(
        self,
        settings: Settings,
        picture: Plane | None,
        bayer: bool = False,
        mask: Plane | None = None,
    ) -> Settings:
        """Give each "auto" option the value that it has for a still, or with None after reset."""
        kept = self.initial_state()
        if picture is not None:
            kept = self.settled_state(settings, WholeFrame(picture, bayer, mask))
        found = self.with_state(settings, kept)
        return {name: found[name] for name in settings}

    def step(self, kept: Kept, settings: Settings, seen: WholeFrame) -> tuple[Restored, Kept]:
        """Filter the next frame of a video. Returns it, and the state that it leaves."""
        (picture, bayer, mask), frames = seen[:3], self.taken(**seen._asdict())
        frames.pop(MASK.name, None)
        if observer := self._observe(settings, seen):
            self.check(picture, settings["bits"], bayer, mask, **frames)
            result = observer.restored(self.with_state(settings, kept))
        else:
            result = self.apply(picture, bayer=bayer, mask=mask, kept=kept, **settings | frames)
        return result, self._updated(self.live_state(settings), kept, settings, seen, observer)

    def apply(
        self,
        picture: Plane,
        *,
        bits: int | None = None,
        bayer: bool = False,
        mask: Plane | None = None,
        kept: Kept | None = None,
        **options: object,
    ) -> Restored:
        """Filter a uint8 or uint16 picture of shape (height, width) or (height, width, channels).

        `bits` defaults to the width of the dtype; over 16, the picture is uint32. `mask` has the
        picture's height and width. Other side inputs go by name, as the options do. `kept` is the
        state that earlier frames left; without it, the state comes from this picture.
        """
        sides: dict[str, Any] = {name: options.pop(name) for name in INPUTS.keys() & options.keys()}
        usual = min(picture.itemsize * 8, USUAL_BITS)
        settings = self.settings(usual if bits is None else bits, options)
        self.check(picture, settings["bits"], bayer, mask, **sides)
        seen = WholeFrame(picture, bayer, mask, **sides)
        observer = self._observe(settings, seen)
        kept = self.settled_state(settings, seen, observer) if kept is None else kept
        settings = self.with_state(settings, kept)
        if observer is not None:
            return observer.restored(settings)
        assert self.restore is not None
        if mask is not None:
            flags = mask != 0
            sides[MASK.name] = (
                flags if self.together else np.broadcast_to(flags.T, picture.T.shape).T
            )
        sides = {name: side for name, side in sides.items() if side is not None}
        keywords = settings | self.taken() | ({"bayer": bayer} if self.together else {})
        if self.is_fused and not (bayer or self.together) and compiles(picture.shape):
            # Machine code keeps only a few lines, and takes all the channels at once.
            stacks = {name: _channels_first(side) for name, side in sides.items()}
            whole = self.restore(_channels_first(picture), **keywords | stacks)
            return Restored(*(e.transpose(1, 2, 0) if picture.ndim == 3 else e for e in whole))
        given = {name: self.parts(side, bayer) for name, side in sides.items()}
        result = Restored(np.empty(picture.shape, picture.dtype), np.empty(picture.shape, bool))
        parts = zip(*(self.parts(each, bayer) for each in (picture, *result)))
        for index, (source, *targets) in enumerate(parts):
            reach = len(source) if self.needs_sequence else self.vertical_radius(settings)
            compiled = self.is_fused and compiles(source.shape)
            for rows, padded, inner in strips(source.shape, reach, compiled=compiled):
                beside = {name: side[index][padded] for name, side in given.items()}
                strip = self.restore(np.ascontiguousarray(source[padded]), **keywords | beside)
                is_whole = strip.picture.shape == picture.shape == source[rows].shape
                if is_whole and (compiled or self.needs_sequence):
                    return strip
                for target, found in zip(targets, strip):
                    target[rows] = found[inner]
        return result

    def check(
        self, picture: Plane, bits: int, bayer: bool, mask: Plane | None, **frames: Plane | None
    ) -> None:
        """Refuse a picture or side input that this filter cannot take."""
        if picture.dtype not in (np.uint8, np.uint16, *[np.uint32] * (bits > USUAL_BITS)):
            raise InputError(f"a filter takes uint8 or uint16 samples, not {picture.dtype}")
        if picture.ndim not in (2, 3) or picture.size == 0:
            raise InputError(
                "a picture has shape (height, width) or (height, width, channels), "
                f"at least 1x1, not {picture.shape}"
            )
        if bits > picture.itemsize * 8:
            raise InputError(
                f"{picture.dtype} samples cannot hold {bits} bits; "
                f"lower bits to {picture.itemsize * 8}"
            )
        if bits < picture.itemsize * 8 and (peak := int(picture.max())) > top_of(bits):
            raise InputError(
                f"the picture holds {peak}, too much for {bits} bits; "
                f"raise bits to {peak.bit_length()}"
            )
        if bayer and picture.ndim == 3 and picture.shape[2] > 1:
            raise InputError(f"Bayer data has one channel, not {picture.shape[2]}; leave bayer out")
        for name, side in {MASK.name: mask, **frames}.items():
            wanted = picture.shape[:2] if INPUTS[name].is_flag else picture.shape
            if side is not None and INPUTS[name] not in self.side_inputs:
                raise InputError(
                    f"{self.name} takes no {name}; leave it out, or use another filter"
                )
            if side is not None and side.shape != wanted:
                raise InputError(
                    f"the {name} has shape {side.shape}; it needs the picture's, {wanted}"
                )


def _channels_first(picture: Plane) -> Plane:
    return picture.transpose(2, 0, 1) if picture.ndim == 3 else picture


def strips(
    shape: tuple[int, ...], reach: int, *, compiled: bool = False
) -> Iterator[tuple[slice, slice, slice]]:
    """Cut a plane into strips: each one's rows, those with `reach` more, and the first in those.

    With an even `reach`, every strip starts on an even row, and so in a mosaic's first colour.
    """
    height, width = shape[0], math.prod(shape[1:])
    samples = COMPILED_STRIP_SAMPLES if compiled else STRIP_SAMPLES
    step = max(samples // width & ~1, 8 * reach, 2)
    for top in range(0, height, step):
        bottom, start = min(top + step, height), max(top - reach, 0)
        yield slice(top, bottom), slice(start, bottom + reach), slice(top - start, bottom - start)


def planes(picture: Plane, bayer: bool = False) -> Iterator[Plane]:
    """Views of the parts that are filtered apart: each channel, or each Bayer phase."""
    step = 2 if bayer else 1
    for channel in np.moveaxis(np.atleast_3d(picture), 2, 0):
        for row in range(min(step, channel.shape[0])):
            for column in range(min(step, channel.shape[1])):
                yield channel[row::step, column::step]
