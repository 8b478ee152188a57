"""Samples that are known to be bad: the extreme ones, or those in a mask."""

from collections.abc import Sequence

from amaranth import Cat, Mux

from unspeck.model.filters.fill import CROWD, SOLID, inpainting
from unspeck.model.operators.tables import Tables, fitted

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, align, step
from ..datapath.window import column, row, window
from ..operators.arithmetic import at_least, choose, count, total
from ..operators.codes import limited, narrow
from ..operators.interpolate import inpaint


def _solid(blacks: Sequence[Timed], whites: Sequence[Timed]) -> Timed:
    """High in a black or white square, from columns as tall as one."""
    radius = SOLID // 2
    centres = [
        step(lambda wide: Cat(wide).all(), row(step(lambda tall: Cat(tall).all(), each), radius))
        for each in (blacks, whites)
    ]
    found = step(lambda either: Cat(either).any(), centres)
    for spread in (column, row):
        found = step(lambda near: Cat(near).any(), spread(found, radius))
    return found


def _count(flags: Sequence[Timed], columns: int) -> Timed:
    """The flags in a window, from its centre column."""
    return narrow(total(row(count(flags), columns // 2)), (len(flags) * columns).bit_length())


def _suspect_and_solid(frame: Frame, tables: Tables) -> tuple[Timed, Timed]:
    low, high = frame.settings["low"], frame.settings["high"]
    black = step(lambda v: ~at_least(v, low + 1), frame.samples)
    white = step(lambda v: at_least(v, high), frame.samples)
    rows, columns = CROWD

    def own_first(of_black: Timed, of_white: Timed) -> tuple[Timed, Timed]:
        return choose(white, of_white, of_black), choose(white, of_black, of_white)

    around = [own_first(*pair) for pair in zip(window(black, 3), window(white, 3))]
    facing = count([other for _, other in around[1::2]])
    clash = step(lambda own, n: own & n[1:].any(), around[4][0], facing)
    clash, black, white = align(clash, black, white)
    blacks, whites, clashes = (column(each, rows // 2) for each in (black, white, clash))
    middle = slice(rows // 2 - 2, rows // 2 + 3)
    alike, unlike = own_first(_count(blacks, columns), _count(whites, columns))
    near = own_first(_count(blacks[middle], 5), _count(whites[middle], 5))
    scene = Rom(tables["scene"]).read(
        limited(alike, 4, shift=3),
        limited(unlike, 4, shift=3),
        limited(_count(clashes, columns), 4, shift=2),
    )

    # Taken afresh from the tall columns, which costs less than delaying those above.
    close = slice(rows // 2 - 1, rows // 2 + 2)
    taps = [[tap for line in each[close] for tap in row(line, 1)] for each in (blacks, whites)]
    pattern = [step(Mux, white, light, dark, name="alike") for dark, light in zip(*taps)]
    extreme = pattern.pop(4)
    odds = total(
        [
            Rom(tables["pattern"]).read(scene, *pattern),
            Rom(tables["near"]).read(scene, *(narrow(n, 4, shift=1) for n in near)),
        ]
    )
    assert rows == SOLID, "the squares are sought in the same columns"
    return step(lambda e, o: e & o[-1], extreme, odds), _solid(blacks, whites)


def build(frame: Frame) -> Timed:
    frame.graph.tune(merge_steps=True, lut_ram_from=7)
    tables, mask = fitted("fill"), frame.mask
    assert mask is not None
    how = inpainting(frame.settings["compact"])
    if frame.settings["extremes"] == "keep":
        return inpaint(frame, mask, how, tables)
    suspect, solid = _suspect_and_solid(frame, tables)
    filled = inpaint(frame, step(lambda s, m: s | m, suspect, mask), how, tables)
    return choose(step(lambda s, m: s & ~m, solid, mask), frame.samples, filled)
