"""A core's Verilog, compiled, with a stream source and sink around it."""

import ctypes
import weakref
from collections.abc import Callable, Mapping, Sequence
from ctypes import POINTER, c_int64, c_uint32, c_uint64, c_void_p
from importlib.resources import files

import numpy as np
from tqdm import tqdm

from unspeck.base.errors import ToolError
from unspeck.hw.interfaces.axi_stream import stream_prefixes
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.rtl.store.layout import StoreLayout
from unspeck.model.operators.windows import Plane

from .beats import FIRST, LAST, Beats, abreast, beat_bytes, joined, pack, side_flags, unpack
from .design import Design
from .toolchain import build

# Python gets control back this often, for progress and Ctrl-C.
_CYCLES_A_CALL = 100_000
#: Counting on from here carries into an address's highest bit.
STORE_BASE = 0x7FFF_C000


class Tally(ctypes.Structure):
    """What has happened since reset. `violations` counts breaches of the stream's rules."""

    _fields_ = (
        ("cycles", c_uint64),
        ("sent", c_uint64),
        ("received", c_uint64),
        ("quiet_cycles", c_uint64),
        ("stream_errors", c_uint64 * 4),
        ("size_error_starts", c_uint64),
        ("violations", c_uint64),
    )


_FUNCTIONS: dict[str, tuple] = {
    "open": (c_void_p,),
    "close": (None, c_void_p),
    "tally": (POINTER(Tally), c_void_p),
    "reset": (None, c_void_p, c_uint32, c_uint64),
    "run": (c_uint64, *[c_void_p] * 3, c_uint64, c_void_p, c_uint64, c_uint64, c_uint32, c_uint32),
    "set_memory": (None, c_void_p, c_uint32, c_uint32),
    "flush": (None, c_void_p),
    "waiting": (c_uint64, c_void_p),
    "take": (None, c_void_p, c_void_p, c_void_p),
    "next_count": (c_int64, c_void_p, c_uint32),
}


def _port_header(config: CoreConfig, controls: Mapping[str, int]) -> str:
    listed = (
        f"CONTROL({n}, {port}, {2**bits - 1}u)" for n, (port, bits) in enumerate(controls.items())
    )
    lanes = 2**config.format.pixels_per_clock - 1
    flags = [f"core.s_axis_{side.name} = (bits) & {lanes}" for side in side_flags(config.filter)]
    if config.mask_in_tuser:
        flags = [f"core.s_axis_tuser |= ((bits) & {lanes}) << 1"]
    sides = list(stream_prefixes(config).values())[1:-1]
    streams = (f"SIDE_STREAM({n}, {prefix})" for n, prefix in enumerate(sides, 1))
    store = ""
    if config.has_store:
        layout = StoreLayout(config)
        store = (
            f"#define STORE_BASE {STORE_BASE}u\n#define WORD_BYTES {layout.word_bits // 8}\n"
            f"#define STORE_BYTES {layout.size(config.format.max_width, config.max_height)}u\n"
        )
    return (
        f"{store}#define STREAMS {1 + len(sides)}\n#define SIDE_STREAMS {' '.join(streams)}\n"
        f"#define BEAT_BYTES {beat_bytes(config.format)}\n"
        f"#define COUNTS {len(config.counts)}\n"
        f"#define COUNT_PORTS {', '.join(f'core.{name}' for name in config.counts)}\n"
        f"#define CONTROLS {' '.join(listed)}\n"
        f"#define DRIVE_MASK(core, bits) {';'.join(flags)}\n"
    )


def flush_cycles(config: CoreConfig) -> int:
    """More than a frame's last lines take to cross every line buffer."""
    return (config.vertical_radius + 2) * config.format.beats_per_line + 1000


