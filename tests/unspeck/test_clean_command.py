import io
import os
import resource
import shlex
import signal
import struct
import sys
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from small_files import decoded_planes, median_of, noise, png_bytes, scene, seen, write_y4m

from unspeck import clean, damage, restore
from unspeck.files import write_picture

SUFFIXES = ["png", "tif", "pgm", "bmp", "jpg", "npy", "y4m"]
NOISY = damage(scene(), "random", 0.2).picture


def write(name, picture=NOISY):
    if name.lower().endswith(".y4m"):
        write_y4m(name, "F25:1 Cmono", [[picture]] * 2)
    else:
        write_picture(name, picture)


def printed_flags(line):
    return shlex.split(line.partition(": ")[2])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_capitals_spaces_and_accents_in_names(command, suffix):
    source, output = (f"{stem}.{suffix.upper()}" for stem in ("Été à 50%: n°1", "été 清洁"))
    write(source)
    write(f"plain.{suffix}")
    command.median(source, output)
    command.median(f"plain.{suffix}", f"out.{suffix}")
    assert Path(output).read_bytes() == Path(f"out.{suffix}").read_bytes()
    assert Path(output).read_bytes() != Path(source).read_bytes()


def test_a_file_is_known_by_its_content_and_may_be_cleaned_in_place(command):
    Image.fromarray(NOISY).save("scan.001", "TIFF")
    command.median("scan.001", "scan.001")
    assert_array_equal(tifffile.imread("scan.001"), median_of(NOISY))


@pytest.mark.parametrize(("name", "flags"), [("in.pgm", []), ("in.png", ["--bits", "10"])])
def test_thresholds_follow_the_files_depth(command, name, flags):
    deep = NOISY.astype(np.uint16) * 4
    write("in.png", deep)
    Path("in.pgm").write_bytes(b"P5 64 64 1023\n" + deep.astype(">u2").tobytes())
    command.clean(name, "out.npy", "--filter", "road", *flags)
    assert_array_equal(np.load("out.npy"), clean(deep, "road", threshold=160), strict=True)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_mask_out_marks_the_flagged_samples(command, channels):
    picture = noise((20, 20, *channels))
    write("in.png", picture)
    command.clean("in.png", "out.png", "--filter", "road", "--mask-out", "mask.png")
    assert_array_equal(seen("mask.png", None), restore(picture, "road").flags * 255)


def test_a_defect_map_serves_stills_and_subsampled_video(command):
    bad = np.zeros((64, 64), bool)
    bad[11, 21] = True
    luma, chroma = np.full((64, 64), 90, np.uint8), np.full((32, 32), 128, np.uint8)
    luma[11, 21], luma[30, 30], chroma[5, 10] = 170, 170, 60
    Image.fromarray(bad).save("map.png")
    write("in.png", luma)
    write_y4m("in.y4m", "F25:1 C420jpeg", [[luma, chroma, chroma]])
    for suffix in ("png", "y4m"):
        command.clean(f"in.{suffix}", f"out.{suffix}", "--filter", "fill", "--mask", "map.png")
    planes = decoded_planes("out.y4m")[0]
    assert_array_equal([seen("out.png", None), planes[0]], [np.where(bad, 90, luma)] * 2)
    assert_array_equal(planes[1:], 128)


AUTO_INPUTS = {
    "noise": NOISY,
    "salt": damage(scene(), "salt", 0.3).picture,
    "stripes": damage(damage(scene(96, 96), "stripes").picture, "random", 0.1).picture,
    "12 bits in 16": NOISY.astype(np.uint16) * 16,
    "signed": NOISY.astype(np.int16) * 9 - 700,
    "float": np.where(np.eye(64), np.nan, NOISY * 0.37 - 20),
    "dim float": NOISY / 800,
    "clean": scene(),
}


