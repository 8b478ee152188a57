"""The driver's defect maps and calibration, and the Linux files, against the simulated Verilog."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import unspeck
from unspeck.cli import main
from unspeck.sim.camera import Camera
from unspeck.sim.verilator import compiler

pytestmark = pytest.mark.slow
SHAPE = 40, 64
FLAGS = "sensor --stages 0 --bayer --bits 12 --max-width 64 --interface video --defect-table 64"
PRELUDE = """
#define main uio_main
#include "dpc_uio.c"
int run(dpc_read *read, dpc_write *write, dpc_wait *wait) {
    dpc_device core;
    static dpc_defect list[60];
    long n = 0;
    core.read = read, core.write = write, core.bus = 0;
    (void)wait, (void)list, (void)n;
"""
FRAME = np.random.default_rng(0).integers(1000, 1100, SHAPE).astype(np.uint16)
ALL = 0xFFFF


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("package")
    words = [*FLAGS.split(), "--defect-patterns", "--name", "dpc", "--package", str(folder)]
    assert main(["verilog", *words]) == 0
    return folder


@pytest.fixture
def camera(folder, monkeypatch):
    monkeypatch.chdir(folder)
    camera = Camera("dpc.v", [FRAME], blanking=(8, 6))

    def run(body, **limits):
        Path("firmware.c").write_text(f"{PRELUDE}{body}\n}}\n")
        return camera.run_firmware(["firmware.c", "dpc_driver.c"], "run", **limits)

    camera.run = run
    assert run("return dpc_watch(&core, wait, 64, 40, 2);") == 0
    return camera


def fills(camera, mask):
    wanted = unspeck.clean(FRAME, "sensor", stages=0, bayer=True, bits=12, mask=mask)
    assert_array_equal(camera.filmed([FRAME] * 2)[-1], wanted)


@pytest.mark.parametrize(("mirror", "flip"), [(0, 0), (1, 0), (1, 1)])
def test_a_map_follows_the_crop_and_the_flip(camera, mirror, flip):
    places = [
        (30, 20),
        (31, 20),
        (3, 3),
        (83, 49),
        (84, 49),
        (50, ALL),
        (5, ALL),
        (ALL, 25),
        (ALL, 2),
    ]
    sensor = np.zeros((60, 100), bool)
    for x, y in places:
        sensor[tuple(slice(None) if n == ALL else n for n in (y, x))] = True
    sensor[4:44:8, 6:70:16] = sensor[7:60:12, 9:99:6] = True
    listed = "".join(f"list[{n}].x = {x}, list[{n}].y = {y};" for n, (x, y) in enumerate(places))
    body = f"""{{
        const dpc_pattern focus[] = {{{{6, 16, 4, 4, 8, 5}}, {{9, 6, 15, 7, 12, 5}}}};
        const dpc_map map = {{list, {len(places)}, focus, 2}};
        const dpc_view view = {{20, 10, 64, 40, {mirror}, {flip}}};
        {listed}
        n = dpc_load_map(&core, &map, &view);
        return n ? (int)n : dpc_load_map(&core, &map, &view);
    }}"""
    assert camera.run(body) == 0
    fills(camera, sensor[10:50, 20:84][:: 1 - 2 * flip, :: 1 - 2 * mirror])


def test_calibration_lists_whole_columns_and_rows_and_no_track(camera):
    bad, random = np.zeros(SHAPE, bool), np.random.default_rng(1)
    bad[:, 17] = bad[:, 63] = bad[29] = bad[5, 40] = bad[33, 8] = True
    darks = (random.normal(200, 3, (30, *SHAPE)) + 500 * bad).astype(np.uint16)
    darks[4, 2:22, 50] += 900
    camera.filmed(darks[5:8])
    camera.show(darks)
    assert camera.run("return (int)dpc_calibrate(&core, wait, list, 60, 8, 2);") == 5
    fills(camera, bad)


def test_the_linux_program_reports_each_frame_and_why_it_stops(camera, capfd):
    frame = FRAME.copy()
    frame[9, 9] = frame[20, 30] = 4000
    camera.show([frame])
    assert camera.run("return dpc_watch(&core, wait, 64, 40, 4);") == 0
    assert capfd.readouterr().out.splitlines()[-1].endswith(": 2 samples changed")
    assert camera.run("return dpc_watch(&core, wait, 65, 40, 1);") == -2
    assert camera.run("return dpc_watch(&core, wait, 64, 40, 9);", most_frames=2) == -4


def test_the_linux_program_compiles_and_names_a_wrong_device(folder, tmp_path):
    strict = ["-x", "c", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    program, sources = tmp_path / "dpc", ["dpc_uio.c", "-x", "c", "dpc_driver.c"]
    subprocess.run([*compiler(), *strict, "-o", program, *sources], cwd=folder, check=True)
    (tmp_path / "zeros").write_bytes(bytes(4096))
    ran = subprocess.run([program, tmp_path / "zeros", "64", "40", "1"], capture_output=True)
    assert ran.returncode == 1 and b"another core answers there" in ran.stderr


@pytest.mark.skipif(not shutil.which("dtc"), reason="needs the device tree compiler, dtc")
def test_the_node_compiles_in_a_device_tree(folder):
    tree = """/dts-v1/; / { #address-cells = <1>; #size-cells = <1>; interrupt-parent = <&gic>;
        gic: gic { interrupt-controller; #interrupt-cells = <3>; #address-cells = <0>; };
        /include/ "dpc.dtsi" };"""
    ran = subprocess.run(["dtc", "-O", "dtb"], input=tree.encode(), cwd=folder, capture_output=True)
    assert not ran.returncode and not ran.stderr and b"generic-uio" in ran.stdout
