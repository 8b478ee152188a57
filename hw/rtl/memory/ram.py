"""Block RAM with a register straight after it."""

from amaranth import Cat, ClockSignal, Const, Instance, Module, Signal, Value
from amaranth.lib import memory, wiring
from amaranth.lib.wiring import In, Out

# Data bits of a DP16KD port, by the words it then holds.
_ECP5_SHAPES = {1024: 18, 2048: 9, 4096: 4, 8192: 2, 16384: 1}


def bits_per_block(depth: int) -> int:
    """How wide a word of an 18 kbit block RAM is, when it has two ports and `depth` words."""
    return next(bits for words, bits in _ECP5_SHAPES.items() if words >= depth)


#: For Yosys, then Quartus: a read of the address that is being written may give anything.
NO_BYPASS = {"no_rw_check": 1, "ramstyle": "no_rw_check"}


def inferred_memory(width: int, depth: int, style: str | None = "block") -> memory.Memory:
    """A memory with no bypass. Its user must ignore a read of the address that is being written.

    Such reads do happen, as when a FIFO is empty. With no `style`, the synthesiser picks one.
    """
    attrs = NO_BYPASS | ({"ram_style": style} if style else {})
    return memory.Memory(shape=width, depth=depth, init=[], attrs=attrs)


class RegisteredRam(wiring.Component):
    """One write port, and one read port whose data comes two cycles after its address.

    Parameters
    ----------
    kind
        "inferred" for any vendor. "ecp5" uses the DP16KD's own output register, which is faster
        than one in the fabric and which Yosys does not infer.
    sliced
        A deep memory is cut into narrow ones of a block each. That may take a few more blocks, but
        puts no multiplexer between them and the register.
    """

    def __init__(
        self, *, width: int, depth: int, kind: str = "inferred", sliced: bool = False
    ) -> None:
        self._width, self._depth, self._kind = width, depth, kind
        self._slice_bits = width
        if sliced and depth > 2048:
            self._slice_bits = bits_per_block(min(depth, max(_ECP5_SHAPES)))
        super().__init__(
            {
                "read_address": In(range(depth)),
                "read_data": Out(width),
                "write": In(1),
                "write_address": In(range(depth)),
                "write_data": In(width),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        if self._kind == "ecp5":
            step = bits_per_block(self._depth)
            for low in range(0, self._width, step):
                m.submodules[f"block{low // step}"] = self._dp16kd(m, slice(low, low + step), step)
            return m

        for low in range(0, self._width, self._slice_bits):
            bits = slice(low, low + self._slice_bits)
            self._infer(m, f"lines{low or ''}", self.write_data[bits], self.read_data[bits])
        return m

    def _infer(self, m: Module, name: str, written: Value, read: Value) -> None:
        m.submodules[name] = lines = inferred_memory(len(written), self._depth)
        reader = lines.read_port()
        writer = lines.write_port()
        word = Signal(len(written), reset_less=True)
        m.d.sync += word.eq(reader.data)
        m.d.comb += [
            reader.addr.eq(self.read_address),
            read.eq(word),
            writer.en.eq(self.write),
            writer.addr.eq(self.write_address),
            writer.data.eq(written),
        ]

    def _dp16kd(self, m: Module, bits: slice, port_width: int) -> Instance:
        # Narrow ports ignore the low address bits; at 18 bits, two of those enable the bytes.
        unused = {18: 4, 9: 3, 4: 2, 2: 1, 1: 0}[port_width]
        byte_enables = Const(0b11 if port_width == 18 else 0, unused)
        word = Signal(18)
        m.d.comb += self.read_data[bits].eq(word)

        def pins(prefix: str, value: Value, count: int) -> dict[str, Value]:
            padded = Cat(value, Const(0, count))
            return {f"{prefix}{index}": padded[index] for index in range(count)}

        return Instance(
            "DP16KD",
            p_DATA_WIDTH_A=port_width,
            p_DATA_WIDTH_B=port_width,
            p_REGMODE_A="NOREG",
            p_REGMODE_B="OUTREG",
            p_GSR="DISABLED",
            **{f"i_CLK{port}": ClockSignal() for port in "AB"},
            **{f"i_{pin}": Const(1) for pin in ("CEA", "CEB", "OCEA", "OCEB")},
            **{f"i_{pin}": Const(0) for pin in ("RSTA", "RSTB", "WEB")},
            i_WEA=self.write,
            **pins("i_CSA", Const(0), 3),
            **pins("i_CSB", Const(0), 3),
            **pins("i_ADA", Cat(byte_enables, self.write_address), 14),
            **pins("i_ADB", Cat(Const(0, unused), self.read_address), 14),
            **pins("i_DIA", self.write_data[bits], 18),
            **pins("i_DIB", Const(0), 18),
            **{f"o_DOA{index}": pin for index, pin in enumerate(Signal(18, name="unread"))},
            **{f"o_DOB{index}": pin for index, pin in enumerate(word)},
        )
