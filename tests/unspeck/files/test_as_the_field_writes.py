"""Seeded files from each field's own library: read as it reads them, with five corrections."""

import io
from itertools import islice
from pathlib import Path

import av
import h5py
import hdf5plugin
import numpy as np
import OpenEXR
import OpenImageIO
import pytest
import rawpy
import tifffile
from astropy.io import fits
from field_files import by_ffmpeg, write_camera_file
from numpy.testing import assert_array_equal
from PIL import Image

from bench import fuzz


def pick(random, *values):
    return values[random.integers(len(values))]


def samples_of(random, dtype, channels=(), top=200):
    shape = (*random.integers(24, 40, 2), *channels)
    return random.integers(top // 2, top // 2 + 9, shape).astype(dtype)


def as_tiff(random, name):
    channels = pick(random, (), (3,))
    picture = samples_of(random, pick(random, "u1", "u2", "i2", "u4", "f4", "f8"), channels)
    options = {"compression": pick(random, None, "zlib", "lzw", "zstd", "packbits")}
    options |= {"tile": pick(random, None, (16, 16)), "byteorder": pick(random, "<", ">")}
    yield picture
    tifffile.imwrite(name, picture, photometric="rgb" if channels else "minisblack", **options)


def as_picture(random, name):
    is_deep = name.endswith(".png") and random.random() < 0.3
    picture = (
        samples_of(random, "u2") if is_deep else samples_of(random, "u1", pick(random, (), (3,)))
    )
    yield picture
    Image.fromarray(picture).save(name)


def as_npy(random, name):
    picture = samples_of(random, pick(random, "u1", ">u2", "<i8", ">f4", "f2"))
    yield picture
    np.save(name, pick(random, np.asarray, np.asfortranarray)(picture))


def as_fits(random, name):
    picture = samples_of(random, pick(random, "u1", "i2", "u2", "i4", "u4", "f4", "f8"))
    yield picture
    coding = pick(random, None, None, "RICE_1", "GZIP_2")
    unit = fits.CompImageHDU(picture, compression_type=coding) if coding else fits.ImageHDU(picture)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(name, checksum=True)


def as_hdf5(random, name):
    filters = [{}, {"compression": "gzip", "shuffle": True}, {"compression": "lzf"}]
    filters += [hdf5plugin.Bitshuffle(), hdf5plugin.Zfp(accuracy=0.5), {"scaleoffset": 1}]
    coding = pick(random, *filters)
    picture = samples_of(random, "f4" if coding in filters[4:] else pick(random, ">u2", "u4", "f8"))
    yield picture
    with h5py.File(name, "w") as file:
        checked = {} if coding is filters[-1] else {"fletcher32": True}
        file.create_dataset("a/b", data=picture, chunks=(16, 20), **coding, **checked)


def as_dpx(random, name):
    depth, channels = pick(random, 8, 10, 12, 16), pick(random, 1, 3)
    picture = samples_of(random, "u2", (channels,), top=1 << depth - 1)
    yield picture.squeeze()
    spec = OpenImageIO.ImageSpec(
        picture.shape[1], len(picture), channels, f"uint{8 << (depth > 8)}"
    )
    spec["oiio:BitsPerSample"] = depth
    spec["dpx:Packing"] = pick(random, "Filled, method A", "Filled, method B")
    spec["oiio:Endian"] = pick(random, "big", "little")
    writer = OpenImageIO.ImageOutput.create("dpx")
    writer.open(name, spec)
    assert writer.write_image(picture << 16 - depth | picture >> max(2 * depth - 16, 0))
    writer.close()


def as_exr(random, name):
    picture = samples_of(random, pick(random, "f2", "f4"), (3,))
    yield picture
    header = {"compression": getattr(OpenEXR, pick(random, "ZIP", "PIZ", "RLE") + "_COMPRESSION")}
    header["lineOrder"] = pick(random, OpenEXR.INCREASING_Y, OpenEXR.DECREASING_Y)
    OpenEXR.File(header, {"RGB": picture}).write(name)


def as_dng(random, name):
    picture = samples_of(random, "u2", top=2000)
    yield picture
    write_camera_file(name, picture, dng=True, byteorder=pick(random, "<", ">"))


def by_either(name):
    """FFmpeg refuses OpenImageIO's 10-bit grey, which is packed."""
    image = OpenImageIO.ImageBuf(name)
    if Path(name).read_bytes()[800:804:3] == bytes([6, 10]):
        return image.get_pixels("uint16").squeeze() >> 6
    return by_ffmpeg(name)


def by_h5py(name):
    with h5py.File(name) as file:
        return file["a/b"][:]


def by_pillow(name):
    return np.asarray(Image.open(io.BytesIO(Path(name).read_bytes())))


FORMATS = {
    ".tif": (as_tiff, tifffile.imread),
    **dict.fromkeys((".png", ".bmp", ".pnm"), (as_picture, by_pillow)),
    ".npy": (as_npy, np.load),
    ".fits": (as_fits, lambda name: fits.getdata(name, 1, memmap=False)),
    ".h5": (as_hdf5, by_h5py),
    ".dpx": (as_dpx, by_either),
    ".exr": (as_exr, lambda name: OpenEXR.File(name).channels()["RGB"].pixels),
    ".dng": (as_dng, lambda name: rawpy.imread(name).raw_image.copy()),
}


def written(suffix, seed):
    """Write a file with five hot pixels, and a mask of them."""
    random = np.random.default_rng(seed)
    Path(name := f"in{suffix}").unlink(missing_ok=True)
    steps = FORMATS[suffix][0](random, name)
    picture = next(steps)
    mask = np.zeros(picture.shape[:2], bool)
    mask[np.arange(2, 22, 4), random.integers(0, mask.shape[1], 5)] = True
    picture[mask] += 100
    next(steps, None)
    np.save("mask.npy", mask.astype("u1"))
    return name, mask


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_file_is_read_as_its_library_reads_it_and_mending_five_pixels_changes_five(
    command, suffix
):
    read = FORMATS[suffix][1]
    for seed in range(14):
        name, mask = written(suffix, seed)
        before = read(name)
        command.clean(name, "seen.npy", "--filter", "none")
        assert_array_equal(np.load("seen.npy"), before, f"seed {seed}")
        command.clean(name, f"out{suffix}", "--filter", "none")
        assert_array_equal(read(f"out{suffix}"), before, f"seed {seed}")
        command.clean(name, f"out{suffix}", "--filter=fill", "--extremes=keep", "--mask=mask.npy")
        changed = np.atleast_3d(read(f"out{suffix}") != before).any(axis=2)
        assert_array_equal(changed, mask, f"seed {seed}")


def checked_video(name, codec, **options):
    random = np.random.default_rng(0)
    with av.open(name, "w") as container:
        stream = container.add_stream(codec, 25, options)
        stream.height, stream.width, stream.pix_fmt = 32, 48, "gray"
        for samples in random.integers(0, 255, (12, 32, 48), "u1"):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(samples, format="gray")))
        container.mux(stream.encode())


