"""Reviewing a reel, and leaving parts of it alone."""

import base64
import re

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from skimage import data

from unspeck.cli import main

FIRST = {"stack": 0, "video": 0, "stills": 100}


@pytest.fixture
def frames(tmp_path, monkeypatch):
    """Two shots, with specks in each frame and a large one in the seventh."""
    monkeypatch.chdir(tmp_path)
    shots = data.moon()[:128, :192], data.camera()[100:228, 100:292]
    frames = np.array([shots[n >= 5] for n in range(9)])
    frames[:, 20, 30] = frames[:, 100, 150] = frames[6, 66:78:2, 98:110:2] = 255
    return frames


def clean(form, frames, *flags):
    command = ["--filter", "road", "--max-window", "3", "--threshold", "200", *flags]
    if form == "stack":
        tifffile.imwrite("<i>.tif", frames, photometric="minisblack")
        assert main(["clean", "<i>.tif", "out.tif", *command]) == 0
        return tifffile.imread("out.tif")
    if form == "video":
        with open("<i>.y4m", "wb") as file:  # noqa: PTH123
            file.write(b"YUV4MPEG2 W192 H128 F24:1 Ip Cmono\n")
            file.writelines(b"FRAME\n" + frame.tobytes() for frame in frames)
        assert main(["clean", "<i>.y4m", "out.y4m", *command]) == 0
        written = np.fromfile("out.y4m", "u1")[-9 * (6 + frames[0].size) :]
        return written.reshape(9, -1)[:, 6:].reshape(frames.shape)
    for number, frame in enumerate(frames, 100):
        if "--resume" not in flags:
            tifffile.imwrite(f"<i>{number}.tif", frame)
    assert main(["clean", "<i>%d.tif", "out%d.tif", *command]) == 0
    return np.array([tifffile.imread(f"out{number}.tif") for number in range(100, 109)])


@pytest.mark.parametrize("form", FIRST)
def test_the_report_shows_the_cut_and_the_largest_change_and_its_flag_undoes_that(
    form, frames, tmp_path
):
    result, first = clean(form, frames, "--report", "r.html"), FIRST[form]
    page = (tmp_path / "r.html").read_text()
    assert f"Frames that start a shot: {first + 5}." in page and page.count("<rect") == 9
    assert "<i>" not in page and "&lt;i&gt;" in page and not re.search("<script|https?:", page)
    flag = re.search("<code>--leave (.*?)<", page)[1]
    number, width, height, x, y = map(int, re.findall(r"\d+", flag))
    crop = np.s_[6, y : y + height, x : x + width]
    assert number == first + 6 and "<figure>" in page.partition("most doubtful")[2]
    assert f"00:00:{(first + 6) // 24:02}:{(first + 6) % 24:02}, frame {first + 6}:" in page
    shown = [
        imagecodecs.png_decode(base64.b64decode(e)) for e in re.findall('base64,(.*?)"', page)[:5]
    ]
    rows, columns = next(
        np.s_[y : y + 96, x : x + 96]
        for y, x in np.ndindex(33, 97)
        if (frames[6, y : y + 96, x : x + 96] == shown[1]).all()
    )
    wanted = frames[5], frames[6], result[6], frames[7]
    assert_array_equal(shown[:3] + shown[4:], [each[rows, columns] for each in wanted])
    assert_array_equal(shown[3] != 128, shown[1] != shown[2])
    assert re.search(rf"the worst of 9 frames: <code>--leave {first}-{first + 8}:", page)

    result[crop], result[1:3], result[8:] = frames[crop], frames[1:3], frames[8:]
    result[:, 20, 30] = 255
    leaves = [flag, f"{first + 1}-{first + 2}", f"{first + 8}-", "1x1+30+20"]
    assert_array_equal(clean(form, frames, *(f"--leave={each}" for each in leaves)), result)
    assert (result[3, 100, 150] < 255).all()


def test_a_passing_bus_is_no_cut(frames, tmp_path):
    frames = np.array([frames[0] + np.uint8(n % 2) for n in range(9)])
    for number in range(3, 9):  # each picture is shown twice
        frames[number, 50:, : 45 * ((number - 1) // 2)] = 10
    clean("stack", frames, "--report", "r.html")
    assert "None was found" in (tmp_path / "r.html").read_text()


def test_a_second_run_redoes_only_the_frames_that_are_now_left(frames, capsys):
    clean("stills", frames)
    assert_array_equal(clean("stills", frames, "--resume", "--leave", "103-104")[3:5], frames[3:5])
    assert "2 of 9 frames cleaned" in capsys.readouterr().out


@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
def test_a_report_of_any_samples(frames, dtype, tmp_path):
    colour = np.stack([frames.astype(dtype) * 100] * 3, axis=-1)
    tifffile.imwrite("in.tif", colour, photometric="rgb")
    assert main(["clean", "in.tif", "out.tif", "--filter", "median", "--report", "r.html"]) == 0
    assert "<figure>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *(
            (["--leave=" + each], "--leave takes")
            for each in ("", "a", "1:", "-4", "1,2", "1:2", "4x4", "1x1+0+0:3")
        ),
        (["--leave", "9-3"], "ends before"),
        (["--leave", "0x4+1+1"], "empty"),
        (["--leave", "4x4+192+0"], "192x128"),
        (["--report", "in.tif"], ".html"),
        (["--report", "none/r.html"], "no folder"),
    ],
)
def test_refusals(frames, flags, cause, capsys, tmp_path):
    tifffile.imwrite("in.tif", frames[0])
    assert main(["clean", "in.tif", "out.tif", "--filter", "median", *flags]) == 1
    assert cause in capsys.readouterr().err and len(list(tmp_path.iterdir())) == 1
