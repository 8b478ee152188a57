"""A graph's operations and table look-ups as vector instructions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..operators.windows import Plane
from .llvm import Assembler, register_bits
from .tracing import Expressions, Node, needed

HALF_WORD = 16
#: Up to this many entries, permutations are quicker than loads.
MAX_PERMUTED = 512
#: A loop works in bytes if this share of its values fit them.
MOSTLY = 0.7
#: Under this, a float32 quotient never rounds up to the next whole number.
_EXACT_IN_FLOAT = 1 << 23


def signed_bits(*nodes: Node) -> int:
    reach = max(max(node.most, ~node.least) for node in nodes)
    return next(bits for bits in (8, 16, 32, 64) if reach < 1 << bits - 1)


def stored_bits(*nodes: Node) -> int:
    """Values that are never negative need no sign bit."""
    if any(node.least < 0 for node in nodes):
        return signed_bits(*nodes)
    return next(bits for bits in (8, 16, 32, 64) if max(n.most for n in nodes) < 1 << bits)


class Lanes(NamedTuple):
    """How many samples a loop takes at a time, and the bits of its narrowest lanes."""

    samples: int
    narrowest: int

    @classmethod
    def for_nodes(cls, nodes: Sequence[Node]) -> "Lanes":
        """Bytes pay only if nearly all the work fits them, since each change of width costs."""
        work = [node for node in nodes if node.most - node.least > 1] or nodes
        in_bytes = sum(stored_bits(node) == 8 for node in work) >= MOSTLY * len(work)
        narrowest = 8 if in_bytes and not any(map(_is_product, work)) else HALF_WORD
        return cls(register_bits() // narrowest, narrowest)

    def bits(self, *nodes: Node) -> int:
        return max(stored_bits(*nodes), self.narrowest)

    def kind(self, lane: int | str) -> str:
        return f"<{self.samples} x {'i' * isinstance(lane, int)}{lane}>"


def _is_product(node: Node) -> bool:
    """Whether it needs a multiplier, which vectors of bytes lack. A flag or a shift does not."""
    return node.operation == "mul" and not any(
        each.bounds == (0, 1) or (each.operation == "constant" and each.detail.bit_count() == 1)
        for each in node.operands
    )


def can_permute(node: Node) -> bool:
    """Whether a look-up's table fits a few AVX-512 registers, from which `vpermi2w` picks."""
    is_small = node.operation == "look_up" and len(node.detail) <= MAX_PERMUTED
    return is_small and stored_bits(node) <= HALF_WORD and register_bits() == 512


class Vector(NamedTuple):
    name: str
    bits: int
    lanes: int

    def __str__(self) -> str:
        return f"<{self.lanes} x i{self.bits}> {self.name}"


