"""The median of the unflagged samples in a window that grows until it holds enough of them.

A window is only used when the one inside it held too few, so all but a few of its good samples lie
on its outer ring. The candidates are therefore that ring and those few survivors; a smaller window
borrows the ring's slots. Each empty slot is filled with zero or the top value in turn, which
leaves the median in the middle, so one network that finds the two middle ranks serves every case.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from amaranth import Cat, Const, Mux, Value

from ..datapath.values import Timed, align, step, wire
from ..datapath.window import across, column, ring
from .arithmetic import (
    at_least,
    count,
    maximum,
    midpoint,
    minimum,
    one_hot_mux,
    total,
    tree,
    truth_table,
)
from .sorting import select


class Middle(NamedTuple):
    """The middle of a window's good samples."""

    lower: Timed
    upper: Timed
    #: There is an odd number of them; `upper` alone is their median.
    odd: Timed
    #: Some window held enough. If none did, `lower` and `upper` are the middle of the eight
    #: neighbours, flagged or not.
    found: Timed
    #: The centre column of the largest window, for what else a filter wants from it.
    column: Sequence[Timed] = ()

    def median(self) -> Timed:
        lower = step(lambda odd, a, b: Mux(odd, b, a), self.odd, self.lower, self.upper)
        return midpoint(lower, self.upper)

    def median_with(self, centre: Timed) -> Timed:
        """The plain 3x3 median, where nothing was `found`."""
        return minimum(maximum(centre, self.lower), self.upper)


def _groups(values: Sequence[Timed], size: int) -> list[Sequence[Timed]]:
    return [values[start : start + size] for start in range(0, len(values), size)]


def _running_parity(flags: Sequence[Timed]) -> list[Timed]:
    """Whether an odd number of the flags up to and including each is high."""

    def parity(some: Sequence[Timed]) -> Timed:
        return step(lambda bits: Cat(bits).xor(), some, name="parity")

    if len(flags) <= 8:
        return [parity(flags[: n + 1]) for n in range(len(flags))]
    groups = [_running_parity(group) for group in _groups(flags, 4)]
    ends = [group[-1] for group in groups]
    return [parity([*ends[:n], own]) for n, group in enumerate(groups) for own in group]


