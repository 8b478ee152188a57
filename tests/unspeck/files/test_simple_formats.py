"""Netpbm, BMP, JPEG, NumPy and raw files, and what carries over between formats."""

import struct
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms
from small_files import described, median_of, noise, scene, seen

from unspeck import InputError
from unspeck.files import read_picture, write_picture

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


@pytest.mark.parametrize("maxval", [1, 15, 100, 255, 1000, 1023, 65535])
@pytest.mark.parametrize(("magic", "shape"), [(b"P5", (5, 7)), (b"P6", (5, 7, 3))])
def test_netpbm_keeps_its_maxval(command, maxval, magic, shape):
    values = noise(shape, ">u2" if maxval > 255 else "u1", maxval)
    header = b"%s\n# a note\n7 5\n%d\n" % (magic, maxval)
    Path("in.pnm").write_bytes(header + values.tobytes())
    command.median("in.pnm", "out.pnm")
    assert Path("out.pnm").read_bytes() == header + median_of(values).astype(values.dtype).tobytes()
    assert read_picture("in.pnm").bits == {1000: 10, 1023: 10, 65535: 16}.get(maxval, 8)


@pytest.mark.parametrize(
    "content",
    [
        b"P2 3 2 9 1 2 3 4 5 9",
        b"P2\r\n# made by hand\r\n3 2\r\n9\r\n1 2 3\r\n4 5 9\r\n\r\n",
        b"\xef\xbb\xbfP2\n3\t2 # size\n9\n001 2 3 # first row\n4 5 9\n",
        b"P5\r\n3 2\r\n9\r\n\1\2\3\4\5\x09",
        b"P5#c\n3 2 9\r\1\2\3\4\5\x09\n",
    ],
)
def test_netpbm_as_people_write_it(command, content):
    Path("in.pgm").write_bytes(content)
    command.clean("in.pgm", "out.pnm", "--filter", "none")
    assert_array_equal(seen("out.pnm", None), np.rint(np.array([[1, 2, 3], [4, 5, 9]]) * 255 / 9))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"P2 2 1 9 1 -2", "'-2' is no sample"),
        (b"P2 2 1 9 1 2.5", "'.5' is no sample"),
        (b"P2 2 1 9 1 2 3", "3 samples"),
        (b"P2 1 1 9 \n", "0 samples"),
        (b"P2 2 1 9 1 300", "above its maxval"),
        (b"P5 1 1 1023 \xff\x03", "byte order"),
        (b"P5 1 1 0 \0", "maxval 0"),
        (b"P5 1 1 255 \0\1\2", "more data"),
        ("P2 1 1 9 1".encode("utf-16"), "UTF-16"),
        (b"P5 0 1 255 ", "size of 0x1"),
    ],
)
def test_netpbm_that_contradicts_itself(command, content, cause):
    Path("in.pgm").write_bytes(content)
    assert cause in command.refuses("clean", "in.pgm", "out.pgm", "--filter", "median")


def test_bitmaps_and_several_pictures_in_one_file(command):
    Image.fromarray(noise() > 127).save("in.pbm")
    Path("two.pbm").write_bytes(Path("in.pbm").read_bytes() * 2)
    command.median("in.pbm", "out.pbm")
    command.median("two.pbm", "both.pbm")
    assert_array_equal(seen("out.pbm", "L"), median_of(seen("in.pbm", "L")))
    assert Path("both.pbm").read_bytes() == Path("out.pbm").read_bytes() * 2
    with pytest.raises(InputError, match="several pages"):
        read_picture("two.pbm")


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_bmp(command, mode):
    image = Image.fromarray(noise((13, 11, 4)))
    image = image.convert("RGB").quantize(4) if mode == "P" else image.convert(mode)
    image.save("in.bmp", dpi=(300, 150))
    command.median("in.bmp", "out.bmp")
    assert_array_equal(cv2.imread("out.bmp"), median_of(cv2.imread("in.bmp")))
    old, new = Path("in.bmp").read_bytes(), Path("out.bmp").read_bytes()
    assert new[18:30] + new[38:46] == old[18:30] + old[38:46]  # size, depth and resolution
    if mode == "RGBA":
        assert new[54:][3::4] == old[54:][3::4]


