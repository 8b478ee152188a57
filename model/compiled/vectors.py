"""A graph's operations and table look-ups as vector instructions."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .llvm import Assembler
from .tracing import Expressions, Node, needed

LANES = 16
NARROWEST = HALF_WORD = 16
#: Under this, a float32 quotient never rounds up to the next whole number.
_EXACT_IN_FLOAT = 1 << 23


def lane_bits(*nodes: Node) -> int:
    reach = max(max(node.most, ~node.least) for node in nodes)
    return next(bits for bits in (8, 16, 32, 64) if bits >= NARROWEST and reach < 1 << bits - 1)


def stored_bits(node: Node) -> int:
    """In memory, a value that is never negative has no sign bit."""
    reach = node.most if node.least >= 0 else 2 * max(node.most, ~node.least)
    return next(bits for bits in (8, 16, 32, 64) if reach < 1 << bits)


def kind(lane: int | str) -> str:
    return f"<{LANES} x {'i' * isinstance(lane, int)}{lane}>"


class Vector(NamedTuple):
    name: str
    bits: int

    def __str__(self) -> str:
        return f"{kind(self.bits)} {self.name}"


class Vectors:
    """The body of one loop. `fetch` gives the nodes that lie in memory, and None for the rest."""

    def __init__(
        self, code: Assembler, fetch: Callable[[Node], Vector | None], slot: Callable[[int], str]
    ) -> None:
        self._code, self._fetch, self._slot = code, fetch, slot
        self._made: dict[Node, Vector] = {}

    def of(self, node: Node, bits: int | None = None) -> Vector:
        """A node's values in lanes of `bits`, which may cut off their top bits."""
        if node not in self._made:
            self._made[node] = self._fetch(node) or self._work_out(node)
        found = self._made[node]
        if bits is None or bits == found.bits:
            return found
        how = "trunc" if bits < found.bits else "sext" if node.least < 0 else "zext"
        return Vector(self._code.let(f"{how} {found} to {kind(bits)}"), bits)

    def _call(self, intrinsic: str, bits: int, *operands: Node) -> Vector:
        arguments = [(kind(bits), self.of(each, bits).name) for each in operands]
        arguments += [("i1", "false")] * (intrinsic == "abs")
        return Vector(self._code.call(kind(bits), f"{intrinsic}.v{LANES}i{bits}", *arguments), bits)

    def _binary(self, instruction: str, bits: int, a: Node, b: Node) -> str:
        return self._code.let(f"{instruction} {self.of(a, bits)}, {self.of(b, bits).name}")

    def _as_float(self, node: Node, real: str) -> str:
        return self._code.let(f"sitofp {self.of(node, max(lane_bits(node), 32))} to {kind(real)}")

    def _gather(self, table: str, bits: int, index: Node) -> Vector:
        """Scalar units, which have little else to do, cut the indices out of whole words."""
        code, places, found = self._code, self.of(index, lane_bits(index)), "poison"
        whole = f"<{LANES * places.bits // 64} x i64>"
        words = code.let(f"bitcast {places} to {whole}")
        for lane in range(LANES):
            number, low = divmod(lane * places.bits, 64)
            word = code.let(f"extractelement {whole} {words}, i64 {number}")
            place = code.scalar("and", code.scalar("lshr", word, low), (1 << places.bits) - 1)
            entry = code.let(f"load i{bits}, ptr {code.element(bits, table, place)}")
            found = code.let(f"insertelement {kind(bits)} {found}, i{bits} {entry}, i64 {lane}")
        return Vector(found, bits)

    def _half_word_float_bits(self, node: Node) -> Vector:
        """The top bits of the float of each value times 65,536. No lane has to move for that."""
        let, words, floats = self._code.let, *(f"<{LANES // 2} x {t}>" for t in ("i32", "float"))
        pairs = let(f"bitcast {self.of(node.operands[0], HALF_WORD)} to {words}")

        def top_bits(raised: str, shift: int) -> Vector:
            word = let(f"bitcast {floats} {let(f'sitofp {words} {raised} to {floats}')} to {words}")
            word = let(f"ashr {words} {word}, splat (i32 {shift})")
            return Vector(let(f"bitcast {words} {word} to {kind(HALF_WORD)}"), HALF_WORD)

        even = top_bits(let(f"shl {words} {pairs}, splat (i32 {HALF_WORD})"), node.detail)
        odd = let(f"and {words} {pairs}, splat (i32 {-1 << HALF_WORD})")
        both = f"{even}, {top_bits(odd, node.detail - HALF_WORD)}"
        order = ", ".join(f"i32 {lane + lane % 2 * LANES}" for lane in range(LANES))
        return Vector(let(f"shufflevector {both}, {kind(32)} <{order}>"), HALF_WORD)

    def _work_out(self, node: Node) -> Vector:
        let, operands, bits = self._code.let, node.operands, lane_bits(node)
        widest = lane_bits(node, *operands)
        match node.operation:
            case "constant":
                return Vector(f"splat (i{bits} {node.detail})", bits)
            case "number":
                one = let(f"insertelement {kind(64)} poison, i64 {self._slot(node.detail)}, i64 0")
                spread = f"shufflevector {kind(64)} {one}, {kind(64)} poison, {kind(32)}"
                return Vector(let(f"{spread} zeroinitializer"), 64)
            case "add" | "sub" | "mul" | "and" | "or" | "xor":
                # The low bits of these depend only on their operands' low bits.
                return Vector(self._binary(node.operation, bits, *operands), bits)
            case "shift":
                widest = max(
                    widest, 64 if operands[1].most >= 32 else 32 * (operands[1].most >= 16)
                )
                return Vector(self._binary("ashr", widest, *operands), widest)
            case "min" | "max":
                return self._call(f"s{node.operation}", widest, *operands)
            case "abs":
                return self._call("abs", widest, *operands)
            case "less" | "equal":
                test = "icmp slt" if node.operation == "less" else "icmp eq"
                holds = self._binary(test, widest, *operands)
                return Vector(let(f"zext {kind(1)} {holds} to {kind(widest)}"), widest)
            case "where":
                chosen = let(f"icmp ne {self.of(operands[0])}, zeroinitializer")
                yes, no = (self.of(each, bits) for each in operands[1:])
                return Vector(let(f"select {kind(1)} {chosen}, {yes}, {no}"), bits)
            case "div":
                real = "float" if max(v.most for v in operands) < _EXACT_IN_FLOAT else "double"
                above, below = (self._as_float(each, real) for each in operands)
                quotient, bits = let(f"fdiv {kind(real)} {above}, {below}"), max(bits, 32)
                return Vector(let(f"fptosi {kind(real)} {quotient} to {kind(bits)}"), bits)
            case "half_word_float_bits":
                return self._half_word_float_bits(node)
            case "float_bits":
                word = let(
                    f"bitcast {kind('float')} {self._as_float(operands[0], 'float')} to {kind(32)}"
                )
                return Vector(let(f"lshr {kind(32)} {word}, splat (i32 {node.detail})"), 32)
            case "look_up":
                table = self._code.table(node.detail.astype(f"i{bits // 8}"))
                return self._gather(table, bits, operands[0])
            case "look_up_given":
                table = let(f"inttoptr i64 {self._slot(node.detail)} to ptr")
                return self._gather(table, 32, operands[0])
        raise AssertionError(f"{node.operation} has no instructions")


