"""A datapath as a graph of operations, with no say yet in when each one happens.

A value is a stream with one entry for each beat, and an operation gives the same stream whatever
its lag. That is what leaves the scheduler free to move it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from amaranth import Module

from .expressions import Interval
from .origins import Origin, origin_of_call
from .pipeline import Lag, Pipeline, Placed


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the scheduler may assume of the chip. The defaults suit any, down to an iCE40.

    Attributes
    ----------
    merge_steps
        Shallow steps may share a cycle, by an estimate of an ECP5's delays.
    lut_ram_from
        Delays of this many cycles go in LUT RAM. That trades a register for each bit and cycle
        against one and a half LUTs for each bit.
    block_ram_from
        For a chip with no LUT RAM: delays of this many cycles go in block RAM.
    far_ram
        The core fills its chip's block RAM, so a line memory may lie far from its logic. Each then
        gets a second register on its way out.
    """

    merge_steps: bool = False
    lut_ram_from: float = math.inf
    block_ram_from: float = math.inf
    far_ram: bool = False

    @property
    def has_lut_ram(self) -> bool:
        return self.lut_ram_from < math.inf


@dataclass(eq=False)
class Net:
    """One result of an operation, at whatever lag. It is stored in the bits that it needs.

    `depth` is that of the logic that gives it, from the operation's operands or its own register.
    """

    source: "Operation"
    interval: Interval
    parts: int
    depth: int = 0

    @property
    def bits(self) -> int:
        return self.interval.shape.width * self.parts


class Operand(NamedTuple):
    """A net, which an operation takes at its own lag plus `offset`."""

    net: Net
    offset: Lag = Lag()


class Table(NamedTuple):
    """A ROM's contents."""

    words: tuple[int, ...]
    width: int


@dataclass(eq=False)
class Operation:
    """Something that takes its operands at one lag, and gives its results `delay` after that.

    Attributes
    ----------
    build
        Makes the hardware, from the lag and the placed operands. It returns the results.
    delay
        Its lines or beats are a window's radius; the window spans twice as many.
    earliest
        The least lag that its operands allow.
    setup
        If it has registers of its own, the depth of what lies before them.
    table
        If it reads a ROM, that ROM.
    is_pinned
        It stays at `earliest`, as an input does.
    is_local
        It is built anew for each lag at which it is used, so nothing waits. So are counters.
    tied_to
        An operation with which it shares a RAM, and the most by which it may follow that.
    """

    operands: list[Operand]
    build: Callable[..., Sequence[Placed]]
    delay: Lag
    earliest: Lag
    setup: int = 0
    table: Table | None = None
    is_pinned: bool = False
    is_local: bool = False
    tied_to: "tuple[Operation, Lag] | None" = None
    results: list[Net] = field(default_factory=list)
    origin: Origin = field(default_factory=origin_of_call)


class Graph:
    """The operations of one datapath, and the pipeline and module that they will be built in."""

    def __init__(self, pipeline: Pipeline, m: Module) -> None:
        self.pipeline, self.m, self.format = pipeline, m, pipeline.format
        #: For windows that are not given their own.
        self.border, self.stride = pipeline.format.border, pipeline.stride
        self.tuning = Tuning()
        self.operations: list[Operation] = []

    def tune(self, **changes: Any) -> None:
        """Set fields of `Tuning`, before any step is recorded."""
        self.tuning = replace(self.tuning, **changes)
        self.pipeline.reads_lines_early = self.tuning.far_ram
