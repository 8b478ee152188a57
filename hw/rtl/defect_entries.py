"""The 32-bit entries of a core's defect table.

Bits 31:16 are the row, or all ones for every row. Bits 15:4 are x // 4, and bits 3:0 have a one
for each bad pixel of those four, the leftmost lowest. A row with 0 in bits 15:0 is bad throughout.

In a table with patterns, each column and each row belongs to some of eight patterns, and a pixel is
bad if its column and its row share one. An entry for that has `PATTERN_COLUMN` or `PATTERN_ROW` in
bits 31:24, the column or row in bits 23:8, and a one for each of its patterns in bits 7:0.
"""

from collections import defaultdict
from dataclasses import replace

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from unspeck.base.errors import InputError
from unspeck.model.defects import Defects

EVERY_ROW = 0xFFFF
GROUP = 4
PATTERNS, PATTERN_ROW, PATTERN_COLUMN = 8, 0xFD, 0xFE
#: So many bright pixels in a run are taken for a bad line by calibration.
LINE_RUN = 16
#: The learnt list as the registers see it. `begin`, `commit`, `end`, `add` and `pop` are pulses,
#: never given while `busy`. Entries are as in the table, and `oldest` is all ones after the last.
LEARNT_PORT = wiring.Signature(
    {
        **dict.fromkeys(("begin", "commit", "end", "add", "pop"), Out(1)),
        "entry": Out(32),
        "oldest": In(32, init=0xFFFFFFFF),
        "busy": In(1),
        "length": In(16),
    }
)


def pattern_side(max_width: int) -> int:
    """Patterns reach this many columns and rows."""
    return 1 << ceil_log2(max_width)


def _pattern_entries(defects: Defects, max_width: int) -> list[int]:
    """Patterns with the same columns are merged, and then those with the same rows."""
    rows_of: dict[range, set[int]] = defaultdict(set)
    columns_of: dict[tuple[int, ...], set[int]] = defaultdict(set)
    for across, down in defects.patterns:
        rows_of[across].update(down)
    for across, rows in rows_of.items():
        columns_of[tuple(sorted(rows))].update(across)
    if len(columns_of) > PATTERNS:
        raise InputError(
            f"the list has {len(columns_of)} patterns and the table holds {PATTERNS}; "
            "give some as single pixels"
        )
    words: dict[int, int] = defaultdict(int)
    for number, (ys, xs) in enumerate(sorted(columns_of.items())):
        if max(xs) >= max_width or max(ys) >= pattern_side(max_width):
            raise InputError(
                f"a pattern goes past {max_width}x{pattern_side(max_width)}; raise max_width"
            )
        for kind, places in ((PATTERN_ROW, ys), (PATTERN_COLUMN, xs)):
            for place in places:
                words[kind << 24 | place << 8] |= 1 << number
    return [at | patterns for at, patterns in words.items()]


def entries_for(defects: Defects, room: int, max_width: int, patterns: bool = False) -> list[int]:
    """A list's entries, in the rising order that a core needs. Refuses one that does not fit."""
    repeated = _pattern_entries(defects, max_width) if patterns else []
    defects = replace(defects, patterns=frozenset()) if patterns else defects.spelt_out(room)
    defects.check_room(room)
    tallest = PATTERN_ROW << 8 if patterns else EVERY_ROW
    rows = [*defects.rows, *(y for _, y in defects.pixels)]
    places = [*defects.pixels, *((x, EVERY_ROW) for x in defects.columns)]
    if not all(0 <= y < tallest for y in rows) or not all(0 <= x < max_width for x, _ in places):
        raise InputError(f"the list has a defect outside the largest frame, {max_width}x{tallest}")
    groups: dict[int, int] = defaultdict(int)
    for x, y in places:
        if y not in defects.rows:
            groups[y << 16 | x // GROUP << 4] |= 1 << x % GROUP
    whole_rows = [y << 16 for y in defects.rows]
    return sorted([*whole_rows, *repeated, *(at | bad for at, bad in groups.items())])