def checked_hdf5(name, samples):
    with h5py.File(name, "w", libver="latest") as file:
        file.create_dataset("data", data=samples, chunks=(16, 16), fletcher32=True)


NOISE = np.random.default_rng(0).integers(0, 4000, (64, 64)).astype("u2")
#: Files in which a check or a count covers the samples.
CHECKED = {
    "in.png": lambda name: Image.fromarray(NOISE).save(name),
    "in.tif": lambda name: tifffile.imwrite(name, NOISE, compression="zlib"),
    "in.fits": lambda name: fits.writeto(name, NOISE, checksum=True),
    "in.fits.gz": lambda name: fits.writeto(name, NOISE),
    "in.h5": lambda name: checked_hdf5(name, NOISE),
    "in.exr": lambda name: OpenEXR.File({}, {"Y": (NOISE // 64).astype("f4")}).write(name),
    "in.avi": lambda name: checked_video(name, "ffv1", level="3", slicecrc="1", g="1"),
    "in.mkv": lambda name: checked_video(name, "ffv1", level="1"),
}


@pytest.mark.parametrize("name", CHECKED)
def test_damage_that_a_file_can_show_never_passes_in_silence(command, name):
    CHECKED[name](name)
    output = "out.y4m" if name.endswith(("avi", "mkv")) else "out.npy"
    command.clean(name, output, "--filter", "none")
    assert "warning" not in command.err
    intact, wanted, told = Path(name).read_bytes(), Path(output).read_bytes(), 0
    for seed in range(24):
        random, data = np.random.default_rng(seed), bytearray(intact)
        at = random.integers(len(data) // 3, len(data) * 9 // 10)
        data[at : at + 300] = pick(
            random, bytes(300), bytes([data[at] ^ 4]) + data[at + 1 : at + 300], b""
        )
        Path(name).write_bytes(data)
        if command("clean", name, output, "--filter", "none") or "warning" in command.err:
            told += 1
        else:
            assert Path(output).read_bytes() == wanted, f"seed {seed}"
    assert told > 12


@pytest.mark.parametrize("name", fuzz.PARSERS)
def test_a_parser_of_our_own_accepts_or_refuses_whatever_it_is_given(tmp_path, name):
    assert 0 < sum(islice(fuzz.trials(name, tmp_path), 400)) < 400
