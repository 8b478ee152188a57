"""What a filter may declare, shown on small filters that exist only here."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from amaranth import Mux
from amaranth_sim import simulate

from unspeck import InputError
from unspeck.hw.interfaces.axi_stream import AxiCore
from unspeck.hw.rtl.config import CoreConfig, VideoFormat
from unspeck.hw.rtl.datapath.values import step
from unspeck.hw.rtl.datapath.window import window
from unspeck.hw.rtl.memory.delays import DelayLine
from unspeck.hw.rtl.shell.core import Core
from unspeck.model.filter import Filter, Restored
from unspeck.model.options import MASK, NEXT, PREVIOUS, SAMPLES
from unspeck.model.state import State
from unspeck.pipeline.engines import ModelEngine

FRAMES = np.random.default_rng(0).integers(0, 256, (4, 16, 20), np.uint8)


def declared(restore=None, **fields):
    return Filter(
        name="trial",
        summary="",
        own_options=(),
        restore=restore,
        vertical_radius=lambda _: 2,
        **fields,
    )


@pytest.fixture
def through_core(monkeypatch):
    def through_core(filter, build, lanes, **planes):
        """Both results of a frame that is sent twice."""
        monkeypatch.setitem(sys.modules, "unspeck.hw.rtl.cores.trial", SimpleNamespace(build=build))
        format = VideoFormat(max_width=20, pixels_per_clock=lanes, bayer=True)
        core = Core(CoreConfig(filter=filter, settings=filter.settings(8, {}), format=format))
        line, results = 20 // lanes, []

        def word(name, n):
            shifts = np.arange(lanes) * (1 if name == "mask" else 8)
            return int(
                (planes[name].reshape(-1, lanes)[n % (16 * line)].astype(int) << shifts).sum()
            )

        async def bench(ctx):
            for port, value in ((core.frame_width, 20), (core.frame_height, 16), (core.o.ready, 1)):
                ctx.set(port, value)
            sent = 0
            while len(results) < 2 * 16 * line:
                tags = {"first": sent % (16 * line) == 0, "last": sent % line == line - 1}
                ctx.set(core.i.payload, {name: word(name, sent) for name in planes} | tags)
                ctx.set(core.i.valid, sent < 2 * 16 * line)
                sent += ctx.get(core.i.ready)
                if ctx.get(core.o.valid):
                    results.append(ctx.get(core.o.payload.data))
                await ctx.tick()

        simulate(core, bench)
        return np.array(results, f"<u{lanes}").view(np.uint8).reshape(2, 16, 20)

    return through_core


@pytest.mark.parametrize("lanes", [1, 4])
def test_named_inputs_reach_the_model_and_the_core(through_core, lanes):
    def restore(plane, *, bits, border, mask, previous, next):
        return Restored(np.where(mask, previous, next ^ plane), mask)

    def build(frame):
        mask, previous, following = (frame.inputs[n] for n in ("mask", "previous", "next"))
        centre = window(frame.samples, 3)[4]
        return step(lambda m, a, b, c: Mux(m, a, b ^ c), mask, previous, following, centre)

    filter = declared(restore, inputs=(SAMPLES, MASK, PREVIOUS, NEXT))
    sides = {"mask": FRAMES[1] > 128, "previous": FRAMES[2], "next": FRAMES[3]}
    wanted = np.where(sides["mask"], FRAMES[2], FRAMES[3] ^ FRAMES[0])
    np.testing.assert_array_equal(filter.apply(FRAMES[0], bayer=True, **sides).picture, wanted)
    np.testing.assert_array_equal(
        through_core(filter, build, lanes, data=FRAMES[0], **sides), [wanted] * 2
    )
    config = CoreConfig(filter=filter, settings=filter.settings(8, {}), format=VideoFormat())
    assert len(AxiCore(config).s_axis_previous_tdata) == 8


@pytest.mark.parametrize("lanes", [1, 4])
def test_a_position_and_windows_of_two_strides(through_core, lanes):
    def build(frame):
        near, far = window(frame.samples, 3)[0], window(frame.samples, 3, stride=2)[8]
        both = step(lambda a, b: a ^ b, near, far)
        return step(lambda v, x, y: v + x + (y << 4), both, *frame.position(), shape=8)

    y, x = np.indices((16, 20))
    far = np.empty_like(FRAMES[0])
    for phase in (np.s_[a::2, b::2] for a in (0, 1) for b in (0, 1)):
        far[phase] = np.pad(FRAMES[0][phase], 1, "reflect")[2:, 2:]
    wanted = (np.pad(FRAMES[0], 1, "reflect")[:-2, :-2] ^ far) + x + 16 * y
    result = through_core(declared(together=True), build, lanes, data=FRAMES[0])
    np.testing.assert_array_equal(result, [wanted % 256] * 2)


def test_a_state_goes_from_frame_to_frame_in_the_model_and_the_core(through_core):
    def restore(plane, *, bits, border, tint):
        return Restored(plane ^ np.uint8(tint), plane > 0)

    def build(frame):
        tint = frame.state["tint"]
        frame.keep("tint", tint + frame.sum(frame.samples))
        return step(lambda centre: centre ^ tint, window(frame.samples, 3)[4])

    def update(tint, seen, settings):
        return (tint + int(seen.picture.sum())) % 256

    filter = declared(restore, state=(State(name="tint", bits=8, initial=5, update=update),))
    wanted = [FRAMES[0] ^ 5, FRAMES[0] ^ (5 + int(FRAMES[0].sum())) % 256]
    engine = ModelEngine(filter, filter.settings(8, {}), bayer=True)
    np.testing.assert_array_equal([engine.frame(FRAMES[0]).picture for _ in wanted], wanted)
    np.testing.assert_array_equal(engine.still(FRAMES[0]).picture, wanted[1])
    np.testing.assert_array_equal(through_core(filter, build, 2, data=FRAMES[0]), wanted)


def test_an_input_that_is_not_declared_is_refused():
    with pytest.raises(InputError, match="takes no previous"):
        declared().apply(FRAMES[0], previous=FRAMES[1])


@pytest.mark.parametrize("cycles", [2, 5, 16, 17, 18, 34, 35])
def test_a_delay_line_is_as_long_as_it_is_asked_to_be(cycles):
    line, seen = DelayLine(8, cycles), []

    async def bench(ctx):
        for value in range(100):
            ctx.set(line.i, value)
            seen.append(ctx.get(line.o))
            await ctx.tick()

    simulate(line, bench)
    assert seen[cycles:] == list(range(100 - cycles))
