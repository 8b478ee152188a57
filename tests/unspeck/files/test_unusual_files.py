"""Valid files that few programs write, and from which nothing may be lost."""

import io
import struct
import zlib
from pathlib import Path

import av
import numpy as np
import pytest
import tifffile
from field_files import HOT, assert_corrected, frame, hot, metamorph_stack
from numpy.testing import assert_array_equal
from PIL import Image, JpegImagePlugin

from unspeck import clean
from unspeck.files import demux, read_picture

STACK = np.array([frame(n) for n in range(5)])


def test_a_metamorph_stack_keeps_all_its_planes_and_tags(command):
    Path("in.stk").write_bytes(metamorph_stack(hot(STACK)))
    command.clean("in.stk", "out.stk")
    assert_corrected(result := tifffile.imread("out.stk"), hot(STACK), STACK)
    assert Path("out.stk").read_bytes() == metamorph_stack(result)
    Path("cut.stk").write_bytes(
        metamorph_stack(STACK).replace(
            struct.pack("<HHI", 33629, 5, 5), struct.pack("<HHI", 33629, 5, 6)
        )
    )
    command.refuses("clean", "cut.stk", "cut.npy")


@pytest.mark.parametrize(
    "tag", [(51123, "s", 0, '{"Frame": 0}'), (305, "s", 0, "SI.LINE_FORMAT_VERSION = 1")]
)
def test_a_microscopes_blocks_outside_its_pages_stay(command, tag):
    with tifffile.TiffWriter("in.tif") as writer:
        for page in hot(STACK):
            writer.write(page, metadata=None, extratags=[tag], software=False, rowsperstrip=20)
    data = Path("in.tif").read_bytes() + b"an index of the pages"
    Path("in.tif").write_bytes(data)
    command.clean("in.tif", "out.tif")
    result = Path("out.tif").read_bytes()
    assert len(result) == len(data) and sum(a != b for a, b in zip(result, data)) < 100
    with tifffile.TiffFile("out.tif", is_scanimage=False) as file:
        assert_corrected(np.array([page.asarray() for page in file.pages]), hot(STACK), STACK)


@pytest.mark.parametrize("name", ["auto", "median", "film"])
def test_a_transparency_mask_is_not_filtered(command, name):
    mask = np.random.default_rng(0).random(STACK[0].shape) < 0.9
    mask[HOT], mask[10, 5] = True, False
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(hot(STACK[0]), metadata=None)
        writer.write(mask, photometric="mask", subfiletype=4, metadata=None)
    command.clean("in.tif", "out.tif", "--filter", name)
    with tifffile.TiffFile("out.tif") as file:
        result = file.pages[0].asarray()
        assert file.pages[1].is_mask and (result[mask].max() < 4095) == (name != "film")
        assert_array_equal(result[~mask], hot(STACK[0])[~mask])
        assert_array_equal(file.pages[1].asarray(), mask)


def test_bands_are_told_from_a_stack(command):
    bands = np.dstack(hot(STACK))
    np.save("in.npy", bands)
    command.clean("in.npy", "out.npy", "--filter", "median")
    assert_array_equal(np.load("out.npy"), clean(bands, "median"))
    assert "--axes stack" in command.err
    command.clean("in.npy", "out.npy", "--filter", "median", "--axes", "stack")
    assert_array_equal(np.load("out.npy"), [clean(page, "median") for page in bands])


def write_video(name, codec, pixel_format, options):
    with av.open(name, "w") as output:
        stream = output.add_stream(codec, 25, options, width=64, height=48, pix_fmt=pixel_format)
        for page in STACK:
            picture = av.VideoFrame.from_ndarray((page[:48, :64] >> 3).astype("u1"), "gray")
            output.mux(stream.encode(picture.reformat(format=pixel_format)))
        output.mux(stream.encode())


@pytest.mark.parametrize(("group", "keys"), [("1", 5), ("12", 1)])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.mkv", "ffv1"), ("a.mxf", "mpeg2video"), ("a.mxf", "ffv1")]
)
def test_a_file_of_key_frames_stays_one(command, name, codec, group, keys):
    write_video(name, codec, "yuv422p", {"g": group, **({"level": "3"} if codec == "ffv1" else {})})
    command.clean(name, "out" + name, "--filter", "median")
    with av.open("out" + name) as file:
        assert file.streams.video[0].codec_context.name == codec
        assert [each.key_frame for each in file.decode(video=0)] == [True] * keys + [False] * (
            5 - keys
        )