@pytest.mark.parametrize(
    ("height", "depth", "coding", "pixels"),
    [(-2, 4, 0, b"\x01\x20\0\0\x22\x10\0\0"), (2, 8, 1, b"\2\2\1\1\0\0\1\0\1\1\1\2\0\1")],
)
def test_bmp_top_down_and_run_length(command, height, depth, coding, pixels):
    info = struct.pack("<IiiHHII8xI4x", 40, 3, height, 1, depth, coding, len(pixels), 3)
    table = bytes([9, 8, 7, 0, 60, 50, 40, 0, 200, 150, 100, 0])
    Path("in.bmp").write_bytes(b"BM" + struct.pack("<I4xI", 0, 66) + info + table + pixels)
    command.median("in.bmp", "out.bmp")
    assert_array_equal(cv2.imread("out.bmp"), median_of(cv2.imread("in.bmp")))


def test_bmp_holds_alpha_and_a_profile(command):
    Image.fromarray(noise((5, 7, 4))).save("in.png", icc_profile=PROFILE)
    command.clean("in.png", "out.bmp", "--filter", "none")
    command.clean("out.bmp", "back.png", "--filter", "none")
    assert_array_equal(seen("out.bmp"), seen("in.png"))
    assert_array_equal(seen("back.png"), seen("in.png"))
    assert described("back.png").info["icc_profile"] == PROFILE


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_jpeg_keeps_its_tables_and_warns(command, mode):
    colours = np.dstack([scene(), scene().T, scene()[::-1]])
    Image.fromarray(colours).convert(mode).save("in.jpg", quality=88, comment="kept")
    command.median("in.jpg", "out.jpg")
    assert command.err.startswith("unspeck: warning: JPEG is lossy")
    old, new = described("in.jpg"), described("out.jpg")
    assert (new.mode, new.quantization, new.info["comment"]) == (mode, old.quantization, b"kept")
    assert cv2.PSNR(cv2.imread("out.jpg"), median_of(cv2.imread("in.jpg"))) > 38


def test_a_jpeg_with_nothing_to_mend_is_copied(command):
    Image.fromarray(scene()).save("in.jpg")
    command.clean("in.jpg", "out.jpg", "--filter", "road", "--threshold", "1000")
    assert (Path("out.jpg").read_bytes(), command.err) == (Path("in.jpg").read_bytes(), "")


@pytest.mark.parametrize("target", ["png", "tif", "jpg"])
@pytest.mark.parametrize("source", ["png", "tif", "jpg"])
def test_orientation_profile_and_resolution_are_kept(command, source, target):
    exif = Image.Exif()
    exif[274] = 6
    tags = {"tiffinfo": {274: 6}} if source == "tif" else {"exif": exif}
    image = Image.fromarray(noise((8, 16, 3)))
    image.save(f"in.{source}", icc_profile=PROFILE, dpi=(300, 150), **tags)
    command.median(f"in.{source}", f"out.{target}")
    with Image.open(f"out.{target}") as new:
        assert (new.getexif()[274], new.info["icc_profile"]) == (6, PROFILE)
        assert tuple(map(float, new.info["dpi"])) == pytest.approx((300, 150), abs=0.02)
    upright = cv2.imdecode(np.fromfile(f"out.{target}", np.uint8), cv2.IMREAD_COLOR)
    assert upright.shape == (16, 8, 3)


def test_what_a_format_has_no_place_for_is_named(command):
    Image.fromarray(noise((8, 8, 3))).save("in.png", icc_profile=PROFILE)
    command.median("in.png", "out.ppm")
    assert "no place for the colour profile" in command.err


