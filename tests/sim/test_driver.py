"""The C driver, compiled, against the simulated Verilog behind a sensor that never stops."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from gain_video import HIGH_GAIN, LOW_GAIN, shot
from numpy.testing import assert_array_equal

import unspeck
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.hw.registers import register_map
from unspeck.model.sensor.learning import Learnt
from unspeck.sim.camera import Camera
from unspeck.sim.verilator import compiler

pytestmark = pytest.mark.slow
SHAPE = 24, 64
CORE = {"stages": 1, "bits": 12, "bayer": True, "learn": 32, "max_width": 64}
CORE |= {"interface": "video", "defect_table": 64, "corrections": 16}
CONFIG = CoreConfig.make("sensor", **CORE)
OFFSETS = {each.name: each.offset for each in register_map(CONFIG)}
TUNED = {"eagerness": 9, "sharpness": 2, "black": 64}
PRELUDE = """
#include "dpc.h"
#include "dpc_driver.h"
int run(dpc_read *read, dpc_write *write, dpc_wait *wait) {
    dpc_device core;
    dpc_settings settings = dpc_defaults();
    static dpc_defect list[200];
    long n = 0;
    core.read = read, core.write = write, core.bus = 0;
    settings.frame_height = 24, settings.eagerness = 9, settings.sharpness = 2, settings.black = 64;
    (void)wait, (void)list, (void)n;
"""
OUT_OF_RANGE, TOO_MANY, GAVE_UP = -2, -3, -4


def export(*flags):
    return main(["verilog", *flags, "-o", "dpc.v", "--name", "dpc"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("driver"))
        assert export(*CoreConfig.make("sensor", **CORE).flags().split()) == 0
    return folder


@pytest.fixture
def camera(folder, monkeypatch):
    monkeypatch.chdir(folder)
    camera = Camera("dpc.v", [scene(0)], blanking=(8, 9))

    def run(body, **limits):
        Path("firmware.c").write_text(f"{PRELUDE}{body}\n}}\n")
        return camera.run_firmware(["firmware.c", "dpc_driver.c"], "run", **limits)

    camera.run = run
    assert run("return dpc_set_up(&core, &settings, 0);") == 0
    camera.filmed([scene(0)] * 2)
    return camera


def scene(seed, electrons=LOW_GAIN):
    return shot(electrons, seed, "rocket", SHAPE)[0]


def learnt_entries(camera):
    camera.write(OFFSETS["learnt_control"], 0b001)
    entries = list(iter(lambda: camera.read(OFFSETS["learnt_entry"]), 0xFFFFFFFF))
    camera.write(OFFSETS["learnt_control"], 0b100)
    return entries


def at_rest(camera, frame, mask=None):
    """Whether the core's result is the model's, with what it has measured and learnt."""
    camera.run("dpc_freeze(&core, 1); return 0;")
    found = camera.filmed([frame] * 2)[-1]
    sensor = unspeck.FILTERS["sensor"]
    kept = {each.name: camera.read(OFFSETS[f"kept_{each.name}"]) for each in CONFIG.state}
    kept["learnt"] = Learnt.loaded(learnt_entries(camera))
    wanted = sensor.apply(
        frame, bits=12, bayer=True, mask=mask, stages=1, learn=32, kept=kept, **TUNED
    )
    assert_array_equal(found, wanted.picture)


def test_it_names_itself_and_refuses_what_it_cannot_take(camera):
    name = b"".join(camera.read(OFFSETS[f"name{n}"]).to_bytes(4, "little") for n in range(3))
    release = camera.read(OFFSETS["release"]).to_bytes(3)
    assert name.rstrip(b"\0") == b"sensor" and ".".join(map(str, release)) == unspeck.__version__
    for wrong in ("frame_width = 65", "frame_height = 15", "black = 4096"):
        body = f"settings.noise = 1, settings.{wrong}; return dpc_apply(&core, &settings);"
        assert camera.run(body) == OUT_OF_RANGE and camera.read(OFFSETS["noise"]) == 63
    camera.read = lambda offset, read=camera.read: read(offset) + (offset == OFFSETS["name1"])
    assert camera.run("return dpc_probe(&core);") == -1


def test_firmware_reads_the_noise_and_freezes_it(camera):
    def measured(electrons):
        camera.show([scene(1, electrons)])
        camera.filmed([scene(n, electrons) for n in range(7)])
        return camera.run("return (int)dpc_measured(&core);")

    quiet, loud = measured(LOW_GAIN), measured(HIGH_GAIN)
    assert loud >= quiet + 4
    camera.run("dpc_freeze(&core, 1); return 0;")
    assert abs(measured(LOW_GAIN) - loud) <= 1
    at_rest(camera, shot(HIGH_GAIN, 3, shape=SHAPE)[1])
    camera.run("dpc_freeze(&core, 0); return 0;")
    assert abs(measured(LOW_GAIN) - quiet) <= 1


def test_firmware_takes_the_measurements_as_settings(camera):
    camera.filmed([scene(n) for n in range(4)])
    camera.run(
        "dpc_freeze(&core, 1); dpc_take_measured(&core, &settings); "
        "return dpc_apply(&core, &settings);"
    )
    for name in ("black", "noise_floor", "eagerness", "psf"):
        assert camera.read(OFFSETS[name]) == camera.read(OFFSETS[f"kept_{name}"])
    assert camera.read(OFFSETS["noise"]) == camera.read(OFFSETS["kept_measured_noise"]) < 22


def test_firmware_reads_the_learnt_list_and_loads_one(camera):
    frames = np.random.default_rng(0).poisson(500, (12, *SHAPE)).astype(np.uint16)
    frames[:, 5, 9] += 300
    frames[:, 20, 63] -= 300
    camera.show(frames)
    camera.filmed(list(frames))
    read = "n = dpc_read_learnt(&core, list, {}); return n < 1 ? n : n << 16 | {};"
    assert camera.run(read.format(9, "list[0].x << 8 | list[0].y")) == 2 << 16 | 9 << 8 | 5
    assert camera.run(read.format(9, "list[1].x << 8 | list[1].y")) == 2 << 16 | 63 << 8 | 20
    assert camera.run(read.format(1, 0)) == TOO_MANY

    load = "for (; n < {}; n++) list[n].x = {}, list[n].y = {};"
    load += "return dpc_load_learnt(&core, list, n);"
    assert camera.run(load.format(1, 64, 0)) == OUT_OF_RANGE
    assert camera.run(load.format(33, "n % 2 * 8", "n / 2")) == TOO_MANY
    camera.run("dpc_freeze(&core, 1); return 0;")
    assert camera.run(load.format(3, "7 - n", "12")) == 0
    at_rest(camera, frames[0])
    assert learnt_entries(camera) == [12 << 16 | 1 << 4 | 0b1110]


def test_the_interrupt_follows_its_mask_and_is_served(camera):
    camera.run("return dpc_set_up(&core, &settings, DPC_STATUS_EARLY_SOF_MASK);")
    camera.filmed([scene(1)])
    assert not camera.irq
    camera.filmed([scene(1)[:-1], scene(1)])
    assert camera.irq
    assert camera.run("return (int)dpc_service(&core);") & 0b100100 == 0b100100
    assert not camera.irq


def test_a_list_in_any_order_becomes_the_table(camera):
    places = [
        (9, 3),
        (63, 23),
        (8, 3),
        (0xFFFF, 11),
        (5, 11),
        (40, 0xFFFF),
        (0, 0),
        (9, 3),
        (12, 3),
    ]
    places += [(41 - n, 20 - n % 3) for n in range(0, 40, 3)]
    listed = "".join(f"list[{n}].x = {x}, list[{n}].y = {y};" for n, (x, y) in enumerate(places))
    assert camera.run(f"{listed} return dpc_load_defects(&core, list, {len(places)});") == 0
    mask = np.zeros(SHAPE, bool)
    for x, y in places:
        mask[tuple(slice(None) if n == 0xFFFF else n for n in (y, x))] = True
    assert camera.run("list[0].x = 64; return dpc_load_defects(&core, list, 1);") == OUT_OF_RANGE
    crowd = "for (; n < 65; n++) list[n].x = n % 16 * 4, list[n].y = n / 16;"
    assert camera.run(f"{crowd} return dpc_load_defects(&core, list, 65);") == TOO_MANY
    at_rest(camera, scene(2), mask)


def darks(hot, blinking, count, seed=0):
    """Each also has a particle hit. A pixel that blinks is lit in a quarter of them."""
    random = np.random.default_rng(seed)
    frames = random.normal(64, 1.5, (count, *SHAPE))
    frames += 900 * hot + 700 * blinking * (random.random(frames.shape) < 0.25)
    hits = random.choice(np.flatnonzero(~(hot | blinking)), count, replace=False)
    frames.reshape(count, -1)[np.arange(count), hits] += 2000
    return frames.round().astype(np.uint16)


def test_calibration_finds_hot_and_blinking_pixels_and_not_hits(camera):
    hot, blinking = np.zeros((2, *SHAPE), bool)
    hot[2::7, 3::19], blinking[5::9, 10::17] = True, True
    camera.show(darks(hot, blinking, 200))
    assert (
        camera.run("return (int)dpc_calibrate(&core, wait, list, 200, 32, 2);")
        == (hot | blinking).sum()
    )
    at_rest(camera, scene(2), hot | blinking)


def test_calibration_says_why_it_failed(camera):
    hot = np.zeros(SHAPE, bool)
    hot[2::7, 3::19] = True
    camera.show(darks(hot, hot & False, 9))
    assert camera.run("return (int)dpc_calibrate(&core, wait, list, 9, 3, 2);") == TOO_MANY
    body = "return (int)dpc_calibrate(&core, wait, list, 200, 32, 2);"
    assert camera.run(body, most_frames=3) == GAVE_UP


@pytest.mark.parametrize("lanes", [1, 4])
def test_the_queue_holds_a_frames_first_corrections_and_counts_the_rest(
    tmp_path, monkeypatch, lanes
):
    monkeypatch.chdir(tmp_path)
    flags = f"median --max-width 64 --axi-lite --corrections 16 --pixels-per-clock {lanes}"
    assert export(*flags.split(), "--interface", "video") == 0
    camera = Camera("dpc.v", [np.zeros((16, 64 // lanes), np.uint32)], blanking=(4, 6))
    camera.write(OFFSETS["frame_height"], 16)
    for share in (0.008, 0.05):
        frame = np.uint8(200) * (np.random.default_rng(0).random((16, 64)) < share)
        frame[0, :2] = frame[-1, -1] = 99
        wanted = np.argwhere(unspeck.clean(frame, "median") != frame)
        camera.show([frame.view(f"<u{lanes}")])
        camera.filmed([frame.view(f"<u{lanes}")] * 2)
        camera.write(OFFSETS["capture"], 1)
        camera.filmed([frame.view(f"<u{lanes}")] * 3)
        dropped, flags = (status := camera.read(OFFSETS["capture_status"])) & 0xFFFF, status >> 16
        places = [
            divmod(n, 1 << 16) for n in iter(lambda: camera.read(OFFSETS["correction"]), 2**32 - 1)
        ]
        assert flags == 16 << 1 and camera.read(OFFSETS["status"]) >> 8 == 1
        assert_array_equal(places, wanted[: len(places)])
        assert len(places) + dropped == len(wanted) and len(places) >= min(len(wanted), 16)
        assert (dropped > 0) == (share > 0.01)


@pytest.mark.parametrize(
    "flags",
    [
        "median",
        "median --crop --line-scan",
        "median --corrections 16",
        "sensor --stages 1 --defect-table 4 --corrections 0",
    ],
)
def test_the_driver_is_strict_c99_and_needs_no_library(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    assert export(*flags.split(), "--axi-lite", "--max-width", "64") == 0
    strict = ["-x", "c", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    alone = ["-ffreestanding", "-nostdlib", "-shared", "-fPIC", "-Wl,--no-undefined", "-O0"]
    subprocess.run([*compiler(), *strict, *alone, "dpc_driver.c"], check=True)


def test_a_users_own_driver_is_not_written_over(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert export("median", "--axi-lite") == export("median", "--axi-lite") == 0
    Path("dpc_driver.c").write_text("int mine;")
    assert export("median", "--axi-lite") == 1 and "not unspeck's own" in capsys.readouterr().err
    assert Path("dpc_driver.c").read_text() == "int mine;"
