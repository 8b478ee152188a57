"""Follows the noise from frame to frame, with a vote at each level that it can move to."""

from typing import Any, NamedTuple

from amaranth import Cat, Mux, Signal, Value, signed

from unspeck.model.sensor.tracking import (
    APART,
    MOST_NOISE,
    MOST_STOPS,
    QUIET_WEIGHT,
    RUN,
    SLEW,
    WHITE_BITS,
    level_offset,
)

from ..datapath.frame import Frame
from ..datapath.position import beat_number
from ..datapath.storage import each_beat
from ..datapath.values import Timed, parts_of, regroup, step
from ..datapath.window import column, row
from ..operators.arithmetic import total, truth_table
from ..operators.codes import difference
from ..operators.marks import quarter_octaves

STATE = "measured_noise"


class InUse(NamedTuple):
    """The settings that follow the gain. They hold still from `cycles` into the pipeline."""

    noise: Value
    floor: Value
    sharpness: Value
    cycles: int


def in_use(frame: Frame) -> InUse:
    given = InUse(frame.option("noise"), frame.option("noise_floor"), frame.option("sharpness"), 0)
    if STATE not in frame.state:
        return given
    m, measured = frame.m, frame.state[STATE]
    # The next frame's options come before it starts, while this is still needed for the state.
    noise = Signal.like(given.noise, name="noise_in_use")
    just_started = Signal()
    m.d.sync += just_started.eq(frame.started)
    with m.If(just_started):
        m.d.sync += noise.eq(Mux(measured[-1], given.noise, measured))

    def plain(shape: Any) -> Signal:
        return Signal(shape, reset_less=True, src_loc_at=1)

    rise = plain(signed(6))
    shift = plain(range(2 * MOST_STOPS + 1))
    scaled = plain(len(given.floor) + MOST_STOPS)
    floor = plain(len(given.floor))
    sharper = plain(5)
    sharpness = plain(len(given.sharpness))

    def shift_for(code: int) -> int:
        return MOST_STOPS - min(max((code ^ 32) - 32 + 1 >> 1, -MOST_STOPS), MOST_STOPS)

    m.d.sync += [
        rise.eq(noise - given.noise),
        shift.eq(truth_table(shift_for, rise.as_unsigned(), len(shift))),
        scaled.eq(given.floor.shift_left(MOST_STOPS) >> shift),
        floor.eq(scaled | scaled[len(floor) :].any().replicate(len(floor))),
        sharper.eq(given.sharpness - Mux(rise[-1], rise >> 1, 0)),
        sharpness.eq(sharper | sharper[len(sharpness) :].any().replicate(len(sharpness))),
    ]
    return InUse(noise, floor, sharpness, cycles=6)


def _run_sums(frame: Frame, codes: Timed) -> tuple[Timed, Timed]:
    """The sum so far of each run, and a bit that is high at the end of a fair one."""
    channels, lanes = frame.format.channels, frame.format.pixels_per_clock
    beat_bits = (RUN // lanes).bit_length() - 1

    def green(value: Timed) -> Timed:
        return parts_of(value, slice(0, None, channels)) if channels > 1 else value

    taps = column(codes, APART)
    taps = row(difference(taps[APART], taps[0]), APART)
    detail = green(difference(taps[APART], taps[0]))
    detail = step(lambda d: (d ^ d[-1].replicate(len(d))) + d[-1], detail, shape=len(detail) - 1)
    detail = total([parts_of(detail, slice(lane, lane + 1)) for lane in range(lanes)])
    black = frame.option("black")
    clipped = step(lambda s: (s <= black) | s[-WHITE_BITS:].all(), green(frame.samples))
    clipped = regroup(lambda each: [Cat(each).any()], clipped)
    beat = beat_number(frame.graph)
    starts = step(lambda n: ~n[:beat_bits].any(), beat, name="run_starts")
    # In a core narrower than a run, none ever ends.
    ends = step(lambda n: n[:beat_bits] == RUN // lanes - 1, beat, name="run_ends")
    sums = each_beat(len(detail) + beat_bits, lambda s, new, d: Mux(new, d, s + d), starts, detail)
    unfair = each_beat(1, lambda was, new, now: was & ~new | now, starts, clipped)
    return sums, step(lambda end, bad, s: end & ~bad & s.any(), ends, unfair, sums, name="fair")


def track(frame: Frame, codes: Timed, noise: Value) -> None:
    if STATE not in frame.state:
        return
    m, (sums, is_fair) = frame.m, _run_sums(frame, codes)
    expected = Signal(signed(8), reset_less=True, name="expected_level")
    m.d.sync += expected.eq(noise - level_offset(len(codes)))
    above = step(lambda level: level - expected, step(quarter_octaves, sums, name="log"))

    def is_won(steps: int, sign: int) -> Value:
        """Whether the vote on `noise + steps`, times `sign`, is below zero."""
        is_quiet = step(lambda v: (v - steps)[-1], above, name="is_quiet")
        votes = step(
            lambda fair, quiet: Mux(fair, Mux(quiet, -sign * QUIET_WEIGHT, sign), 0),
            *(is_fair, is_quiet),
            shape=signed(4),
        )
        return frame.sum(votes)[-1]

    def up_less_down(wins: int) -> int:
        return (wins % (1 << SLEW)).bit_count() - (wins >> SLEW).bit_count()

    ups = [is_won(steps + 1, -1) for steps in range(SLEW)]
    wins = Cat(*ups, *(is_won(-steps, 1) for steps in range(SLEW)))
    move = Signal(range(-SLEW, SLEW + 1), reset_less=True)
    moved = Signal(signed(7), reset_less=True)
    m.d.sync += [move.eq(truth_table(up_less_down, wins, len(move))), moved.eq(noise + move)]
    frame.keep(STATE, Mux(moved[-1], 0, Mux(moved[-2], MOST_NOISE, moved[:5])))
