"""The AXI4-Lite register map: the one source of the hardware, of every export and of the manual."""

import re
from typing import Literal, NamedTuple

from unspeck.base.version import __version__

from .rtl.config import CoreConfig
from .tools import MARK

ADDRESS_BITS = 8
IDENTITY = 0x5553504B  # "USPK"
FIRST_OPTION, NAME, FIRST_STATE, FIRST_COUNT = 0x40, 0x80, 0xC0, 0xF0
NAME_BYTES = 12

#: Read-only; read and write; set by the core and cleared by writing a one; or write-only.
Access = Literal["ro", "rw", "w1c", "wo"]


class Field(NamedTuple):
    name: str
    low: int
    bits: int
    access: Access
    help: str
    reset: int = 0
    #: Reading it takes an entry out of a queue.
    pops: bool = False

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1 << self.low


class Register(NamedTuple):
    name: str
    offset: int
    fields: tuple[Field, ...]

    @property
    def reset(self) -> int:
        return sum(field.reset << field.low for field in self.fields)

    def name_of(self, field: Field, joint: str = "_") -> str:
        """A field that has its register to itself goes by the register's name."""
        return self.name if len(self.fields) == 1 else f"{self.name}{joint}{field.name}"


def _single(name: str, offset: int, bits: int, access: Access, help: str, reset: int) -> Register:
    return Register(name, offset, (Field(name, 0, bits, access, help, reset),))


STREAM_ERRORS = {
    "early_eol": "a line ended early",
    "late_eol": "a line ran past the frame's width",
    "early_sof": "a frame started before the last had all its lines",
    "late_sof": "pixels came between frames",
}


def _table_registers(room: int) -> list[Register]:
    control = (
        Field("begin", 0, 1, "wo", "start a new, empty table; the one in use stays in use"),
        Field("commit", 1, 1, "wo", "use the new table from the next start of frame"),
    )
    status = (
        Field("pending", 0, 1, "ro", "a committed table is waiting for a start of frame"),
        Field("refused", 1, 1, "ro", "an entry did not fit or was out of order; begin again"),
        Field("room", 16, 16, "ro", "entries that a table holds", room),
    )
    entry = "add to the new table, in rising order and with all four byte strobes"
    return [
        Register("defect_control", 0x24, control),
        _single("defect_entry", 0x28, 32, "wo", entry, 0),
        Register("defect_status", 0x2C, status),
    ]


def _naming_registers(filter: str) -> list[Register]:
    parts = zip(("major", "minor", "patch"), (16, 8, 0), map(int, re.findall(r"\d+", __version__)))
    release = tuple(
        Field(name, low, 8, "ro", "of the release of unspeck", n) for name, low, n in parts
    )
    text = filter.encode()[:NAME_BYTES].ljust(NAME_BYTES, b"\0")
    words = (int.from_bytes(text[n : n + 4], "little") for n in range(0, NAME_BYTES, 4))
    help = "four letters of the filter's name, the first lowest"
    names = (
        _single(f"name{n}", NAME + 4 * n, 32, "ro", help, word) for n, word in enumerate(words)
    )
    return [Register("release", 0x34, release), *names]


def _queue_registers(depth: int, has_table: bool) -> list[Register]:
    place = (
        Field("x", 0, 16, "ro", "of the oldest correction, which reading takes out", 0xFFFF, True),
        Field("y", 16, 16, "ro", "all ones if there is none", 0xFFFF, True),
    )
    status = (
        Field("dropped", 0, 16, "ro", "corrections of this capture that found no room; it sticks"),
        Field("capturing", 16, 1, "ro", "a capture has been asked for, and is not over"),
        Field("depth", 17, 15, "ro", "corrections that the queue holds, at least", depth),
    )
    dark = "as `capture`, with the lens capped: also queue the bright pixels that were left"
    return [
        *[_single("capture_dark", 0xAC, 1, "wo", dark, 0)] * has_table,
        _single("capture", 0xA0, 1, "wo", "queue the corrections of the next frame", 0),
        Register("correction", 0xA4, place),
        Register("capture_status", 0xA8, status),
    ]


def _learnt_registers(room: int) -> list[Register]:
    control = (
        Field("pause", 0, 1, "wo", "stop learning, go to the list's start, and begin a new one"),
        Field("replace", 1, 1, "wo", "learn on from the new list at the next start of frame"),
        Field("resume", 2, 1, "wo", "learn on from the old list at the next start of frame"),
    )
    status = (
        Field("entries", 0, 16, "ro", "in the list, those that are not yet confirmed included"),
        Field("capacity", 16, 16, "ro", "entries that the list holds", room),
    )
    read = "while paused: the next entry, as the defect table's, or all ones after the last"
    return [
        Register("learnt_control", 0xB0, control),
        Register(
            "learnt_entry", 0xB4, (Field("learnt_entry", 0, 32, "ro", read, 0xFFFFFFFF, True),)
        ),
        _single(
            "learnt_load", 0xB8, 32, "wo", "while paused: add to the new list, in rising order", 0
        ),
        Register("learnt_status", 0xBC, status),
    ]


