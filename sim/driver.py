"""The cocotb side of a bench: AXI drivers around a core, and a watch on its ports."""

import itertools
import logging
from collections.abc import Iterator
from typing import Any, ClassVar

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge, Timer
from cocotbext import axi
from cocotbext.axi.sparse_memory import SparseMemory

from unspeck.hw.interfaces.axi_stream import stream_prefixes
from unspeck.hw.registers import register_map
from unspeck.hw.rtl.config import CoreConfig

from .beats import FIRST, LAST, MASK_SHIFT, Beats, beat_bytes, joined
from .harness import STORE_BASE
from .reels import check_counts
from .scenario import Scenario, Seen, SentFrame


class AxiMemory:
    """Its slave asserts the 4 KB rule and `wlast` by itself, and answers SLVERR where we raise."""

    def __init__(self, dut: Any, **clocking: Any) -> None:
        self._bytes = SparseMemory(1 << 32)
        self.failing_reads = self.failing_writes = range(0)
        #: Every address that has been read or written.
        self.touched: set[int] = set()
        slave = axi.AxiSlave(axi.AxiBus.from_prefix(dut, "m_axi"), target=self, **clocking)
        writes, reads = slave.write_if, slave.read_if
        self.channels = [writes.aw_channel, writes.w_channel, writes.b_channel]
        self.channels += [reads.ar_channel, reads.r_channel]

    def _touch(self, address: int, failing: range) -> None:
        self.touched.add(address)
        if address in failing:
            raise OSError(f"address {address:#x} is set to fail")

    async def read(self, address: int, length: int) -> bytes:
        self._touch(address, self.failing_reads)
        return bytes(self._bytes.read(address, length))

    async def write(self, address: int, data: bytes) -> None:
        self._touch(address, self.failing_writes)
        self._bytes.write(address, data)


class _MaskedBus(axi.AxiStreamBus):
    """cocotbext-axi knows no mask, so it travels as tid."""

    _optional_signals: ClassVar = {"tid": "mask"} | {
        name: name for name in ("tvalid", "tready", "tlast", "tuser")
    }


def pauses(random: np.random.Generator) -> Iterator[bool]:
    """Bursts and gaps, now and then long enough to fill the output FIFO."""
    for paused in itertools.cycle((False, True)):
        longest = 200 if random.random() < 0.01 else 3 if paused else 6
        yield from [paused] * int(random.integers(1, longest + 1))


