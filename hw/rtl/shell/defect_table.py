"""A table of known defects on the chip, turned into a mask as the frame goes by.

Pixels and rows are a sorted list that is walked once a frame. A second list has the number of
entries in each row, by which the walk skips those that lie to the right of the frame. Columns come
up in every line, so they are a bitmap, as are the columns and rows of any patterns. A table that
can be written has two banks of each: software fills one while frames use the other.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..config import CoreConfig
from ..defect_entries import EVERY_ROW, GROUP, PATTERN_COLUMN, PATTERN_ROW, PATTERNS, pattern_side
from ..logic import at_least, plain, registered
from ..memory.ram import NO_BYPASS, inferred_memory
from ..memory.sorted_walk import SortedWalk
from ..schedule.counters import beat_counter, columns_of, row_counter
from ..schedule.pipeline import Lag, Pipeline, Placed, stage

#: As the registers see it. `begin`, `commit` and `add` are pulses, never given while `busy`.
TABLE_PORT = wiring.Signature(
    {
        "begin": Out(1),
        "commit": Out(1),
        "add": Out(1),
        "entry": Out(32),
        "busy": In(1),
        "pending": In(1),
        "refused": In(1),
    }
)
#: Cycles from a start of frame until the banks are swapped and the first entries fetched.
FETCHING = 14


class _Part:
    """One of a table's memories: a ROM for a preloaded list, and two banks to be written."""

    def __init__(
        self, m: Module, config: CoreConfig, name: str, width: int, depth: int, words: list[int]
    ) -> None:
        self._m, self._rom, self.ram = m, None, None
        if config.defects is not None:
            # Export keeps the contents of a memory that has `rom_style`.
            attrs = NO_BYPASS | {"rom_style": "block"}
            rom = memory.Memory(shape=width, depth=max(len(words), 2), init=words, attrs=attrs)
            m.submodules[f"preloaded_{name}"] = self._rom = rom
        if config.axi_lite:
            m.submodules[f"defect_{name}"] = self.ram = inferred_memory(width, 2 * depth)

    def write_port(self) -> memory.WritePort:
        assert self.ram is not None
        return self.ram.write_port()

    def read(self, address: Value, store: "_Store") -> Value:
        """The word that was at `address` a cycle ago."""
        words = []
        for each, at in ((self.ram, Cat(address, store.bank)), (self._rom, address)):
            if each is not None:
                port = each.read_port()
                self._m.d.comb += port.addr.eq(at)
                words.append(port.data)
        return words[0] if len(words) == 1 else Mux(store.is_written, *words)


class _Store(NamedTuple):
    """The memories, and the table in use: whether it was written, in which bank, and its rows."""

    entries: _Part
    #: For each row that has entries, their number less one.
    rows: _Part
    columns: _Part
    #: If it has patterns: those of each row, and then of each column, in a memory for each lane.
    patterns: list[_Part]
    is_written: Value
    bank: Value
    written_rows: Value
    preloaded_rows: int


def _span(config: CoreConfig) -> int:
    """The pixels of a stored group. At eight pixels a clock, two entries are merged into each."""
    return max(GROUP, config.format.pixels_per_clock)


