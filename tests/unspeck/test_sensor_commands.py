"""From a camera's frames to a list, a cleaned frame and a core."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from raw_frames import mosaic, slope

import unspeck
from unspeck.files import read_defects

HOT = unspeck.damage(mosaic("grbg"), "hot-pixels", bits=12).picture


@pytest.mark.parametrize("filter", ["auto", "sensor"])
def test_the_printed_flags_and_registers_repeat_the_result(command, filter):
    tifffile.imwrite("in.tif", HOT)
    command.clean("in.tif", "first.tif", "--bayer", "--bits", "12", "--filter", filter)
    flags, registers = (line.partition(": ")[2] for line in command.out.splitlines()[-2:])
    assert "--cfa grbg" in flags and "cfa=1" in registers
    for name, value in (pair.split("=") for pair in registers.split() if "cfa" not in pair):
        assert f"--{name.replace('_', '-')} {value} " in flags
    command.clean("in.tif", "second.tif", *shlex.split(flags))
    assert command.out.count("\n") == 1
    np.testing.assert_array_equal(tifffile.imread("first.tif"), tifffile.imread("second.tif"))
    assert (tifffile.imread("first.tif") != HOT).sum() > 40


def test_a_video_is_measured_at_its_own_depth():
    frames = [unspeck.damage(slope(seed=n), "hot-pixels", 0.01, n, bits=12).picture for n in (1, 2)]
    cleaner = unspeck.VideoCleaner()
    results = [cleaner.clean(frame) for frame in frames]
    assert (cleaner.recipe.filter, cleaner.recipe.bits) == ("sensor", 16)
    assert cleaner.recipe.settled["noise"] == pytest.approx(8, abs=1)
    sure = {"sigma": cleaner.recipe.sigma, "mend": cleaner.recipe.mend}
    _, again = unspeck.clean_frames(frames, "sensor", **cleaner.recipe.options, **sure)
    np.testing.assert_array_equal(results[1], again)


def test_calibrate_then_clean_and_export(command):
    darks = np.random.default_rng(0).normal(64, 3, (6, 96, 112)).round().astype(np.uint16)
    darks[:, 5, 7] += 900
    darks[:, :, 50] = 0
    Path("darks").mkdir()
    tifffile.imwrite("darks/a.tif", darks[:5], photometric="minisblack")
    tifffile.imwrite("darks/b.tif", darks[5])
    assert command("calibrate", "darks", "-o", "defects.csv") == 0, command.err
    assert "6 dark or flat frames of 112x96: 1 dead column, 1 hot pixel" in command.out
    assert Path("defects.csv").read_text().endswith("x,y,kind\n50,all,dead\n7,5,hot\n")

    truth = slope()
    mask = read_defects("defects.csv").mask(truth.shape)
    tifffile.imwrite("in.tif", np.where(mask, 0, truth))
    for filter in ("auto", "fill", "sensor"):
        command.clean("in.tif", "out.tif", "--mask", "defects.csv", "--filter", filter)
        assert abs(tifffile.imread("out.tif") - truth.astype(int)).max() < 150

    export = ("verilog", "sensor", "--stages", "1", "-o", "core.v", "--defects", "defects.csv")
    assert "2 defects and the table holds 1" in command.refuses(*export, "--defect-table", "1")
    assert "give --defect-table 2" in command.refuses(*export)
    assert "line 4: x = 50" in command.refuses(*export, "--defect-table", "2", "--max-width", "32")
    assert command(*export, "--defect-table", "2") == 0
    assert "The defect table starts with 2 entries" in Path("core.v").read_text()


def test_calibrate_says_what_is_wrong(command):
    tifffile.imwrite("a.tif", slope())
    tifffile.imwrite("b.tif", slope((40, 40)))
    assert "b.tif: it has shape" in command.refuses("calibrate", "a.tif", "b.tif", "-o", "d.csv")
    assert "end it .csv" in command.refuses("calibrate", "a.tif", "-o", "b.tif")
    assert "no such file" in command.refuses("calibrate", "c.tif", "-o", "d.csv")
    assert command("calibrate", "a.tif", "-o", "d.csv") == 0
    assert "no defects" in command.out and "one frame cannot tell" in command.err


def test_a_list_is_held_to_the_frame_and_to_the_table(command):
    tifffile.imwrite("in.tif", slope())
    Path("far.csv").write_text("row,column\n1,1\n96,0\n")
    Path("two.csv").write_text("row,column\n1,1\n9,0\n")
    start = ("clean", "in.tif", "out.tif")
    assert "far.csv, line 3: y = 96" in command.refuses(*start, "--mask", "far.csv")
    assert "table holds 1" in command.refuses(*start, "--mask", "two.csv", "--defect-table", "1")
    assert "give a mask" in command.refuses(*start, "--defect-table", "1")
    export = ("verilog", "road", "-o", "core.v", "--defect-table", "8")
    assert "road takes no known defects" in command.refuses(*export)
