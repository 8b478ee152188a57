import os
import struct
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import OpenEXR
import OpenImageIO
import pytest
from drawn_film import dirty, gain, reel
from field_files import HOT, assert_corrected, frame, hot
from numpy.testing import assert_array_equal

from unspeck.files import read_picture, write_picture

#: Where a DPX keeps its transfer, its key code and its time code.
TRANSFER, KEY_CODE, TIME_CODE = 801, 1664, 1920


def ffmpeg_dpx(samples, pixel_format, bits):
    height, width = samples.shape[:2]
    coder = av.CodecContext.create("dpx", "w")
    coder.width, coder.height, coder.pix_fmt, coder.time_base = width, height, pixel_format, 1
    planar = "gray16le" if samples.ndim == 2 else f"gbrp{bits}le"
    (packet,) = coder.encode(
        av.VideoFrame.from_ndarray(samples, planar).reformat(format=pixel_format)
    )
    return bytes(packet)


def decoded_dpx(path, bits, channels):
    (picture,) = av.CodecContext.create("dpx", "r").decode(av.Packet(Path(path).read_bytes()))
    return picture.to_ndarray(format="gray16le" if channels == 1 else f"gbrp{bits}le")


@pytest.mark.parametrize("width", [72, 71])
@pytest.mark.parametrize(
    ("pixel_format", "bits"),
    [
        ("gbrp10le", 10),
        ("gbrp10be", 10),
        ("gbrp12le", 12),
        ("gbrp12be", 12),
        ("rgb48be", 16),
        ("gray16le", 16),
    ],
)
def test_a_dpx_keeps_every_byte_but_the_damage(command, pixel_format, bits, width):
    truth = np.array([frame(n, 800, shape=(64, width)) for n in range(3)])
    truth, damaged = (
        each[0] if "gray" in pixel_format else np.dstack(each) for each in (truth, hot(truth, 1023))
    )
    data = bytearray(ffmpeg_dpx(damaged, pixel_format, bits))
    order = ">" if data.startswith(b"SDPX") else "<"
    # FFmpeg writes no film or television header, so those are put in, with some user data.
    more = (
        b"KO1234567890123456".ljust(256, b"\0")
        + b"\x01\x02\x03\x04".ljust(128, b"\0")
        + b"notes..."
    )
    data[KEY_CODE:KEY_CODE], data[TRANSFER] = more, 3
    for at, value in ((4, KEY_CODE + len(more)), (808, KEY_CODE + len(more)), (16, len(data))):
        struct.pack_into(order + "I", data, at, value)
    Path("in.dpx").write_bytes(data)
    command.clean("in.dpx", "out.dpx", "--filter", "fill", "--extremes", "keep", "--find", "specks")
    result = Path("out.dpx").read_bytes()
    assert len(result) == len(data) and result[: TIME_CODE + 136] == data[: TIME_CODE + 136]
    assert_corrected(decoded_dpx("out.dpx", bits, truth[0, 0].size), damaged, truth)


@pytest.mark.parametrize("packing", ["Packed", "Filled, method A", "Filled, method B"])
@pytest.mark.parametrize(("bits", "channels"), [(10, 1), (10, 3), (12, 3), (10, 4)])
def test_a_dpx_keeps_its_packing(command, packing, bits, channels):
    spec = OpenImageIO.ImageSpec(72, 64, channels, "uint16")
    spec["oiio:BitsPerSample"], spec["dpx:Packing"], spec["dpx:TimeCode"] = (
        bits,
        packing,
        "01:02:03:04",
    )
    writer = OpenImageIO.ImageOutput.create("dpx")
    writer.open("in.dpx", spec)
    writer.write_image(np.dstack([hot(frame(level=40000), 65535)] * channels))
    writer.close()
    command.clean("in.dpx", "out.dpx", "--filter", "median")
    old, new = (OpenImageIO.ImageBuf(str(command.folder / name)) for name in ("in.dpx", "out.dpx"))
    assert Path("in.dpx").read_bytes()[:8192] == Path("out.dpx").read_bytes()[:8192]
    assert old.spec().nchannels == channels and "warning" not in command.err
    assert new.get_pixels("uint16")[..., :3].max() < 40000


