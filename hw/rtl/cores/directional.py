"""Interpolation along the smoothest direction, after Sivaagorasakthivelmurugan and Ravi Shankar."""

from unspeck.model.filters.directional import weights

from ..datapath.frame import Frame
from ..datapath.values import Timed, step, wire
from ..datapath.window import across, column, ring
from ..operators.arithmetic import (
    choose,
    distance,
    exchange,
    look_up,
    maximum,
    midpoint,
    minimum,
    total,
)
from ..operators.sorting import select_across, sort


def _top_byte(value: Timed) -> Timed:
    return wire(lambda v: v[-8:], value) if len(value) > 8 else value


def _weighted_total(taps: list[Timed], pass_number: int) -> Timed:
    """Over the five nearest neighbours; the centre's own zero weighs nothing."""
    distances = [_top_byte(distance(neighbour, taps[4])) for neighbour in ring(taps, 3)]
    pairs = zip(sort(distances[:4]), reversed(sort(distances[4:])))
    nearer, further = zip(*(exchange(*pair) for pair in pairs))
    return total([look_up(weights(pass_number), d) for d in (*nearer, minimum(*further))])


def _median_deviation(ordered: list[Timed]) -> Timed:
    """The five samples nearest the median are five running ranks: this is the tightest such run."""

    def gap(lower: int, upper: int) -> Timed:
        bits = len(ordered[4])
        return _top_byte(step(lambda a, b: b - a, ordered[lower], ordered[upper], shape=bits))

    middle = [maximum(gap(rank, 4), gap(4, rank + 4)) for rank in (1, 2, 3)]
    return minimum(gap(0, 4), gap(4, 8), *middle)


def _smoothest_midpoint(taps: list[Timed]) -> Timed:
    def closer(first: tuple[Timed, Timed], second: tuple[Timed, Timed]) -> tuple[Timed, Timed]:
        wins = step(lambda a, b: b < a, first[0], second[0], name="second_is_closer")
        return choose(wins, second[0], first[0]), choose(wins, second[1], first[1])

    pairs = [(taps[place], taps[8 - place]) for place in (0, 3, 2, 1)]
    a, b, c, d = ((distance(*pair), midpoint(*pair)) for pair in pairs)
    return closer(closer(a, b), closer(c, d))[1]


def build(frame: Frame) -> Timed:
    centre = frame.samples
    for pass_number in range(1, frame.settings["passes"] + 1):
        samples = column(centre, 1)
        taps = across(samples, 1)
        deviation = _median_deviation(select_across(samples, range(9)))
        weight = _weighted_total(taps, pass_number)
        flag = step(lambda weight, limit: weight > limit << 8, weight, deviation, name="flag")
        centre = choose(flag, _smoothest_midpoint(taps), centre)
    return centre