def _group_bits(config: CoreConfig) -> int:
    return ceil_log2(-(-config.format.max_width // _span(config)))


def _layout(config: CoreConfig) -> data.StructLayout:
    return data.StructLayout({"bad": _span(config), "group": _group_bits(config), "row": 16})


def _pattern_parts(m: Module, config: CoreConfig) -> list[_Part]:
    side, lanes = pattern_side(config.format.max_width), config.format.pixels_per_clock
    words = {PATTERN_ROW: [0] * side, PATTERN_COLUMN: [0] * side}
    for entry in config.defects or ():
        if entry >> 24 in words:
            words[entry >> 24][entry >> 8 & 0xFFFF] = entry & 0xFF
    each = [words[PATTERN_ROW], *(words[PATTERN_COLUMN][lane::lanes] for lane in range(lanes))]
    return [_Part(m, config, f"pattern{n}", PATTERNS, len(w), w) for n, w in enumerate(each)]


def _store(m: Module, config: CoreConfig) -> _Store:
    bits, span, preloaded = _group_bits(config), _span(config), config.defects is not None
    groups, columns = defaultdict[int, int](int), [0] * (1 << bits)
    for entry in config.defects or ():
        row, (group, x) = entry >> 16, divmod((entry >> 4 & 0xFFF) * GROUP, span)
        if row == EVERY_ROW:
            columns[group] |= (entry & 0xF) << x
        elif not (config.defect_patterns and entry >> 24 in (PATTERN_ROW, PATTERN_COLUMN)):
            groups[row << bits | group] |= (entry & 0xF) << x
    entries = [place << span | bad for place, bad in groups.items()]
    depth = max(1 << ceil_log2(config.defect_table), 2)
    sizes = [size - 1 for size in Counter(place >> bits for place in groups).values()]
    parts = (
        _Part(m, config, "entries", _layout(config).size, depth, entries),
        _Part(m, config, "rows", bits, depth, sizes),
        _Part(m, config, "columns", span, 1 << bits, columns),
        _pattern_parts(m, config) if config.defect_patterns else [],
    )
    if not config.axi_lite:
        return _Store(*parts, Const(0), Const(0), Const(0, range(depth + 1)), len(sizes))
    # With a preloaded list, a reset leaves in use whichever table is.
    return _Store(
        *parts,
        Signal(name="table_is_written", reset_less=preloaded),
        Signal(name="table_bank", reset_less=preloaded),
        Signal(range(depth + 1), name="table_rows", reset_less=preloaded),
        len(sizes),
    )


def _merged(m: Module, entry: Value, adding: Value, is_same: Value) -> tuple[Value, Value]:
    """An entry as a group of eight pixels, and whether it completes that of the entry before."""
    before = Signal(GROUP + 1, init=1 << GROUP, name="left_half")
    with m.If(adding):
        m.d.sync += before.eq(entry[: GROUP + 1])
    joins = is_same & entry[GROUP] & ~before[GROUP]
    # A row that is bad throughout stays so.
    right = Mux(joins & ~before[:GROUP].any(), 0, entry[:GROUP])
    return Mux(entry[GROUP], Cat(Mux(joins, before[:GROUP], 0), right), entry[:GROUP]), joins


def _fill_patterns(
    m: Module, store: _Store, entry: Value, adding: Value, wiped: Value, wiping: Value
) -> None:
    rows, *columns = (each.write_port() for each in store.patterns)
    lane_bits, place = ceil_log2(len(columns)), entry[8:24]
    for lane, port in enumerate([rows, *columns], -1):
        is_own = entry[24] if port is rows else ~entry[24] & (place[:lane_bits] == lane)
        address = Mux(wiping, wiped, place if port is rows else place[lane_bits:])
        m.d.comb += [
            port.en.eq(wiping | adding & is_own),
            port.addr.eq(Cat(address[: len(port.addr) - 1], ~store.bank)),
            port.data.eq(Mux(wiping, 0, entry[:PATTERNS])),
        ]


def _fill_spare_bank(
    m: Module, config: CoreConfig, store: _Store, port: wiring.PureInterface, started: Value
) -> None:
    bits = _group_bits(config)
    entries, columns = store.entries.write_port(), store.columns.write_port()
    rows = store.rows.write_port()
    length = Signal(len(store.written_rows))
    row_count = Signal(len(store.written_rows))
    in_row = Signal(bits, reset_less=True)
    last_row = Signal(len(store.written_rows) - 1, reset_less=True)
    counting = Signal()
    side = pattern_side(config.format.max_width)
    wiped = Signal(range(side) if store.patterns else bits)
    entry = Signal(32, reset_less=True)
    least = Signal(29)
    is_open = Signal()
    wiping = Signal()
    checking = Signal()
    adding = Signal()
    is_column = Signal()
    full = Signal()
    is_empty = Signal()
    wrong = Signal()
    later_row = Signal(reset_less=True)
    same_row = Signal(reset_less=True)
    later_group = Signal(reset_less=True)

    # An entry is compared in one cycle, judged in the next and stored in a third.
    m.d.sync += [
        checking.eq(port.add & is_open),
        adding.eq(checking),
        later_row.eq(port.entry[16:] > least[13:]),
        same_row.eq(port.entry[16:] == least[13:]),
        later_group.eq(port.entry[4:16] >= least[:13]),
        full.eq(length == config.defect_table),
        is_empty.eq(length == 0),
    ]
    with m.If(port.add):
        m.d.sync += [entry.eq(port.entry), is_column.eq(port.entry[16:].all())]
    too_far = at_least(entry[4:16], -(-config.format.max_width // GROUP))
    m.d.sync += wrong.eq(~(later_row | same_row & later_group) | too_far | full & ~is_column)
    bad, group, joins, is_listed = entry[:GROUP], entry[4 : 4 + bits], Const(0), adding
    if _span(config) > GROUP:
        is_same = registered(m, same_row & (entry[4:16] == least[:13]))
        (bad, joins), group = _merged(m, entry, adding, is_same), entry[5 : 5 + bits]
    if store.patterns:
        # Their entries may come at any place in the order.
        is_pattern = registered(m, entry[24:].matches(PATTERN_ROW, PATTERN_COLUMN))
        is_listed = adding & ~is_pattern
        with m.If(entry[24:].matches(PATTERN_ROW, PATTERN_COLUMN)):
            m.d.sync += wrong.eq(at_least(entry[8:24], side))
        _fill_patterns(m, store, entry, adding & ~wrong & is_pattern, wiped, wiping)
    m.d.comb += [
        port.busy.eq(wiping | checking),
        entries.en.eq(is_listed & ~wrong & ~is_column),
        entries.addr.eq(Cat((length - joins)[: len(length) - 1], ~store.bank)),
        entries.data.eq(Cat(bad, group, entry[16:])),
        columns.en.eq(wiping | is_listed & ~wrong & is_column),
        columns.addr.eq(Cat(Mux(wiping, wiped[:bits], group), ~store.bank)),
        columns.data.eq(Mux(wiping, 0, bad)),
    ]
    with m.If(is_listed):
        m.d.sync += least.eq(Cat(entry[4:16] + 1, entry[16:]))
        m.d.sync += length.eq(length + (~is_column & ~joins))
    with m.If(adding & wrong):
        m.d.sync += [is_open.eq(0), port.refused.eq(1)]
    m.d.sync += counting.eq(entries.en)
    with m.If(entries.en & ~joins):
        m.d.sync += in_row.eq(in_row + 1)
        with m.If(later_row | is_empty):
            m.d.sync += [in_row.eq(0), last_row.eq(row_count), row_count.eq(row_count + 1)]
    m.d.comb += [
        rows.en.eq(counting),
        rows.addr.eq(Cat(last_row, ~store.bank)),
        rows.data.eq(in_row),
    ]
    with m.If(wiping):
        m.d.sync += [wiped.eq(wiped + 1), wiping.eq(~wiped.all())]

    with m.If(started & port.pending):
        m.d.sync += [store.bank.eq(~store.bank), store.written_rows.eq(row_count)]
        m.d.sync += [store.is_written.eq(1), port.pending.eq(0)]
    with m.If(port.commit & is_open):
        m.d.sync += [is_open.eq(0), port.pending.eq(1)]
    with m.If(port.begin):
        m.d.sync += [is_open.eq(1), wiping.eq(1), length.eq(0), row_count.eq(0), least.eq(0)]
        m.d.sync += [port.pending.eq(0), port.refused.eq(0)]


def _fetch(
    m: Module, config: CoreConfig, store: _Store, walk: SortedWalk, started: Value, width: Value
) -> None:
    """Give `walk` the entries that lie in the frame.

    Of each row, no more are read than the frame has groups, and no more once one lies beyond it.
    So a row never takes longer than its line does.
    """
    layout, bits = _layout(config), _group_bits(config)

    last_group = plain(bits)
    size = plain(bits)
    row = plain(len(store.written_rows))
    start = plain(len(store.written_rows) - 1)
    index = plain(len(start))
    address = plain(len(start))
    # Each of these is negative at the last read of a row.
    left_in_row = plain(signed(bits + 1))
    left_in_frame = plain(signed(bits + 1))
    entry = plain(layout)
    is_inside = plain(1)
    has_row = plain(1)
    # These are shift registers: of the start of frame, of each row's start, and of each read.
    age = Signal(3)
    loads = Signal(4)
    reads = Signal(4)
    is_running = Signal()
    is_ready = Signal()
    is_reading = Signal()
    is_beyond = Signal()

    granted = is_reading & walk.has_room
    is_done = ~is_reading | is_beyond | granted & (left_in_row[-1] | left_in_frame[-1])
    load = is_done & is_ready & has_row
    m.d.comb += [
        walk.restart.eq(age[0]),
        walk.add.eq(reads[3] & is_inside),
    ]
    m.d.sync += [
        last_group.eq(width - 1 >> ceil_log2(_span(config))),
        size.eq(store.rows.read(row[:-1], store)),
        has_row.eq(row != Mux(store.is_written, store.written_rows, store.preloaded_rows)),
        age.eq(Mux(started, 1, age << 1)),
        loads.eq(Cat(load, loads)),
        reads.eq(Cat(granted, reads)),
        is_running.eq(is_running | age[2]),
        is_ready.eq(is_running & ~load & ~loads[0]),
        is_reading.eq(load | ~is_done),
        address.eq(index),
        entry.eq(store.entries.read(address, store)),
        walk.entry.eq(entry),
        is_inside.eq(entry.group <= last_group),
        # An entry that was read before the last load is of an earlier row.
        is_beyond.eq(reads[3] & ~is_inside & ~load & ~loads.any()),
    ]
    with m.If(load):
        m.d.sync += [index.eq(start), start.eq(start + size + 1), row.eq(row + 1)]
        m.d.sync += [left_in_row.eq(size - 1), left_in_frame.eq(last_group - 1)]
    with m.Elif(granted):
        m.d.sync += [index.eq(index + 1), left_in_row.eq(left_in_row - 1)]
        m.d.sync += left_in_frame.eq(left_in_frame - 1)
    with m.If(age[0]):
        m.d.sync += [row.eq(0), start.eq(0), reads.eq(0)]
        m.d.sync += [is_running.eq(0), is_ready.eq(0), is_reading.eq(0)]


def _in_pattern(m: Module, pipeline: Pipeline, store: _Store, row: Value) -> Placed:
    """One bit a sample, `FETCHING` + 3 cycles into the pipeline."""
    (rows, *lanes), format, lag = store.patterns, pipeline.format, Lag(cycles=FETCHING)
    bits, beat = ceil_log2(pattern_side(format.max_width)), beat_counter(m, pipeline, lag)
    words = [each.read(beat, store) for each in lanes]
    read = {
        "row_patterns": [rows.read(row[:bits], store)],
        "column_patterns": [each for each in words for _ in range(format.channels)],
        "is_within": [registered(m, ~row[bits:].any())],
    }
    each = (Placed(pipeline, v, Lag(cycles=FETCHING + 1), n).later(1) for n, v in read.items())
    return stage(lambda y, x, on: (y & x).any() & on, *each, name="in_pattern")


def listed(
    m: Module,
    pipeline: Pipeline,
    config: CoreConfig,
    started: Value,
    width: Value,
    port: wiring.PureInterface | None,
) -> Placed:
    """One bit a sample, high where the table has a defect. `FETCHING` + 4 cycles."""
    store, lag = _store(m, config), Lag(cycles=FETCHING)
    if port is not None:
        _fill_spare_bank(m, config, store, port, started)
    each_column = columns_of(beat_counter(m, pipeline, lag), config.format)
    span, low = _span(config), ceil_log2(_span(config))
    group = each_column[0][low:]
    place = Cat(group, Const(0, 12))[: _group_bits(config)], row_counter(m, pipeline, lag)
    walk = SortedWalk(place_bits=len(Cat(place)), payload_bits=span, depth=32)
    m.submodules.defect_walk = walk
    _fetch(m, config, store, walk, started, width)
    ends_group = each_column[-1][:low].all() | pipeline.last_at(lag).parts[0]
    is_beat = pipeline.valid(lag.cycles) & pipeline.active.at(lag).parts[0]
    m.d.comb += [walk.place.eq(Cat(place)), walk.leaves.eq(is_beat & ends_group)]
    # The bad pixels of the group, and above them a bit for a bad row.
    marks = Cat(walk.payload, walk.is_found & ~walk.payload.any())
    found = Placed(pipeline, [marks], lag.plus(Lag(cycles=walk.latency)), "listed").later(1)
    in_bad_row = Signal()
    cycles = found.lag.cycles
    with m.If(pipeline.valid(cycles)):
        ended = pipeline.last_at(found.lag).parts[0]
        m.d.sync += in_bad_row.eq((in_bad_row | found.parts[0][span]) & ~ended)
    bitmap = store.columns.read(place[0], store)
    has_columns = store.is_written | (config.defects is not None)
    # The second register lets the first sit beside the RAM, whose output is slow.
    columns = Placed(pipeline, [bitmap], Lag(cycles=FETCHING + 1), "columns").later(2)
    in_patterns = [_in_pattern(m, pipeline, store, place[1])] if store.patterns else []

    def is_bad(pixels: Value, lines: Value, x: Value, repeated: list[Value]) -> Value:
        marked = pixels[:span] | Mux(has_columns, lines, 0)
        is_listed = marked.bit_select(x, 1) | pixels[span] | in_bad_row
        return is_listed | has_columns & repeated[0] if repeated else is_listed

    in_group = Placed(pipeline, [column[:low] for column in each_column], lag, "in_group")
    return stage(is_bad, found, columns, in_group, in_patterns, name="listed")
