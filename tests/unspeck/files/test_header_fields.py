"""Fields that change what samples mean are honoured, or refused by name."""

import hashlib
import struct
from pathlib import Path

import av
import h5py
import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from astropy.io import fits
from field_files import CFA_TAGS, HOT, by_ffmpeg, frame, hot
from numpy.testing import assert_array_equal

from unspeck.files import Picture, read_picture, write_picture
from unspeck.files.exr import Header
from unspeck.files.video_coding import LIGHT, MASTERING

MEND = "--filter", "fill", "--extremes", "keep", "--find", "specks"


@pytest.mark.parametrize(
    ("order", "height", "cfa"),
    [("TOP-DOWN", 64, "rggb"), ("BOTTOM-UP", 64, "gbrg"), ("BOTTOM-UP", 63, "rggb")],
)
def test_roworder_moves_the_bayer_phase(command, order, height, cfa):
    fits.writeto("in.fits", frame()[:height], fits.Header({"BAYERPAT": "RGGB", "ROWORDER": order}))
    assert read_picture("in.fits").cfa == cfa


@pytest.mark.parametrize("kind", ["nan", "blank", "scaled", "compressed"])
@pytest.mark.parametrize("output", ["out.fits", "out.tif"])
def test_undefined_samples_of_a_fits_stay_undefined(command, kind, output):
    stored = hot(frame()).astype("f4" if kind == "nan" else "i2")
    stored[20:23, 30:40] = np.nan if kind == "nan" else -999
    unit = (fits.CompImageHDU if kind == "compressed" else fits.ImageHDU)(stored)
    unit.header.update({} if kind == "nan" else {"BLANK": -999})
    unit.header.update({"BSCALE": 0.5} if kind == "scaled" else {})
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("in.fits")
    command.clean("in.fits", output, "--filter", "median")
    result = fits.getdata(output, 1) if "fits" in output else tifffile.imread(output)
    is_marked = np.isnan(result) | (result == -999)
    assert is_marked[20:23, 30:40].all() and is_marked.sum() == 30 and result[HOT].max() < 2000
    assert not command.err
    assert result.dtype.kind == "f" or read_picture(output).no_data.sum() == 30


@pytest.mark.parametrize(
    ("name", "dtype", "gap"),
    [
        ("in.h5", "u4", 2**32 - 1),
        ("in.h5", "u2", 65535),
        ("in.h5", "i4", -1),
        ("in.tif", "i4", -1),
        ("in.tif", "u4", 2**32 - 1),
    ],
)
def test_a_counters_gaps_stay_and_its_hits_go(command, name, dtype, gap):
    counts = hot(frame(level=60), 5000).astype(dtype)
    counts[20:24] = counts[50, 7] = gap
    if name == "in.tif":
        tifffile.imwrite(name, counts)
    else:
        with h5py.File(name, "w") as file:
            file["data"] = counts
    command.clean(name, "out.npy")
    result = np.load("out.npy")
    assert result[HOT].max() < 100
    assert_array_equal(result == gap, counts == gap)


def test_a_detectors_mask_is_never_the_picture(command):
    with h5py.File("master.h5", "w") as file:
        file["entry/instrument/detector/detectorSpecific/pixel_mask"] = frame()
        file["entry/data/data_000001"] = h5py.ExternalLink("data_000001.h5", "entry/data/data")
    assert "data_000001.h5" in command.refuses("clean", "master.h5", "out.h5")


def grey_dpx(samples, *, is_padded, creator=b""):
    """Three 10-bit samples to a word, the first at its low end, as film scanners write them."""
    write_picture("in.dpx", Picture(samples, maxval=1023))
    head = bytearray(Path("in.dpx").read_bytes()[:2048])
    runs = samples.astype("u4") if is_padded else samples.astype("u4").reshape(1, -1)
    runs = np.pad(runs, ((0, 0), (0, -runs.shape[1] % 3))).reshape(-1, 3)
    body = (runs[:, 0] << 2 | runs[:, 1] << 12 | runs[:, 2] << 22).astype(">u4").tobytes()
    head[16:20], head[160:260] = struct.pack(">I", 2048 + len(body)), creator.ljust(100, b"\0")
    Path("in.dpx").write_bytes(head + body)


