"""cocotb benches that hold a core's Verilog to its model. `runner.run_benches` starts them."""

from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles

from unspeck.hw.registers import register_map
from unspeck.hw.rtl.config import MIN_SIZE
from unspeck.hw.rtl.defect_entries import EVERY_ROW, entries_for
from unspeck.model.sensor.learning import Learnt

from .beats import LAST
from .bench_job import CONFIG, JOB, LIMIT, start
from .driver import pauses
from .frames import branch_frames
from .reels import scenario_for
from .sampling import random_defects
from .scenario import FAULTS, Scenario


def _with_faults(scenario: Scenario, faults: list[str | None]) -> Scenario:
    for fault in faults:
        scenario.add_random(fault, (MIN_SIZE, MIN_SIZE))
    # The source sends whole lines, so registers could not be written between two starts in one.
    if CONFIG.axi_lite and not all((sent.tags & LAST).any() for _, sent, *_ in scenario.transfers):
        return _with_faults(scenario_for(CONFIG, scenario.random), faults)
    return scenario


@cocotb.test(**LIMIT)
async def every_branch(dut: Any) -> None:
    """Random, flat, saturated, photographic and densely damaged frames, with stalls."""
    driver, scenario = await start(dut, idle=True, stall=True, seed=1)
    for plane in branch_frames(CONFIG.filter.name, CONFIG.settings):
        scenario.add(scenario.fitted(plane))
    await driver.play(scenario)


@cocotb.test(**LIMIT)
async def first_frames(dut: Any) -> None:
    """Two frames while the RAMs still hold X, the first cut short: enough for a slow simulator."""
    driver, scenario = await start(dut, idle=True, stall=False, seed=0)
    await driver.play(_with_faults(scenario, ["early-sof", None]))


@cocotb.test(**LIMIT)
@cocotb.parametrize(idle=[False, True], stall=[False, True])
async def back_to_back(dut: Any, idle: bool, stall: bool) -> None:
    """The widest frame, the smallest and another, each with options of its own."""
    driver, scenario = await start(dut, idle=idle, stall=stall, seed=2 + idle + 2 * stall)
    for size in ((MIN_SIZE, CONFIG.format.max_width), (MIN_SIZE, MIN_SIZE), None):
        scenario.add_random(size=size)
    await driver.play(scenario)


@cocotb.test(skip=CONFIG.has_store, **LIMIT)
async def rate_and_latency(dut: Any) -> None:
    """With no stalls a beat passes each cycle, after the latency that the header states."""
    driver, scenario = await start(dut, idle=False, stall=False, seed=6)
    scenario.add_random(size=(CONFIG.vertical_radius + MIN_SIZE, CONFIG.format.max_width))
    await driver.play(scenario)
    line = scenario.transfers[0].controls["frame_width"] // CONFIG.format.pixels_per_clock
    lines, cycles = JOB["latency"]
    assert set(np.diff(driver.cycles_in)) == {1}
    # The flush starts after a gap of one cycle.
    delays = np.subtract(driver.cycles_out, driver.cycles_in) - (lines * line + cycles)
    assert delays[0] == 0
    assert set(np.diff(delays)) <= {0, 1} and delays[-1] <= 1
    assert driver.counts_out[-1] == int(dut.changed_count.value), "the count came after its frame"


@cocotb.test(**LIMIT)
async def broken_streams(dut: Any) -> None:
    """Each fault raises its flag, and the frame after it is exactly right."""
    driver, scenario = await start(dut, idle=True, stall=True, seed=7)
    between_good_frames = [kind for fault in FAULTS for kind in (fault, None)]
    await driver.play(_with_faults(scenario, ["no-sof", None, *between_good_frames]))


@cocotb.test(**LIMIT)
async def reset_in_mid_stream(dut: Any) -> None:
    """One cycle of reset, as a frame goes in and as it is flushed out."""
    driver, first = await start(dut, idle=False, stall=True, seed=8)
    first.add_random(size=(MIN_SIZE, MIN_SIZE))
    for share in (0.6, 1.0):
        await driver.send(first)
        while len(driver.cycles_in) < share * first.expected_length:
            await ClockCycles(dut.aclk, 1)
        # A frame store is then in the middle of writing, and of reading.
        if CONFIG.has_store and share == 1:
            await ClockCycles(dut.aclk, 150)
        await driver.reset()
        scenario = scenario_for(CONFIG, first.random)
        scenario.add_random()
        await driver.play(scenario)
        await driver.reset()