def _running_counts(flags: Sequence[Timed], bits: int) -> list[Timed]:
    """How many of the flags up to and including each are high, modulo 2**bits."""
    if bits == 1:
        return _running_parity(flags)
    if len(flags) <= 4:
        return [
            step(lambda some: truth_table(int.bit_count, Cat(some), bits), flags[: n + 1])
            for n in range(len(flags))
        ]

    def add(a: Value, b: Value) -> Value:
        carry, sums = Const(0), []
        for x, y in zip(a, b):
            sums.append(x ^ y ^ carry)
            carry = x & y | carry & (x ^ y)
        return Cat(sums)

    half = -(-len(flags) // 8) * 4
    first, second = _running_counts(flags[:half], bits), _running_counts(flags[half:], bits)
    return first + [step(add, first[-1], own, name="running_count") for own in second]


def _survivor_picks(good: Sequence[Timed], most: int, wanted: Timed) -> list[list[Timed]]:
    """For each of the first `most` good samples: whether it is at each place it could be."""
    bits = (most - 1).bit_length()
    counts = _running_counts(good, bits)

    def is_nth(nth: int, place: int) -> Timed:
        number = (nth + 1) % (1 << bits)
        return step(lambda on, ok, n: on & ok & (n == number), wanted, good[place], counts[place])

    return [[is_nth(nth, place) for place in range(nth, len(good))] for nth in range(most)]


def _any(flags: Sequence[Timed]) -> Timed:
    return tree(lambda some: step(lambda bits: Cat(bits).any(), some), flags, 12)


def _fill(parity: Value, like: Value) -> Value:
    """The first empty slot is zero, so an odd number of good samples has its median above."""
    return (~parity).replicate(len(like))


def middle_of_eight(flags: Sequence[Timed], taps: Sequence[Timed], enough: int) -> Middle:
    """The 3x3 case, from the eight neighbours and their flags."""
    some = _any([wire(lambda flag: ~flag, flag) for flag in flags])
    found = some if enough == 1 else step(lambda n: ~at_least(n, 9 - enough), count(flags))
    parity = _running_parity(flags)
    slots = [
        step(lambda use, flag, p, tap: Mux(use & flag, _fill(p, tap), tap), found, *each)
        for each in zip(flags, parity, taps)
    ]
    lower, upper = select(slots, (3, 4))
    return Middle(lower, upper, step(lambda use, p: use & p, found, parity[-1]), found)


def unflagged_middle(value: Timed, flag: Timed, needed: Mapping[int, int]) -> Middle:
    """Search around each sample, taking it to be flagged itself.

    `needed` maps the window sizes 3, 5 and 7, or the first one or two, to the good samples each
    must hold.
    """
    sizes = sorted(needed)
    if sizes not in ([3], [3, 5], [3, 5, 7]):
        raise ValueError(f"a window grows through the sizes 3, 5 and 7, not {sizes}")
    largest = sizes[-1]
    value, flag = align(value, flag)
    samples, flags = column(value, largest // 2), across(column(flag, largest // 2), largest // 2)
    taps = across(samples, largest // 2)
    if largest == 3:
        return middle_of_eight(ring(flags, 3), ring(taps, 3), needed[3])._replace(column=samples)

    def rings(taps: Sequence[Timed]) -> tuple[list[Timed], list[Timed]]:
        return [tap for size in sizes[:-1] for tap in ring(taps, size)], ring(taps, largest)

    good = [wire(lambda bad: ~bad, bad, name="good") for bad in flags]
    inner_good, outer_good = rings(good)
    counts = [count(ring(good, 3))]
    for size in sizes[1:]:
        counts.append(total([counts[-1], count(ring(good, size))]))
    enough = [step(lambda n: at_least(n, needed[size]), n) for size, n in zip(sizes, counts)]  # noqa: B023
    found = step(lambda e: Cat(e).any(), enough, name="found")
    outermost = step(lambda e: e[-1] & ~Cat(e[:-1]).any(), enough, name="outermost")
    between = step(lambda e: e[1] & ~e[0], enough, name="between")

    def is_empty(slot: int) -> Timed:
        def empty(outer: Value, mid: Value, any: Value, far: Value, near: list[Value]) -> Value:
            inside = Const(0) if not near else near[0] | ~any if slot < 8 else near[0] & mid
            return ~Mux(outer, far, inside)

        near = inner_good[slot : slot + 1]
        return step(empty, outermost, between, found, outer_good[slot], near, name="empty")

    # An even number of slots keeps the two middle ranks in the middle.
    most = max(needed[sizes[-2]] // 2 * 2, 2)
    empties = [is_empty(slot) for slot in range(len(outer_good))]
    empties += [
        step(lambda outer, n: ~(outer & at_least(n, nth + 1)), outermost, counts[-2])  # noqa: B023
        for nth in range(most)
    ]
    parity = _running_parity(empties)
    # Two bits steer a slot, so that with its two sources each bit of it is one LUT.
    steering = [
        step(lambda e, p, outer: Cat(e, Mux(e, p, outer)), empty, p, outermost, name="steering")
        for empty, p in zip(empties, parity)
    ]
    picks = _survivor_picks(inner_good, most, outermost)
    inner_taps, outer_taps = rings(taps)

    def steered(steer: Value, far: Value, near: list[Value]) -> Value:
        return Mux(steer[0], _fill(steer[1], far), Mux(steer[1], far, near[0]) if near else far)

    slots = [
        step(steered, steering[slot], far, inner_taps[slot : slot + 1], name="slot")
        for slot, far in enumerate(outer_taps)
    ]
    for nth, steer in enumerate(steering[len(outer_taps) :]):
        pieces = [
            step(one_hot_mux, *group, name="survivor")
            for group in zip(_groups(picks[nth], 8), _groups(inner_taps[nth:], 8))
        ]
        slots.append(step(_survivor, steer, pieces))
    lower, upper = select(slots, (len(slots) // 2 - 1, len(slots) // 2))
    return Middle(lower, upper, parity[-1], found, samples)


def _survivor(steer: Value, pieces: list[Value]) -> Value:
    result = Mux(steer[0], _fill(steer[1], pieces[0]), 0)
    for piece in pieces:
        result |= piece
    return result