@pytest.mark.parametrize("dtype", ["f2", "f4"])
@pytest.mark.parametrize("coding", ["PIZ", "DWAA"])
def test_an_exr_keeps_its_attributes_its_other_channels_and_its_highlights(command, dtype, coding):
    colours = {name: (hot(frame(n), 60000) / 300).astype(dtype) for n, name in enumerate("RGB")}
    others = {
        "A": np.ones((64, 72), dtype),
        "Z": colours["R"].astype("f4"),
        "id": frame().astype("u4"),
    }
    header = {
        "compression": getattr(OpenEXR, f"{coding}_COMPRESSION"),
        "timeCode": OpenEXR.TimeCode(1, 2, 3, 4, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),
        "keyCode": OpenEXR.KeyCode(1, 2, 3, 4, 5, 4, 64),
        "owner": "an archive",
    }
    OpenEXR.File(header, {n: p.copy() for n, p in (colours | others).items()}).write("in.exr")
    command.clean("in.exr", "out.exr", "--filter", "fill", "--extremes", "keep", "--find", "specks")
    old, new = (OpenEXR.File(name, separate_channels=True) for name in ("in.exr", "out.exr"))
    assert ("lossless ZIP" in command.err) == (coding == "DWAA")
    assert all(
        repr(new.header()[n]) == repr(old.header()[n]) for n in ("timeCode", "keyCode", "owner")
    )
    for name, channel in old.channels().items():
        before, after = channel.pixels, new.channels()[name].pixels.copy()
        if name in colours and coding == "PIZ":
            assert 1 < after.min() < after.max() < 6
        if name in colours:
            after[HOT] = before[HOT]
        assert_array_equal(after, before, strict=True)


@pytest.mark.parametrize("flags", [(), ("--filter", "film")], ids=["auto", "named"])
@pytest.mark.parametrize("suffix", ["dpx", "exr"])
def test_numbered_scans_lose_their_dirt(command, suffix, flags):
    truth = reel(6, (1, 3))
    damaged = dirty(truth)
    for number, each in enumerate(damaged):
        if suffix == "dpx":
            Path(f"{number}.dpx").write_bytes(
                ffmpeg_dpx(np.dstack([each * np.uint16(4)] * 3), "gbrp10le", 10)
            )
        else:
            light = (each / 128).astype("f2")
            light[:6, :9] = 40
            OpenEXR.File({}, dict.fromkeys("RGB", light)).write(f"{number}.exr")
    command.clean(f"%d.{suffix}", f"out/%d.{suffix}", *flags)
    if suffix == "dpx":
        result = np.array([decoded_dpx(f"out/{n}.dpx", 10, 3)[..., 1] / 4 for n in range(6)])
    else:
        result = np.array(
            [OpenEXR.File(f"out/{n}.exr", True).channels()["G"].pixels for n in range(6)]
        )
        assert (result[:, :6, :9] == 40).all()
        result = result.astype(float) * 128
    assert gain(truth[:, 8:], damaged[:, 8:], result[:, 8:]) > 5


def test_reading_on_several_threads_leaves_stdout_and_stderr_working(tmp_path, capfd):
    write_picture(path := tmp_path / "in.exr", np.zeros((64, 64), np.float32))
    streams, filters = (sys.stdout, sys.stderr), list(warnings.filters)

    def read(number):
        read_picture(path)
        os.write(1 + number % 2, b"x")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(read, range(200)))
    assert capfd.readouterr() == ("x" * 100, "x" * 100)
    assert (sys.stdout, sys.stderr) == streams and warnings.filters == filters