#: A table that changes at no more places than this is quicker as comparisons.
MAX_STEPS = 17
WORD_BITS = 31
#: A float32's exponent and the next two bits are its logarithm in quarter octaves, plus this.
_FLOAT_BIAS = 4 * 126


def _quarter_octaves(values: Plane) -> Plane:
    return np.maximum((values.astype(np.float32).view(np.int32) >> 21) - _FLOAT_BIAS, 0)


def _unrectified(node: Node) -> Node | None:
    """If a node is the greater of some value and 0, that value."""
    if node.operation == "max" and node.operands[1].bounds == (0, 0):
        return node.operands[0]
    return None


def _logarithm(graph: Expressions, index: Node, most: int) -> Node:
    """A negative number's float has its sign bit set, so it needs no clipping first."""
    value, bias = _unrectified(index) or index, _FLOAT_BIAS + 4 * HALF_WORD
    if lane_bits(value) == HALF_WORD:
        top_bits = graph.node("half_word_float_bits", [value], (-1024, most + bias), 21)
    else:
        bias = _FLOAT_BIAS
        top_bits = graph.node("float_bits", [index], (0, most + bias), 21)
    return graph.apply("max", graph.apply("sub", top_bits, bias), 0)


def _rectified_once(graph: Expressions, node: Node) -> Node:
    """In `max(max(a, 0) - b, 0)`, where b is never negative, the inner `max` does nothing."""
    difference = _unrectified(node)
    if not difference or difference.operation != "sub":
        return node
    a, b = _unrectified(difference.operands[0]), difference.operands[1]
    return graph.apply("max", graph.apply("sub", a, b), 0) if a and b.least >= 0 else node


def _as_arithmetic(graph: Expressions, table: Plane, index: Node) -> Node | None:
    if len(table) > MAX_STEPS and np.array_equal(table, _quarter_octaves(np.arange(len(table)))):
        return _logarithm(graph, index, int(table[-1]))
    rises = np.diff(table)
    if np.count_nonzero(rises) > MAX_STEPS:
        return None
    entry = graph.constant(int(table[0]))
    for place in np.flatnonzero(rises).tolist():
        passed = graph.apply("less", place, index)
        entry = graph.apply("add", entry, graph.apply("mul", passed, int(rises[place])))
    return graph.clip(entry, int(table.min()), int(table.max()))


def _side_by_side(graph: Expressions, alike: Sequence[Node], index: Node) -> dict[Node, Node]:
    """The entries of tables with one index, cut from as few words as hold them."""
    words: list[list[tuple[Node, int, int]]] = []
    used = WORD_BITS
    for node in alike:
        width = (node.most - node.least).bit_length()
        if used + width > WORD_BITS:
            words.append([])
            used = 0
        words[-1].append((node, used, width))
        used += width
    entries = {}
    for fields in words:
        packed = sum(node.detail - node.least << low for node, low, _ in fields)
        word = graph.look_up(np.asarray(packed), index)
        for node, low, width in fields:
            field = graph.apply("and", graph.apply("shift", word, low), (1 << width) - 1)
            entries[node] = graph.apply("add", field, node.least)
    return entries


def with_cheap_look_ups(
    graph: Expressions, outputs: Sequence[Node]
) -> tuple[Expressions, list[Node]]:
    """A new graph with the same results."""
    nodes, cheap = needed(graph, outputs), Expressions()
    by_index = defaultdict(list)
    for node in nodes:
        if node.operation == "look_up":
            by_index[node.operands[0]].append(node)
    made: dict[Node, Node] = {}
    for node in nodes:
        if node in made:
            continue
        operands = [made[each] for each in node.operands]
        if node.operation != "look_up":
            same = cheap.node(node.operation, operands, node.bounds, node.detail)
            made[node] = _rectified_once(cheap, same)
        elif len(alike := by_index[node.operands[0]]) > 2:
            made |= _side_by_side(cheap, alike, operands[0])
        else:
            found = _as_arithmetic(cheap, node.detail, operands[0])
            made[node] = found or cheap.look_up(node.detail, operands[0])
    return cheap, [made[node] for node in outputs]
