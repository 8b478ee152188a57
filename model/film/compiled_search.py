"""`motion.search` as machine code, with a vector lane for each shift across.

It is written out and not traced, since each row of blocks depends on the one above.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..compiled import llvm
from ..compiled.llvm import Assembler
from ..operators.windows import Plane
from .blocks import (
    ACROSS,
    BLOCK,
    BLOCKS_BESIDE,
    CAP,
    CELL,
    DOWN,
    OUTSIDE,
    PENALISED_CELLS,
    PENALTY,
    ROWS,
)

LANES, SIDE = len(ACROSS), BLOCK // CELL
#: Cells this far outside the picture are marked as negative.
MARGIN = 2 * LANES
#: A cost is kept above the number of its vector, so that the least picks as `argmin` does.
NUMBER_BITS = 9
BYTES, WORDS, KEYS = (f"<{LANES} x i{bits}>" for bits in (8, 16, 32))


def _splat(code: Assembler, value: str, bits: int) -> str:
    kind = f"<{LANES} x i{bits}>"
    one = code.let(f"insertelement {kind} poison, i{bits} {value}, i64 0")
    return code.let(f"shufflevector {kind} {one}, {kind} poison, {KEYS} zeroinitializer")


def _lanes(name: str, code: Assembler, bits: int, *operands: str) -> str:
    kind = f"<{LANES} x i{bits}>"
    arguments = [(kind, each) for each in operands] + [("i1", "false")] * (name == "abs")
    return code.call(kind, f"{name}.v{LANES}i{bits}", *arguments)


def _costs_of(code: Assembler, block: str, shift: str) -> str:
    """Where a block's costs for one shift down are kept. Blocks outside the picture cost 0."""
    line = code.scalar("add", code.scalar("mul", block, len(DOWN)), shift)
    return code.element(16, "%costs", code.scalar("mul", line, LANES))


def _block_costs(code: Assembler, row: str, block: str, shift: str) -> None:
    let, scalar, cost = code.let, code.scalar, "zeroinitializer"
    for line in ROWS:
        y = scalar("add", scalar("mul", row, SIDE), line)
        start = scalar("add", scalar("mul", y, "%pitch"), scalar("mul", block, SIDE))
        moved = scalar("add", start, scalar("mul", scalar("add", shift, DOWN[0]), "%pitch"))
        for x in range(SIDE):
            own = _splat(
                code, let(f"load i8, ptr {code.element(8, '%own', scalar('add', start, x))}"), 8
            )
            address = code.element(8, "%other", scalar("add", moved, x + ACROSS[0]))
            other = let(f"load {BYTES}, ptr {address}, align 1")
            gap = _lanes("abs", code, 8, let(f"sub {BYTES} {own}, {other}"))
            gap = _lanes("umin", code, 8, gap, f"splat (i8 {CAP})")
            out = let(f"icmp slt {BYTES} {let(f'or {BYTES} {own}, {other}')}, zeroinitializer")
            gap = let(f"select <{LANES} x i1> {out}, {BYTES} splat (i8 {OUTSIDE}), {BYTES} {gap}")
            cost = let(f"add {BYTES} {cost}, {gap}")
    target = _costs_of(code, scalar("add", block, BLOCKS_BESIDE), shift)
    code.do(f"store {WORDS} {let(f'zext {BYTES} {cost} to {WORDS}')}, ptr {target}, align 2")


def _pick(code: Assembler, row: str, block: str) -> None:
    """`%best` has a key for each block, after a first row with those of no motion."""
    let, scalar = code.let, code.scalar
    place = scalar("add", scalar("mul", row, "%blocks"), block)
    above = let(f"load i16, ptr {code.element(32, '%best', place)}")
    above = _splat(code, let(f"and i16 {above}, {(1 << NUMBER_BITS) - 1}"), 16)
    down, across = (let(f"{how} {WORDS} {above}, splat (i16 {LANES})") for how in ("udiv", "urem"))

    def counting(first: int, bits: int) -> str:
        return f"<{', '.join(f'i{bits} {first + lane}' for lane in range(LANES))}>"

    aside = _lanes("abs", code, 16, let(f"sub {WORDS} {across}, {counting(0, 16)}"))
    least = "splat (i32 -1)"
    for shift in range(len(DOWN)):
        apart = _lanes("abs", code, 16, let(f"sub {WORDS} {down}, splat (i16 {shift})"))
        apart = let(f"add {WORDS} {apart}, {aside}")
        apart = _lanes("umin", code, 16, apart, f"splat (i16 {PENALISED_CELLS})")
        cost = let(f"mul {WORDS} {apart}, splat (i16 {PENALTY})")
        for beside in range(2 * BLOCKS_BESIDE + 1):
            source = _costs_of(code, scalar("add", block, beside), str(shift))
            cost = let(f"add {WORDS} {cost}, {let(f'load {WORDS}, ptr {source}, align 2')}")
        key = let(f"shl {KEYS} {let(f'zext {WORDS} {cost} to {KEYS}')}, splat (i32 {NUMBER_BITS})")
        key = let(f"or {KEYS} {key}, {counting(shift * LANES, 32)}")
        least = _lanes("umin", code, 32, least, key)
    best = code.call("i32", f"vector.reduce.umin.v{LANES}i32", (KEYS, least))
    code.do(f"store i32 {best}, ptr {code.element(32, '%best', scalar('add', place, '%blocks'))}")


@cache
def _search() -> Callable[..., None]:
    code = Assembler()
    arrays = ", ".join(f"ptr noalias %{name}" for name in ("own", "other", "costs", "best"))
    with code.function(f"void @run({arrays}, i64 %pitch, i64 %rows, i64 %blocks)"):
        with code.loop(0, "%rows") as row:
            with code.loop(0, "%blocks") as block, code.loop(0, len(DOWN)) as shift:
                _block_costs(code, row, block, shift)
            with code.loop(0, "%blocks") as block:
                _pick(code, row, block)
    return llvm.load(code.text, arguments=7)


def search_into(found: Plane, own: Plane, other: Plane) -> None:
    """Fill the planes of a `Motion` from two pictures' cells."""
    _, rows, blocks = found.shape
    own, other = (
        np.ascontiguousarray(np.pad(each, MARGIN, constant_values=-1)) for each in (own, other)
    )
    costs = np.zeros((blocks + 2 * BLOCKS_BESIDE, len(DOWN), LANES), np.int16)
    best = np.full((rows + 1, blocks), DOWN.index(0) * LANES + ACROSS.index(0), np.int32)
    arrays = own[MARGIN:, MARGIN:], other[MARGIN:, MARGIN:], costs, best
    _search()(*(each.ctypes.data for each in arrays), own.strides[0], rows, blocks)
    cost, number = np.divmod(best[1:], 1 << NUMBER_BITS)
    found[:] = CELL * (number // LANES + DOWN[0]), CELL * (number % LANES + ACROSS[0]), cost
