"""The LiteX wrapper in a SoC with no CPU, driven over Wishbone and simulated as Verilog."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from raw_frames import mosaic

import unspeck
from unspeck.hw import CoreConfig
from unspeck.sim.toolchain import build

pytest.importorskip("litex")

# It reads lines of "w ADDRESS VALUE", "r ADDRESS", "s BEAT" and "o COUNT": to write, to read, to
# send a beat, and to wait for so many beats. Each value read and each beat received is printed.
DRIVER = r"""
#include <cstdio>
#include "Vtop.h"
int main() {
    Vtop soc;
    unsigned cycle = 0, received = 0, a, b;
    auto tick = [&] {  // returns whether a beat went in
        soc.out_ready = ++cycle % 3 != 0;
        soc.sys_clk = 0, soc.eval();
        if (soc.out_valid && soc.out_ready) printf("o %u\n", soc.out_beat), received++;
        const bool taken = soc.in_ready;
        soc.sys_clk = 1, soc.eval();
        return taken || cycle > 99999;
    };
    soc.in_valid = soc.request = 0, soc.sys_rst = 1, tick(), soc.sys_rst = 0;
    for (char what; scanf(" %c %u %u", &what, &a, &b) == 3;) {
        if (what == 's') {
            soc.in_valid = 1, soc.in_beat = a;
            while (!tick()) {}
            soc.in_valid = 0;
        } else if (what == 'o') {
            while (received < a && cycle < 99999) tick();
        } else {
            soc.request = 1, soc.writing = what == 'w', soc.address = a / 4, soc.written = b;
            do tick(); while (!soc.answered && cycle < 99999);
            if (what == 'r') printf("r %u\n", soc.answer);
            soc.request = 0, tick(), tick(), tick();
        }
    }
}
"""


def small_soc(config):
    """The SoC's files, and its CSRs' addresses. The core has LiteX's own FIFO before it."""
    from litex.build.generic_platform import GenericPlatform
    from litex.gen.fhdl.verilog import convert
    from litex.soc.integration.soc_core import SoCMini
    from litex.soc.interconnect import stream, wishbone
    from migen import Cat, ClockDomain, Signal

    from unspeck.hw.litex_core import LiteXCore

    platform = GenericPlatform("none", [], name="soc")
    soc = SoCMini(platform, clk_freq=100e6)
    soc.cd_sys = clock = ClockDomain("sys")
    soc.dpc = core = LiteXCore(platform, config)
    soc.fifo = fifo = stream.SyncFIFO(core.sink.description, 4)
    soc.bus.add_master("bench", bus := wishbone.Interface())
    into, out, ports = fifo.sink, core.source, {clock.clk, clock.rst}

    def port(name, width=1):
        ports.add(signal := Signal(width, name_override=name))
        return signal

    request = port("request")
    soc.comb += [
        fifo.source.connect(core.sink),
        Cat(into.first, into.last, into.mask, into.data).eq(port("in_beat", 32)),
        into.valid.eq(port("in_valid")),
        port("in_ready").eq(into.ready),
        port("out_beat", 32).eq(Cat(out.first, out.last, 0, out.data)),
        port("out_valid").eq(out.valid),
        out.ready.eq(port("out_ready")),
        Cat(bus.cyc, bus.stb, bus.sel).eq(Cat(request, request, 15)),
        bus.we.eq(port("writing")),
        bus.adr.eq(port("address", 30)),
        bus.dat_w.eq(port("written", 32)),
        port("answer", 32).eq(bus.dat_r),
        port("answered").eq(bus.ack),
    ]
    soc.finalize()
    ((source, *_),) = platform.sources
    verilog = convert(soc, ports, name="soc", platform=platform).main_source
    files = {"soc.v": verilog[verilog.index("module soc") :], "core.v": Path(source).read_text()}
    region = soc.csr.regions["dpc"]
    return files, {csr.name: region.origin + 4 * n for n, csr in enumerate(region.obj)}


def test_a_frame_with_a_mask_equals_the_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = CoreConfig.make("sensor", stages=1, bayer=True, bits=12, max_width=64)
    frame = unspeck.damage(mosaic("grbg")[:20, :24], "hot-pixels", 0.05, bits=12).picture
    mask = np.random.default_rng(0).random(frame.shape) < 0.02
    options = {"eagerness": 11, "sharpness": 2, "noise": 13, "noise_floor": 5, "black": 60}
    wanted = config.filter.apply(
        frame, bits=12, bayer=True, mask=mask, stages=1, cfa="grbg", **options
    )[0]
    tags = np.zeros(frame.shape, int)
    tags[0, 0], tags[:, -1] = 1, 2

    files, csrs = small_soc(config)
    written = options | {"cfa": 1, "frame_width": 24, "frame_height": 20}
    script = [f"w {csrs[name]} {value}" for name, value in written.items()]
    script += [f"s {beat} 0" for beat in (tags + 4 * mask + 8 * frame.astype(int)).ravel()]
    script += [
        "s 0 0",
        f"o {frame.size} 0",
        f"r {csrs['changed_count']} 0",
        f"r {csrs['errors']} 0",
    ]
    script += [f"w {csrs['clear_errors']} 1", f"r {csrs['errors']} 0"]
    program = build(files | {"driver.cpp": DRIVER}, "soc", optimisation="-O0")
    printed = subprocess.check_output([program], input="\n".join(script), text=True).splitlines()
    beats, read = ([int(line[2:]) for line in printed if line[0] == what] for what in "or")
    assert beats == (tags + 8 * wanted.astype(int)).ravel().tolist()
    assert read == [np.count_nonzero(wanted != frame), 0b1000, 0] and read[0] > 10


def test_a_core_with_registers_of_its_own_is_refused():
    from unspeck.hw.litex_core import LiteXCore

    with pytest.raises(unspeck.InputError, match="leave out axi_lite"):
        LiteXCore(None, CoreConfig.make("median", axi_lite=True))