@pytest.mark.parametrize(
    ("array", "options", "output", "cause"),
    [
        (noise(dtype=np.uint16), {}, "out.jpg", "16-bit"),
        (noise(dtype=np.uint16), {}, "out.bmp", "16-bit"),
        (noise().astype(np.float32), {}, "out.png", "float32"),
        (noise().astype(np.int16), {}, "out.pgm", "int16"),
        (noise((5, 7, 4)), {"photometric": "separated"}, "out.png", "CMYK"),
        (noise((5, 7, 4)), {"photometric": "rgb"}, "out.jpg", "alpha"),
        (noise((5, 7, 3)), {"photometric": "rgb"}, "out.pgm", "colour"),
    ],
)
def test_a_format_that_would_lose_samples_is_refused(command, array, options, output, cause):
    tifffile.imwrite("in.tif", array, **options)
    assert cause in command.refuses("clean", "in.tif", output, "--filter", "median")


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["?", "u1", ">u2", "i2", "i8", "f2", ">f4"])
@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 1), (6, 7, 3), (2, 6, 7), (1, 6, 7, 3)])
def test_numpy_files(command, shape, dtype, order):
    array = noise(shape, top=1 if dtype == "?" else 99).astype(dtype, order)
    np.save("in.npy", array)
    command.median("in.npy", "out.npy")
    pages = array.astype(float).reshape(-1, 6, 7, array.shape[-1] if shape[-2] == 7 else 1)
    expected = np.reshape([median_of(page) for page in pages], shape).astype(dtype)
    assert_array_equal(np.load("out.npy"), expected, strict=True)


@pytest.mark.parametrize("array", [np.zeros(5), np.zeros((2, 2), complex), np.array([[None]])])
def test_numpy_files_that_are_no_picture(command, array):
    np.save("in.npy", array)
    assert "save real numbers" in command.refuses("clean", "in.npy", "o.npy", "--filter", "median")


@pytest.mark.parametrize(
    ("dtype", "shape", "flags"),
    [
        ("u1", (1, 5, 7), "--bits 8"),
        ("<u2", (1, 5, 7), "--bits 12"),
        (">u2", (1, 5, 7, 3), "--bits 10 --byte-order big --channels 3"),
        ("<f4", (3, 5, 7), "--dtype float32 --frames 3"),
        (">i2", (2, 5, 7), "--dtype int16 --byte-order big --frames all"),
    ],
)
def test_raw_dumps(command, dtype, shape, flags):
    frames = noise(shape, np.uint16, 255 if dtype == "u1" else 1023).astype(dtype)
    frames.tofile("dump.cam")
    command.median("dump.cam", "out.cam", "--raw", "7x5", *flags.split())
    assert Path("out.cam").read_bytes() == np.array([*map(median_of, frames)], dtype).tobytes()


def test_a_dump_may_begin_like_another_format_and_become_a_pgm(command):
    Path("in.raw").write_bytes(b"BM" * 6)
    command.median("in.raw", "out.pgm", "--raw", "3x2", "--bits", "15")
    assert Path("out.pgm").read_bytes() == b"P5\n3 2\n32767\n" + b"MB" * 6


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "needs its layout"),
        ("--raw 7x5", "needs its depth"),
        ("--raw 7x4 --bits 16", "takes 56"),
        ("--raw 7x5 --bits 8", "--frames 2"),
        ("--raw 7x5 --bits 10 --byte-order big", "--byte-order"),
        ("--channels 3", "--raw"),
    ],
)
def test_a_layout_that_does_not_fit_the_dump(command, flags, cause):
    noise((5, 7), "<u2", 1023).tofile("in.raw")
    assert cause in command.refuses("clean", "in.raw", "o.raw", "--filter", "road", *flags.split())


def test_a_bare_array_can_be_written(tmp_path):
    array = noise((5, 7, 3), ">u2")[::-1]
    write_picture(tmp_path / "out.png", array)
    assert_array_equal(cv2.imread(str(tmp_path / "out.png"), -1)[..., ::-1], array)
