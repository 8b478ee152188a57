"""The same frames give the same plan and the same samples, whatever they come in."""

import pickle
from pathlib import Path

import av
import dask.array as da
import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from drawn_film import dirty, reel
from numpy.testing import assert_array_equal
from raw_frames import slope
from small_files import decoded_planes, scene, write_y4m

import unspeck
from unspeck.files import read_pages
from unspeck.pipeline import stream
from unspeck.pipeline.api import array_frames
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import pieces

GREY = reel(27, (0, 2), (48, 64))


def damaged(frames, kind, density, **options):
    each = (unspeck.damage(f, kind, density, n, **options) for n, f in enumerate(frames))
    return np.array([result.picture for result in each])


RAW = damaged([slope((48, 64), seed=n) for n in range(6)], "hot-pixels", 0.01, bits=12)
COLOUR = np.stack([GREY[:5], GREY[5:10], GREY[10:15]], axis=-1)
#: The frames, the filter that is asked for, and the one that the plan must have.
CASES = {
    "dirt": (dirty(GREY), "auto", "film"),
    "salt": (damaged(GREY[:5], "salt", 0.2), "auto", "fill"),
    "clean": (GREY[:5], "auto", "none"),
    "one frame": (damaged(GREY[:1], "random", 0.2), "impulse", "impulse"),
    "a state": (damaged(GREY[:14], "random", 0.2), "impulse+film", "impulse+film"),
    "raw": (RAW, "auto", "sensor"),
    "measured": (RAW, "sensor", "sensor"),
    "signed": (RAW.astype(np.int16) - 700, "auto", "sensor"),
    "float": (RAW.astype(np.float32) * 0.37, "auto", "sensor"),
    "colour": (damaged(COLOUR, "random", 0.2), "impulse", "impulse"),
}


def through_a_file(suffix, write, read=None):
    def clean(command, frames, filter):
        write(f"in{suffix}", frames)
        command.clean(f"in{suffix}", f"out{suffix}", "--filter", filter)
        assert ("changed 0 of" in command.out) == ("no damage" in command.out)
        return read(f"out{suffix}") if read else [p.samples for p in read_pages(f"out{suffix}")]

    return clean


def write_tiff(path, frames):
    tifffile.imwrite(path, frames, photometric="rgb" if frames.ndim == 4 else "minisblack")


def write_hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file["data"] = frames


def write_grey_y4m(path, frames):
    write_y4m(path, "F25:1 Cmono" + "16" * (frames.itemsize - 1), frames[:, None])


def write_mkv(path, frames):
    given, stored = {3: ("gray", "gray"), 4: ("rgb24", "bgr0")}[frames.ndim]
    with av.open(path, "w") as container:
        stream = container.add_stream("ffv1", 25)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], stored
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format=given)))
        container.mux(stream.encode())


def read_mkv(path):
    with av.open(path) as container:
        wanted = "gray" if container.streams.video[0].pix_fmt == "gray" else "rgb24"
        return [frame.to_ndarray(format=wanted) for frame in container.decode(video=0)]


def numbered(command, frames, filter):
    Path("scan").mkdir()
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"scan/{number}.tif", frame)
    command.clean("scan/%d.tif", "out", "--filter", filter)
    return [tifffile.imread(f"out/{number}.tif") for number in range(len(frames))]


def lazily(command, frames, filter):
    chunked = da.from_array(frames, (4, *frames.shape[1:]))
    return unspeck.clean_frames(chunked, filter).compute(scheduler="sync")


def as_workers_do(command, frames, filter):
    recipe = Recipe(filter=filter)
    sent = pickle.loads(
        pickle.dumps(list(pieces(stream.numbered(array_frames(frames, None)), recipe)))
    )
    return [result.planes[0] for piece in sent for result, _ in piece.cleaned(recipe)]


def first_planes(path):
    return [planes[0] for planes in decoded_planes(path)]


#: Each way in, and which frames it can hold.
WAYS = {
    "tiff": (through_a_file(".tif", write_tiff), lambda f: True),
    "npy": (through_a_file(".npy", np.save, np.load), lambda f: True),
    "hdf5": (through_a_file(".h5", write_hdf5), lambda f: f.ndim == 3),
    "fits": (through_a_file(".fits", fits.writeto), lambda f: f.ndim == 3),
    "y4m": (
        through_a_file(".y4m", write_grey_y4m, first_planes),
        lambda f: f.ndim == 3 and f.dtype.kind == "u",
    ),
    "mkv": (through_a_file(".mkv", write_mkv, read_mkv), lambda f: f.dtype == np.uint8),
    "numbered": (numbered, lambda f: True),
    "dask": (lazily, lambda f: True),
    "pieces": (as_workers_do, lambda f: True),
}


@pytest.fixture
def plans(monkeypatch):
    made, plan_for = [], stream.plan_for

    def recorded(*given, **keywords):
        plan, result = plan_for(*given, **keywords)
        made.append(plan)
        return plan, result

    monkeypatch.setattr(stream, "plan_for", recorded)
    return made


@pytest.mark.parametrize(
    "case", [pytest.param(n, marks=[pytest.mark.slow] * (n != "salt")) for n in CASES]
)
def test_every_container_and_call_agrees(command, plans, case):
    frames, filter, picked = CASES[case]
    wanted = np.array(list(unspeck.clean_frames(frames, filter)))
    (plan,) = plans
    assert plan.recipe.filter.endswith(picked) and (wanted != frames).any() == (picked != "none")
    assert len(plan.account) >= (filter == "auto" and picked != "none")
    assert str(plan).startswith(f"--filter {plan.recipe.filter}")
    for name, (clean, holds) in WAYS.items():
        if holds(frames):
            plans.clear()
            assert_array_equal(clean(command, frames, filter), wanted, err_msg=name)
            assert plans and all(each == plan for each in plans), name
    if len(frames) == 1:
        assert_array_equal(unspeck.clean(frames[0], filter), wanted[0])


def test_two_datasets_of_one_file_are_planned_apart(command):
    salted, clean = CASES["salt"][0], GREY[:5]
    fits.HDUList([fits.PrimaryHDU(salted), fits.ImageHDU(clean)]).writeto("in.fits")
    command.clean("in.fits", "out.fits", "--dataset", 0, "--dataset", 1)
    assert "pages 1-5: auto chose" in command.out and "6-10: auto found no" in command.out


@pytest.mark.parametrize("tags", ["Ip C444", "Ip C420jpeg", "It C420jpeg"])
def test_a_shared_mask_reaches_every_plane_of_a_video(command, tags):
    step = 2 if "420" in tags else 1
    luma, chroma = scene(), np.full((64 // step, 64 // step), 128, np.uint8)
    # Only in the luma is the scratch strong enough to be found.
    luma[:, 30:32], chroma[:, 30 // step : 32 // step] = 250, 130
    write_y4m("in.y4m", f"F25:1 {tags}", [[luma, chroma, chroma]] * 2)
    command.clean("in.y4m", "apart.y4m", "--filter", "scratch")
    command.clean("in.y4m", "shared.y4m", "--filter", "scratch", "--shared-mask")
    apart, shared = (decoded_planes(name)[1] for name in ("apart.y4m", "shared.y4m"))
    assert apart[0].max() < 230 and shared[0].max() < 230
    assert_array_equal(apart[1:], [chroma, chroma])
    assert (np.array(shared[1:]) == 128).all()