@pytest.mark.parametrize("kind", AUTO_INPUTS)
def test_auto_prints_flags_that_give_the_same_file(command, kind):
    write("in.tif", AUTO_INPUTS[kind])
    command.clean("in.tif", "auto.tif", "--border", "replicate")
    flags = printed_flags(command.out)
    assert (flags[1] == "none") == (kind == "clean") and flags[1] != "auto"
    command.clean("in.tif", "explicit.tif", *flags)
    assert command.out.startswith("changed ") and command.out.count("\n") == 1
    assert Path("explicit.tif").read_bytes() == Path("auto.tif").read_bytes()
    assert_array_equal(tifffile.imread("auto.tif"), clean(AUTO_INPUTS[kind], border="replicate"))


def test_autos_flags_keep_a_dumps_layout(command):
    NOISY.astype("<u2").tofile("in.raw")
    layout = ["--raw", "64x64", "--bits", "12"]
    command.clean("in.raw", "auto.raw", *layout)
    command.clean("in.raw", "explicit.raw", *layout, *printed_flags(command.out))
    assert Path("explicit.raw").read_bytes() == Path("auto.raw").read_bytes()


def test_auto_decides_for_each_page_if_asked(command):
    np.save("in.npy", [scene(), scene(), NOISY])
    assert "beside each" in command.refuses(
        "clean", "in.npy", "out.npy", "--separately", "--filter", "film"
    )
    command.clean("in.npy", "out.npy", "--separately")
    _, first, second = command.out.splitlines()
    assert first.startswith("pages 1-2: auto found no damage") and second.startswith("page 3: ")
    assert_array_equal(np.load("out.npy"), [scene(), scene(), clean(NOISY)])


def test_auto_looks_past_a_black_opening_and_keeps_off_the_pipe(command, monkeypatch):
    frames = [[np.zeros_like(NOISY)]] * 10 + [[NOISY]] * 20
    write_y4m("in.y4m", "F25:1 Cmono", frames)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", piped := io.TextIOWrapper(io.BytesIO()))
        command.clean("in.y4m", "-")
    opening, shot = command.err.splitlines()[:2]
    assert opening.startswith("auto found no damage") and shot.startswith("from frame 10: ")
    write_y4m("shot.y4m", "F25:1 Cmono", frames[10:])
    command.clean("shot.y4m", "explicit.y4m", *printed_flags(shot.removeprefix("from frame 10: ")))
    assert piped.buffer.getvalue().endswith(Path("explicit.y4m").read_bytes().split(b"\n", 1)[1])
    assert np.abs(decoded_planes("explicit.y4m")[-1][0].astype(int) - scene()).mean() < 2


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("share", [0, 0.003, 0.02, 0.4, 0.9])
def test_an_empty_or_truncated_file_harms_nothing(command, suffix, share):
    name = f"in.{suffix}"
    write(name)
    write(f"out.{suffix}", scene())
    Path(name).write_bytes(Path(name).read_bytes()[: int(share * Path(name).stat().st_size)])
    line = command.refuses("clean", name, f"out.{suffix}", "--filter", "median")
    assert name in line and ("empty" in line) == (share == 0)


