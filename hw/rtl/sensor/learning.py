"""The list of learnt defects in block RAM, and what each sample shows to it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from unspeck.model.sensor import learning as model
from unspeck.model.sensor.learning import COUNT_BITS, GROUP, STRENGTH_BITS
from unspeck.model.sensor.surroundings import SOFT

from ..config import VideoFormat
from ..datapath.frame import Frame
from ..datapath.values import Timed, record, step
from ..defect_entries import LEARNT_PORT
from ..logic import at_least, delayed, registered, registered_max, truth_table
from ..memory.ram import RegisteredRam
from ..memory.sorted_walk import SortedWalk
from ..operators.arithmetic import clamp
from ..operators.codes import difference
from ..operators.sorting import merge, sort
from ..schedule.counters import beat_counter, row_counter
from ..schedule.expressions import CYCLE, Interval
from ..schedule.pipeline import Lag, Placed
from .arithmetic import magnitude, shifted
from .settings import Settings
from .surroundings import Peak, Surroundings, every, is_at_least, no_less, opposite, some

SIGHTING = data.StructLayout({"kind": 2, "strength": STRENGTH_BITS})


def _allowance(m: Module, start: Value, less_one: Value, asks: Value) -> tuple[Value, Signal]:
    """Grants each request until a number of them have been. Returns that, and the rest less one."""
    rest = Signal(less_one.shape(), reset_less=True, name="allowance")
    granted = asks & ~rest[-1]
    with m.If(start):
        m.d.sync += rest.eq(less_one)
    with m.Elif(granted):
        m.d.sync += rest.eq(rest - 1)
    return granted, rest


class LearntList(wiring.Component):
    """The model's `Learnt`, a beat a cycle. A frame's first beat comes 12 cycles after `started`.

    Members
    -------
    is_beat, is_last, beat, row, sightings
        A beat of a frame, its place, and what each of its pixels shows.
    listed
        `latency` cycles later, a bit for each of them that the list has confirmed.
    started, keeping
        Pulses: a frame starts, and the list that the last one wrote is to be used.
    port
        Only with `has_port`. From `begin`, the list stays as it is, so that firmware can read it
        and write another. Learning goes on at the first start of frame after `end`, or after
        `commit`, which also puts the written list in its place.
    """

    latency = 3
    #: Cycles from a frame's last beat until `keeping` may come.
    settling = 12

    def __init__(self, format: VideoFormat, room: int, has_port: bool) -> None:
        self._format, self._room, lanes = format, room, format.pixels_per_clock
        groups = ceil_log2(-(-format.max_width // GROUP))
        self._place = data.StructLayout({"group": groups, "row": 16})
        counts = data.ArrayLayout(COUNT_BITS, GROUP)
        self._entry = data.StructLayout(
            {"counts": counts, "strength": STRENGTH_BITS, "place": self._place}
        )
        super().__init__(
            {
                **dict.fromkeys(("is_beat", "is_last", "started", "keeping"), In(1)),
                "beat": In(range(format.beats_per_line)),
                "row": In(16),
                "sightings": In(SIGHTING.size * lanes),
                "listed": Out(lanes),
                "is_full": Out(1),
                **({"port": In(LEARNT_PORT)} if has_port else {}),
            }
        )
        depth = 2 << max(ceil_log2(room), 1)
        self._ram = RegisteredRam(width=self._entry.size, depth=depth, sliced=True)
        self._index_bits = len(self._ram.read_address) - 1
        self._bank = Signal(name="bank")
        self._length, self._written = (
            Signal(range(room + 1), name=n) for n in ("length", "written")
        )
        #: A shift register of `started`, by which the walk starts.
        self._age = Signal(2, name="age")
        self._is_fetching = Signal(name="is_fetching")

    def _walk(self, m: Module, place: Value, ends_group: Value) -> tuple[Value, data.View]:
        """Whether the group at `place` has an entry, and its counts and strength. Two cycles."""
        payload_bits, age = self._entry["place"].offset, self._age
        walk = SortedWalk(place_bits=len(place), payload_bits=payload_bits, depth=16)
        m.submodules.walk = walk
        index = Signal(self._index_bits, reset_less=True)
        is_running = Signal()
        may_ask = Signal()
        asks = Signal(3)
        less_one = registered(m, self._length - 1, signed(len(self._length) + 1))
        granted, _ = _allowance(m, age[1], less_one, may_ask)
        m.d.sync += [
            is_running.eq(~self.started & (is_running | age[0])),
            may_ask.eq(is_running & ~self.started & walk.has_room),
            asks.eq(Cat(granted, asks)),
            self._ram.read_address.eq(Cat(index, self._bank)),
        ]
        with m.If(granted):
            m.d.sync += index.eq(index + 1)
        with m.If(age[0]):
            m.d.sync += [index.eq(0), asks.eq(0)]
        found = Signal(self._entry)
        m.d.comb += [
            self._is_fetching.eq(granted),
            walk.restart.eq(age[0]),
            walk.add.eq(asks[-1]),
            walk.entry.eq(self._ram.read_data),
            walk.place.eq(place),
            walk.leaves.eq(ends_group),
            found.eq(walk.payload),
        ]
        return walk.is_found, found

    def _gathered(self, m: Module, turn: Value) -> list[data.View]:
        """The sightings of a group so far, two cycles after each of its beats."""
        lanes = self._format.pixels_per_clock
        group = Signal(SIGHTING.size * GROUP, reset_less=True)
        for n in range(GROUP // lanes):
            part = group.word_select(n, SIGHTING.size * lanes)
            with m.If(self.is_beat & (turn == n)):
                m.d.sync += part.eq(self.sightings)
            with m.Elif(self.is_beat & (turn == 0)):
                m.d.sync += part.eq(0)
        later = registered(m, group)
        return [SIGHTING(later.word_select(n, SIGHTING.size)) for n in range(GROUP)]

    def _counted(self, m: Module, count: Value, kind: Value) -> Value:
        """A pixel's next count. Two cycles."""

        def raised(n: int) -> int:
            return model.MAX_COUNT if n >= model.CONFIRMED else n + model.RAISE

        is_seen = registered(m, (kind == model.NEW) | (kind == model.SEEN) & count.any())
        is_soft = registered(m, kind == model.SOFT_PEAK)
        up, down, further = (
            registered(m, truth_table(function, count, COUNT_BITS))
            for function in (raised, lambda n: max(n - 1, 0), lambda n: max(n - model.LOWER, 0))
        )
        return registered(m, Mux(is_seen, up, Mux(is_soft, further, down)))

    def elaborate(self, platform: object) -> Module:
        m, lanes, age = Module(), self._format.pixels_per_clock, self._age
        m.submodules.ram = ram = self._ram
        m.d.sync += age.eq(Cat(self.started, age))
        turn_bits = exact_log2(GROUP // lanes)
        turn = self.beat[:turn_bits]
        place = Cat(
            Cat(self.beat[turn_bits:], Const(0, 16))[: self._place["group"].width], self.row
        )
        ends_group = self.is_beat & (turn.all() | self.is_last)

        # The number after a name is the cycles since the beat.
        is_old2, old2 = self._walk(m, place, ends_group)
        shown2, is_group2 = self._gathered(m, turn), delayed(m, ends_group, 2, reset=True)
        confirmed = Cat(at_least(count, model.CONFIRMED) for count in old2.counts)
        m.d.sync += self.listed.eq(
            confirmed.word_select(delayed(m, turn, 2), lanes) if turn_bits else confirmed
        )

        weakest, is_contested = Signal(STRENGTH_BITS), Signal()
        waiting_less_one = Signal(signed(len(self._length) + 2), init=-1)
        counts4 = Cat(
            self._counted(m, count, each.kind) for count, each in zip(old2.counts, shown2)
        )
        heights = [each.strength for each in shown2]
        height4 = registered_max(
            m, registered_max(m, *heights[:2]), registered_max(m, *heights[2:])
        )
        strength5 = registered_max(m, height4, delayed(m, old2.strength, 2))
        is_new = is_group2 & ~is_old2 & Cat(each.kind == model.NEW for each in shown2).any()
        is_new5 = delayed(m, is_new, 3, reset=True)
        is_stronger5 = registered(m, height4 > registered(m, weakest + 1))

        is_weak3 = delayed(m, is_group2 & is_old2 & (old2.strength <= weakest), 1, reset=True)
        evicted3, _ = _allowance(m, age[1], waiting_less_one, is_weak3)
        stays4 = delayed(
            m, delayed(m, is_group2 & is_old2, 1, reset=True) & ~evicted3, 1, reset=True
        )
        stays6 = delayed(m, stays4 & counts4.any(), 2, reset=True)
        asks6 = delayed(m, is_new5 & (is_stronger5 | ~is_contested), 1, reset=True)
        spare = registered(m, self._room - 1 - self._length, waiting_less_one.shape())
        admitted6, _ = _allowance(m, age[1], spare, asks6)
        refused7 = delayed(m, delayed(m, is_new5, 1, reset=True) & ~admitted6, 1, reset=True)
        all_room = Const(self._room - 1, waiting_less_one.shape())
        claims7 = refused7 & delayed(m, is_stronger5, 2)
        _, unclaimed = _allowance(m, age[1], all_room, claims7)

        entry = Signal(self._entry, reset_less=True)
        is_kept, has_refused, has_claims = Signal(), Signal(), Signal()
        least = Signal(STRENGTH_BITS, reset_less=True)
        m.d.sync += [
            is_kept.eq(stays6 | admitted6),
            entry.eq(Cat(delayed(m, counts4, 2), delayed(m, strength5, 1), delayed(m, place, 6))),
            has_refused.eq(~age[0] & (has_refused | refused7)),
            has_claims.eq(~age[0] & (has_claims | claims7)),
            ram.write.eq(is_kept),
            ram.write_data.eq(entry),
            ram.write_address.eq(Cat(Cat(self._written, 0)[: self._index_bits], ~self._bank)),
        ]
        with m.If(is_kept):
            m.d.sync += self._written.eq(self._written + 1)
            with m.If(entry.strength < least):
                m.d.sync += least.eq(entry.strength)
        waits = registered(m, registered(m, self._written - unclaimed) - 2)

        is_paused = Signal()
        swaps, is_loaded = self.keeping & ~is_paused, Const(0)
        with m.If(self.started & ~is_paused):
            m.d.sync += [self._written.eq(0), least.eq(-1)]
        if "port" in self.signature.members:
            is_loaded = self._serve(m, is_paused, is_kept, entry, least)
        with m.If(swaps | is_loaded):
            m.d.sync += [
                self._bank.eq(~self._bank),
                self._length.eq(self._written),
                weakest.eq(Mux(is_loaded, 0, least)),
                waiting_less_one.eq(Mux(is_loaded, -1, waits)),
                self.is_full.eq(has_refused & ~is_loaded),
                is_contested.eq(has_claims & ~is_loaded),
            ]
        return m

    def _serve(
        self, m: Module, is_paused: Signal, is_kept: Signal, entry: data.View, least: Signal
    ) -> Value:
        """Connect `port`. Returns a pulse at the start of frame that takes up a written list."""
        port, is_open, is_pending = self.port, Signal(), Signal()
        index = Signal(len(self._length))
        is_wanted, asks = Signal(), Signal(3)
        has_room = registered(m, self._written != self._room)
        is_past_end = registered(m, index == self._length)
        with m.If(self.started & is_paused & ~is_open):
            m.d.sync += [is_paused.eq(0), is_pending.eq(0), self._written.eq(0), least.eq(-1)]
        with m.If((port.commit | port.end) & is_open):
            m.d.sync += [is_open.eq(0), is_pending.eq(port.commit)]
        with m.If(is_paused | port.begin):
            m.d.sync += is_kept.eq(port.add & is_open & has_room)
        with m.If(is_paused):
            counts = (bad.replicate(COUNT_BITS) for bad in port.entry[:GROUP])
            group = port.entry[4 : 4 + self._place["group"].width]
            m.d.sync += entry.eq(Cat(*counts, Const(-1, STRENGTH_BITS), group, port.entry[16:]))

        # The walk has the read port first, and leaves it idle in most cycles.
        granted = is_wanted & ~self._is_fetching
        m.d.sync += [asks.eq(Cat(granted, asks)), port.length.eq(self._length)]
        with m.If(granted):
            m.d.sync += [
                is_wanted.eq(0),
                self._ram.read_address.eq(Cat(Cat(index, 0)[: self._index_bits], self._bank)),
            ]
        with m.If(asks[-1]):
            found = self._entry(self._ram.read_data)
            bad = Cat(at_least(count, model.CONFIRMED) for count in found.counts)
            word = Cat(bad, Cat(found.place.group, Const(0, 12))[:12], found.place.row)
            m.d.sync += port.oldest.eq(word | is_past_end.replicate(32))
        with m.If(port.pop & is_open & ~is_past_end):
            m.d.sync += [index.eq(index + 1), is_wanted.eq(1)]
        with m.If(port.begin):
            m.d.sync += [is_open.eq(1), is_paused.eq(1), is_pending.eq(0), is_wanted.eq(1)]
            m.d.sync += [index.eq(0), self._written.eq(0)]
        m.d.comb += port.busy.eq(is_wanted | asks.any() | port.begin | port.pop)
        return self.started & is_pending


def _sighting(settings: Settings, near: Surroundings, peak: Peak) -> Timed:
    (down, across), middle = near.apart, near.reach[0]
    three = near.taps[middle - down : middle + down + 1 : down]
    rows = [near.row(each, across)[::across] for each in sort(three)]
    low, median, high = merge(list(zip(*rows)), (2, 4, 6))
    height = peak.over_noise(magnitude(difference(near.own, median)))
    spread = peak.over_noise(step(lambda a, b: a - b, high, low, shape=near.bits))
    is_plain = some(
        opposite(is_at_least(spread, model.PLAIN + 1)), no_less(height, spread, model.MARGIN)
    )
    is_clear = every(peak.is_thin, peak.is_past_ring, is_at_least(peak.clearance, model.CLEAR))
    is_soft_scene = settings.table(lambda n: n <= SOFT, settings.sharpness, 1)
    is_clear = step(lambda clear: clear | is_soft_scene, is_clear, name="is_clear")
    is_seen = every(is_at_least(height, model.SIGHTED), is_plain, is_clear)

    signs = [is_at_least(peak.height, model.SIGHTED), opposite(peak.is_single)]
    if not near.bayer:
        is_sharp = every(
            is_at_least(peak.curvature, model.SHARP), is_at_least(peak.curvatures[0], model.RIDGE)
        )
        signs.append(some(opposite(is_sharp), peak.is_under_limit))

    def shown(bad: Value, soft: Value, seen: Value, is_new: Value, strength: Value) -> Value:
        sighted = Mux(seen, Cat(is_new, 1, strength), model.NOTHING)
        return Mux(bad, model.NOTHING, Mux(soft, model.SOFT_PEAK, sighted))

    strength = clamp(shifted(height, 1), model.STRENGTH_BITS)
    return step(
        shown, near.known_bad, every(*signs), is_seen, is_at_least(height, model.ENTERS), strength
    )


def listed(frame: Frame, settings: Settings, near: Surroundings, peak: Peak) -> Timed:
    """High at each pixel that the frames before have confirmed as a defect."""
    m, core, sightings = frame.m, frame.core, _sighting(settings, near, peak)
    has_port = "learnt" in core.signature.members
    m.submodules.learnt = learnt = LearntList(frame.format, frame.settings["learn"], has_port)
    delay = Lag(cycles=learnt.latency)
    m.d.comb += [learnt.started.eq(frame.started), learnt.keeping.eq(frame.keeping)]
    m.d.comb += core.list_full.eq(learnt.is_full)
    if has_port:
        wiring.connect(m, wiring.flipped(core.learnt), learnt.port)

    def build(lag: Lag, placed: Placed) -> list[Placed]:
        pipeline = placed.pipeline
        m.d.comb += [
            learnt.is_beat.eq(pipeline.valid(lag.cycles) & pipeline.active.at(lag).parts[0]),
            learnt.is_last.eq(pipeline.last_at(lag).parts[0]),
            learnt.beat.eq(beat_counter(m, pipeline, lag)),
            learnt.row.eq(row_counter(m, pipeline, lag)),
            learnt.sightings.eq(Cat(part.as_unsigned()[:6] for part in placed.parts)),
        ]
        frame.sums.append((placed, learnt.settling))
        return [Placed(pipeline, list(learnt.listed), lag.plus(delay), "listed")]

    results = [(Interval(0, 1), Interval(0, 1).shape)]
    return record(build, [sightings], delay, results, sightings.parts, "listed", setup=CYCLE)[0]
