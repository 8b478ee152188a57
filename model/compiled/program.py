"""The function `run(slots, ends, buffers)`, which takes a band of lines through all the stages.

`slots` are 64-bit words: the height, the width and a buffer's pitch, then what `Node.detail` points
at. A plane has two, its address and the bytes from one line to the next.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from .llvm import Assembler
from .tracing import Expressions, Node, Tap, needed
from .vectors import Lanes, Vector, Vectors, can_permute, stored_bits

#: Where this share of the nodes are look-ups, they get loops of their own. A processor can overlap
#: the turns of a short loop, which hides their latency; with fewer, the extra buffers cost more.
MANY_LOOK_UPS = 0.005


@dataclass(eq=False)
class Buffer:
    """The last few `lines` of a node, each with a `margin` that is mirrored or repeated."""

    node: Node
    mirror: bool
    lines: int = 1
    margin: int = 0


@dataclass(eq=False)
class Stage:
    """One loop, which works `lag` lines behind the input."""

    nodes: list[Node] = field(default_factory=list)
    reads: dict[Node, tuple[Buffer, Tap]] = field(default_factory=dict)
    writes: list[Buffer] = field(default_factory=list)
    lag: int = 0


def stages_of(graph: Expressions, outputs: Sequence[Node]) -> list[Stage]:
    """The first stage only takes in the planes, and the last one writes the outputs in order.

    A node is worked out as late as it can be, so that few have to be stored.
    """
    nodes = needed(graph, outputs)
    apart = {n for n in nodes if n.operation == "look_up" and not (n.uniform or can_permute(n))}
    if len(apart) < MANY_LOOK_UPS * len(nodes):
        apart.clear()
    before_end: dict[Node, int] = defaultdict(int)
    for node in reversed(nodes):
        for operand in node.operands:
            gap = node.operation == "tap" or node in apart or operand in apart
            before_end[operand] = max(before_end[operand], before_end[node] + gap)
    stages = [Stage() for _ in range(max(before_end.values(), default=0) + 2)]
    home = {n: stages[0 if n.operation == "plane" else -1 - before_end[n]] for n in nodes}

    def buffer_for(node: Node, tap: Tap) -> Buffer:
        for buffer in home[node].writes:
            suits = not (tap.right and buffer.margin) or buffer.mirror == tap.mirror_right
            if buffer.node is node and suits:
                break
        else:
            home[node].writes.append(buffer := Buffer(node, tap.mirror_right))
        if tap.right:
            buffer.mirror, buffer.margin = tap.mirror_right, max(buffer.margin, abs(tap.right))
        return buffer

    for number, stage in enumerate(stages[1:]):
        stage.lag = stages[number].lag
        own = [n for n in nodes if home[n] is stage and not n.uniform]
        wanted = [*own, *(each for n in own if n.operation != "tap" for each in n.operands)]
        for node in dict.fromkeys([*wanted, *(outputs if stage is stages[-1] else ())]):
            if node.operation == "tap":
                stage.reads[node] = buffer_for(node.operands[0], node.detail), node.detail
            elif home[node] is not stage and not node.uniform:
                stage.reads[node] = buffer_for(node, Tap()), Tap()
        stage.nodes = [node for node in own if node not in stage.reads]
        for buffer, tap in stage.reads.values():
            stage.lag = max(stage.lag, home[buffer.node].lag + abs(tap.down))
        for buffer, tap in stage.reads.values():
            behind = stage.lag - home[buffer.node].lag + abs(tap.down)
            buffer.lines = max(buffer.lines, behind + 1)
    stages[-1].writes = [Buffer(node, False) for node in outputs]
    return stages


HEIGHT, WIDTH, PITCH, FIRST_SLOT = range(4)
#: The words of `Band.ends`.
NEXT, BOTTOM = range(2)
#: The samples that a buffer has room for on each side. A plane must be larger than any tap's reach.
MARGIN = 64


class Port(NamedTuple):
    """A plane in the caller's memory."""

    slot: int
    bits: int


class Program(NamedTuple):
    text: str
    #: The buffers take this many bytes for each sample of the pitch.
    buffer_bytes: int
    #: The lines above and below its own that a run has to work on.
    overlap: int


