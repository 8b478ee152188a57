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


def _frames(count: int) -> list[Any]:
    """A grainy slope, with a white speck that is elsewhere in each frame."""
    random, format = np.random.default_rng(0), CONFIG.format
    frames = np.indices(SIZE)[1, ..., None] + random.integers(
        60, 64, (count, *SIZE, format.channels)
    )
    for number, frame in enumerate(frames):
        frame[4:10, 2 + 4 * number : 6 + 4 * number] = 250 - 40 * (number % 3)
    frames = (frames << CONFIG.settings["used_bits"] - 8).astype("u1" if format.bits == 8 else "u2")
    return list(frames if format.channels > 1 else frames[..., 0])


async def _through(driver: Any, frames: list[Any], wanted: int) -> list[Any]:
    """Send frames, and wait until `wanted` frames have come out."""
    before = len(driver.cycles_out)
    await driver.set_controls(
        {"frame_height": SIZE[0], "frame_width": SIZE[1], **CONFIG.port_values}
    )
    for frame in frames:
        driver.queue(pack(frame, CONFIG.format))
    await driver.source.wait()
    if CONFIG.has_store:
        await driver.flush()
    while len(driver.cycles_out) < before + wanted * SIZE[0] * SIZE[1]:
        await ClockCycles(driver.dut.aclk, 16)
    await ClockCycles(driver.dut.aclk, 2)
    data = np.split(driver.received().data, wanted)
    return [unpack(each, CONFIG.format, frames[0]) for each in data]


def _filtered(before: Any, frame: Any, after: Any) -> Any:
    result = CONFIG.filter.apply(frame, previous=before, next=after, **CONFIG.settings).picture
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


@cocotb.test(skip=CONFIG.has_store or not CONFIG.filter.neighbours, **LIMIT)
async def streams_out_of_step(dut: Any) -> None:
    """One stream starts in mid-frame and the other is cut short; the next frame is right."""
    driver, _ = await start(dut, idle=True, stall=True, seed=13)
    before, frame, after = _frames(3)
    early, late = (pack(each, CONFIG.format) for each in (before, after))
    short = late.take(slice(5 * SIZE[1] + 3))
    short.tags[-1] |= LAST
    streams = [early.take(slice(100, None)), early, early], [short, late]
    for source, pieces in zip(driver.side_sources, streams):
        driver.queue(joined(CONFIG.format, pieces), source)
    results = await _through(driver, [frame, frame], 2)
    stood_in = np.where(
        np.arange(frame.size).reshape(frame.shape) < frame.size * short.length // late.length,
        after,
        frame,
    )
    wanted = CONFIG.filter.apply(frame, previous=before, next=stood_in, **CONFIG.settings).picture
    np.testing.assert_array_equal(results, [wanted, _filtered(before, frame, after)])
