"""With default settings, no header, no-data area, checksum or private name is lost or leaked."""

import io
import os
import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from field_files import HOT, SHAPE, assert_corrected, frame, hot
from numpy.testing import assert_array_equal
from PIL import Image
from small_files import median_of, write_y4m

import unspeck
from unspeck.base.files import replacing
from unspeck.cli import main
from unspeck.files import read_defects, read_pages, read_picture, write_picture

AREA = np.zeros(SHAPE, bool)
AREA[:, 60:], AREA[20, 40:42] = True, True
IS_HOT = hot(frame()) != frame()


def stack(count=6):
    return np.array([hot(frame(n)) for n in range(count)])


def series():
    Path("in").mkdir()
    for number, samples in enumerate(stack(), 1000):
        tifffile.imwrite(f"in/light_{number}.tif", samples)


@pytest.mark.parametrize("name", ["auto", "none", "median", "sensor", "film", "tramline"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_area_with_no_data_stays_and_a_lone_sample_is_filled(name, value):
    frames = stack(3).astype("f4")
    frames[:, AREA], frames[:, 5, 20] = value, value
    for result in (unspeck.clean(frames[0], name), *unspeck.clean_frames(frames, name)):
        assert_array_equal(result[AREA], value)
        assert np.isfinite(result[~AREA]).all() and result[5, 20] < 2000


@pytest.mark.parametrize("suffix", ["tif", "npy", "h5", "exr", "fits"])
def test_an_area_of_nan_stays_in_every_format(command, suffix):
    write_picture(f"in.{suffix}", np.where(AREA, np.nan, hot(frame())).astype("f4"))
    command.clean(f"in.{suffix}", f"out.{suffix}")
    result = read_picture(f"out.{suffix}").samples
    assert_array_equal(np.isnan(result), AREA)
    assert result[HOT].max() < 2000 and not command.err


@pytest.mark.parametrize("suffix", ["tif", "fits", "h5"])
@pytest.mark.parametrize(("dtype", "value"), [("i2", -9999), ("u2", 0), ("f4", -3.4028234e38)])
def test_a_declared_no_data_value_stays_declared(command, suffix, dtype, value):
    samples = np.where(AREA, value, hot(frame())).astype(dtype)
    tifffile.imwrite("in.tif", samples, extratags=[(42113, "s", 0, str(value), True)])
    command.median("in.tif", f"out.{suffix}")
    result = read_picture(f"out.{suffix}")
    assert_array_equal(result.no_data, AREA)
    assert 300 < result.samples[~AREA].min() <= result.samples[~AREA].max() < 2000


def test_an_hdf5_datasets_own_fill_value_is_no_data(command):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("data", data=np.where(AREA, -5, frame().astype("i2")), fillvalue=-5)
    command.median("in.h5", "out.h5")
    assert_array_equal(read_picture("out.h5").samples == -5, AREA)


@pytest.mark.parametrize("compression", [None, "tiff_lzw"])
def test_a_tiff_keeps_its_exif_and_gps(command, compression):
    exif = Image.Exif()
    exif.get_ifd(0x8769)[0x9003], exif.get_ifd(0x8825)[1] = "2020:01:02 03:04:05", "N"
    exif[0x8769], exif[0x8825] = exif.get_ifd(0x8769), exif.get_ifd(0x8825)
    Image.fromarray(hot(frame())).save("a.tif", exif=exif)
    if compression:  # Pillow writes no Exif beside compressed samples
        coded = tifffile.TIFF.COMPRESSORS[5](hot(frame()))
        with Path("a.tif").open("ab") as file:
            offset = file.tell()
            file.write(coded)
        with tifffile.TiffFile("a.tif", mode="r+") as file:
            for code, value in ((259, 5), (273, offset), (279, len(coded))):
                file.pages.first.tags[code].overwrite(value)
    command.clean("a.tif", "a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert_corrected(file.asarray(), hot(frame()), frame())
        tags = file.pages.first.tags
        assert tags["ExifTag"].value["DateTimeOriginal"] == "2020:01:02 03:04:05"
        assert tags["GPSTag"].value["GPSLatitudeRef"] == "N" and not command.err


@pytest.mark.parametrize("bigtiff", [False, True])
@pytest.mark.parametrize(
    "coding",
    [
        {},
        {"compression": "zlib", "rowsperstrip": 5, "predictor": True},
        {"compression": "lzw", "tile": (16, 32), "byteorder": ">"},
        {"compression": "png"},
    ],
    ids=str,
)
def test_a_tiff_keeps_its_sub_pictures_and_bytes_that_no_tag_names(command, coding, bigtiff):
    coding, block = dict(coding), b"a detector's own header"
    with tifffile.TiffWriter(
        "a.tif", bigtiff=bigtiff, byteorder=coding.pop("byteorder", "<")
    ) as file:
        file.filehandle.write(block + b"\0")
        for samples in stack(3):
            file.write(samples, subifds=1, metadata=None, **coding)
            file.write(samples[::4, ::4], subfiletype=1, metadata=None)
    command.median("a.tif", "a.tif", "--leave", "1")
    assert block in Path("a.tif").read_bytes()[:64]
    with tifffile.TiffFile("a.tif") as file:
        for number, (page, samples) in enumerate(zip(file.pages, stack(3), strict=True)):
            assert_array_equal(page.asarray(), samples if number == 1 else median_of(samples))
            assert_array_equal(page.pages[0].asarray(), samples[::4, ::4])


def test_pages_that_share_their_samples_are_corrected_apart(command):
    tifffile.imwrite("a.tif", stack(2), photometric="minisblack", metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[1].tags[273].overwrite(file.pages[0].dataoffsets)
    command.median("a.tif", "a.tif", "--leave", "1")
    first, second = (page.samples for page in read_pages("a.tif"))
    assert_array_equal([first, second], [median_of(stack(1)[0]), stack(1)[0]])


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "bmp", "npy", "fits", "h5"])
def test_a_file_with_nothing_to_correct_keeps_its_bytes(command, suffix):
    write_picture(path := Path(f"a.{suffix}"), (frame() // 8).astype("u1"))
    path.write_bytes(data := path.read_bytes() + b"more" * (suffix != "npy"))
    for output in (path, Path(f"b.{suffix}")):
        command.clean(path, output, "--filter", "none")
        assert output.read_bytes() == data and not command.err


def png_with(name, crc=None):
    write_picture("a.png", hot(frame()))
    data, body = Path("a.png").read_bytes(), name + b"data"
    chunk = struct.pack(">I", 4) + body + struct.pack(">I", crc or zlib.crc32(body))
    Path("a.png").write_bytes(data[:33] + chunk + data[33:] + b"trailer")


def test_the_only_copy_is_not_replaced_by_one_that_lacks_something(command):
    write_picture("a.jpg", (hot(frame()) // 16).astype("u1"))
    assert "without loss: JPEG" in command.refuses("clean", "a.jpg", "a.jpg", "--filter", "median")
    for name, crc in ((b"prIV", None), (b"tEXt", 1)):
        png_with(name, crc)
        assert "without loss" in command.refuses("clean", "a.png", "a.png", "--filter", "median")
        command.median("a.png", "b.png")
        assert "leaves out" in command.err and Path("b.png").read_bytes().endswith(b"trailer")


def test_a_file_that_replaces_itself_keeps_its_format_whatever_its_name(command):
    tifffile.imwrite("a.jpg", hot(frame()))
    command.median("a.jpg", "a.jpg")
    assert_array_equal(tifffile.imread("a.jpg"), median_of(hot(frame())))


def test_a_jpeg_keeps_segments_that_it_does_not_know(command):
    write_picture("a.jpg", (hot(frame()) // 16).astype("u1"))
    data, segment = Path("a.jpg").read_bytes(), b"\xff\xe7\0\x09thermal"
    Path("a.jpg").write_bytes(data[:20] + segment + data[20:])
    command.median("a.jpg", "b.jpg")
    assert segment in Path("b.jpg").read_bytes()


@pytest.mark.parametrize("place", ["samples", "header", "quality"])
def test_a_fits_that_fails_its_sums_is_refused_or_marked(command, place):
    units = [fits.PrimaryHDU(hot(frame())), fits.ImageHDU(np.zeros(SHAPE, "i2"), name="DQ")]
    fits.HDUList(units).writeto("in.fits", checksum=True)
    data = bytearray(Path("in.fits").read_bytes())
    data[{"samples": 4001, "header": 70, "quality": -2881}[place]] ^= 1
    Path("in.fits").write_bytes(data)
    assert "--salvage" in command.refuses("clean", "in.fits", "out.fits")
    for output in ("out.fits", "out.tif", "out.png"):
        command.clean("in.fits", output, "--salvage", "--filter", "none")
        assert b"unspeck salvaged" in Path(output).read_bytes() and "SUM" in command.err
    assert "cannot hold a record" in command.refuses("clean", "in.fits", "out.npy", "--salvage")


@pytest.mark.parametrize("flags", [(), ("--dq",)])
@pytest.mark.parametrize(
    ("telescope", "name", "dtype", "cards", "bits"),
    [
        ("JWST", "DQ", "u4", {}, 17),
        ("HST", "DQ", "i2", {}, 4096),
        ("HST", "DQ", None, {"NPIX1": SHAPE[1], "NPIX2": SHAPE[0], "PIXVALUE": 2}, 4096),
        ("", "QUALITY", "u1", {}, 1),
        ("", "MASK", "i4", {"MP_INTRP": 2, "MP_CR": 3}, 12),
    ],
)
def test_corrections_are_marked_in_the_files_own_way(
    command, flags, telescope, name, dtype, cards, bits
):
    units = [
        fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope})),
        fits.ImageHDU(hot(frame()).astype("f4"), name="SCI"),
        fits.ImageHDU(dtype and np.full(SHAPE, 2, dtype), fits.Header(cards), name),
        fits.ImageHDU(np.full(SHAPE, 30, "f4"), name="ERR"),
    ]
    fits.HDUList(units).writeto("in.fits", checksum=True)
    command.clean("in.fits", "out.fits", *flags)
    with fits.open("out.fits") as out:
        assert len(out) == 4 and all(each.verify_checksum() == 1 for each in out)
        changed = out["SCI"].data != hot(frame())
        assert changed[HOT].all()
        assert_array_equal(out[name].data, 2 | bits * changed)
        assert np.isinf(out["ERR"].data[HOT]).all() == bool(flags)


def test_ccddata_reads_corrections_as_masked(command):
    errors = StdDevUncertainty(np.full(SHAPE, 30, "f4"))
    CCDData(hot(frame()), unit="adu", mask=AREA, uncertainty=errors).write("in.fits")
    command.clean("in.fits", "out.fits")
    assert CCDData.read("out.fits").mask[AREA | IS_HOT].all()
    command.clean("in.fits", "out.fits", "--no-dq")
    assert_array_equal(CCDData.read("out.fits").mask, AREA)


@pytest.mark.parametrize("name", ["bad.tif", "new.png", "picture.csv", "no/bad.csv", "folder"])
def test_a_bad_name_for_the_list_is_refused_before_any_work(command, name):
    tifffile.imwrite("in.tif", stack(), photometric="minisblack")
    for each in ("bad.tif", "picture.csv"):
        tifffile.imwrite(each, frame())
    Path("folder").mkdir()
    assert name in command.refuses("clean", "in.tif", "in.tif", "--defects-out", name)


def test_a_resumed_series_still_writes_its_list(command):
    series()
    command.clean("in", "out", "--series", "--defects-out", "out/first.csv")
    command.clean("in", "out", "--series", "--resume", "--defects-out", "bad.csv")
    assert "0 of 6" in command.out and read_defects("bad.csv").mask(SHAPE)[HOT].all()
    assert Path("bad.csv").read_text() == Path("out/first.csv").read_text()


@pytest.mark.parametrize(
    "words",
    [
        "in out --series --leave 1003",
        "in/light_%d.tif out --leave 3",
        "in.tif in.tif --leave 6-",
        "in.y4m out.y4m --leave 0 --leave 2:8x8+0+0",
    ],
)
def test_a_leave_that_matches_no_frame_is_refused(command, words):
    series()
    tifffile.imwrite("in.tif", stack(), photometric="minisblack")
    write_y4m("in.y4m", "F25:1 Cmono16", [[frame()]] * 2)
    assert "matches no frame" in command.refuses("clean", *words.split(), "--filter", "median")


def test_no_folder_is_named_in_a_file_that_gets_passed_on(command):
    (home := Path("private 'folder'").absolute()).mkdir()
    write_picture(mask := home / "mask.tif", IS_HOT.astype("u1"))
    for number in (1, 2, 4):
        write_picture(home / f"{number}.fits", hot(frame(number)))
    command.clean(home / "%d.fits", "out", "--mask", mask, "--report", "review.html")
    assert "private" in command.out and "private" in command.err
    words = home / "1.fits", "--mask", mask, "--filters", "fill", "-o", "compare.html"
    assert command("compare", *words) == 0
    for name in ("out/1.fits", "review.html", "compare.html"):
        text = Path(name).read_bytes()
        assert b"private" not in text and b"mask.tif" in text


def test_the_copy_of_a_private_file_is_private_from_the_start(tmp_path):
    (private := tmp_path / "private").touch(0o600)
    (tmp_path / "usual").touch()
    for path, like in ((private, private), (tmp_path / "new", tmp_path / "usual")):
        with replacing(path) as scratch:
            assert scratch.stat().st_mode == like.stat().st_mode


@pytest.mark.parametrize("name", ["欠陥.csv", os.fsdecode(b"\xff.csv")])
def test_a_name_that_the_terminal_cannot_show_is_escaped(command, monkeypatch, name):
    tifffile.imwrite("in.tif", hot(frame()))
    Path(name).write_text("x,y\n5,10\n")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    assert main(["clean", "in.tif", "out.fits", "--mask", name, "--report", "r.html"]) == 0
    assert b"--mask '\\u" in sys.stdout.buffer.getvalue()


def test_python_writes_a_tiff_back_into_its_own_file_while_that_is_there(command):
    for is_there in (True, False):
        tifffile.imwrite("a.tif", hot(frame()), compression="zlib")
        Path("a.tif").write_bytes(Path("a.tif").read_bytes() + b"a block of the maker's")
        picture = read_picture("a.tif")
        picture.samples[:] = frame()
        if not is_there:
            tifffile.imwrite("a.tif", frame()[:9])
        write_picture("a.tif", picture)
        assert_array_equal(tifffile.imread("a.tif"), frame())
        assert (b"of the maker's" in Path("a.tif").read_bytes()) == is_there