def pitch_for(width: int) -> int:
    return -(-width // MARGIN) * MARGIN + 2 * MARGIN


class _Writer:
    def __init__(self, stages: Sequence[Stage], outputs: Sequence[Port], channels: int) -> None:
        self.code, self._stages, self._channels = Assembler(), stages, channels
        self._ports = {buffer: buffer.node.detail for buffer in stages[0].writes}
        self._ports |= zip(stages[-1].writes, outputs, strict=True)
        buffers = [buffer for stage in stages for buffer in stage.writes]
        sizes = (buffer.lines * self._bits(buffer) // 8 for buffer in buffers)
        *starts, self.buffer_bytes = accumulate(sizes, initial=0)
        self._starts = dict(zip(buffers, starts))

    def _bits(self, buffer: Buffer) -> int:
        return self._ports[buffer].bits if buffer in self._ports else stored_bits(buffer.node)

    def _slot(self, number: int) -> str:
        return self.code.let(f"load i64, ptr {self.code.element(64, '%slots', number)}")

    def _inside(self, place: object, length_slot: int, mirror: bool) -> str:
        scalar = self.code.scalar
        last = scalar("sub", self._slot(length_slot), 1)
        low = scalar("smax", place, scalar("sub", 0, place) if mirror else 0)
        return scalar("smin", low, scalar("sub", scalar("mul", last, 2), low) if mirror else last)

    def _line(self, buffer: Buffer, down: int = 0, mirror: bool = False) -> str:
        code, bits = self.code, self._bits(buffer)
        y = self._inside(code.scalar("add", "%y", down), HEIGHT, mirror)
        within = code.scalar("mul", code.scalar("urem", y, buffer.lines), bits // 8)
        start = code.scalar("add", within, self._starts[buffer])
        line = code.element(8, "%buffers", code.scalar("mul", start, self._slot(PITCH)))
        return code.element(bits, line, MARGIN)

    def _transfer(self, buffer: Buffer, *, inward: bool) -> None:
        """A copy keeps whole vectors from reaching past the end of the caller's arrays."""
        code, port = self.code, self._ports[buffer]
        offset = code.scalar("mul", "%y", self._slot(port.slot + 1))
        outer = code.let(f"inttoptr i64 {code.scalar('add', self._slot(port.slot), offset)} to ptr")
        ends = (self._line(buffer), outer) if inward else (outer, self._line(buffer))
        code.copy(*ends, code.scalar("mul", self._slot(WIDTH), self._channels * port.bits // 8))

    def _fill_margins(self, buffer: Buffer) -> None:
        code, line, bits = self.code, self._line(buffer), self._bits(buffer)

        def pixel(place: object) -> str:
            return code.element(bits, line, code.scalar("mul", place, self._channels))

        for away in range(1, buffer.margin + 1):
            for place in (-away, code.scalar("add", self._slot(WIDTH), away - 1)):
                source = pixel(self._inside(place, WIDTH, buffer.mirror))
                code.copy(pixel(place), source, self._channels * bits // 8)

    def _loop(self, stage: Stage) -> None:
        code, lanes = self.code, Lanes.for_nodes(stage.nodes)
        lines = dict.fromkeys((buffer, *tap[::2]) for buffer, tap in stage.reads.values())
        sources = {line: self._line(*line) for line in lines}
        targets = [self._line(buffer) for buffer in stage.writes]

        def fetch(node: Node) -> Vector | None:
            if node not in stage.reads:
                return None
            buffer, tap = stage.reads[node]
            bits, line = self._bits(buffer), sources[buffer, tap.down, tap.mirror_down]
            address = code.element(bits, code.element(bits, line, x), tap.right * self._channels)
            name = code.let(f"load {lanes.kind(bits)}, ptr {address}, align 1")
            return Vector(name, bits, lanes.samples)

        with code.loop(
            0, code.scalar("mul", self._slot(WIDTH), self._channels), lanes.samples
        ) as x:
            vectors = Vectors(code, lanes, stage.nodes, fetch, self._slot)
            vectors.work_out(buffer.node for buffer in stage.writes)
            results = [vectors.of(buffer.node, self._bits(buffer)) for buffer in stage.writes]
            for result, target in zip(results, targets):
                code.do(f"store {result}, ptr {code.element(result.bits, target, x)}, align 1")

    def stage(self, number: int) -> None:
        stage = self._stages[number]
        arguments = "ptr noalias readonly %slots, i64 %y, ptr %buffers"
        with self.code.function(f"private void @stage{number}({arguments}) noinline"):
            if number:
                self._loop(stage)
            for buffer in stage.writes:
                if buffer in self._ports:
                    self._transfer(buffer, inward=not number)
                self._fill_margins(buffer)

    def _step(self, at: str, top: str) -> None:
        code, overlap, scalar = self.code, self._stages[-1].lag, self.code.scalar
        for number, stage in enumerate(self._stages):
            y = scalar("sub", at, stage.lag)
            first = scalar("smax", scalar("sub", top, overlap - stage.lag), 0)
            with code.when(scalar("icmp sge", y, first)):
                with code.when(scalar("icmp slt", y, self._slot(HEIGHT))):
                    code.do(f"call void @stage{number}(ptr %slots, i64 {y}, ptr %buffers)")

    def run(self) -> None:
        code, overlap, scalar = self.code, self._stages[-1].lag, self.code.scalar
        with code.function("void @run(ptr %slots, ptr %ends, ptr %buffers)"):
            next, bottom = (code.element(64, "%ends", end) for end in (NEXT, BOTTOM))
            top, last = (code.let(f"load volatile i64, ptr {end}") for end in (next, bottom))
            with code.loop(scalar("sub", top, overlap), scalar("add", last, overlap)) as at:
                y = scalar("sub", at, overlap)
                with code.when(scalar("icmp slt", y, code.let(f"load volatile i64, ptr {bottom}"))):
                    self._step(at, top)
                    reached = scalar("smax", scalar("add", y, 1), top)
                    code.do(f"store volatile i64 {reached}, ptr {next}")


def program_for(stages: Sequence[Stage], outputs: Sequence[Port], channels: int) -> Program:
    """A line holds the `channels` of each pixel side by side."""
    writer = _Writer(stages, outputs, channels)
    for number in range(len(stages)):
        writer.stage(number)
    writer.run()
    return Program(writer.code.text, writer.buffer_bytes, stages[-1].lag)
