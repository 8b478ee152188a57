from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from field_files import assert_corrected, frame, hot
from numpy.testing import assert_array_equal

TRUTH = np.array([frame(n) for n in range(5)])
DAMAGED = hot(TRUTH)
LAYOUTS = {
    "contiguous": {},
    "big-endian": {"dtype": ">u4"},
    "gzip across frames": {
        "chunks": (3, 16, 32),
        "compression": "gzip",
        "shuffle": True,
        "fletcher32": True,
    },
    "bitshuffle": {"chunks": (1, 64, 72), "maxshape": (None, 64, 72), **hdf5plugin.Bitshuffle()},
}


def structure(name):
    found = {}
    with h5py.File(name) as file:

        def note(path, link):
            found[path] = type(link), getattr(link, "path", None)
            if (item := file.get(path)) is not None:
                layout = [
                    getattr(item, each, None)
                    for each in ("dtype", "chunks", "maxshape", "_filters")
                ]
                found[path] += repr(dict(item.attrs)), layout, h5py.h5o.get_info(item.id).rc

        file.visititems_links(note)
    return found


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("marking", ["default", "group", "dataset"])
def test_the_nexus_signal_is_cleaned_and_all_else_is_kept(command, layout, marking):
    with h5py.File("in.nxs", "w") as file:
        data = file.create_dataset(
            "entry/instrument/detector/data", data=DAMAGED, **LAYOUTS[layout]
        )
        data.attrs["units"] = "counts"
        file["entry/instrument/dark"], file["entry/data/counts"] = DAMAGED, data
        file["entry/soft"], file["entry/far"] = (
            h5py.SoftLink(data.name),
            h5py.ExternalLink("x.h5", "/"),
        )
        if marking == "dataset":
            data.attrs["signal"] = 1
        else:
            file["entry/data"].attrs.update(NX_class="NXdata", signal=np.bytes_("counts"))
        if marking == "default":
            file.attrs["default"], file["entry"].attrs["default"] = "entry", "data"
            file["entry/instrument"].attrs["signal"] = "dark"
    command.clean("in.nxs", "out.nxs")
    assert structure("out.nxs") == structure("in.nxs")
    with h5py.File("out.nxs") as file:
        assert_corrected(file["entry/soft"][:].astype("u2"), DAMAGED, TRUTH)
        assert_array_equal(file["entry/instrument/dark"], DAMAGED)


def test_the_only_image_is_found_and_otherwise_a_flag_names_it(command):
    with h5py.File("in.h5", "w", userblock_size=512) as file:
        file["a"], file["positions"], file["title"] = DAMAGED[0], np.ones((50, 3)), "scan"
    command.clean("in.h5", "in.h5")
    with h5py.File("in.h5", "r+") as file:
        assert_corrected(file["a"][:], DAMAGED[0], TRUTH[0])
        file["b/c"] = DAMAGED
    assert "/a, /b/c" in command.refuses("clean", "in.h5", "out.h5")
    assert "no image data at" in command.refuses("clean", "in.h5", "out.h5", "--dataset", "title")
    command.clean("in.h5", "out.h5", "--dataset", "b/c", "--mask-out", "mask.h5")
    with h5py.File("out.h5") as file, h5py.File("mask.h5") as mask:
        assert_corrected(file["b/c"][:], DAMAGED, TRUTH)
        assert mask["entry/data/data"][:][DAMAGED != TRUTH].all()


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_samples_in_other_files_are_never_written_to(command, kind):
    with h5py.File("frames.h5", "w") as file:
        file["data"] = DAMAGED
    with h5py.File("in.h5", "w") as file:
        file.attrs["signal"] = "data"
        if kind == "link":
            file["data"] = h5py.ExternalLink("frames.h5", "data")
        elif kind == "virtual":
            layout = h5py.VirtualLayout(DAMAGED.shape, "u2")
            layout[:] = h5py.VirtualSource("frames.h5", "data", DAMAGED.shape)
            file.create_virtual_dataset("data", layout)
        else:
            Path("frames.bin").touch()
            file.create_dataset("data", data=DAMAGED, external="frames.bin")
    for flags in ((), ("--dataset", "data")):
        assert "; clean " in command.refuses("clean", "in.h5", "out.h5", *flags)


@pytest.mark.parametrize("shape", [(90_000, 90_000), (10**9, 64, 64)])
def test_a_huge_claim_is_refused(command, shape):
    with h5py.File("in.h5", "w") as file:
        file.create_dataset("data", shape, "u2", chunks=True)
    assert "header claims" in command.refuses("clean", "in.h5", "out.h5")
