"""The LiteX wrapper in a SoC with no CPU, driven over Wishbone and simulated as Verilog."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from raw_frames import mosaic

import unspeck
from unspeck.hw import CoreConfig
from unspeck.sim.harness import Pins

pytest.importorskip("litex")
from litex.build.generic_platform import GenericPlatform
from litex.gen.fhdl.verilog import convert
from litex.soc.cores.dma import WishboneDMAWriter
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import stream, wishbone
from migen import Cat, ClockDomain, Signal

from unspeck.hw.litex_core import LiteXCore

MANUAL = (Path(__file__).parents[2] / "docs/integration.md").read_text()
OPTIONS = {"eagerness": 11, "sharpness": 2, "noise": 13, "noise_floor": 5, "black": 60}
FRAME = unspeck.damage(mosaic("grbg")[:20, :24], "hot-pixels", 0.05, bits=12).picture


class Soc:
    """The manual's example, between a camera's FIFO and LiteX's own DMA to a memory that stalls."""

    def __init__(self):
        platform = GenericPlatform("none", [], name="soc")
        soc = SoCMini(platform, clk_freq=100e6)
        soc.cd_sys = clock = ClockDomain("sys")
        soc.fifo = fifo = stream.SyncFIFO([("data", 12), ("mask", 1)], 4)
        memory, bus, widths = wishbone.Interface(), wishbone.Interface(), {}
        soc.dma = WishboneDMAWriter(memory, endianness="big", with_csr=True)
        soc.bus.add_master("bench", bus)
        (example,) = re.findall(r"```py\n(.*?LiteXCore.*?)```", MANUAL, re.DOTALL)
        exec(example, {"self": soc, "platform": platform, "camera": fifo, "dma": soc.dma})
        ports = {}

        def port(way, name, width=1):
            ports[name], widths[name] = Signal(width, name_override=name), (way, width)
            return ports[name]

        into, request = fifo.sink, port("input", "request")
        soc.comb += [
            clock.clk.eq(port("input", "aclk")),
            clock.rst.eq(~port("input", "aresetn")),
            Cat(into.valid, into.first, into.last, into.mask, into.data).eq(
                port("input", "beat", 16)
            ),
            port("output", "taken").eq(into.ready),
            memory.ack.eq(memory.stb & port("input", "memory_ready")),
            port("output", "stored", 63).eq(Cat(memory.ack & memory.we, memory.dat_w, memory.adr)),
            Cat(bus.cyc, bus.stb, bus.sel).eq(Cat(request, request, 15)),
            Cat(bus.we, bus.adr, bus.dat_w).eq(port("input", "access", 63)),
            port("output", "answer", 33).eq(Cat(bus.ack, bus.dat_r)),
            port("output", "irq").eq(soc.dpc.ev.irq),
        ]
        soc.finalize()
        verilog = convert(soc, set(ports.values()), name="soc", platform=platform).main_source
        declared = "".join(f"  {way} [{width - 1}:0] {n};\n" for n, (way, width) in widths.items())
        wires = ", ".join(f".{name}({name})" for name in ports)
        top = f"module top({', '.join(ports)});\n{declared}  soc inner({wires});\nendmodule\n"
        ((source, *_),) = platform.sources
        self.pins = Pins(top + verilog[verilog.index("module soc") :] + Path(source).read_text())
        self.words = {}
        for owner, region in soc.csr.regions.items():
            word = region.origin // 4
            for csr in region.obj:
                word += -(-csr.size // 32)
                self.words[f"{owner}_{csr.name}"] = word - 1
        self.pins.reset()

    def access(self, name, value=None):
        self.pins.set(access=(value is not None) | self.words[name] << 1 | (value or 0) << 31)
        while not (answer := self.pins.run({"request": [1]})["answer"][0]) & 1:
            pass
        self.pins.run({"request": [0]})
        return int(answer >> 1)

    def write(self, **values):
        for name, value in values.items():
            self.access(f"dpc_{name}", value)

    def film(self, frame, mask=0, stray=()):
        """What the DMA stores of a frame."""
        for name, value in (("enable", 0), ("base", 0), ("length", 4 * frame.size), ("enable", 1)):
            self.access(f"dma_{name}", value)
        tags = np.ones(frame.shape, int)
        tags[0, 0], tags[:, -1] = 3, 5
        beats, memory = [*(tags + 8 * mask + 16 * frame.astype(int)).ravel(), *stray], {}
        for cycle in range(3 * frame.size):
            seen = self.pins.run({"beat": beats[:1] or [0], "memory_ready": [cycle % 3 > 0]})
            beats, stored = beats[seen["taken"][0] :], int(seen["stored"][0])
            memory |= {stored >> 33: stored >> 1 & 0xFFFFFFFF} if stored & 1 else {}
        assert self.access("dma_done")
        return np.array([memory[n] for n in range(len(memory))]).reshape(frame.shape)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("litex"))
        return Soc()


@pytest.fixture
def soc(built):
    built.pins.reset()
    built.write(**OPTIONS, cfa=1, psf=0, frame_width=24, frame_height=20)
    return built


def cleaned(mask=None):
    return unspeck.clean(
        FRAME, "sensor", bits=12, bayer=True, mask=mask, stages=1, cfa="grbg", psf=0, **OPTIONS
    )


def test_the_manuals_example_stores_a_whole_frame_that_equals_the_model(soc):
    mask = np.random.default_rng(0).random(FRAME.shape) < 0.02
    assert_array_equal(soc.film(FRAME, mask, stray=[1]), cleaned(mask))
    assert soc.access("dpc_changed_count") == np.count_nonzero(cleaned(mask) != FRAME) > 10
    assert soc.access("dpc_errors") == 0b1000
    soc.write(clear_errors=1)
    assert soc.access("dpc_errors") == 0


def test_bypass_hold_and_the_interrupt(soc):
    soc.write(hold=1, bypass=1, ev_enable=1)
    assert not soc.pins.run({"request": [0]})["irq"][0]
    assert_array_equal(soc.film(FRAME), cleaned())
    assert soc.pins.run({"request": [0]})["irq"][0]
    soc.write(hold=0, ev_pending=1)
    assert not soc.pins.run({"request": [0, 0]})["irq"][1]
    assert_array_equal(soc.film(FRAME), FRAME)


def test_the_defect_table(soc):
    soc.write(defect_control=1)
    while soc.access("dpc_defect_status") & 4:
        pass
    for entry in (0x0002_0026, 0x0003_0000, 0xFFFF_0011):
        soc.write(defect_entry=entry)
    soc.write(defect_control=2)
    assert soc.access("dpc_defect_status") == 1
    mask = np.zeros(FRAME.shape, bool)
    mask[2, 9:11] = mask[3] = mask[:, 4] = True
    assert_array_equal(soc.film(FRAME), cleaned(mask))


def test_the_released_csrs_keep_their_places(built):
    names = ["frame_width", "frame_height", *OPTIONS, "cfa", "changed_count", "size_error"]
    words = [built.words[f"dpc_{name}"] for name in [*names, "errors", "clear_errors"]]
    assert words == list(range(words[0], words[0] + 12)) and words[0] % 512 == 0


def test_a_core_with_registers_of_its_own_is_refused():
    with pytest.raises(unspeck.InputError, match="leave out axi_lite"):
        LiteXCore(None, CoreConfig.make("median", axi_lite=True))
