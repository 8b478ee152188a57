"""cocotbext-axi's memory behind a frame store, with addresses that can be made to fail."""

from typing import Any

from cocotbext import axi
from cocotbext.axi.sparse_memory import SparseMemory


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
