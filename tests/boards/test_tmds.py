import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from unspeck.boards.video.dvi import Encoder, Serialiser
from unspeck.boards.virtual.screen import decode

CONTROL = ["0010101011", "1101010100", "0010101010", "1101010101"]  # first bit sent first


def dvi_words(symbols):
    """DVI 1.0's encoding algorithm. A symbol is a byte, or the control bits in a tuple."""
    disparity = 0
    for symbol in symbols:
        if isinstance(symbol, tuple):
            disparity = 0
            yield int(CONTROL[symbol[0]][::-1], 2)
            continue
        ones = symbol.bit_count()
        xnor = ones > 4 or (ones == 4 and not symbol & 1)
        q = [symbol & 1]
        for place in range(1, 8):
            q.append(q[-1] ^ symbol >> place & 1 ^ xnor)
        surplus = 2 * sum(q) - 8
        invert = xnor if disparity == 0 or surplus == 0 else (disparity > 0) == (surplus > 0)
        word = [bit ^ invert for bit in q] + [not xnor, invert]
        disparity += 2 * sum(word) - 10
        yield sum(bit << place for place, bit in enumerate(word))


def test_encoder_follows_the_standard_and_the_decoder_undoes_it():
    random = np.random.default_rng(0).integers(0, 256, 4000).tolist()
    symbols = [(0,), *range(256), (1,), *random, (2,), *[0] * 20, (3,), *[255] * 20]
    encoder, words = Encoder(), []

    async def bench(context):
        for symbol in [*symbols, 0]:
            active = isinstance(symbol, int)
            context.set(encoder.active, active)
            context.set(*((encoder.data, symbol) if active else (encoder.control, symbol[0])))
            await context.tick()
            words.append(context.get(encoder.word))

    simulator = Simulator(encoder)
    simulator.add_clock(40e-9)
    simulator.add_testbench(bench)
    simulator.run()
    assert words[1:] == list(dvi_words(symbols))
    decoded = zip(*decode(np.array(words[1:])))
    assert [byte if byte >= 0 else (control,) for byte, control in decoded] == symbols


@pytest.mark.parametrize("skew", [-3, -0.1, 0.1, 3])
def test_serialiser_sends_every_bit_in_order_and_samples_settled_words(skew):
    m = Module()
    sync = ClockDomain("sync")
    m.domains += [sync, ClockDomain("fast")]
    m.submodules.serialiser = serialiser = Serialiser(2)
    words = np.random.default_rng(1).integers(0, 1024, (30, 2)).tolist()
    lanes, changes = ["", ""], []

    async def pixels(context):
        context.set(sync.rst, 1)
        for _ in range(3):
            await context.tick()
        context.set(sync.rst, 0)
        for pair in [*words, [0, 0], [0, 0], [0, 0]]:
            context.set(serialiser.words, pair)
            await context.tick()
            changes.append(len(lanes[0]))

    async def pins(context):
        async for *_, pairs in context.tick("fast").sample(serialiser.pairs):
            for lane in range(2):
                lanes[lane] += f"{pairs[lane]:02b}"[::-1]

    simulator = Simulator(m)
    simulator.add_clock(40e-9, phase=20e-9)
    simulator.add_clock(8e-9, phase=(4 + skew) * 1e-9, domain="fast")
    simulator.add_testbench(pixels)
    simulator.add_testbench(pins, background=True)
    simulator.run()
    starts = {lanes[n].find("".join(f"{pair[n]:010b}"[::-1] for pair in words)) for n in range(2)}
    assert len(starts) == 1
    # The word is taken at the second to the fourth of the five fast edges after it changes.
    assert (starts.pop() - changes[0]) // 2 in (2, 3, 4)
