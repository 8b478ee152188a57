"""Any exported core, driven port by port and cycle by cycle. Nothing here waits for the core."""

import ctypes
import re
import weakref
from collections.abc import Mapping, Sequence
from ctypes import c_bool, c_uint32, c_uint64, c_void_p
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .design import ram_model
from .toolchain import build

#: A value for each cycle, by the port's name.
Waves = dict[str, Plane]
_PORT = re.compile(r"^  (input|output) (?:\[(\d+):0\] )?(\w+);", re.MULTILINE)


class Pins:
    """All inputs start low, and keep the last value that they were given."""

    def __init__(self, verilog: str) -> None:
        module, ports = (
            re.search(r"^module (\w+)", verilog, re.MULTILINE),
            _PORT.findall(verilog.partition("\nendmodule")[0]),
        )
        if module is None or any(int(high or 0) >= 64 for _, high, _ in ports):
            raise InputError("give a core from `unspeck verilog`, with no port of over 64 bits")
        self._numbers = {name: number for number, (_, _, name) in enumerate(ports)}
        self.inputs, self.outputs = (
            [n for w, _, n in ports if w == way] for way in ("input", "output")
        )
        header = "".join(
            f"#define {title} {' '.join(f'PORT({self._numbers[n]}, {n})' for n in names)}\n"
            for title, names in (("INPUTS", self.inputs), ("OUTPUTS", self.outputs))
        )
        sources = {"core.v": verilog, "ports.h": header}
        sources["pins.cpp"] = files(__package__).joinpath("pins.cpp").read_text()
        sources |= {"dp16kd.v": ram_model()} if "DP16KD" in verilog else {}
        path = build(
            sources, module[1], output="pins.so", link_flags=["-shared"], optimisation="-Og"
        )
        self._library = library = ctypes.CDLL(str(path))
        library.pins_open.restype, library.pins_close.argtypes = c_void_p, [c_void_p]
        library.pins_set.argtypes = [c_void_p, c_uint32, c_uint64]
        listed: list[Any] = [c_void_p, c_uint32, c_void_p]
        library.pins_run.argtypes = [c_void_p, c_uint64, c_bool, *listed, *listed]
        self._handle = library.pins_open()
        weakref.finalize(self, library.pins_close, self._handle)

    def set(self, **values: int) -> None:
        for name, value in values.items():
            self._library.pins_set(self._handle, self._numbers[name], value)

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
        self._library.pins_run(
            *(self._handle, len(given), clocked),
            *(inputs.ctypes.data, len(inputs), given.ctypes.data),
            *(outputs.ctypes.data, len(outputs), seen.ctypes.data),
        )
        return dict(zip(watched, seen.view(np.int64).T))