def register_map(config: CoreConfig) -> list[Register]:
    format = config.format
    built = (
        Field("max_width", 0, 16, "ro", "the widest frame", format.max_width),
        Field("bits", 16, 5, "ro", "bits a sample", format.bits),
        Field("channels", 21, 2, "ro", "samples a pixel", format.channels),
        Field(
            "pixels_per_clock",
            23,
            3,
            "ro",
            "pixels a beat; 8 reads as 0",
            format.pixels_per_clock % 8,
        ),
        Field("bayer", 26, 1, "ro", "the samples are a Bayer mosaic", int(format.bayer)),
    )
    control: tuple[Field, ...] = (
        Field("bypass", 0, 1, "rw", "pass frames unchanged, with the same latency"),
        Field("hold", 1, 1, "rw", "keep other writes from the core, to change several at once"),
    )
    status = (
        *(Field(name, n, 1, "w1c", help) for n, (name, help) in enumerate(STREAM_ERRORS.items())),
        Field("size_error", 4, 1, "ro", "the sampled size is out of range"),
        Field("frame_done", 5, 1, "w1c", "a whole frame has been filtered"),
    )
    if config.has_store:
        control += (Field("flush", 2, 1, "wo", "no frame follows the present one, so let it out"),)
        status += (Field("store_error", 6, 1, "w1c", "the memory answered with an error"),)
    if config.state or config.learnt_entries:
        control += (Field("freeze", 3, 1, "rw", "keep what was measured, and measure no more"),)
    if config.source_cannot_wait:
        status += (Field("overflow", 7, 1, "w1c", "a pixel was lost"),)
    if config.queue_depth:
        status += (Field("captured", 8, 1, "w1c", "a capture of corrections is over"),)
    if config.learnt_entries:
        status += (Field("list_full", 9, 1, "ro", "the learnt list turned a defect away"),)
    enables = (
        Field(f"on_{f.name}", f.low, 1, "rw", "raise `irq` while that status bit is set")
        for f in status
    )
    # The size after reset is 16:9, so that a core 1,920 wide runs 1080p with no software at all.
    height = min(max(format.max_width * 9 // 16, 16), config.max_height)
    registers = [
        _single("id", 0x00, 32, "ro", 'the letters "USPK"', IDENTITY),
        Register("format", 0x04, built),
        Register("control", 0x08, control),
        Register("status", 0x0C, status),
        _single("frame_width", 0x10, 16, "rw", "pixels a line", format.max_width),
        _single("frame_height", 0x14, 16, "rw", "lines a frame", height),
        _single("changed_count", 0x18, 32, "ro", "samples changed in the last whole frame", 0),
        _single("frame_count", 0x1C, 32, "ro", "whole frames since reset; it wraps", 0),
        _single("error_count", 0x20, 32, "ro", "cycles with a stream error; it wraps", 0),
        Register("interrupts", 0x38, tuple(enables)),
        *_naming_registers(config.filter.name),
    ]
    if config.wrapping.crop:
        registers.append(_single("crop_left", 0x90, 16, "rw", "columns to leave out", 0))
        registers.append(_single("crop_top", 0x94, 16, "rw", "rows to leave out", 0))
    if config.queue_depth:
        registers += _queue_registers(config.queue_depth, config.defect_table > 0)
    for n, state in enumerate(config.state):
        name, offset = f"kept_{state.name}", FIRST_STATE + 4 * n
        bits = state.width(format.bits)
        registers.append(_single(name, offset, bits, "ro", state.help, state.initial))
    if config.learnt_entries:
        registers += _learnt_registers(config.learnt_entries)
    for n, count in enumerate(config.filter.counts):
        registers.append(_single(count.name, FIRST_COUNT + 4 * n, 32, "ro", count.help, 0))
    if config.defect_table:
        registers += _table_registers(config.defect_table)
    if config.has_store:
        help = (
            "the frame store's address, a multiple of 16 KB; frames pass unfiltered until it is set"
        )
        registers.append(_single("store_base", 0x30, 32, "rw", help, 0))
    for n, option in enumerate(config.runtime_options):
        help = option.help + ("; all ones is auto" if option.automatic else "")
        if option.choices:
            help += ": " + ", ".join(f"{n} is {word}" for n, word in enumerate(option.choices))
        bits, reset = config.port_widths[option.name], config.port_values[option.name]
        registers.append(_single(option.name, FIRST_OPTION + 4 * n, bits, "rw", help, reset))
    return sorted(registers, key=lambda register: register.offset)


def c_header(config: CoreConfig, name: str) -> str:
    """The map as C macros, each starting with the module's name."""
    prefix = name.upper()
    lines = [
        f"/* {MARK} */",
        f"/* AXI4-Lite registers of {name}. Writes take effect at the next start of frame. */",
        f"#ifndef {prefix}_H",
        f"#define {prefix}_H",
    ]
    for register in register_map(config):
        stem = f"{prefix}_{register.name.upper()}"
        lines += ["", f"#define {stem}_OFFSET 0x{register.offset:02X}u"]
        lines.append(f"#define {stem}_RESET 0x{register.reset:08X}u")
        for field in register.fields:
            macro = f"{prefix}_{register.name_of(field).upper()}"
            lines.append(f"/* {field.access}: {field.help} */")
            lines.append(f"#define {macro}_SHIFT {field.low}")
            lines.append(f"#define {macro}_MASK 0x{field.mask:08X}u")
    return "\n".join([*lines, "", "#endif", ""])


def markdown_table(config: CoreConfig) -> str:
    """The map as the manual shows it."""
    lines = ["| offset | register | bits | access | after reset | meaning |", "|---" * 6 + "|"]
    for register in register_map(config):
        for field in register.fields:
            high = f"{field.low + field.bits - 1}:" if field.bits > 1 else ""
            name = register.name_of(field, ".")
            reset = f"0x{field.reset:X}" if field.reset > 0xFFFF else field.reset
            lines.append(
                f"| 0x{register.offset:02X} | `{name}` | {high}{field.low} | {field.access} "
                f"| {reset} | {field.help} |"
            )
    return "\n".join(lines)