@cocotb.test(skip=not CONFIG.axi_lite, **LIMIT)
async def registers(dut: Any) -> None:
    """Reset values, byte strobes, bypass, hold, status and counters, on a bus that stalls."""
    driver, scenario = await start(dut, idle=False, stall=True, seed=9)
    writer, reader = driver.manager.write_if, driver.manager.read_if
    for channel in (writer.aw_channel, writer.w_channel, writer.b_channel, reader.r_channel):
        channel.set_pause_generator(pauses(scenario.random.spawn(1)[0]))

    if CONFIG.has_store:
        await driver.write("store_base", 0)
    for register in register_map(CONFIG):
        reset = sum(field.reset << field.low for field in register.fields)
        writable = sum((1 << f.bits) - 1 << f.low for f in register.fields if f.access == "rw")
        assert await driver.read(register.name) == reset, register.name
        if register.fields[0].access == "wo":
            continue
        await driver.write(register.name, 0xFFFFFFFF)
        assert await driver.read(register.name) == reset | writable, register.name
        await driver.write(register.name, reset)
    await driver.manager.write_dword(0xFC, 0xFFFFFFFF)
    assert await driver.manager.read_dword(0xFC) == 0
    await driver.write("frame_height", 0x1234)
    await driver.manager.write_byte(driver.offsets["frame_height"] + 1, 0x56)
    assert await driver.read("frame_height") == 0x5634

    def picture() -> Any:
        return scenario.fitted(scenario.random_plane((MIN_SIZE, MIN_SIZE)))

    scenario.add(picture(), bypass=True)
    scenario.add(picture(), fault="late-eol")
    scenario.add(picture())
    await driver.play(scenario)
    # A frame store makes a broken frame whole, and is sent two more frames around the last.
    counted = [5 if CONFIG.has_store else 2, 1]
    assert await driver.read("changed_count") == int(dut.changed_count.value)
    assert [await driver.read(name) for name in ("frame_count", "error_count")] == counted
    assert await driver.read("status") == 0b100010
    await driver.write("status", 0b000010)
    assert await driver.read("status") == 0b100000

    # A held width of zero does not reach the core until it is let go.
    frame = scenario.transfers[-1].sent
    await driver.write("control", 0b10)
    await driver.write("frame_width", 0)
    for control, size_error in ((0b10, 0), (0b00, 1)):
        await driver.write("control", control)
        driver.queue(frame)
        await driver.source.wait()
        assert await driver.read("status") >> 4 & 1 == size_error


@cocotb.test(skip=not (CONFIG.axi_lite and CONFIG.defect_table), **LIMIT)
async def defect_table(dut: Any) -> None:
    """A new table takes effect whole at a start of frame, and one that is refused never does."""
    driver, scenario = await start(dut, idle=True, stall=True, seed=10)
    size, room = (MIN_SIZE, CONFIG.format.max_width), CONFIG.defect_table

    def table() -> list[int]:
        return entries_for(random_defects(scenario.random, size, room), room, size[1])

    async def write(entries: list[int], control: int) -> int:
        await driver.write("defect_control", 0b01)
        for entry in entries:
            await driver.write("defect_entry", entry)
        await driver.write("defect_control", control)
        return await driver.read("defect_status") & 0b11

    async def start_frame() -> None:
        scenario.add_random(size=size)
        await driver.source.wait()
        await driver.set_controls(scenario.transfers[-1].controls)
        before = len(driver.cycles_in)
        driver.queue(scenario.transfers[-1].sent)
        while len(driver.cycles_in) < before + 8:
            await ClockCycles(dut.aclk, 1)

    full = [row << 16 | 1 for row in range(room)]
    await start_frame()
    # Each table is written while a frame is going through.
    for entries in (table(), table(), full, [], table()):
        assert await write(entries, 0b10) == 0b01
        scenario.table = entries
        await start_frame()
        assert await driver.read("defect_status") == room << 16
    unsorted, outside = [0x20001, 0x10001], [EVERY_ROW << 16 | -(-size[1] // 4) << 4 | 1]
    for entries in ([*full, room << 16 | 1], unsorted, [0x10001, 0x10002], outside):
        assert await write(entries, 0b10) == 0b10
        await start_frame()
    assert await write(table(), 0) == 0
    await start_frame()
    await driver.finish(scenario)


async def _play_one(driver: Any, scenario: Scenario, fault: str | None = None) -> None:
    """Send one more frame, and wait until all of it is out."""
    scenario.add_random(fault)
    await driver.set_controls(scenario.transfers[-1].controls)
    driver.queue(scenario.transfers[-1].sent)
    while len(driver.cycles_out) < scenario.expected_length:
        await ClockCycles(driver.dut.aclk, 20)


@cocotb.test(skip=not (CONFIG.axi_lite and CONFIG.filter.observer), **LIMIT)
async def measurements(dut: Any) -> None:
    """Each measurement's register has the model's value, frame after frame."""
    driver, scenario = await start(dut, idle=False, stall=False, seed=11)
    for number in range(24):
        await _play_one(driver, scenario, "early-eol" if number == 5 else None)
        found = {each.name: await driver.read(f"kept_{each.name}") for each in CONFIG.state}
        assert found == {name: scenario.kept[name] for name in found}, f"frame {number}"
    await driver.finish(scenario)


@cocotb.test(skip=not (CONFIG.axi_lite and CONFIG.learnt_entries), **LIMIT)
async def learnt_list(dut: Any) -> None:
    """The list reads as the model's, says when it is full, and goes on from one that is loaded."""
    driver, scenario = await start(dut, idle=False, stall=False, seed=12)
    room, was_full, longest = CONFIG.learnt_entries, False, 0
    for number in range(18):
        await _play_one(driver, scenario)
        learnt = scenario.kept["learnt"]
        assert await driver.read("status") >> 9 & 1 == learnt.is_full
        was_full, longest = was_full or learnt.is_full, max(longest, len(learnt.places))
        if number % 6 != 5:
            continue
        await driver.write("learnt_control", 0b001)
        assert await driver.read("learnt_status") == room << 16 | len(learnt.places)
        found = [await driver.read("learnt_entry") for _ in range(len(learnt.places) + 2)]
        assert found == [*learnt.entries(), 0xFFFFFFFF, 0xFFFFFFFF]
        # One more than there is room for, which is dropped.
        entries = [n // 4 << 16 | n % 4 << 4 | n % 15 + 1 for n in range(room + 1)]
        for entry in entries:
            await driver.write("learnt_load", entry)
        await driver.write("learnt_control", 0b010 if number == 11 else 0b100)
        scenario.replace_state(learnt=Learnt.loaded(entries[:room]) if number == 11 else learnt)
    await driver.finish(scenario)
    assert was_full and longest == room