@pytest.mark.parametrize(("siting", "tag"), [("topleft", b"C420paldv"), ("left", b"C420mpeg2")])
def test_chroma_siting_is_kept(command, siting, tag):
    write_video("in.mkv", "ffv1", "yuv420p", {"chroma_sample_location": siting})
    for source, target in (("in.mkv", "a.mkv"), ("a.mkv", "b.y4m"), ("b.y4m", "c.mkv")):
        command.clean(source, target, "--filter", "median")
    assert tag in Path("b.y4m").read_bytes()[:80]
    with av.open("c.mkv") as file:
        assert demux._siting(next(file.decode(video=0))) == siting


def test_ffmpegs_422_jpeg_stays_422(command):
    coder = av.CodecContext.create("mjpeg", "w")
    coder.width, coder.height, coder.pix_fmt, coder.time_base = 72, 64, "yuvj422p", 1
    picture = av.VideoFrame.from_ndarray(np.dstack(STACK[:3] >> 3).astype("u1"), "rgb24")
    Path("in.jpg").write_bytes(bytes(coder.encode(picture.reformat(format="yuvj422p"))[0]))
    with Image.open("in.jpg") as image:
        assert [layer[1:3] for layer in image.layer] == [(2, 2), (1, 2), (1, 2)]
    command.clean("in.jpg", "out.jpg", "--filter", "median")
    with Image.open("out.jpg") as image:
        assert JpegImagePlugin.get_sampling(image) == 1


@pytest.mark.parametrize(
    ("depth", "fields"),
    [
        (32, ((20, 10), (10, 10), (0, 10))),
        (32, ((0, 8), (8, 8), (16, 8))),
        (32, ((0, 11), (11, 11), (22, 10))),
        (16, ((8, 4), (4, 4), (0, 4))),
    ],
)
def test_a_bmp_keeps_any_bit_fields(command, depth, fields):
    def bitmap(channels):
        words = (
            sum(each << shift for each, (shift, _) in zip(channels, fields))
            | ~sum(masks) % 2**depth
        )
        header = struct.pack("<2sI4xIIiiHHI20x3I", b"BM", 0, 66, 40, 6, 5, 1, depth, 3, *masks)
        return header + words.astype(f"<u{depth // 8}").tobytes()

    masks = [(1 << width) - 1 << shift for shift, width in fields]
    truth = np.array(
        [np.full((5, 6), (n + 1 << width) // 5) for n, (_, width) in enumerate(fields)]
    )
    damaged = truth.copy()
    damaged[0, 2, 3] = 0
    Path("in.bmp").write_bytes(bitmap(damaged))
    picture = read_picture("in.bmp")
    assert (picture.samples[0, 0] / picture.maxval * 5).round().tolist() == [1, 2, 3]
    command.median("in.bmp", "out.bmp")
    assert Path("out.bmp").read_bytes() == bitmap(truth)


def test_a_png_with_an_unknown_critical_chunk_is_refused(command):
    Image.fromarray(STACK[0]).save(file := io.BytesIO(), "PNG")
    for name in (b"CgBI", b"cgBi"):
        chunk = bytes(4) + name + zlib.crc32(name).to_bytes(4)
        Path("in.png").write_bytes(file.getvalue()[:33] + chunk + file.getvalue()[33:])
        assert (
            (command("clean", "in.png", "out.png") != 0)
            == ("'CgBI'" in command.err)
            == (name == b"CgBI")
        )


def test_dnxhr_in_mxf_keeps_its_profile(command):
    with av.open("in.mxf", "w") as output:
        stream = output.add_stream(
            "dnxhd", 25, {"profile": "dnxhr_sq"}, width=256, height=128, pix_fmt="yuv422p"
        )
        picture = av.VideoFrame.from_ndarray(np.full((128, 256), 90, "u1"), "gray")
        output.mux([*stream.encode(picture.reformat(format="yuv422p")), *stream.encode()])
    command.clean("in.mxf", "out.mxf", "--filter", "median")
    with av.open("out.mxf") as file:
        assert file.streams.video[0].codec_context.profile == "DNXHR SQ"