class Vectors:
    """The body of one loop, which works out `nodes` in their order.

    `fetch` gives the nodes that lie in memory, and None for the rest.
    """

    def __init__(
        self,
        code: Assembler,
        lanes: Lanes,
        nodes: Sequence[Node],
        fetch: Callable[[Node], Vector | None],
        slot: Callable[[int], str],
    ) -> None:
        self._code, self._lanes, self._nodes = code, lanes, nodes
        self._fetch, self._slot, self._kind = fetch, slot, lanes.kind
        self._made: dict[Node, Vector] = {}

    def work_out(self, wanted: Iterable[Node]) -> None:
        """What only the rare side of a `where_rare` needs is left to its branch."""
        needed = set(wanted)
        for node in reversed(self._nodes):
            if node in needed and node not in self._made:
                needed.update(node.operands[:: 1 + (node.operation == "where_rare")])
        for node in self._nodes:
            if node in needed:
                self.of(node)

    def of(self, node: Node, bits: int | None = None) -> Vector:
        """A node's values in lanes of `bits`, which may cut off their top bits."""
        if node not in self._made:
            self._made[node] = self._fetch(node) or self._work_out(node)
        return self._resized(self._made[node], bits, node.least < 0)

    def _resized(self, found: Vector, bits: int | None, signed: bool = False) -> Vector:
        if bits is None or bits == found.bits:
            return found
        how = "trunc" if bits < found.bits else "sext" if signed else "zext"
        return self._let(f"{how} {found} to {self._kind(bits)}", bits)

    def _vector(self, name: str, bits: int) -> Vector:
        return Vector(name, bits, self._lanes.samples)

    def _let(self, instruction: str, bits: int) -> Vector:
        return self._vector(self._code.let(instruction), bits)

    def _call(self, intrinsic: str, bits: int, *operands: Node) -> Vector:
        arguments = [(self._kind(bits), self.of(each, bits).name) for each in operands]
        arguments += [("i1", "false")] * (intrinsic == "abs")
        name = f"{intrinsic}.v{self._lanes.samples}i{bits}"
        return self._vector(self._code.call(self._kind(bits), name, *arguments), bits)

    def _binary(self, instruction: str, bits: int, a: Node, b: Node) -> Vector:
        return self._let(f"{instruction} {self.of(a, bits)}, {self.of(b, bits).name}", bits)

    def _as_float(self, node: Node, real: str) -> str:
        whole = self.of(node, max(signed_bits(node), 32))
        return self._code.let(f"sitofp {whole} to {self._kind(real)}")

    def _shuffled(self, a: Vector, b: Vector, order: Sequence[int]) -> Vector:
        places = ", ".join(f"i32 {each}" for each in order)
        name = self._code.let(f"shufflevector {a}, {b}, <{len(order)} x i32> <{places}>")
        return Vector(name, a.bits, len(order))

    def _gather(self, table: str, bits: int, index: Node) -> Vector:
        """Scalar units, which have little else to do, cut the indices out of whole words."""
        code, places, found = self._code, self.of(index, self._lanes.bits(index)), "poison"
        whole, kind = f"<{places.lanes * places.bits // 64} x i64>", self._kind(bits)
        words = code.let(f"bitcast {places} to {whole}")
        for lane in range(places.lanes):
            number, low = divmod(lane * places.bits, 64)
            word = code.let(f"extractelement {whole} {words}, i64 {number}")
            place = code.scalar("and", code.scalar("lshr", word, low), (1 << places.bits) - 1)
            entry = code.let(f"load i{bits}, ptr {code.element(bits, table, place)}")
            found = code.let(f"insertelement {kind} {found}, i{bits} {entry}, i64 {lane}")
        return self._vector(found, bits)

    def _permuted(self, entries: Plane, index: Node) -> Vector:
        """Each permutation looks in 64 entries, and the index's higher bits choose among them."""
        code, places, kind, parts = self._code, self.of(index, HALF_WORD), "<32 x i16>", []
        table = code.table(np.pad(entries, (0, -len(entries) % 64)).astype(np.int16))
        for first in range(0, places.lanes, 32):
            own = self._shuffled(places, places, [(first + n) % places.lanes for n in range(32)])
            found = ""
            for start in range(0, len(entries), 64):
                low, high = (
                    (kind, code.let(f"load {kind}, ptr {code.element(HALF_WORD, table, at)}"))
                    for at in (start, start + 32)
                )
                new = code.call(kind, "x86.avx512.vpermi2var.hi.512", low, (kind, own.name), high)
                if start:
                    is_before = code.let(f"icmp ult {own}, splat (i16 {start})")
                    new = code.let(f"select <32 x i1> {is_before}, {kind} {found}, {kind} {new}")
                found = new
            parts.append(Vector(found, HALF_WORD, 32))
        return self._shuffled(parts[0], parts[-1], range(places.lanes))

    def _half_word_float_bits(self, node: Node) -> Vector:
        """The top bits of the float of each value times 65,536. No lane has to move for that."""
        let, lanes = self._code.let, self._lanes.samples
        words, floats = (f"<{lanes // 2} x {each}>" for each in ("i32", "float"))
        pairs = let(f"bitcast {self.of(node.operands[0], HALF_WORD)} to {words}")

        def top_bits(raised: str, shift: int) -> Vector:
            word = let(f"bitcast {floats} {let(f'sitofp {words} {raised} to {floats}')} to {words}")
            word = let(f"ashr {words} {word}, splat (i32 {shift})")
            return self._let(f"bitcast {words} {word} to {self._kind(HALF_WORD)}", HALF_WORD)

        even = top_bits(let(f"shl {words} {pairs}, splat (i32 {HALF_WORD})"), node.detail)
        odd = let(f"and {words} {pairs}, splat (i32 {-1 << HALF_WORD})")
        order = [lane + lane % 2 * lanes for lane in range(lanes)]
        return self._shuffled(even, top_bits(odd, node.detail - HALF_WORD), order)

    def _where_rare(self, condition: Node, rare: Node, usual: Node, bits: int) -> Vector:
        code, lanes, kind = self._code, self._lanes.samples, self._kind
        chosen = code.let(f"icmp ne {self.of(condition)}, zeroinitializer")
        no, before = self.of(usual, bits), dict(self._made)

        def mixed() -> str:
            self.work_out([rare])
            return code.let(f"select {kind(1)} {chosen}, {self.of(rare, bits)}, {no}")

        is_any = code.call("i1", f"vector.reduce.or.v{lanes}i1", (kind(1), chosen))
        found, self._made = code.choose(is_any, kind(bits), mixed, no.name), before
        return self._vector(found, bits)

    def _work_out(self, node: Node) -> Vector:
        let, kind, operands = self._code.let, self._kind, node.operands
        bits, widest = self._lanes.bits(node), self._lanes.bits(node, *operands)
        sign = "s" if any(each.least < 0 for each in operands) else "u"
        match node.operation:
            case "constant":
                return self._vector(f"splat (i{bits} {node.detail})", bits)
            case "number":
                one = let(f"insertelement {kind(64)} poison, i64 {self._slot(node.detail)}, i64 0")
                spread = f"shufflevector {kind(64)} {one}, {kind(64)} poison, {kind(32)}"
                return self._resized(self._let(f"{spread} zeroinitializer", 64), bits)
            case "add" | "sub" | "mul" | "and" | "or" | "xor":
                # The low bits of these depend only on their operands' low bits.
                return self._binary(node.operation, bits, *operands)
            case "shift":
                widest = max(widest, 1 << operands[1].most.bit_length())
                return self._binary("ashr" if sign == "s" else "lshr", widest, *operands)
            case "min" | "max":
                return self._call(sign + node.operation, widest, *operands)
            case "abs":
                return self._call("abs", max(signed_bits(*operands), bits), *operands)
            case "less" | "equal":
                test = f"icmp {sign}lt" if node.operation == "less" else "icmp eq"
                holds = self._binary(test, widest, *operands).name
                return self._let(f"zext {kind(1)} {holds} to {kind(widest)}", widest)
            case "where":
                chosen = let(f"icmp ne {self.of(operands[0])}, zeroinitializer")
                yes, no = (self.of(each, bits) for each in operands[1:])
                return self._let(f"select {kind(1)} {chosen}, {yes}, {no}", bits)
            case "where_rare":
                return self._where_rare(operands[0], operands[1], operands[2], bits)
            case "div":
                real = "float" if max(v.most for v in operands) < _EXACT_IN_FLOAT else "double"
                above, below = (self._as_float(each, real) for each in operands)
                quotient = let(f"fdiv {kind(real)} {above}, {below}")
                bits = max(signed_bits(node), 32)
                return self._let(f"fptosi {kind(real)} {quotient} to {kind(bits)}", bits)
            case "half_word_float_bits":
                return self._half_word_float_bits(node)
            case "float_bits":
                floats = self._as_float(operands[0], "float")
                word = let(f"bitcast {kind('float')} {floats} to {kind(32)}")
                return self._let(f"lshr {kind(32)} {word}, splat (i32 {node.detail})", 32)
            case "look_up" if can_permute(node):
                return self._permuted(node.detail, operands[0])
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
    if signed_bits(value) <= HALF_WORD:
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