class Driver:
    """Drives one core. Any X on a valid output, or on a status port, fails the test."""

    def __init__(self, dut: Any, config: CoreConfig) -> None:
        self.dut, self.config = dut, config
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        dut.aresetn.value = 0
        Clock(dut.aclk, 10, "ns").start(start_high=False)
        common = {"clock": dut.aclk, "reset": dut.aresetn, "reset_active_level": False}
        self.source = axi.AxiStreamSource(_MaskedBus(dut, "s_axis"), byte_lanes=1, **common)
        self.sink = axi.AxiStreamSink(axi.AxiStreamBus(dut, "m_axis"), byte_lanes=1, **common)
        self.side_sources = [
            axi.AxiStreamSource(axi.AxiStreamBus(dut, prefix), byte_lanes=1, **common)
            for prefix in list(stream_prefixes(config).values())[1:-1]
        ]
        if config.has_store:
            self.memory = AxiMemory(dut, **common)
        if config.axi_lite:
            if config.wrapping.register_clock:
                Clock(dut.s_axi_aclk, 23, "ns", period_high=11).start(start_high=False)
                common |= {"clock": dut.s_axi_aclk, "reset": dut.s_axi_aresetn}
                cocotb.start_soon(self._reset_bus())
            self.manager = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(dut, "s_axi"), **common)
            self.offsets = {register.name: register.offset for register in register_map(config)}
        self._watcher: Any = None

    async def _reset_bus(self) -> None:
        self.dut.s_axi_aresetn.value = 0
        await ClockCycles(self.dut.s_axi_aclk, 1)
        self.dut.s_axi_aresetn.value = 1

    async def reset(self, cycles: int = 1, *, store_base: int | None = STORE_BASE) -> None:
        """With no `store_base`, a frame store is given no address."""
        dut = self.dut
        if self._watcher is not None:
            self._watcher.cancel()
        dut.aresetn.value = 0
        if self.config.has_store and not self.config.axi_lite:
            dut.flush.value, dut.store_base.value = 0, store_base or 0
        await ClockCycles(dut.aclk, cycles)
        dut.aresetn.value = 1
        for port in (self.source, *self.side_sources, self.sink):
            port.clear()
        self.store_errors = 0
        #: The cycle of each handshake on either side.
        self.cycles_in: list[int] = []
        self.cycles_out: list[int] = []
        #: `changed_count` as each beat left.
        self.counts_out: list[int] = []
        self._starts = 0
        self._own_counts = {each.name: [0] for each in self.config.filter.counts}
        self._seen = Seen(joined(self.config.format, []), [0] * 4, 0, [0])
        await RisingEdge(dut.aclk)
        assert not dut.s_axis_tready.value, "tready is high in reset"
        assert not dut.m_axis_tvalid.value, "tvalid is high in reset"
        self._watcher = cocotb.start_soon(self._watch())
        if self.config.has_store and self.config.axi_lite and store_base is not None:
            await self.write("store_base", store_base)

    async def _watch(self) -> None:
        dut, seen, edge = self.dut, self._seen, RisingEdge(self.dut.aclk)
        payload = dut.m_axis_tdata, dut.m_axis_tuser, dut.m_axis_tlast
        stalled, size_error = None, False
        for cycle in itertools.count():
            await edge
            if dut.s_axis_tready.value and dut.s_axis_tvalid.value:
                self.cycles_in.append(cycle)
                self._starts += int(dut.s_axis_tuser.value) & FIRST
            count = int(dut.changed_count.value)
            offered = [int(port.value) for port in payload] if dut.m_axis_tvalid.value else None
            assert stalled in (None, offered), "the output changed while it was stalled"
            stalled = None if dut.m_axis_tready.value else offered
            if offered is not None and stalled is None:
                self.cycles_out.append(cycle)
                self.counts_out.append(count)
            if errors := int(dut.stream_error.value):
                for bit in range(4):
                    seen.stream_errors[bit] += errors >> bit & 1
            if self.config.has_store:
                self.store_errors += int(dut.store_error.value)
            was_in_error, size_error = size_error, bool(dut.size_error.value)
            seen.size_errors += size_error and not was_in_error
            if count != seen.changed_counts[-1]:
                seen.changed_counts.append(count)
            for name, values in self._own_counts.items():
                if (value := int(getattr(dut, name).value)) != values[-1]:
                    values.append(value)

    async def read(self, register: str) -> int:
        return await self.manager.read_dword(self.offsets[register])

    async def write(self, register: str, value: int) -> None:
        await self.manager.write_dword(self.offsets[register], value)

    async def set_controls(self, controls: dict[str, int]) -> None:
        for name, value in controls.items():
            if self.config.axi_lite:
                await self.write("control" if name == "bypass" else name, value)
            else:
                getattr(self.dut, name).value = value

    async def flush(self) -> None:
        """Tell a frame store to let its last frame out."""
        if self.config.axi_lite:
            await self.write("control", await self.read("control") | 0b100)
            return
        self.dut.flush.value = 1
        await RisingEdge(self.dut.aclk)
        self.dut.flush.value = 0

    def queue(self, beats: Beats, source: Any = None) -> None:
        """Queue beats that end with a tlast. Wide ones are shared out among the streams."""
        size = beat_bytes(self.config.format)
        if beats.data.shape[1] > size:
            for n, each in enumerate((self.source, *self.side_sources)):
                self.queue(Beats(beats.data[:, n * size : (n + 1) * size], beats.tags), each)
            return
        words = [int.from_bytes(row.tobytes(), "little") for row in beats.data]
        ends = np.flatnonzero(beats.tags & LAST) + 1
        for start, end in itertools.pairwise([0, *ends]):
            tags = beats.tags[start:end]
            user, mask = (tags & FIRST).tolist(), (tags >> MASK_SHIFT).tolist()
            if self.config.mask_in_tuser:
                user = [first | bits << 1 for first, bits in zip(user, mask)]
            (source or self.source).send_nowait(
                axi.AxiStreamFrame(words[start:end], tuser=user, tid=mask)
            )

    async def send(self, scenario: Scenario) -> None:
        """Start every frame. A frame store is flushed where the scenario says, and at its end."""
        transfers = scenario.transfers
        ends = [n for n, each in enumerate(transfers[:-1], 1) if each.then_flush]
        for first, end in itertools.pairwise([0, *ends, len(transfers)]):
            await self._send(transfers[first:end])
            if self.config.has_store:
                await self.source.wait()
                await self.flush()

    async def _send(self, transfers: list[SentFrame]) -> None:
        """Each frame's controls are set as soon as the frame before has started."""
        beats = joined(self.config.format, [transfer.sent for transfer in transfers])
        started = [t.controls for t in transfers if t.sent.tags[0] & FIRST]
        # Registers take time to write, so a frame waits for them, from the start of its line.
        ends = np.r_[0, np.flatnonzero(beats.tags & LAST) + 1]
        lines = ends[np.searchsorted(ends, np.flatnonzero(beats.tags & FIRST), "right") - 1]
        stops = [*lines[1:], None] if self.config.axi_lite else [None] + [0] * len(started)
        queued: int | None = 0
        for controls, stop in zip(started, stops):
            starts = self._starts
            await self.set_controls(controls)
            if queued is not None:
                self.queue(beats.take(slice(queued, stop)))
                queued = stop
            while self._starts == starts:
                await RisingEdge(self.dut.aclk)
                await Timer(1, "ns")

    def received(self) -> Beats:
        """The whole lines that have come out."""
        size, lines = beat_bytes(self.config.format), []
        while not self.sink.empty():
            line = self.sink.recv_nowait(compact=False)
            data = b"".join(word.to_bytes(size, "little") for word in line.tdata)
            tags = np.array(line.tuser, np.uint16)
            tags[-1] |= LAST
            lines.append(Beats(np.frombuffer(data, np.uint8).reshape(-1, size), tags))
        return joined(self.config.format, lines)

    async def play(self, scenario: Scenario) -> None:
        """Send a scenario to a core that has just been reset, and fail if it answers wrongly."""
        await self.send(scenario)
        await self.finish(scenario)

    async def finish(self, scenario: Scenario) -> None:
        """Wait for the answer to a scenario that has been sent, and fail if it is wrong."""
        while len(self.cycles_out) < scenario.expected_length:
            await ClockCycles(self.dut.aclk, 16)
        await ClockCycles(self.dut.aclk, 50)
        assert len(self.cycles_out) == scenario.expected_length, "more beats came out than should"
        assert not self.store_errors, "the store flagged an error that the memory did not give"
        seen = self._seen
        counts = seen.changed_counts[1:]
        scenario.check(Seen(self.received(), seen.stream_errors, seen.size_errors, counts))
        check_counts(scenario, {name: values[1:] for name, values in self._own_counts.items()})
