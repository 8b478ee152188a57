"""Inputs survive whatever is asked for and whatever goes wrong, and a failure is one line."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from field_files import HOT, frame, hot
from numpy.testing import assert_array_equal

import unspeck
from unspeck.files import read_defects

UNSPECK = sys.executable, "-m", "unspeck", "clean"


def numbered(numbers):
    Path("a").mkdir()
    for number in numbers:
        tifffile.imwrite(f"a/{number}.tif", frame(number))


@pytest.mark.parametrize(
    "words",
    [
        "a/%d.tif a/1%d.tif",
        "a/%d.tif out --mask-out a/%02d.tif",
        "a/%d.tif link/1%d.tif",
        "a/%d.tif out/%d.tif --mask-out out/1%d.tif",
        "a/%d.tif out --report r.html --defects-out r.html",
        "a/%d.tif a --mask a/12.tif --filter fill",
    ],
)
def test_no_name_that_will_be_written_may_be_another_files(command, words):
    numbered(range(1, 13))
    Path("link").symlink_to("a")
    assert "written over" in command.refuses("clean", *words.split())


def test_a_gap_in_numbered_stills_gets_a_warning(command):
    numbered([1, 2, 5])
    command.median("a/%d.tif", "out")
    assert "3.tif is missing (2 in all)" in command.err


def test_cleaning_in_place_keeps_the_owner_and_extended_attributes(command):
    tifffile.imwrite("in.tif", frame())
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown("in.tif", *owner)
    try:
        os.setxattr("in.tif", "user.accession", b"1957.12")
    except OSError:
        pytest.skip("this disk has no extended attributes")
    command.median("in.tif", "in.tif")
    status = Path("in.tif").stat()
    assert (status.st_uid, status.st_gid) == owner
    assert os.getxattr("in.tif", "user.accession") == b"1957.12"


@pytest.mark.parametrize("suffix", ["h5", "fits", "exr"])
@pytest.mark.slow
def test_a_full_disk_is_one_line(command, suffix):
    np.save("in.npy", np.array([frame(n) for n in range(12)], "f4"))
    done = subprocess.run(
        [*UNSPECK, "in.npy", f"out.{suffix}", "--filter", "none"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40960, 40960)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert [path.name for path in Path().iterdir()] == ["in.npy"]


@pytest.mark.slow
def test_a_closed_terminal_leaves_no_file_behind(command):
    with subprocess.Popen(
        [*UNSPECK, "-", "out.y4m"],
        stdin=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        while not any(Path().iterdir()) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 130
    assert not any(Path().iterdir())


@pytest.mark.parametrize("error", ["MemoryError()", "ImportError('failed to map segment')"])
def test_a_library_that_does_not_fit_in_memory_is_one_line(command, error):
    Path("numpy.py").write_text(f"raise {error}")
    code = "import sys; sys.path[:0] = '.'; from unspeck.cli import main; exit(main(['clean']))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1) and "memory" in done.stderr


def test_a_path_that_loops_is_one_line(command, monkeypatch):
    Path("loop").symlink_to("loop")
    monkeypatch.setenv("UNSPECK_CACHE", "loop/cache")
    tifffile.imwrite("in.tif", frame())
    command.refuses("clean", "in.tif", "out.tif", "--filter", "median", "--engine", "rtl")
    command.refuses("clean", "in.tif", "loop/out.tif", "--filter", "median")


def test_a_frames_byte_order_changes_nothing():
    frames = [unspeck.damage(frame(0), "dirt", 0.02, n, bits=11).picture for n in range(5)]
    mixed = [each.astype(">u2" if n == 2 else "<u2") for n, each in enumerate(frames)]
    wanted = list(unspeck.clean_frames(frames, "film", bits=11))
    assert (wanted[2] != frames[2]).any()
    assert_array_equal(list(unspeck.clean_frames(mixed, "film", bits=11)), wanted)


@pytest.mark.parametrize("name", ["median", "auto"])
@pytest.mark.parametrize(
    ("dtype", "base"), [("u8", 2**64 - 9000), ("i8", 2**60 + 1), ("i8", -(2**63))]
)
def test_integers_too_large_for_a_float_are_corrected_exactly(name, dtype, base):
    base = np.array(base, dtype)
    result = unspeck.clean(hot(frame()).astype(dtype) + base, name) - base
    assert frame().min() <= result.min() and result.max() <= frame().max()
    assert abs(result[HOT] / frame()[HOT] - 1).max() < 0.15


@pytest.mark.parametrize(
    "text",
    [
        'x,y\n# from the lab, "the new list\n10,20\n30,40\n',
        "x pos  y pos  value\n10 20 33\n30 40 34\n",
        "x pos y pos value\n10 20 33\n30 40 34\n",
        "id,x,y\n#1,10,20\n#2,30,40\n",
        "# id,x,y\n#1,10,20\n#2,30,40\n",
        "id,x,y\n1,10,20\n2,30,40\nTotal,40,60\n",
        "# x y value sigma\n10 20 300 4\n30 40 300 4\n",
        "# id,x,y\n1,10,20\n2,30,40\n",
        "#,x,y\n1,10,20\n2,30,40\n",
        "# y and x\n10 20 0\n30 40 0\n",
        "x,y\n10,20\n#5,6\n" + " " * 200_000 + "\n30,40" + " " * 200_000,
    ],
    ids=lambda text: text[:40],
)
def test_a_typed_list_is_read_as_it_was_meant(command, text):
    Path("list.txt").write_text(text)
    assert read_defects("list.txt").defects.pixels == {(10, 20), (30, 40)}


@pytest.mark.parametrize(
    "text",
    [
        'x,y,note\n10,20,"big\n30,40,hot\n',
        'x,y,note\n10,20,"\n30,40,"\n',
        "Defect type  x  y  value\nhot 10 20 33\nhot 30 40 34\n",
        "Defect type x y value\nhot 10 20 33\n",
        "id,x,y\n1,10,20\n#2,30,40\n",
        "id,x,y\n1,10,20\nSum,10,20\n",
        "x,y\n10," + " " * 200_000 + "20\n",
    ],
    ids=lambda text: text[:40],
)
def test_a_doubtful_row_is_never_dropped_in_silence(command, text):
    Path("list.txt").write_text(text)
    tifffile.imwrite("in.tif", frame())
    command("clean", "in.tif", "out.tif", "--filter", "fill", "--mask", "list.txt")
    assert "list.txt, line" in command.err
