"""A frame's brightness in 8 bits, and flicker, flashes and cuts."""

from amaranth import Cat, Mux, Value, signed

from unspeck.model.film.flicker import FLICKER_SPAN_BITS, SURGE_SPAN_BITS

from ..datapath.frame import Frame
from ..datapath.storage import is_active
from ..datapath.values import Timed, ahead, parts_of, side_by_side, step, wire
from ..operators.arithmetic import clamp, total
from ..sensor.arithmetic import shifted
from .raster import add, over_last


def _lit(frame: Frame) -> int:
    """How many channels, from the lowest, carry brightness. Green or luma is the lowest."""
    return 1 if frame.format.colour == "yuv" else frame.format.channels


def guide(frame: Frame, samples: Timed) -> Timed:
    """The brightness in 8 bits, which all motion and dirt are found from. Grey takes no cycle."""
    channels = [parts_of(samples, slice(n, n + 1)) for n in range(_lit(frame))]
    level, shift = (
        channels[0] if frame.format.channels > 1 else samples,
        frame.settings["used_bits"] - 8,
    )
    if len(channels) > 1:
        doubled = wire(lambda v: v.shift_left(1), channels[0])
        level = wire(lambda v: v[2:], add(total(channels[1:]), doubled), shape=frame.format.bits)
    if shift:
        level = wire(lambda v: v[shift:], level, name="guide")
    return level if len(level) == 8 else clamp(level, 8)


def _raster_sum(term: Timed, span_bits: int) -> Timed:
    """Lines outside the frame count as 0. With no accumulator, there is nothing to clear."""
    active = step(
        lambda v, active: Mux(active, v, 0), term, is_active(term.graph), shape=term.shape()
    )
    return ahead(over_last(add, active, span_bits), 1 << span_bits - 1)


def brightened(frame: Frame, samples: Timed, difference: Timed) -> Timed:
    """A neighbour's samples without flicker, given the frame's guide less the neighbour's."""

    def gated(d: Value) -> Value:
        small = Mux(d[-1], d[4:].all() & d[:4].any(), ~d[4:].any())
        return Mux(small, d[:5], 0)

    sums = _raster_sum(step(gated, difference, shape=signed(5)), FLICKER_SPAN_BITS)
    offset = step(lambda s: s[FLICKER_SPAN_BITS - 1 :].as_signed() + 1 >> 1, sums, shape=signed(5))
    offset = wire(lambda v: v.shift_left(frame.settings["used_bits"] - 8), offset)
    lit = _lit(frame)
    result = clamp(add(parts_of(samples, slice(lit)), offset), frame.format.bits)
    rest = [parts_of(samples, slice(lit, None))] if lit < samples.parts else []
    return side_by_side([result, *rest])


def surge(differences: list[Timed]) -> Timed:
    """How many more samples along the line are above both neighbours than below, in eights."""

    def side(both: list[Value]) -> Value:
        above = Cat(~d[-1] & d[3:].any() for d in both).all()
        below = Cat(d[-1] & ~d[3:].all() for d in both).all()
        return Cat(above | below, below).as_signed()

    return shifted(_raster_sum(step(side, differences, name="surge"), SURGE_SPAN_BITS), 3)


def mismatches(difference: Timed) -> Timed:
    """How many of the 128 samples around, along the line, a neighbour misses by 16; in fours."""
    far = step(lambda d: d[4:].any() & ~d[4:].all(), difference, name="far")
    return shifted(_raster_sum(far, SURGE_SPAN_BITS), 2)
