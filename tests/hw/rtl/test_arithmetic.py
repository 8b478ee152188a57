import numpy as np
import pytest
from amaranth import signed, unsigned
from amaranth_sim import simulate, through_kernel

from unspeck.hw.rtl.blocks import Kernel
from unspeck.hw.rtl.datapath.values import step
from unspeck.hw.rtl.logic import Accumulator
from unspeck.hw.rtl.operators import arithmetic

PAIRS = np.array(list(np.ndindex(16, 16)))
A, B = PAIRS.T


def result(function, rows, shape):
    rows = np.reshape(rows, (len(rows), -1))
    kernel = Kernel(lambda values: [function(*values)], count=rows.shape[1], shape=shape)
    return through_kernel(kernel, rows)[:, 0]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (arithmetic.minimum, np.minimum(A, B)),
        (arithmetic.maximum, np.maximum(A, B)),
        (arithmetic.distance, abs(A - B)),
        (arithmetic.midpoint, (A + B + 1) // 2),
    ],
)
@pytest.mark.parametrize("delays", [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_every_pair_whichever_operand_is_stored_inverted(function, expected, delays):
    def registered(*values):
        return function(*(value.registered(cycles) for value, cycles in zip(values, delays)))

    assert np.array_equal(result(registered, PAIRS, 4), expected)


@pytest.mark.parametrize("divisor", [3, 9, 25, 49])
def test_division_by_a_constant(divisor):
    dividends = np.r_[0 : 256 * divisor : 37, 256 * divisor - 1]
    quotients = result(lambda n: arithmetic.divide(n, divisor, 8), dividends, 14)
    assert np.array_equal(quotients, dividends // divisor)


def test_division_by_a_value():
    rows = PAIRS[B > 0]
    quotients = result(lambda n, d: arithmetic.divide(n, d, 4), rows, 4)
    assert np.array_equal(quotients, rows[:, 0] // rows[:, 1])


@pytest.mark.parametrize("bits", [3, 7, 9])
def test_look_up_repeats_its_last_entry(bits):
    table = np.random.default_rng(bits).integers(-99, 99, 2**bits * 5 // 8).tolist()
    found = result(lambda index: arithmetic.look_up(table, index), range(2**bits), bits)
    assert found.tolist() == table + table[-1:] * (2**bits - len(table))


@pytest.mark.parametrize("shape", [signed(7), unsigned(6), signed(4)], ids=str)
def test_clamp(shape):
    values = np.arange(2**shape.width) - shape.signed * 2 ** (shape.width - 1)
    assert np.array_equal(
        result(lambda v: arithmetic.clamp(v, 4), values, shape), values.clip(0, 15)
    )


@pytest.mark.parametrize("bound", [0, 1, 10, 31, 32])
def test_at_least(bound):
    flags = result(lambda v: step(lambda n: arithmetic.at_least(n, bound), v), range(32), 5)
    assert np.array_equal(flags, np.arange(32) >= bound)


def test_count():
    flags = np.random.default_rng(0).random((50, 13)) < np.linspace(0, 1.2, 50)[:, None]
    assert np.array_equal(result(lambda *f: arithmetic.count(f), flags * 1, 1), flags.sum(axis=1))


@pytest.mark.parametrize("term", [signed(20), unsigned(12), unsigned(20)], ids=str)
def test_accumulator_carries_between_its_pieces(term):
    dut = Accumulator(term, signed(36))
    terms = np.random.default_rng(0).integers(0, 2**term.width, 300) - term.signed * 2**19

    async def bench(ctx):
        for value in [*terms.tolist(), *[0] * (dut.latency - 1)]:
            ctx.set(dut.term, value)
            await ctx.tick()
        assert ctx.get(dut.total) == terms.sum()
        ctx.set(dut.clear, 1)
        await ctx.tick()
        assert ctx.get(dut.total) == 0

    simulate(dut, bench)
