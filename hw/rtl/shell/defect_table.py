"""A table of known defects on the chip, turned into a mask as the frame goes by.

Pixels and rows are a sorted list that is walked once a frame, so a lookup is one comparison however
long the list is. Columns come up in every line, so they are a bitmap. A table that can be written
has two banks of each: software fills one while frames use the other.
"""

from typing import NamedTuple

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2

from ..config import CoreConfig
from ..defect_entries import EVERY_ROW, GROUP
from ..logic import at_least
from ..memory.ram import NO_BYPASS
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
FETCHING = 6


class _Store(NamedTuple):
    """The memories, and which of their banks is in use with how many entries."""

    entries: memory.Memory
    columns: memory.Memory
    bank: Value
    length: Value
    has_columns: Value


def _group_bits(config: CoreConfig) -> int:
    return ceil_log2(-(-config.format.max_width // GROUP))


def _layout(config: CoreConfig) -> data.StructLayout:
    return data.StructLayout({"bad": GROUP, "group": _group_bits(config), "row": 16})


def _store(m: Module, config: CoreConfig) -> _Store:
    bits, preloaded = _group_bits(config), config.defects is not None
    entries, columns = [], [0] * (1 << bits)
    for entry in config.defects or ():
        if entry >> 16 == EVERY_ROW:
            columns[entry >> 4 & 0xFFF] = entry & 0xF
        else:
            entries.append(entry >> 16 << 4 + bits | entry & 0xFFFF)
    # Export keeps the contents of a memory that has `rom_style`.
    attrs = NO_BYPASS | {("rom_style" if preloaded else "ram_style"): "block"}
    depth, banks = max(1 << ceil_log2(config.defect_table), 2), 1 + config.axi_lite
    m.submodules.defect_entries = listed = memory.Memory(
        shape=_layout(config).size, depth=banks * depth, init=entries, attrs=attrs
    )
    m.submodules.defect_columns = bitmap = memory.Memory(
        shape=GROUP, depth=banks << bits, init=columns, attrs=attrs
    )
    counts = range(depth + 1)
    if not config.axi_lite:
        return _Store(listed, bitmap, Const(0, 0), Const(len(entries), counts), Const(any(columns)))
    # A reset cannot bring back a preloaded table that was written over, so it leaves the table be.
    return _Store(
        listed,
        bitmap,
        Signal(name="table_bank", reset_less=preloaded),
        Signal(counts, name="table_length", init=len(entries), reset_less=preloaded),
        Signal(name="table_has_columns", init=any(columns), reset_less=preloaded),
    )


def _fill_spare_bank(
    m: Module, config: CoreConfig, store: _Store, port: wiring.PureInterface, started: Value
) -> None:
    bits = _group_bits(config)
    entries, columns = store.entries.write_port(), store.columns.write_port()
    length = Signal(len(store.length))
    wiped = Signal(bits)
    entry = Signal(32, reset_less=True)
    least = Signal(29)
    is_open = Signal()
    wiping = Signal()
    checking = Signal()
    adding = Signal()
    is_column = Signal()
    full = Signal()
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
    ]
    with m.If(port.add):
        m.d.sync += [entry.eq(port.entry), is_column.eq(port.entry[16:].all())]
    too_far = at_least(entry[4:16], -(-config.format.max_width // GROUP))
    m.d.sync += wrong.eq(~(later_row | same_row & later_group) | too_far | full & ~is_column)
    m.d.comb += [
        port.busy.eq(wiping | checking),
        entries.en.eq(adding & ~wrong & ~is_column),
        entries.addr.eq(Cat(length[:-1], ~store.bank)),
        entries.data.eq(Cat(entry[: 4 + bits], entry[16:])),
        columns.en.eq(wiping | adding & ~wrong & is_column),
        columns.addr.eq(Cat(Mux(wiping, wiped, entry[4 : 4 + bits]), ~store.bank)),
        columns.data.eq(Mux(wiping, 0, entry[:4])),
    ]
    with m.If(adding):
        m.d.sync += [least.eq(Cat(entry[4:16] + 1, entry[16:])), length.eq(length + ~is_column)]
        with m.If(wrong):
            m.d.sync += [is_open.eq(0), port.refused.eq(1)]
    with m.If(wiping):
        m.d.sync += [wiped.eq(wiped + 1), wiping.eq(~wiped.all())]

    with m.If(started & port.pending):
        m.d.sync += [store.bank.eq(~store.bank), store.length.eq(length), store.has_columns.eq(1)]
        m.d.sync += port.pending.eq(0)
    with m.If(port.commit & is_open):
        m.d.sync += [is_open.eq(0), port.pending.eq(1)]
    with m.If(port.begin):
        m.d.sync += [is_open.eq(1), wiping.eq(1), length.eq(0), least.eq(0)]
        m.d.sync += [port.pending.eq(0), port.refused.eq(0)]


def _walk(
    m: Module, config: CoreConfig, store: _Store, started: Value, place: Placed, ends_group: Placed
) -> Placed:
    """The bad pixels of the group at `place`, and above them a bit for a bad row. Two cycles."""
    pipeline, layout, reader = place.pipeline, _layout(config), store.entries.read_port()
    head = Signal(layout, reset_less=True)
    second = Signal(layout, reset_less=True)
    fetched = Signal(len(store.length))
    real = Signal(3)
    age = Signal(3)
    priming = Signal()
    popped = Signal()

    # Whether `head` will have moved on is not known in time, so both entries are compared.
    at_head = stage(lambda at: real[2] & (at == head.as_value()[GROUP:]), place, name="at")
    at_second = stage(lambda at: real[1] & (at == second.as_value()[GROUP:]), place, name="at")
    either = Mux(popped, at_second.parts[0], at_head.parts[0])
    hit = pipeline.wire([either], either.shape(), at_head.lag, "hit")
    pop = hit.parts[0] & ends_group.at(hit.lag).parts[0] & pipeline.valid(hit.lag.cycles)
    advance = pop | priming

    m.d.comb += [reader.en.eq(advance), reader.addr.eq(Cat(fetched[:-1], store.bank))]
    m.d.sync += [age.eq(Cat(started, age)), priming.eq(age.any()), popped.eq(pop)]
    with m.If(advance):
        m.d.sync += [second.eq(reader.data), head.eq(second), fetched.eq(fetched + 1)]
        m.d.sync += real.eq(Cat((fetched != store.length) & (real[0] | age[1] & ~age[0]), real))
    with m.If(age[0]):
        m.d.sync += [fetched.eq(0), real.eq(0)]
    found = Cat(head.bad, ~head.bad.any())
    return stage(lambda h: Mux(h, found, 0), hit, name="listed")


def listed(
    m: Module,
    pipeline: Pipeline,
    config: CoreConfig,
    started: Value,
    port: wiring.PureInterface | None,
) -> Placed:
    """One bit a sample, high where the table has a defect. Ten cycles."""
    store, lag = _store(m, config), Lag(cycles=FETCHING)
    if port is not None:
        _fill_spare_bank(m, config, store, port, started)
    each_column = columns_of(beat_counter(m, pipeline, lag), config.format)
    group = each_column[0][2:]
    place = Placed(pipeline, [Cat(group, row_counter(m, pipeline, lag))], lag, "place")
    final = Placed(pipeline, [each_column[-1][:2].all()], lag)
    ends_group = stage(lambda a, b: a | b, final, pipeline.last_at(lag), name="ends_group")
    found = _walk(m, config, store, started, place, ends_group)

    found = found.later(1)
    in_bad_row = Signal()
    cycles = found.lag.cycles
    with m.If(pipeline.valid(cycles)):
        ended = pipeline.last_at(found.lag).parts[0]
        m.d.sync += in_bad_row.eq((in_bad_row | found.parts[0][GROUP]) & ~ended)
    bitmap = store.columns.read_port()
    m.d.comb += bitmap.addr.eq(Cat(group, store.bank))
    # The second register lets the first sit beside the RAM, whose output is slow.
    columns = Placed(pipeline, [bitmap.data], Lag(cycles=FETCHING + 1), "columns").later(2)

    def is_bad(pixels: Value, lines: Value, x: Value) -> Value:
        marked = pixels[:GROUP] | Mux(store.has_columns, lines, 0)
        return marked.bit_select(x, 1) | pixels[GROUP] | in_bad_row

    in_group = Placed(pipeline, [column[:2] for column in each_column], lag, "in_group")
    return stage(is_bad, found, columns, in_group, name="listed")