@pytest.mark.parametrize("width", [69, 70, 71])
@pytest.mark.parametrize(
    ("is_padded", "creator"), [(True, b""), (False, b""), (False, b"Lasergraphics Inc.")]
)
def test_ten_bit_grey_with_and_without_padding(command, width, is_padded, creator):
    samples = hot(frame(level=500, shape=(64, width)), 1023)
    grey_dpx(samples, is_padded=is_padded, creator=creator)
    assert_array_equal(read_picture("in.dpx").samples, samples)
    command.clean("in.dpx", "out.dpx", *MEND)
    result = by_ffmpeg("out.dpx") if is_padded or creator else read_picture("out.dpx").samples
    assert_array_equal(result != samples, samples == 1023)


@pytest.mark.parametrize("bits", [8, 10, 12, 16])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_ffmpeg_reads_the_dpx_that_we_write(command, bits, channels):
    samples = np.random.default_rng(0).integers(0, 1 << bits, (9, 67, *channels))
    write_picture(
        "out.dpx", Picture(samples.astype("u1" if bits == 8 else "u2"), maxval=2**bits - 1)
    )
    assert_array_equal(by_ffmpeg("out.dpx"), samples)


@pytest.mark.parametrize(
    ("at", "value", "named"),
    [
        (783, 1, "signed"),
        (807, 1, "run-length"),
        (800, 100, "descriptor"),
        (663, 7, "encryption"),
        (771, 2, "elements"),
    ],
)
def test_a_dpx_that_is_not_understood_is_refused_by_its_field(command, at, value, named):
    write_picture("in.dpx", frame())
    data = bytearray(Path("in.dpx").read_bytes())
    data[at] = value
    Path("in.dpx").write_bytes(data)
    assert named in command.refuses("clean", "in.dpx", "out.dpx")


def test_a_dpxs_line_padding_and_orientation_are_honoured(command):
    write_picture("in.dpx", samples := frame())
    head = bytearray(Path("in.dpx").read_bytes()[:2048])
    head[815], head[769] = 8, 2
    Path("in.dpx").write_bytes(head + np.pad(samples, ((0, 0), (0, 4))).astype(">u2").tobytes())
    picture = read_picture("in.dpx")
    assert_array_equal(picture.samples, samples)
    assert picture.metadata.orientation == 4


def write_dng(stored, *tags):
    tags = [*CFA_TAGS, (50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "A camera"), *tags]
    tifffile.imwrite(
        "in.dng", stored, photometric="cfa", extratags=tags, metadata=None, subfiletype=0
    )


def test_a_dng_with_no_white_level_keeps_its_depth(command):
    samples = hot(frame())
    bits = np.unpackbits(samples.astype(">u2")[..., None].view("u1"), axis=2)[..., 4:]
    write_dng(np.packbits(bits.reshape(64, -1), axis=1))
    with tifffile.TiffFile("in.dng", mode="r+") as file:
        file.pages[0].tags["ImageWidth"].overwrite(72)
        file.pages[0].tags["BitsPerSample"].overwrite(12)
    command.clean("in.dng", "out.dng", *MEND)
    with rawpy.imread("out.dng") as result:
        assert result.white_level == 4095
        assert_array_equal(result.raw_image != samples, samples == 4095)


def test_an_interleaved_dng_is_put_in_order_and_back(command):
    samples = hot(frame())
    order = np.ix_(np.r_[0:64:2, 1:64:2], np.r_[0:72:3, 1:72:3, 2:72:3])
    write_dng(samples[order], (50975, "H", 1, 2), (52547, "H", 1, 3))
    assert_array_equal(read_picture("in.dng").samples, samples)
    command.clean("in.dng", "out.dng", *MEND)
    assert_array_equal(tifffile.imread("out.dng") != samples[order], samples[order] == 4095)


