"""A core's Verilog, compiled, and driven from C++ either port by port or as streams."""

import ctypes
import re
import weakref
from collections.abc import Callable, Mapping, Sequence
from ctypes import POINTER, c_bool, c_int64, c_uint32, c_uint64, c_void_p
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from unspeck.base.errors import InputError, ToolError
from unspeck.hw.interfaces.axi_stream import stream_prefixes
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.rtl.store.layout import StoreLayout
from unspeck.model.operators.windows import Plane

from .beats import FIRST, LAST, Beats, abreast, beat_bytes, joined, pack, side_flags, unpack
from .design import Design, ram_model
from .toolchain import build

# Python gets control back this often, for progress and Ctrl-C.
_CYCLES_A_CALL = 100_000
#: Counting on from here carries into an address's highest bit.
STORE_BASE = 0x7FFF_C000
#: A value for each cycle, by the port's name.
Waves = dict[str, Plane]
_PORT = re.compile(r"^  (input|output) (?:\[(\d+):0\] )?(\w+);", re.MULTILINE)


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
    "set": (None, c_void_p, c_uint32, c_uint64),
    "step": (None, c_void_p, c_uint64, c_bool, *[c_void_p, c_uint32, c_void_p] * 2),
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


class _Compiled:
    """All inputs start low, and keep the last value that they were given."""

    def __init__(self, sources: Mapping[str, str], top: str, header: str, level: str) -> None:
        ports = _PORT.findall(sources["core.v"].partition("\nendmodule")[0])
        ports = [(way, name) for way, high, name in ports if int(high or 0) < 64]
        self._numbers = {name: number for number, (_, name) in enumerate(ports)}
        self.inputs, self.outputs = ([n for w, n in ports if w == e] for e in ("input", "output"))
        for title, names in (("INPUTS", self.inputs), ("OUTPUTS", self.outputs)):
            header += (
                f"#define {title} {' '.join(f'PORT({self._numbers[n]}, {n})' for n in names)}\n"
            )
        own = {n: files(__package__).joinpath(n).read_text() for n in ("harness.cpp", "memory.h")}
        sources = {**sources, **own, "core.h": header}
        path = build(sources, top, output="core.so", link_flags=["-shared"], optimisation=level)
        self._library = library = ctypes.CDLL(str(path))
        for name, (result, *arguments) in _FUNCTIONS.items():
            if function := getattr(library, f"harness_{name}", None):
                function.restype, function.argtypes = result, arguments
        self._handle = library.harness_open()
        weakref.finalize(self, library.harness_close, self._handle)

    def set(self, **values: int) -> None:
        for name, value in values.items():
            self._library.harness_set(self._handle, self._numbers[name], value)


class Pins(_Compiled):
    """Any exported core, driven cycle by cycle. Nothing here waits for the core."""

    def __init__(self, verilog: str) -> None:
        module = re.search(r"^module (\w+)", verilog, re.MULTILINE)
        if module is None or any(int(high or 0) >= 64 for _, high, _ in _PORT.findall(verilog)):
            raise InputError("give a core from `unspeck verilog`, with no port of over 64 bits")
        primitives = {"dp16kd.v": ram_model()} if "DP16KD" in verilog else {}
        super().__init__({"core.v": verilog} | primitives, module[1], "", "-Og")

    def reset(self) -> None:
        self.run({"aresetn": [0]}, [])
        self.set(aresetn=1)

    def run(
        self,
        waves: Mapping[str, ArrayLike],
        watched: Sequence[str] | None = None,
        clocked: bool = True,
    ) -> Waves:
        """A cycle of `aclk` for each value. Returns the outputs as they were before each edge.

        If not `clocked`, each value is only a step, and `waves` must have the clocks too.
        """
        watched = self.outputs if watched is None else watched
        given = np.stack([np.asarray(each).astype(np.uint64) for each in waves.values()], axis=1)
        seen = np.empty((len(given), len(watched)), np.uint64)
        inputs, outputs = (
            np.array([self._numbers[n] for n in names], np.uint32) for names in (waves, watched)
        )
        self._library.harness_step(
            *(self._handle, len(given), clocked),
            *(inputs.ctypes.data, len(inputs), given.ctypes.data),
            *(outputs.ctypes.data, len(outputs), seen.ctypes.data),
        )
        return dict(zip(watched, seen.view(np.int64).T))


class Harness(_Compiled):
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
        header = _port_header(config, self._controls)
        super().__init__(design.files, design.top, header, optimisation)
        self.tally: Tally = self._library.harness_tally(self._handle).contents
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
        if self.config.has_store:
            self.set(flush=1)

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
        data, tags = map(np.ascontiguousarray, beats, (np.uint8, np.uint16))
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
        return Beats(data, tags.astype(np.uint16))

    def take_changed_counts(self) -> list[int]:
        """Each new value that `changed_count` has taken."""
        return self.take_counts("changed_count")

    def take_counts(self, name: str) -> list[int]:
        """Each new value that one of the core's counts has taken."""
        index = self.config.counts.index(name)
        return list(iter(lambda: self._library.harness_next_count(self._handle, index), -1))
