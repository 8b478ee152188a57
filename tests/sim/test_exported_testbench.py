"""The testbench that users get, run by the commands in its header with no Python on the path."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile

from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.hw.tools import search_path
from unspeck.model.registry import FILTERS
from unspeck.sim.frames import shot
from unspeck.sim.testbench.vectors import drawn_frames, trial_of
from unspeck.sim.verilator import find_verilator

pytestmark = pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
slow, sweep = pytest.mark.slow, pytest.mark.sweep
ROAD = "road --max-window 3"


def export(folder, flags, name="core.v"):
    command = ["verilog", "--max-width", "64", *flags.split(), "--testbench"]
    assert main([*command, "-o", str(folder / name)]) == 0


def run(folder, simulator="iverilog"):
    [bench] = folder.glob("*_tb.v")
    command = re.search(rf"\$ ({simulator} .*)", bench.read_text())[1]
    if simulator == "iverilog":
        (tools := folder / "bin").mkdir(exist_ok=True)
        for name in {"iverilog", "vvp"} - {path.name for path in tools.iterdir()}:
            (tools / name).symlink_to(shutil.which(name))
        environment = {"PATH": str(tools)}
    else:
        verilator = find_verilator()
        path = os.pathsep.join([str(Path(verilator.program).parent), search_path()])
        environment = {**os.environ, **verilator.environment, "PATH": path}
    done = subprocess.run(
        command,
        shell=True,
        cwd=folder,
        env=environment,
        text=True,
        capture_output=True,
        timeout=1800,
    )
    return done.returncode, done.stdout + done.stderr


def assert_passes(folder, simulator="iverilog"):
    status, said = run(folder, simulator)
    assert status == 0 and "PASS: " in said and not re.search("%Warning|warning: ", said), said


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), count=1)
    assert count
    path.write_text(text)


def assert_fails(folder, why, simulator="iverilog"):
    status, said = run(folder, simulator)
    assert status != 0 and "PASS" not in said and re.search(f"FAIL: .*{why}", said), said


@pytest.mark.parametrize("options", [{}, {"bits": 12, "channels": 3}], ids=["grey", "colour"])
@pytest.mark.parametrize("name", FILTERS)
def test_its_frames_give_each_filter_work(name, options):
    config = CoreConfig.make(name, **options)
    trial = trial_of(config, drawn_frames(config), drawn=True, has_mask=False)
    assert np.count_nonzero(np.not_equal(trial.frames, trial.results)) > 50


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[] if n == "median" else sweep) for n in FILTERS]
)
def test_it_passes_on_each_filters_core_and_fails_on_a_broken_one(tmp_path, name):
    export(tmp_path, name)
    assert_passes(tmp_path)
    # One bit is wrong in one value of 16.
    broken = r"assign m_axis_tdata = (\1) ^ (((\1) & 15) == 9 ? 64 : 0);"
    edit(tmp_path / "core.v", r"assign m_axis_tdata = (.*);", broken)
    assert_fails(tmp_path, r"frame 0, row \d+, column \d+ is ")


@pytest.mark.parametrize(
    "flags",
    [
        f"{ROAD} --axi-lite --threshold 60 --bits 10 --channels 3 --pixels-per-clock 2",
        "median --interface video --active-low vsync,de --mark-changed --crop --bits 9",
        "median --interface video-to-axi --input-clock --bits 10 --packing raw10 --bayer",
        "median --free-running --pixels-per-clock 4 --bits 12 --packing raw12 --crop",
        "median --line-scan --interface video-to-axi --crop --ram ecp5",
        "median --line-scan --input-clock --mark-changed",
        "sensor --stages 1 --defect-table 8 --mask-in-tuser",
        "sensor --stages 1 --bayer --bits 12 --adapt --interface video",
        pytest.param("sensor --stages 1 --line-scan --free-running --defect-table 4", marks=sweep),
        pytest.param("film --frame-store none", marks=sweep),
        pytest.param("film --axi-lite --ram ecp5", marks=sweep),
    ],
)
@slow
def test_it_passes_on_each_interface(tmp_path, flags):
    export(tmp_path, flags)
    assert_passes(tmp_path)


@pytest.mark.parametrize(
    "flags",
    [
        pytest.param(f"{ROAD} --axi-lite --pixels-per-clock 2", marks=slow),
        pytest.param("median --interface video --mark-changed --bits 10 --ram ecp5", marks=sweep),
        pytest.param("median --interface video-to-axi --input-clock --line-scan", marks=sweep),
        *(pytest.param(name, marks=sweep) for name in FILTERS),
    ],
)
def test_a_plain_run_of_verilator_passes(tmp_path, flags):
    export(tmp_path, flags)
    assert_passes(tmp_path, "verilator")


@pytest.mark.parametrize(
    ("file", "pattern", "replacement", "why"),
    [
        ("core.v", r"assign m_axis_tvalid = .*;", "assign m_axis_tvalid = 0;", "stopped"),
        ("core.v", r"assign m_axis_tlast = .*;", "assign m_axis_tlast = 0;", "column 63 "),
        ("core.v", r"assign m_axis_tdata = .*;", "assign m_axis_tdata = 'bx;", "is xx"),
        ("core_tb.v", r"\.m_axis_tready\(\w+\)", ".m_axis_tready(1'b1)", "frame 0"),
        ("core_tb.v", r"\.s_axis_tvalid\(\w+\)", ".s_axis_tvalid(started)", ""),
        ("core_tb.v", r"\.s_axi_wdata\(\w+\)", ".s_axi_wdata(32'd48)", "register 0x10 reads"),
        ("core_tb.v", r"32'h0000003C", "32'h00000010", "frame 0"),
    ],
)
@slow
def test_it_sees_hangs_framing_stalls_and_registers(tmp_path, file, pattern, replacement, why):
    export(tmp_path, f"{ROAD} --axi-lite --threshold 60")
    edit(tmp_path / file, pattern, replacement)
    assert_fails(tmp_path, why)


@pytest.mark.parametrize("flags", ["median --bits 12", "median --bits 12 --interface video"])
def test_a_users_picture_and_an_awkward_name(tmp_path, flags):
    picture = next(shot(np.random.default_rng(0), (19, 41), 12, 1))
    tifffile.imwrite(tmp_path / "mine.tif", picture)
    export(tmp_path, f"{flags} --testbench-picture {tmp_path}/mine.tif", "-é $(x)' `y.v")
    status, said = run(tmp_path)
    assert status == 0 and f"PASS: {19 * 41} pixels" in said, said
    next(tmp_path.glob("*.mem")).unlink()
    assert_fails(tmp_path, "vectors are missing")


@pytest.mark.parametrize(
    ("flags", "picture", "cause"),
    [
        ("median", np.zeros((20, 65), "u1"), "65x20"),
        ("median", np.zeros((20, 20, 3), "u1"), "3 channels"),
        ("median", np.full((20, 20), 256, "u2"), "8 bits"),
        ("median", np.zeros((20, 20), "f4"), "whole numbers"),
        ("median --pixels-per-clock 2", np.zeros((20, 21), "u1"), "multiple of 2"),
        ("film", np.zeros((20, 20), "u1"), "3 frames"),
    ],
)
def test_a_picture_that_the_core_cannot_take(tmp_path, capsys, flags, picture, cause):
    tifffile.imwrite(path := tmp_path / "mine.tif", picture)
    command = [*flags.split(), "--max-width", "64", "--testbench-picture", str(path)]
    assert main(["verilog", *command, "--package", str(tmp_path / "ip")]) == 1
    assert cause in capsys.readouterr().err and list(tmp_path.iterdir()) == [path]