class Harness:
    """Runs a core that has no AXI4-Lite port. It starts just after reset.

    Attributes
    ----------
    idle_percent, stall_percent
        How often the source has nothing to send, and the sink is not ready.
    """

    def __init__(self, design: Design, *, optimisation: str = "-Og") -> None:
        self.config = config = design.config
        self.idle_percent = self.stall_percent = 0
        self._controls = {"frame_width": 16, "frame_height": 16, **config.port_widths}
        sources = {
            **design.files,
            "core.h": _port_header(config, self._controls),
            **{n: files(__package__).joinpath(n).read_text() for n in ("harness.cpp", "memory.h")},
        }
        path = build(
            sources, design.top, output="core.so", link_flags=["-shared"], optimisation=optimisation
        )
        self._library = library = ctypes.CDLL(str(path))
        for name, (result, *arguments) in _FUNCTIONS.items():
            function = getattr(library, f"harness_{name}")
            function.restype, function.argtypes = result, arguments
        self._handle = library.harness_open()
        weakref.finalize(self, library.harness_close, self._handle)
        self.tally: Tally = library.harness_tally(self._handle).contents
        # Nothing moves at either port while a short frame's last lines cross every line buffer.
        self._patience = flush_cycles(config) + 4000
        if config.has_store:
            self._patience += 30 * config.format.max_width * config.max_height
        self.reset()

    def reset(self, cycles: int = 1, seed: int = 0) -> None:
        """Reset the core and forget its output. `seed` sets the pattern of idling and stalling."""
        self._library.harness_reset(self._handle, cycles, seed)

    def set_memory(self, latency: int = 40, stall_percent: int = 0) -> None:
        """How the memory behind a frame store answers."""
        self._library.harness_set_memory(self._handle, latency, stall_percent)

    def flush(self) -> None:
        """In the next cycle, tell a frame store to let its last frame out."""
        self._library.harness_flush(self._handle)

    def run(
        self,
        beats: Beats | None = None,
        controls: Mapping[str, int] | None = None,
        *,
        until_received: int = 0,
        until_cycle: int | None = None,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        """Send `beats`, then go on until `tally.received` reaches `until_received`.

        `controls` has the frame's size and options. `until_cycle` stops it early. `progress` is
        told of each batch of beats sent. A core that hangs raises `ToolError`.
        """
        beats = joined(self.config.format, []) if beats is None else beats
        data, tags = (np.ascontiguousarray(array, np.uint8) for array in beats)
        values = np.array([controls[port] if controls else 0 for port in self._controls], np.uint32)
        done, tally = 0, self.tally
        while done < len(tags) or tally.received < until_received:
            cycles = _CYCLES_A_CALL if until_cycle is None else until_cycle - tally.cycles
            if cycles <= 0:
                return
            sent = self._library.harness_run(
                self._handle,
                data[done:].ctypes.data,
                tags[done:].ctypes.data,
                len(tags) - done,
                values.ctypes.data,
                until_received,
                min(cycles, _CYCLES_A_CALL),
                self.idle_percent,
                self.stall_percent,
            )
            done += sent
            if progress is not None:
                progress(sent)
            # Output without end is a hang too, but a frame store pads a short frame.
            endless = tally.received > tally.sent and not self.config.has_store
            if tally.quiet_cycles > self._patience or endless:
                raise ToolError(
                    f"the simulated core hung after {tally.sent} beats in and {tally.received} out"
                )

    def filter_frame(
        self,
        picture: Plane,
        options: Mapping[str, int],
        mask: Plane | None = None,
        neighbours: Sequence[Plane] = (),
    ) -> tuple[Plane, int]:
        """Send one good frame. Returns the result, and the cycles until all of it was out."""
        format, tally = self.config.format, self.tally
        controls = {"frame_width": picture.shape[1], "frame_height": picture.shape[0], **options}
        beats, start = pack(picture, format, mask), tally.cycles
        beats = abreast(beats, (pack(frame, format) for frame in neighbours))
        with tqdm(total=beats.length, unit_scale=True, delay=1, leave=False, disable=None) as bar:
            wanted = tally.received + beats.length
            self.run(beats, controls, until_received=wanted, progress=bar.update)
        result = self.take()
        self.take_changed_counts()
        if not np.array_equal(result.tags, beats.tags & (FIRST | LAST)):
            raise ToolError("the simulated core framed its output wrongly; please report this")
        return unpack(result.data, format, picture), tally.cycles - start

    def take(self) -> Beats:
        """The beats that have come out and were not taken before."""
        count = self._library.harness_waiting(self._handle)
        data = np.empty((count, beat_bytes(self.config.format)), np.uint8)
        tags = np.empty(count, np.uint8)
        self._library.harness_take(self._handle, data.ctypes.data, tags.ctypes.data)
        return Beats(data, tags)

    def take_changed_counts(self) -> list[int]:
        """Each new value that `changed_count` has taken."""
        return self.take_counts("changed_count")

    def take_counts(self, name: str) -> list[int]:
        """Each new value that one of the core's counts has taken."""
        index = self.config.counts.index(name)
        return list(iter(lambda: self._library.harness_next_count(self._handle, index), -1))
