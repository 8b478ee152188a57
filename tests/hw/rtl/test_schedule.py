"""The scheduler's parts. What it builds is held against the models in tests/sim."""

from itertools import product

import numpy as np
import pytest
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.sim import Simulator

from unspeck.hw.rtl.schedule.emit import RomPool
from unspeck.hw.rtl.schedule.expressions import CYCLE, Interval, depth_of, interval_of
from unspeck.hw.rtl.schedule.graph import Table

A, B = Signal(4), Signal(signed(4))
KNOWN = {id(A): Interval(3, 11), id(B): Interval(-5, 2)}


def run(m, bench, clocked=False):
    simulator = Simulator(m)
    if clocked:
        simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()


@pytest.mark.parametrize(
    ("expression", "is_tight"),
    [
        (A + B, True),
        (B - A, True),
        (A * B, True),
        (A * B >> 2, True),
        (A[1:], True),
        (A[:2], True),
        (B[1:], False),
        (Cat(A, 1), True),
        (Cat(B, A), False),
        (Mux(A[0], A, B), False),
        ((A + B).as_unsigned(), False),
    ],
    ids=range(11),
)
def test_an_interval_holds_every_value(expression, is_tight):
    seen = []

    async def bench(ctx):
        for a, b in product(range(3, 12), range(-5, 3)):
            ctx.set(A, a)
            ctx.set(B, b)
            seen.append(ctx.get(expression))

    run(Module(), bench)
    least, most = interval_of(expression, KNOWN)
    assert least <= min(seen) and max(seen) <= most
    assert not is_tight or (least, most) == (min(seen), max(seen))


def test_wiring_takes_no_time_and_a_multiplier_a_whole_cycle():
    depths = [depth_of(each) for each in (Cat(A[1:], B), A ^ B, A + B, (A + B) ^ A, A * B)]
    assert depths == sorted(set(depths))
    assert (depths[0], depths[-1]) == (0, CYCLE)


def test_tables_that_share_a_block_keep_their_own_words():
    random, m, pool, address = np.random.default_rng(0), Module(), RomPool(), Signal(12)
    shapes = [(256, 9), (1024, 5), (4096, 2), (4096, 2), (512, 23)]
    tables = [Table(tuple(random.integers(0, 1 << w, n).tolist()), w) for n, w in shapes]
    words = [pool.read(table, address, cycle=0, name="word") for table in tables]
    pool.build(m)

    async def bench(ctx):
        for place in random.integers(0, 4096, 50).tolist():
            ctx.set(address, place)
            await ctx.tick()
            assert list(map(ctx.get, words)) == [t.words[place % len(t.words)] for t in tables]

    run(m, bench, clocked=True)
