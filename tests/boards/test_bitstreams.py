"""Building, fitting and loading."""

import os
import re
from pathlib import Path

import pytest
from amaranth import Elaboratable, Module, Signal
from amaranth.lib import io, memory

from unspeck import InputError
from unspeck.boards.bitstream import MissesTiming, build_bitstream, build_to_fit
from unspeck.boards.board import add_sync_domain
from unspeck.boards.serial.top import SerialTop
from unspeck.boards.supported import BOARDS
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.synthesis import DoesNotFit


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("UNSPECK_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def programmer(tmp_path, monkeypatch):
    """Installs a stand-in that keeps its arguments and the file that it was given."""

    def install(name, status=0):
        script = tmp_path / name
        lines = ["#!/bin/sh", 'echo "$@" > arguments', 'for last; do :; done; cp "$last" loaded']
        script.write_text("\n".join([*lines, f"exit {status}"]))
        script.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def clocks(printed):
    return {float(a): float(b) for a, b in re.findall(r"([\d.]+) MHz \(up to ([\d.]+)\)", printed)}


@pytest.mark.slow
def test_icebreaker_from_build_to_load(board_command, programmer):
    printed = board_command("build icebreaker --filter median -o 'my core.bin'")
    bitstream = Path("my core.bin").read_bytes()
    assert b"\x7e\xaa\x99\x7e" in bitstream[:64] and len(bitstream) > 100_000
    assert clocks(printed).keys() == {48} and clocks(printed)[48] >= 48
    programmer("iceprog")
    board_command("load icebreaker")
    assert Path("loaded").read_bytes() == bitstream


@pytest.mark.sweep
def test_ulx3s_video_demo(board_command):
    printed = board_command("build ulx3s-12f --design video --filter median -o demo.bit")
    head = Path("demo.bit").read_bytes()[:100]
    assert b"LFE5U-12F" in head and b"\xff\xff\xbd\xb3" in head
    assert clocks(printed).keys() == {25, 125}
    assert all(achieved >= wanted for wanted, achieved in clocks(printed).items())


@pytest.mark.parametrize("name", ["hx8k", "ulx3s-85f"])
def test_the_other_serial_designs_find_their_pins(name):
    board = BOARDS[name]
    plan = board.platform().prepare(SerialTop(board, CoreConfig.make("median"), board.baud), "top")
    constraints = plan.files.get("top.pcf") or plan.files["top.lpf"]
    for pin in {"hx8k": ("B10", "B12", "J3"), "ulx3s-85f": ("M1", "L4", "G2", "L2")}[name]:
        assert re.search(rf"\b{pin}\b", constraints)


@pytest.mark.parametrize(
    ("name", "gpio0", "other"), [("ulx3s-25f", "L2", "F1"), ("ulx3s-25f-v316", "F1", "L2")]
)
def test_each_ulx3s_revision_holds_only_its_own_gpio0_high(name, gpio0, other):
    board = BOARDS[name]
    plan = board.platform().prepare(SerialTop(board, CoreConfig.make("median"), board.baud), "top")
    ports = {
        pin: port for port, pin in re.findall(r'COMP "(\w+)" SITE "(\w+)"', plan.files["top.lpf"])
    }
    assert re.search(rf"output \d+ +\\{ports[gpio0]}$", plan.files["top.il"], re.MULTILINE)
    assert other not in ports or f"\\{ports[other]}" not in plan.files["top.il"]


class Counter(Elaboratable):
    """A 48 MHz counter of any width, which addresses a RAM of any depth."""

    def __init__(self, width, depth):
        self.width, self.depth = width, depth

    def elaborate(self, platform):
        m, count = Module(), Signal(self.width)
        add_sync_domain(m, *BOARDS["icebreaker"].pll(m, platform, 48_000_000), 48_000_000)
        m.submodules.ram = ram = memory.Memory(shape=1, depth=self.depth, init=[])
        m.submodules.led = led = io.Buffer("o", platform.request("led", dir="-"))
        writer, reader = ram.write_port(), ram.read_port()
        m.d.sync += count.eq(count + 1)
        m.d.comb += [writer.en.eq(1), writer.addr.eq(count), writer.data.eq(count[-1])]
        m.d.comb += [reader.addr.eq(count[1:]), led.o.eq(reader.data)]
        return m


@pytest.mark.slow
def test_a_slow_design_gives_no_bitstream():
    with pytest.raises(MissesTiming, match="on icebreaker and needs 48"):
        build_bitstream(BOARDS["icebreaker"], Counter(120, 2))


@pytest.mark.slow
def test_a_large_design_gives_no_bitstream():
    with pytest.raises(DoesNotFit, match=r"needs 32 block RAMs .* room for 30") as caught:
        build_bitstream(BOARDS["icebreaker"], Counter(20, 32 * 4096))
    assert caught.value.lacks_ram


def small_board(config):
    """Stands in for the tools, with logic for one 5x5 pass and RAM for lines of 512."""
    if config.settings["max_window"] ** 2 * config.settings.get("passes", 1) > 25:
        raise DoesNotFit("too much logic", lacks_ram=False)
    if config.format.max_width > 512:
        raise DoesNotFit("too much RAM", lacks_ram=True)
    return "bitstream"


@pytest.mark.parametrize(
    ("name", "given", "chosen"),
    [
        ("road", {}, {"max_window": 5, "max_width": 512}),
        ("road", {"max_window": 3, "max_width": 100}, {"max_window": 3, "max_width": 100}),
        ("expanding", {"max_window": 5}, {"max_window": 5, "passes": 1}),
    ],
)
def test_options_left_open_are_lowered_to_fit(name, given, chosen):
    config, _ = build_to_fit(BOARDS["ulx3s-12f"], name, given, small_board)
    assert config.keywords().items() >= chosen.items()


def test_a_small_board_starts_from_a_small_window():
    told = []
    config, _ = build_to_fit(BOARDS["icebreaker"], "road", {}, small_board, told.append)
    assert config.settings["max_window"] == 3 and "--max-window 3" in told[0]


@pytest.mark.parametrize(
    ("given", "cure"),
    [({"max_window": 7}, "try --max-window 5"), ({"max_width": 1024}, "try --max-width 512")],
)
def test_options_that_were_given_are_never_lowered(given, cure):
    with pytest.raises(DoesNotFit, match=cure):
        build_to_fit(BOARDS["icebreaker"], "road", given, small_board)


@pytest.mark.parametrize(
    ("baud", "megahertz"), [(12e6, 48), (8e6, 48), (6e6, 24), (3e6, 12), (921_600, 12)]
)
def test_a_lower_baud_rate_lowers_the_clock(baud, megahertz):
    assert BOARDS["hx8k"].clock_for(int(baud)) == megahertz * 1e6


@pytest.mark.parametrize("baud", [300, 11_000_000, 24_000_000])
def test_a_rate_that_cannot_be_received_is_refused(baud):
    with pytest.raises(InputError, match="cannot run at"):
        BOARDS["hx8k"].clock_for(baud)


@pytest.mark.parametrize(
    ("name", "tool", "flags"),
    [("hx8k", "iceprog", "-S"), ("ulx3s-45f", "openFPGALoader", "-b ulx3s")],
)
def test_load_calls_the_usual_programmer(board_command, programmer, monkeypatch, name, tool, flags):
    Path("-a file").write_text("bits")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "none")
        missing = board_command(f"load {name} './-a file'", fails=True)
        assert f"{tool} was not found" in missing and "apt install" in missing
    programmer(tool, status=1)
    assert "check that it is plugged in" in board_command(f"load {name} './-a file'", fails=True)
    programmer(tool)
    board_command(f"load {name} './-a file'")
    assert Path("arguments").read_text().startswith(flags) and Path("loaded").read_text() == "bits"


def test_list(board_command):
    assert {"icebreaker", "hx8k", "ulx3s-12f", "ulx3s-85f"} < set(board_command("list").split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("build arty", "no board 'arty'; choose from hx8k"),
        ("build ulx3s", "several FPGAs; choose from ulx3s-12f"),
        ("build hx8k --filter mean", "no filter 'mean'"),
        ("build hx8k --max-window 4", "must be one of 3, 5, 7"),
        ("build hx8k --design video", "no HDMI connector"),
        ("build hx8k --picture a.png", "--picture is not for --design serial"),
        ("build hx8k -o no/core.bin", "no folder"),
        ("build ulx3s-85f --baud 12000000", "give 3000000"),
        ("build ulx3s-85f --baud 2500000", "the nearest rate that its USB bridge can make"),
        ("virtual hx8k --baud 7000000", "the nearest rate that its USB bridge can make"),
        ("build ulx3s-85f --design video --bits 12", "--bits is not for --design video"),
        ("load hx8k", "run: unspeck board build hx8k"),
        ("load hx8k none.bin", "none.bin"),
    ],
)
def test_mistakes(board_command, line, message):
    assert message in board_command(line, fails=True)
