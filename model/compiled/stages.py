"""Cuts a graph into loops along a line, with ring buffers of lines between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from .graph import Expressions, Node, Tap, needed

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
    apart = {node for node in nodes if node.operation == "look_up" and not node.uniform}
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
