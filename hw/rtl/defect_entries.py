"""The 32-bit entries of a core's defect table.

Bits 31:16 are the row, or all ones for every row. Bits 15:4 are x // 4, and bits 3:0 have a one
for each bad pixel of those four, the leftmost lowest. A row with 0 in bits 15:0 is bad throughout.
"""

from collections import defaultdict

from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from unspeck.base.errors import InputError
from unspeck.model.defects import Defects

EVERY_ROW = 0xFFFF
GROUP = 4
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


def entries_for(defects: Defects, room: int, max_width: int) -> list[int]:
    """A list's entries, in the rising order that a core needs. Refuses one that does not fit."""
    defects.check_room(room)
    rows = [*defects.rows, *(y for _, y in defects.pixels)]
    places = [*defects.pixels, *((x, EVERY_ROW) for x in defects.columns)]
    if not all(0 <= y < EVERY_ROW for y in rows) or not all(0 <= x < max_width for x, _ in places):
        raise InputError(
            f"the list has a defect outside the largest frame, {max_width}x{EVERY_ROW}"
        )
    groups: dict[int, int] = defaultdict(int)
    for x, y in places:
        if y not in defects.rows:
            groups[y << 16 | x // GROUP << 4] |= 1 << x % GROUP
    return sorted([*(y << 16 for y in defects.rows), *(at | bad for at, bad in groups.items())])
