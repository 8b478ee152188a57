"""cocotb benches that hold a core's Verilog to its model. `runner.run_benches` starts them."""

import json
import os
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

from unspeck.hw.registers import register_map
from unspeck.hw.rtl.config import MIN_SIZE, CoreConfig
from unspeck.hw.rtl.defect_entries import EVERY_ROW, entries_for
from unspeck.hw.rtl.store.layout import ALIGNMENT, StoreLayout
from unspeck.model.operators import mipi
from unspeck.model.sensor.learning import Learnt

from .beats import LAST, Beats, joined, pack, unpack
from .camera import Timing, frames_in, raster, with_gaps
from .driver import Driver, pauses
from .frames import branch_frames
from .harness import STORE_BASE
from .reels import scenario_for
from .sampling import random_defects
from .scenario import FAULTS, Scenario

JOB = json.loads(os.environ["UNSPECK_BENCH"])
CONFIG = CoreConfig.make(JOB["filter"], **JOB["options"])
SMALLEST = MIN_SIZE, CONFIG.format.min_width
IS_LIVE = CONFIG.wrapping.interface != "axi" or CONFIG.wrapping.free_running

# A core that hangs fails after 400,000 cycles.
LIMIT: dict[str, Any] = {"timeout_time": 4, "timeout_unit": "ms"}


async def start(dut: Any, *, idle: bool, stall: bool, seed: int) -> tuple[Driver, Scenario]:
    random = np.random.default_rng([JOB["seed"], seed])
    driver = Driver(dut, CONFIG)
    await driver.reset(3)
    paused: list[Any] = [driver.source, *driver.side_sources] if idle else []
    if stall:
        paused += [driver.sink, *(driver.memory.channels if CONFIG.has_store else ())]
    for port in paused:
        port.set_pause_generator(pauses(random.spawn(1)[0]))
    return driver, scenario_for(CONFIG, random)


def _with_faults(scenario: Scenario, faults: list[str | None]) -> Scenario:
    for fault in faults:
        scenario.add_random(fault, SMALLEST)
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
    for size in ((MIN_SIZE, CONFIG.format.max_width), SMALLEST, None):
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
    first.add_random(size=SMALLEST)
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
        return scenario.fitted(scenario.random_plane(SMALLEST))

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
        defects = random_defects(scenario.random, size, room, CONFIG.defect_patterns)
        return entries_for(defects, room, size[1], CONFIG.defect_patterns)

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


@cocotb.test(
    skip=CONFIG.frame_store == "axi" or not (CONFIG.axi_lite and CONFIG.filter.observer), **LIMIT
)
async def measurements(dut: Any) -> None:
    """Each measurement's register has the model's value, frame after frame.

    A frame store holds frames back, so with one no frame can be awaited by itself.
    """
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


SIZE = MIN_SIZE, SMALLEST[1] + 8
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
    given: dict[str, Any] = {"bayer": CONFIG.format.bayer, "kept": CONFIG.filter.initial_state()}
    return CONFIG.filter.apply(frame, **given | around | CONFIG.settings)[0]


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


@cocotb.test(skip=not IS_LIVE, **LIMIT)
async def live_video(dut: Any) -> None:
    """A sensor that never waits, on sync pins or on AXI, and with any clock of its own."""
    wrapping, lanes = CONFIG.wrapping, CONFIG.format.pixels_per_clock
    scenario = scenario_for(CONFIG, np.random.default_rng(JOB["seed"]))
    pictures = [scenario.random_plane(SIZE) for _ in range(3)]
    scenario.has_masks = False
    for picture in pictures:
        scenario.add(picture)

    def words(beats: Beats) -> Any:
        return np.reshape([int.from_bytes(row, "little") for row in beats.data], (SIZE[0], -1))

    sent = [words(each.sent) for each in scenario.transfers]
    if wrapping.packing:
        packed = (mipi.pack(each, CONFIG.format.bits) for each in pictures)
        sent = [
            np.pad(each, ((0, 0), (0, -each.shape[1] % lanes))).view(f"<u{lanes}")
            for each in packed
        ]
    line, (lines, cycles) = sent[0].shape[1] + 9, JOB["latency"]
    timing = Timing(line, (lines + 6) * line + 2 * cycles, front_porch=3)
    waves = raster([*sent, [np.zeros(1)]], timing)
    waves = {name: wave[:-1] for name, wave in waves.items()}
    if wrapping.gaps:
        waves = with_gaps(waves, scenario.random)
    if not hasattr(dut, "vid_in_de"):
        de = waves["vid_in_de"]
        first = de * (np.cumsum(de) % (SIZE[0] * LINE_BEATS) == 1)
        ports = {
            "valid": de,
            "data": waves["vid_in_data"],
            "user": first,
            "last": de & ~np.roll(de, -1),
        }
        waves = {f"s_axis_t{name}": wave for name, wave in ports.items()}
    controls = scenario.transfers[0].controls | {
        "aresetn": 0,
        "m_axis_tready": 1,
        "end_of_frame": 0,
    }
    for name, value in controls.items():
        if hasattr(dut, name):
            getattr(dut, name).value = value
    inverted = {f"vid_{way}_{name}" for name in wrapping.inverted for way in ("in", "out")}
    clock = dut.vid_in_clk if wrapping.input_clock else dut.aclk
    Clock(dut.aclk, 10, "ns").start(start_high=False)
    if wrapping.input_clock:
        Clock(clock, 14, "ns").start(start_high=False)
    is_raster = hasattr(dut, "vid_out_de")
    watched = ("vid_out_vsync", "vid_out_de", "vid_out_data")
    watched = watched if is_raster else ("m_axis_tuser", "m_axis_tvalid", "m_axis_tdata")
    seen = []

    async def watch() -> None:
        while True:
            await RisingEdge(dut.aclk)
            seen.append([int(getattr(dut, name).value) ^ (name in inverted) for name in watched])
            assert not dut.overflow.value and not int(dut.stream_error.value)

    for cycle in range(-8, len(next(iter(waves.values())))):
        for name, wave in waves.items():
            getattr(dut, name).value = int(wave[max(cycle, 0)]) ^ (name in inverted)
        if cycle == -1:
            dut.aresetn.value = 1
            cocotb.start_soon(watch())
        await RisingEdge(clock)
    marks, valid, data = np.transpose(seen)
    if is_raster:
        found = frames_in(marks, valid, data)
    else:
        assert np.flatnonzero(marks[valid > 0]).tolist() == [
            n * SIZE[0] * LINE_BEATS for n in range(3)
        ]
        found = data[valid > 0].reshape(3, SIZE[0], -1)
    np.testing.assert_array_equal(found, [words(each.expected) for each in scenario.transfers])


@cocotb.test(skip=not CONFIG.filter.name.startswith("tramline"), **LIMIT)
async def scratched_reel(dut: Any) -> None:
    """Enough frames of one shot for its scratches to be corrected, with stalls."""
    driver, scenario = await start(dut, idle=True, stall=True, seed=18)
    scenario.add_random(size=(64, 32))
    while sum((each.sent.data != each.expected.data).any() for each in scenario.transfers) < 2:
        scenario.add_random()
    await driver.play(scenario)