@pytest.mark.parametrize("suffix", [*SUFFIXES, "mp4", "txt"])
def test_a_file_that_is_no_picture(command, suffix):
    Path(f"in.{suffix}").write_text("These are notes, not a picture.\n")
    assert f"in.{suffix}: " in command.refuses("clean", f"in.{suffix}", f"out.{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_corrupt_file_is_cleaned_or_refused_in_one_line(command, suffix):
    name = f"in.{suffix}"
    write(name, NOISY[:12, :12])
    original, random = Path(name).read_bytes(), np.random.default_rng(0)
    for _ in range(40):
        corrupt = np.frombuffer(original, np.uint8).copy()
        corrupt[random.integers(0, min(len(corrupt), 200), 2)] = random.integers(0, 256, 2)
        corrupt.tofile(name)
        if command("clean", name, f"out.{suffix}", "--filter", "median", "--max-pixels", "9999"):
            assert command.err.startswith("unspeck: ") and command.err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.png out.png", "no such file"),
        ("absent/in.png out.png", "no folder absent"),
        ("in.png absent/out.png", "no folder absent"),
        ("in.png out.png --mask-out absent/mask.png", "no folder absent"),
        ("in.png out.xyz", "end it with .png"),
        ("in.png out.y4m", "a still"),
        ("in.png out.png --filter median --threshold 9", "median has no option threshold"),
        ("in.png out.png --filter road --threshold high", "whole number"),
        ("in.png out.png --filter road --threshold 9999", "0 to 1023"),
        ("in.png out.png --filter nothing", "choose auto"),
        ("in.png out.png --bits 4", "8 to 16"),
        ("in.png out.png --range 9", "LOW:HIGH"),
        ("in.png out.png --mask-out in.png", "written over"),
        ("in.png out.png --mask-out mask.jpg", "blur"),
        ("in.png out.png --mask out.png", "written over"),
        ("in.png out.png --resume", "for batches"),
        ("in.png out.png --max-pixels 4095", "--max-pixels 4096"),
    ],
)
def test_mistakes(command, words, cause):
    write("in.png")
    write("out.png", scene())
    assert cause in command.refuses("clean", *words.split())


@contextmanager
def disk_with_room_for(size):
    """Writing past `size` fails part of the way through a file, as on a full disk."""
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@pytest.mark.parametrize("suffix", [*SUFFIXES, "raw", "mkv", "mp4"])
@pytest.mark.parametrize("side", [70, 400])  # within the write buffer, and beyond it
def test_a_failed_write_leaves_the_old_file(command, suffix, side):
    source = "in.y4m" if suffix in ("y4m", "mkv", "mp4") else "in.png"
    write(source, noise((side, side)))
    Path(f"out.{suffix}").write_text("the old result")
    with disk_with_room_for(1500):
        line = command.refuses("clean", source, f"out.{suffix}", "--filter", "none")
    assert line.startswith(f"unspeck: out.{suffix}: File too large")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_full_disk_under_the_mask_keeps_the_picture_back_too(command):
    write("in.png")
    os.symlink("/dev/full", "mask.png")  # noqa: PTH211
    line = command.refuses("clean", "in.png", "out.png", "--mask-out", "mask.png")
    assert line.startswith("unspeck: mask.png: No space left on device")


def huge_tiff():
    tifffile.imwrite("huge", noise(), compression="zlib")
    with tifffile.TiffFile("huge", mode="r+") as file:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[name].overwrite(60000)
    return Path("huge").read_bytes()


def patched(suffix, old, new):
    write(f"huge.{suffix}")
    return Path(f"huge.{suffix}").read_bytes().replace(old, new, 1)


HUGE = {
    "png": lambda: png_bytes(noise(), 8, 0, size=(60000, 60000)),
    "tif": huge_tiff,
    "pgm": lambda: b"P5 60000 60000 65535\n\0\0",
    "bmp": lambda: patched("bmp", struct.pack("<ii", 64, 64), struct.pack("<ii", 60000, 60000)),
    "jpg": lambda: patched("jpg", struct.pack(">HH", 64, 64), struct.pack(">HH", 60000, 60000)),
    "npy": lambda: patched("npy", b"(64, 64)}      ", b"(60000, 60000)}"),
    "y4m": lambda: b"YUV4MPEG2 W60000 H60000 F25:1\nFRAME\n\0",
}


@pytest.mark.parametrize("suffix", HUGE)
def test_a_huge_header_is_refused_before_memory_is_taken(command, suffix):
    Path(f"in.{suffix}").write_bytes(HUGE[suffix]())
    tracemalloc.start()
    line = command.refuses("clean", f"in.{suffix}", f"out.{suffix}")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "60000x60000" in line and "--max-pixels 3600000000" in line
    assert peak < 50e6