def test_a_dngs_digest_and_layout_are_checked(command):
    digest = (50972, "B", 16, hashlib.md5(frame().astype("<u2").tobytes()).digest())
    for samples in (frame(), hot(frame())):
        write_dng(samples, digest)
        command.clean("in.dng", "out.dng", "--filter", "median", "--bayer", "--salvage")
        assert ("RawImageDigest" in command.err) == (samples.max() == 4095)
    for name in ("in.dng", "out.dng"):  # the salvaged one still fails its digest
        assert "--salvage" in command.refuses("clean", name, "again.dng")
    write_dng(frame(), (50711, "H", 1, 2))
    assert "CFALayout" in command.refuses("clean", "in.dng", "out.dng")


def test_an_exr_keeps_every_attribute_byte_for_byte(command):
    OpenEXR.File({}, {"Y": hot(frame()).astype("f4")}).write("in.exr")
    header = Header.of(data := Path("in.exr").read_bytes())
    header.parts[0] |= {
        b"owner": (b"string", "Cin\xe9math\xe8que".encode("latin-1")),
        b"views": (b"stringvector", b""),
        b"area": (b"box2f", struct.pack("<4f", 0.25, 1.5, 2.75, 9)),
        b"private": (b"unheard of", b"\1\2\3"),
    }
    Path("in.exr").write_bytes(header.in_place_of(data))
    command.clean("in.exr", "out.exr", *MEND)
    assert Header.of(Path("out.exr").read_bytes()).parts == header.parts
    assert read_picture("out.exr").samples.max() < 2000


def test_premultiplied_alpha_is_marked_or_refused(command):
    pixels = np.dstack([frame() / 4000] * 3 + [np.full((64, 72), 0.5)]).astype("f4")
    OpenEXR.File({}, {"RGBA": pixels}).write("in.exr")
    command.clean("in.exr", "out.tif", "--filter", "none")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages[0].extrasamples == (tifffile.EXTRASAMPLE.ASSOCALPHA,)
    tifffile.imwrite("plain.tif", pixels, photometric="rgb", extrasamples=[2])
    assert "premultiplied" in command.refuses("clean", "plain.tif", "out.exr")


def write_video(name, codec, pixels, options=None, movflags=None):
    with av.open(name, "w", container_options={"movflags": movflags} if movflags else {}) as file:
        file.metadata.update({"com.apple.quicktime.make": "Apple"} if movflags else {})
        stream = file.add_stream(codec, 25, options)
        stream.height, stream.width, stream.pix_fmt = 64, 64, pixels
        if codec == "libx265":
            stream.codec_context.codec_tag = "hvc1"
        else:
            stream.metadata.update(timecode="01:00:00:00", reel_name="R1")
        for _ in range(3):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((64, 64), "u1"), "gray")))
        file.mux(stream.encode())


def test_quicktime_keys_and_the_reel_name_are_kept_or_named(command):
    write_video("in.mov", "prores_ks", "yuv422p10le", movflags="use_metadata_tags")
    command.clean("in.mov", "out.mov", "--filter", "none")
    with av.open("out.mov") as result:
        assert result.metadata["com.apple.quicktime.make"] == "Apple"
        assert "R1" in [stream.metadata.get("reel_name") for stream in result.streams]
    assert "no place" not in command.err
    command.clean("in.mov", "out.avi", "--filter", "none", "--codec", "ffv1")
    assert "tag com.apple.quicktime.make" in command.err


def test_hdr10_levels_and_the_hvc1_tag_are_kept_or_named(command):
    levels = "master-display=G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,1)"
    write_video(
        "in.mp4",
        "libx265",
        "yuv420p10le",
        {"x265-params": f"log-level=0:{levels}:max-cll=1000,400"},
    )
    command.clean("in.mp4", "out.mp4", "--filter", "none")
    found = []
    for name in ("in.mp4", "out.mp4"):
        with av.open(name) as file:
            sides = next(file.decode(video=0)).side_data
            found.append([bytes(sides.get(kind)) for kind in (MASTERING, LIGHT)])
            assert file.streams.video[0].codec_context.codec_tag == "hvc1"
    assert found[0] == found[1] and len(found[0]) == 2
    command.clean("in.mp4", "out.mkv", "--filter", "none", "--codec", "ffv1")
    assert "HDR mastering display" in command.err
