import json
from pathlib import Path

import numpy as np
import pytest
import rawpy
import tifffile
from field_files import assert_corrected, frame, hot, write_camera_file
from numpy.testing import assert_allclose, assert_array_equal

TRUTH = frame(level=3000, pattern="bayer", shape=(96, 128)) + 64
DAMAGED = hot(TRUTH)
CODINGS = {
    "strips": {"rowsperstrip": 40},
    "big-endian": {"byteorder": ">"},
    "lossless JPEG tiles": {
        "tile": (64, 48),
        "compression": "jpeg",
        "bitspersample": 12,
        "compressionargs": {"lossless": True, "bitspersample": 12},
    },
}


def developed(path, as_shot=True):
    with rawpy.imread(path) as raw:
        mosaic = raw.raw_image_visible.copy()
        return mosaic, raw.postprocess(
            use_camera_wb=as_shot, no_auto_bright=True, adjust_maximum_thr=0
        )


@pytest.mark.parametrize("coding", CODINGS)
def test_a_dng_keeps_its_tags_its_preview_and_its_colours(command, coding):
    for name, samples in (("in.dng", DAMAGED), ("true.dng", TRUTH)):
        write_camera_file(name, samples, dng=True, **CODINGS[coding])
    command.clean("in.dng", "out.dng", "--filter", "sensor")
    assert "--black 64 " in command.out and "--cfa rggb" in command.out
    mosaic, picture = developed("out.dng")
    assert_corrected(mosaic, DAMAGED, TRUTH)
    assert np.mean(picture != developed("true.dng")[1]) < 0.01
    with tifffile.TiffFile("in.dng") as old, tifffile.TiffFile("out.dng") as new:
        tags = [{tag.code: tag.value for tag in each.pages.first.tags} for each in (old, new)]
        assert tags[1] == tags[0] | {51111: bytes(16)}
        assert_array_equal(new.pages.first.asarray(), old.pages.first.asarray())


def test_a_makers_file_becomes_a_dng_with_the_same_colours(command):
    Path("shots").mkdir()
    for name, samples in (("shots/in.NEF", DAMAGED), ("true.nef", TRUTH)):
        write_camera_file(name, samples, dng=False)
    command.clean("shots", "out")
    (mosaic, picture), (_, wanted) = developed("out/in.dng"), developed("true.nef", as_shot=False)
    assert_corrected(mosaic, DAMAGED, TRUTH)
    assert picture.shape == wanted.shape and np.ptp(wanted.mean(axis=(0, 1))) > 5
    assert_allclose(picture.mean(axis=(0, 1)), wanted.mean(axis=(0, 1)), atol=0.3)
    assert "in.dng" in command.refuses("clean", "true.nef", "in.nef")


def test_a_thumbnail_is_never_taken_for_the_picture(command):
    write_camera_file("in.tif", DAMAGED, dng=False)
    command.clean("in.tif", "out.tif")
    assert_corrected(tifffile.imread("out.tif"), DAMAGED, TRUTH)
    assert "only a camera's raw file" in command.refuses("clean", "out.tif", "out.dng")


def mipi_lines(samples, bits, padding):
    """By CSI-2's words, one pixel at a time."""
    group, spare, lines = 2 if bits == 12 else 4, bits - 8, []
    for row in samples.tolist():
        row += [0] * (-len(row) % group)
        for start in range(0, len(row), group):
            pixels = row[start : start + group]
            low = sum(pixel % (1 << spare) << spare * n for n, pixel in enumerate(pixels))
            lines += [
                bytes(pixel >> spare for pixel in pixels),
                low.to_bytes(group * spare // 8, "little"),
            ]
        lines.append(padding)
    return b"".join(lines)


@pytest.mark.parametrize("bits", [10, 12, 14])
@pytest.mark.parametrize(("width", "padding"), [(128, b""), (125, b"\xaa\x55\x01")])
def test_a_mipi_dump_keeps_its_packing_and_padding(command, bits, width, padding):
    truth = (TRUTH[:, :width].astype(int) << bits >> 12).astype("u2")
    damaged = hot(truth, (1 << bits) - 1)
    data = mipi_lines(damaged, bits, padding)
    Path("in.raw").write_bytes(data * 2)
    flags = ["--raw", f"{width}x96", "--packing", f"raw{bits}", "--frames", 2]
    if padding:
        assert f"--stride {len(data) // 96}" in command.refuses(
            "clean", "in.raw", "out.raw", *flags
        )
        flags += ["--stride", len(data) // 96]
    command.clean("in.raw", "out.npy", *flags)
    assert_corrected(result := np.load("out.npy")[1], damaged, truth)
    command.clean("in.raw", "out.raw", *flags)
    assert Path("out.raw").read_bytes() == mipi_lines(result, bits, padding) * 2


def test_every_command_takes_a_mipi_dump(command):
    Path("in").mkdir()
    for name, samples in (("in/a.raw", DAMAGED), ("true.raw", TRUTH)):
        Path(name).write_bytes(mipi_lines(samples, 12, b""))
    layout = "--raw", "128x96", "--packing", "raw12"
    command.clean("in", "out", "--mask-out", "masks", *layout)
    assert tifffile.imread("masks/a.tif")[DAMAGED != TRUTH].all()
    assert (
        command("score", "true.raw", "out/a.raw", "--damaged", "in/a.raw", "--json", *layout) == 0
    )
    assert json.loads(command.out)["ief"] > 100
    assert command("calibrate", "in", "-o", "defects.csv", "--bayer", *layout) == 0, command.err
    assert command("compare", "in/a.raw", "--filters", "auto", "-o", "r.html", *layout) == 0
