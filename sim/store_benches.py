"""cocotb benches for the two ways in which a core gets its other frames."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles

from unspeck.hw.rtl.config import MIN_SIZE
from unspeck.hw.rtl.store.layout import ALIGNMENT, StoreLayout

from .beats import LAST, joined, pack, unpack
from .bench_job import CONFIG, LIMIT, start
from .harness import STORE_BASE

SIZE = MIN_SIZE, 24
LINE_BEATS = SIZE[1] // CONFIG.format.pixels_per_clock


def _frames(count: int) -> list[Any]:
    """A grainy slope, with a white speck that is elsewhere in each frame."""
    random, format = np.random.default_rng(0), CONFIG.format
    frames = np.indices(SIZE)[1, ..., None] + random.integers(
        60, 64, (count, *SIZE, format.channels)
    )
    for number, frame in enumerate(frames):
        top, left = 1 + 9 * (number % 2), 2 + 4 * number
        frame[top : top + 5, left : left + 3] = 250 - 40 * (number % 3)
    frames <<= CONFIG.settings.get("used_bits", format.bits) - 8
    frames = frames.astype("u1" if format.bits == 8 else "u2")
    return list(frames if format.channels > 1 else frames[..., 0])


async def _send(driver: Any, frames: list[Any]) -> None:
    await driver.set_controls(
        {"frame_height": SIZE[0], "frame_width": SIZE[1], **CONFIG.port_values}
    )
    for frame in frames:
        driver.queue(pack(frame, CONFIG.format))


async def _through(driver: Any, frames: list[Any], wanted: int) -> list[Any]:
    """Send frames, and wait until `wanted` frames have come out."""
    before = len(driver.cycles_out)
    await _send(driver, frames)
    return await _results(driver, frames, wanted, before)


async def _results(driver: Any, frames: list[Any], wanted: int, before: int = 0) -> list[Any]:
    """Flush what has been sent. `before` beats had come out earlier."""
    await driver.source.wait()
    if CONFIG.has_store:
        await driver.flush()
    while len(driver.cycles_out) < before + wanted * SIZE[0] * LINE_BEATS:
        await ClockCycles(driver.dut.aclk, 16)
    await ClockCycles(driver.dut.aclk, 2)
    data = np.split(driver.received().data, wanted)
    return [unpack(each, CONFIG.format, frames[0]) for each in data]


def _modelled(before: Any, frame: Any, after: Any) -> Any:
    around = {"previous": before, "next": after}
    return CONFIG.filter.apply(frame, bayer=CONFIG.format.bayer, **around, **CONFIG.settings)[0]


def _filtered(before: Any, frame: Any, after: Any) -> Any:
    result = _modelled(before, frame, after)
    assert (result != frame).any(), "the frame must show whether it was filtered"
    return result


@cocotb.test(skip=not CONFIG.has_store, **LIMIT)
async def first_reel(dut: Any) -> None:
    """Three frames while the RAMs still hold X: enough for a slow simulator."""
    driver, _ = await start(dut, idle=False, stall=False, seed=14)
    frames = _frames(3)
    wanted = [frames[0], _filtered(*frames), frames[2]]
    np.testing.assert_array_equal(await _through(driver, frames, 3), wanted)


@cocotb.test(skip=not CONFIG.has_store, **LIMIT)
async def memory_errors(dut: Any) -> None:
    """An error response is flagged, keeps the frame from being used, and stops nothing."""
    driver, _ = await start(dut, idle=False, stall=True, seed=11)
    frames, memory = _frames(5), driver.memory
    # The second frame's writes fail, so only the fourth has two good neighbours.
    memory.failing_writes = range(STORE_BASE + ALIGNMENT // 4, STORE_BASE + ALIGNMENT // 4 + 8)
    results = await _through(driver, frames, 5)
    wanted = [frames[0], results[1], frames[2], _filtered(*frames[2:]), frames[4]]
    np.testing.assert_array_equal(results, wanted)
    assert driver.store_errors == 1

    # These go to the second, third and fourth slots. The middle one cannot read the first.
    memory.failing_writes = range(0)
    memory.failing_reads = range(STORE_BASE + ALIGNMENT // 4, STORE_BASE + ALIGNMENT // 2)
    np.testing.assert_array_equal((await _through(driver, frames[:3], 3))[1:], frames[1:3])
    assert driver.store_errors > 1
    if CONFIG.axi_lite:
        assert await driver.read("status") >> 6 & 1

    memory.failing_reads = range(0)
    np.testing.assert_array_equal(
        (await _through(driver, frames[:3], 3))[1], _filtered(*frames[:3])
    )


@cocotb.test(skip=not CONFIG.has_store, **LIMIT)
async def store_base(dut: Any) -> None:
    """The store stays inside the size that the manual gives, wherever it is moved to."""
    driver, _ = await start(dut, idle=True, stall=False, seed=12)
    frames, size = _frames(5), StoreLayout(CONFIG).size(*SIZE)
    for base in (STORE_BASE, 0xFFFF_C000 - size + ALIGNMENT):
        await driver.set_controls({"store_base": base})
        driver.memory.touched.clear()
        np.testing.assert_array_equal(
            (await _through(driver, frames, 5))[2], _filtered(*frames[1:4])
        )
        assert min(driver.memory.touched) == base and max(driver.memory.touched) < base + size


async def _set_base_during(driver: Any, frame: int, base: int) -> None:
    """Give an address in the middle of a frame, counted from reset, while more are queued."""
    while len(driver.cycles_in) < (frame + 0.3) * SIZE[0] * LINE_BEATS:
        await ClockCycles(driver.dut.aclk, 1)
    await driver.set_controls({"store_base": base})


@cocotb.test(skip=not CONFIG.has_store, **LIMIT)
async def video_before_an_address(dut: Any) -> None:
    """Frames pass unfiltered and leave the memory alone; then a new address ends each reel."""
    driver, _ = await start(dut, idle=False, stall=True, seed=15)
    await driver.reset(store_base=None)
    frames, touched = _frames(3), driver.memory.touched
    await _send(driver, frames * 3)
    await _set_base_during(driver, 2, STORE_BASE)
    assert not touched, "the memory was used before there was an address"
    await _set_base_during(driver, 5, 4 * ALIGNMENT)
    reel = [frames[0], _filtered(*frames), frames[2]]
    np.testing.assert_array_equal(await _results(driver, frames, 9), [*frames, *reel, *reel])
    assert {each - each % ALIGNMENT for each in touched} == {STORE_BASE, 4 * ALIGNMENT}


@cocotb.test(skip=not CONFIG.has_store, **LIMIT)
async def store_at_address_zero(dut: Any) -> None:
    """A register is written with 0. A port is driven with 1, since 0 there means no address."""
    driver, _ = await start(dut, idle=False, stall=False, seed=16)
    await driver.reset(store_base=int(not CONFIG.axi_lite))
    frames = _frames(3)
    np.testing.assert_array_equal((await _through(driver, frames, 3))[1], _filtered(*frames))
    assert min(driver.memory.touched) == 0


@cocotb.test(skip=not (CONFIG.has_store and CONFIG.axi_lite and CONFIG.filter.counts), **LIMIT)
async def count_registers(dut: Any) -> None:
    """While the third frame waits in the store, each count's register is of the second."""
    driver, _ = await start(dut, idle=False, stall=False, seed=17)
    frames = _frames(3)
    await _send(driver, frames)
    while len(driver.cycles_out) < 2 * SIZE[0] * LINE_BEATS:
        await ClockCycles(dut.aclk, 16)
    for count in CONFIG.filter.counts:
        assert await driver.read(count.name) == count.of(frames[1], _filtered(*frames)) > 0


@cocotb.test(skip=CONFIG.has_store or not CONFIG.filter.neighbours, **LIMIT)
async def streams_out_of_step(dut: Any) -> None:
    """One stream starts in mid-frame and the other is cut short; the next frame is right."""
    driver, _ = await start(dut, idle=True, stall=True, seed=13)
    before, frame, after = _frames(3)
    early, late = (pack(each, CONFIG.format) for each in (before, after))
    short = late.take(slice(5 * LINE_BEATS + 3))
    short.tags[-1] |= LAST
    streams = [early.take(slice(4 * LINE_BEATS + 4, None)), early, early], [short, late]
    for source, pieces in zip(driver.side_sources, streams):
        driver.queue(joined(CONFIG.format, pieces), source)
    results = await _through(driver, [frame, frame], 2)
    stood_in = np.where(
        np.arange(frame.size).reshape(frame.shape) < frame.size * short.length // late.length,
        after,
        frame,
    )
    wanted = _modelled(before, frame, stood_in)
    np.testing.assert_array_equal(results, [wanted, _filtered(before, frame, after)])
