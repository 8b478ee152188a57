"""How frames lie in memory, and the bus that reaches them."""

from dataclasses import dataclass

from amaranth import Cat, Const, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import ceil_log2, exact_log2

from ..config import CoreConfig

ADDRESS_BITS = 32
#: Three frames are read while a fourth is written.
SLOTS = 4
#: The slots take turns page by page, so a frame of any size needs no stride. No burst crosses one.
PAGE_BYTES = 4096
#: The base address is a multiple of this.
ALIGNMENT = SLOTS * PAGE_BYTES
BURST_WORDS = 16


@dataclass(frozen=True)
class StoreLayout:
    """Beats follow each other with no gap between lines, each in a power of two of bytes."""

    config: CoreConfig

    @property
    def steps(self) -> dict[str, int]:
        """Each frame that is read, by its field in the core's input, and its distance in slots."""
        sides = {"previous": -1, "next": 1}
        return {"data": 0} | {each.name: sides[each.name] for each in self.config.filter.neighbours}

    @property
    def beat_bits(self) -> int:
        return 1 << ceil_log2(self.config.format.beat_bits)

    @property
    def word_bits(self) -> int:
        """At least four beats, so that three reads a beat leave the bus time to spare."""
        return max(64, 4 * self.beat_bits)

    @property
    def word_beats(self) -> int:
        return self.word_bits // self.beat_bits

    @property
    def burst_bytes(self) -> int:
        return BURST_WORDS * self.word_bits // 8

    @property
    def most_bursts(self) -> int:
        beats = self.config.format.beats_per_line * self.config.max_height
        return beats // (BURST_WORDS * self.word_beats) + 1

    def size(self, width: int, height: int) -> int:
        """The bytes, from the base address on, that frames of some size can touch."""
        beats = width * height // self.config.format.pixels_per_clock
        return (beats * self.beat_bits // 8 // PAGE_BYTES + 1) * ALIGNMENT

    @property
    def place_bits(self) -> int:
        """A burst's place is its address, less the slot's bits and those that are always zero."""
        return ADDRESS_BITS - exact_log2(SLOTS * self.burst_bytes)

    def first_place(self, base: Value) -> Value:
        return base[exact_log2(ALIGNMENT) :].shift_left(exact_log2(PAGE_BYTES // self.burst_bytes))

    def address(self, place: Value, slot: Value) -> Value:
        in_page = exact_log2(PAGE_BYTES // self.burst_bytes)
        return Cat(Const(0, exact_log2(self.burst_bytes)), place[:in_page], slot, place[in_page:])

    @property
    def constants(self) -> dict[str, tuple[int, int]]:
        """The widths and values of what every address carries: aligned, rising, bufferable."""
        size = exact_log2(self.word_bits // 8)
        fields = {"id": (1, 0), "len": (8, BURST_WORDS - 1), "size": (3, size), "burst": (2, 1)}
        return fields | {"cache": (4, 0b0011), "prot": (3, 0)}

    def _addressing(self, channel: str) -> dict[str, wiring.Member]:
        members = {name: Out(width) for name, (width, _) in self.constants.items()}
        members |= {"addr": Out(ADDRESS_BITS), "valid": Out(1), "ready": In(1)}
        return {channel + name: member for name, member in members.items()}

    @property
    def write_channels(self) -> dict[str, wiring.Member]:
        data = {"wdata": Out(self.word_bits), "wstrb": Out(self.word_bits // 8), "wlast": Out(1)}
        response = {"bid": In(1), "bresp": In(2), "bvalid": In(1), "bready": Out(1)}
        return self._addressing("aw") | data | {"wvalid": Out(1), "wready": In(1)} | response

    @property
    def read_channels(self) -> dict[str, wiring.Member]:
        data = {"rid": In(1), "rdata": In(self.word_bits), "rresp": In(2), "rlast": In(1)}
        return self._addressing("ar") | data | {"rvalid": In(1), "rready": Out(1)}
