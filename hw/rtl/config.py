"""Everything that is fixed when a core is built."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from unspeck.base.errors import InputError
from unspeck.model.defects import MAX_ENTRIES, Defects
from unspeck.model.filter import Filter, Settings
from unspeck.model.filters.sensor import with_mosaic
from unspeck.model.operators.mipi import PACKINGS
from unspeck.model.options import AUTO, MASK, MAX_BITS, NONE, Option, flag_of, whole_number
from unspeck.model.registry import find_filter
from unspeck.model.state import State

from .defect_entries import entries_for
from .wrapping import NAMES, USUAL_QUEUE, Wrapping

MIN_SIZE = 16
#: With three channels and 65,535 lines, a frame of this width just fits a 32-bit count.
WIDEST = 16384
TALLEST = 65535
RAM_KINDS = ("inferred", "ecp5")
FRAME_STORES = ("axi", "none")


def _one_of(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class VideoFormat:
    """What a beat holds, and how lines are stored."""

    bits: int = 8
    channels: int = 1
    pixels_per_clock: int = 1
    max_width: int = 1920
    bayer: bool = False
    border: str = "reflect"
    ram: str = "inferred"
    colour: str = "rgb"

    def __post_init__(self) -> None:
        _one_of("channels", self.channels, (1, 3))
        _one_of("pixels_per_clock", self.pixels_per_clock, (1, 2, 4, 8))
        _one_of("bayer", self.bayer, (False, True))
        _one_of("border", self.border, ("reflect", "replicate"))
        _one_of("ram", self.ram, RAM_KINDS)
        whole_number("bits", self.bits, 1, MAX_BITS)
        whole_number("max_width", self.max_width, self.min_width, WIDEST)
        if self.max_width % self.pixels_per_clock:
            raise InputError(
                f"max_width {self.max_width} must be a multiple of "
                f"pixels_per_clock, {self.pixels_per_clock}"
            )
        if self.bayer and self.channels != 1:
            raise InputError("Bayer data has one channel; leave out bayer or channels")

    @property
    def min_width(self) -> int:
        """A line has four beats at least."""
        return max(MIN_SIZE, 4 * self.pixels_per_clock)

    @property
    def samples_per_beat(self) -> int:
        return self.channels * self.pixels_per_clock

    @property
    def beat_bits(self) -> int:
        return self.bits * self.samples_per_beat

    @property
    def beats_per_line(self) -> int:
        return self.max_width // self.pixels_per_clock

    @property
    def most_samples(self) -> int:
        """The samples in the largest frame."""
        return self.max_width * TALLEST * self.channels

    @property
    def stride(self) -> int:
        """The distance between neighbours of one colour."""
        return 2 if self.bayer else 1


def _check_buildable(filter: Filter, settings: Settings, format: VideoFormat) -> None:
    for option in filter.options:
        if option.in_core and settings[option.name] not in option.in_core:
            raise InputError(
                f"{option.name} {settings[option.name]} is only for the model; "
                f"a core has {option.name} {option.in_core[0]}"
            )
    if settings.get("learn") and format.channels != 1:
        raise InputError("a core learns the defects of one channel; leave out learn or channels")
    if filter.single_lane and format.pixels_per_clock != 1:
        raise InputError(f"{filter.name} takes one pixel a clock; leave pixels_per_clock out")
    if format.pixels_per_clock > 4 and (filter.neighbours or settings.get("learn")):
        what = "learn" if settings.get("learn") else filter.name
        raise InputError(f"{what} takes up to 4 pixels a clock; lower pixels_per_clock")
    if filter.single_lane and format.bayer:
        raise InputError(f"the {filter.name} core takes no Bayer data; demosaic it first")


@dataclass(frozen=True, kw_only=True)
class CoreConfig:
    """A filter, its checked options and a video format. Make one with `make`.

    The value of a run-time option builds nothing in: it is the value that benches and boards put
    on the port, and its AXI4-Lite register's value after reset.

    Attributes
    ----------
    defect_table
        How many known defects the core has room for; 0 for no table.
    defects
        The entries that the table holds when the chip is configured, or None.
    defect_patterns
        The table also holds repeating patterns, which take none of its room.
    frame_store
        Where the frames before and after come from: DRAM through "axi", or with "none", streams.
    max_height
        The tallest frame. Only a frame store makes it less than `TALLEST`.
    mask_in_tuser
        The mask travels in `s_axis_tuser`, above the start of frame, and has no port of its own.
    wrapping
        The interface, and what goes between a camera and the core.
    """

    filter: Filter
    settings: Settings
    format: VideoFormat
    axi_lite: bool = False
    defect_table: int = 0
    defects: tuple[int, ...] | None = None
    defect_patterns: bool = False
    frame_store: str = "none"
    max_height: int = TALLEST
    mask_in_tuser: bool = False
    wrapping: Wrapping = field(default_factory=Wrapping)

    @classmethod
    def make(
        cls,
        filter: str,
        *,
        bits: int = 8,
        channels: int = 1,
        pixels_per_clock: int = 1,
        max_width: int = 1920,
        bayer: bool = False,
        ram: str = "inferred",
        axi_lite: bool = False,
        defect_table: int = 0,
        defects: Defects | Sequence[int] | None = None,
        frame_store: str | None = None,
        max_height: int | None = None,
        mask_in_tuser: bool = False,
        defect_patterns: bool = False,
        **options: object,
    ) -> "CoreConfig":
        """Check a core's options. An impossible one raises `InputError`, a `ValueError`.

        A table with no `defects` to hold is there to be written, so it implies `axi_lite`. A
        filter that takes other frames has a frame store by default, for frames up to square.
        `options` are the filter's, and [those for a camera](camera.md), such as `interface`.
        """
        found = find_filter(filter)
        around: dict[str, Any] = {name: options.pop(name) for name in NAMES if name in options}
        wrapping = Wrapping(**around)
        if wrapping.line_scan:  # it has no frames to measure
            off = {each.switch: False for each in found.options if each.switch}
            options = off | {name: value for name, value in options.items() if value is not None}
        bayer, options = with_mosaic(bayer, options)
        settings = found.settings(bits, options)
        settings |= {
            o.name: o.in_core[0] for o in found.options if o.in_core and settings[o.name] == AUTO
        }
        _one_of("axi_lite", axi_lite, (False, True))
        format = VideoFormat(
            bits=settings["bits"],
            channels=channels,
            pixels_per_clock=pixels_per_clock,
            max_width=whole_number("max_width", max_width, MIN_SIZE, WIDEST),
            bayer=bayer,
            border=settings["border"],
            ram=ram,
            colour=settings.get("colour", "rgb"),
        )
        _check_buildable(found, settings, format)
        frame_store = frame_store or ("axi" if found.neighbours else "none")
        _one_of("frame_store", frame_store, FRAME_STORES)
        if frame_store == "axi" and not found.neighbours:
            raise InputError(f"{found.name} looks at one frame at a time; leave frame_store out")
        if frame_store == "none" and max_height is not None:
            raise InputError("max_height is only for a core with a frame store; leave it out")
        if max_height is None:
            max_height = format.max_width if frame_store == "axi" else TALLEST
        room = whole_number("defect_table", defect_table, 0, MAX_ENTRIES)
        if room and MASK not in found.inputs:
            raise InputError(f"{found.name} takes no known defects; leave the defect table out")
        _one_of("mask_in_tuser", mask_in_tuser, (False, True))
        if mask_in_tuser and MASK not in found.inputs:
            raise InputError(f"{found.name} takes no mask; leave mask_in_tuser out")
        _one_of("defect_patterns", defect_patterns, (False, True))
        if defect_patterns and not room:
            raise InputError("defect_patterns are part of a table; give defect_table")
        if isinstance(defects, Defects):
            defects = entries_for(defects, room, format.max_width, defect_patterns)
        config = cls(
            filter=found,
            settings=settings,
            format=format,
            axi_lite=axi_lite or wrapping.register_clock or (room > 0 and defects is None),
            defect_table=room,
            defects=None if defects is None else tuple(defects),
            defect_patterns=defect_patterns,
            frame_store=frame_store,
            max_height=whole_number("max_height", max_height, MIN_SIZE, TALLEST),
            mask_in_tuser=mask_in_tuser,
            wrapping=wrapping,
        )
        config._check_wrapping()
        return config

    def _check_wrapping(self) -> None:
        wrapping, name = self.wrapping, self.filter.name
        if wrapping.gaps and (wrapping.interface != "video-to-axi" or wrapping.line_scan):
            raise InputError("gaps are for frames with interface video-to-axi; give that")
        if self.filter.neighbours and (given := next(iter(wrapping.keywords()), None)):
            raise InputError(f"{name} takes other frames, and so only plain AXI; leave out {given}")
        if wrapping.corrections and not self.axi_lite:
            raise InputError("corrections are read over AXI4-Lite; add axi_lite")
        if wrapping.packing:
            bits = PACKINGS[wrapping.packing]
            if (self.format.bits, self.format.channels, self.mask_in_tuser) != (bits, 1, False):
                raise InputError(f"{wrapping.packing} is one channel with bits {bits}, and no mask")
        if wrapping.line_scan and wrapping.corrections:
            raise InputError("a line scan has no frame to capture; leave out corrections")
        if wrapping.line_scan and self.filter.needs_sequence:
            raise InputError(f"{name} learns from whole frames; leave out line_scan")
        if wrapping.line_scan and (state := self.filter.live_state(self.settings)):
            cure = f"leave out {state[0].switch}" if state[0].switch else f"give {state[0].name}"
            raise InputError(f"a line scan has no frames for {name} to measure; {cure}")

    @property
    def state(self) -> list[State]:
        """That which is in registers."""
        return [each for each in self.filter.state_for(self.settings) if not each.in_ram]

    @property
    def first_measurements(self) -> Settings:
        """What each option that is "auto" stands for after reset."""
        first = self.filter.estimated(self.settings, None)
        return {name: value for name, value in first.items() if value != self.settings[name]}

    @property
    def learnt_entries(self) -> int:
        """The room in the list of defects that the core learns; 0 if it has none."""
        return int(self.settings.get("learn", 0))

    @property
    def can_freeze(self) -> bool:
        return self.axi_lite and bool(self.state or self.learnt_entries)

    @property
    def counts(self) -> list[str]:
        """The outputs that hold a count from the last whole frame."""
        return ["changed_count", *(each.name for each in self.filter.counts)]

    @property
    def queue_depth(self) -> int:
        """How many corrections firmware can let wait."""
        usual = self.axi_lite and self.defect_table > 0 and not self.wrapping.line_scan
        given = self.wrapping.corrections
        return USUAL_QUEUE * usual if given is None else given

    @property
    def source_cannot_wait(self) -> bool:
        return self.wrapping.free_running or self.wrapping.interface.startswith("video")

    @property
    def has_store(self) -> bool:
        return self.frame_store != "none"

    @property
    def stride(self) -> int:
        """The distance between a window's taps: 2 where Bayer phases are filtered apart."""
        return 1 if self.filter.together else self.format.stride

    @property
    def side_widths(self) -> dict[str, int]:
        """The bits of each side input in a beat."""
        lanes, whole = self.format.pixels_per_clock, self.format.beat_bits
        return {side.name: lanes if side.is_flag else whole for side in self.filter.side_inputs}

    @property
    def vertical_radius(self) -> int:
        """How many lines the output lags the input."""
        return self.filter.vertical_radius(self.settings) * self.stride

    @property
    def runtime_options(self) -> tuple[Option, ...]:
        return self.filter.ported_options(self.settings, registers=self.axi_lite)

    @property
    def port_widths(self) -> dict[str, int]:
        """The width of each run-time option's port."""
        bits = self.format.bits
        return {option.name: option.port_width(bits) for option in self.runtime_options}

    @property
    def port_values(self) -> dict[str, int]:
        """The value of each run-time option, as its port takes it."""
        return {
            option.name: option.port_value(self.settings[option.name], self.format.bits)
            for option in self.runtime_options
        }

    def without_measurements(self) -> "CoreConfig":
        """The same core, without the logic that measures its options."""
        options = self.filter.options
        given = {each.name: self.settings[each.name] for each in options}
        given |= {each.switch: False for each in options if each.switch}
        given |= {name: 0 for name, value in given.items() if isinstance(value, int) and value < 0}
        return replace(self, settings=self.filter.settings(self.format.bits, given))

    def keywords(self) -> dict[str, object]:
        """The arguments of `make`, after the filter's name, that give this configuration."""
        format, table = self.format, {"defect_table": self.defect_table, "defects": self.defects}
        return {
            **self.settings,
            "channels": format.channels,
            "pixels_per_clock": format.pixels_per_clock,
            "max_width": format.max_width,
            "bayer": format.bayer,
            "ram": format.ram,
            "axi_lite": self.axi_lite,
            **(table if self.defect_table else {}),
            **({"defect_patterns": True} if self.defect_patterns else {}),
            **({"frame_store": self.frame_store} if self.filter.neighbours else {}),
            **({"max_height": self.max_height} if self.has_store else {}),
            **({"mask_in_tuser": True} if self.mask_in_tuser else {}),
            **self.wrapping.keywords(),
        }

    def flags(self) -> str:
        """The same, as the command line takes them, but for the list that a table holds."""
        words, options = [self.filter.name], {each.name: each for each in self.filter.options}
        for name, value in self.keywords().items():
            if name in options:
                is_idle = self.settings.get(options[name].needs or name) == NONE
                words += [] if is_idle else options[name].words(value)
            elif value is not False and name != "defects":
                words += [flag_of(name)] if value is True else [flag_of(name), str(value)]
        return " ".join(words)
