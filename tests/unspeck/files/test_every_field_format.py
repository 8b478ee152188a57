"""What holds for FITS, HDF5, DPX, OpenEXR and camera raw files alike."""

import importlib.util
import json
import resource
import struct
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import OpenEXR
import pytest
import tifffile
from astropy.io import fits
from field_files import HOT, frame, hot, write_camera_file

from unspeck.files import Picture, read_defects, write_picture


def write(name, samples):
    suffix = name.partition(".")[2]
    if suffix.startswith("fits"):
        unit = fits.CompImageHDU if suffix.endswith("fz") else fits.ImageHDU
        fits.HDUList([fits.PrimaryHDU(), unit(samples.astype("i2"))]).writeto(name)
    elif suffix == "h5":
        with h5py.File(name, "w") as file:
            file["data"] = samples.astype("f4")
    elif suffix == "exr":
        OpenEXR.File({}, {"Y": samples.astype("f4")}).write(name)
    elif suffix == "dpx":
        write_picture(name, Picture(samples))
    else:
        write_camera_file(name, samples, dng=suffix == "dng")


SUFFIXES = ("fits", "fits.gz", "fits.fz", "h5", "dpx", "exr", "dng", "nef")
pytestmark = pytest.mark.parametrize("suffix", SUFFIXES)


def test_every_command_takes_it(command, suffix):
    Path("in").mkdir()
    for n in range(3):
        write(f"in/{n}.{suffix}", hot(frame(n)))
    write(f"true.{suffix}", frame())
    command.clean("in", "out", "--mask-out", "masks", "--jobs", 1)
    assert len(list(Path("masks").iterdir())) == 3
    first, mask = (next(Path(folder).glob("0.*")) for folder in ("out", "masks"))
    assert (
        command(
            "score",
            f"true.{suffix}",
            first,
            "--damaged",
            f"in/0.{suffix}",
            "--true-mask",
            mask,
            "--json",
        )
        == 0
    ), command.err
    assert json.loads(command.out)["ief"] > 100
    assert command("calibrate", "in", "-o", "defects.csv") == 0, command.err
    assert read_defects("defects.csv").mask((64, 72))[HOT].all()
    assert command("compare", f"in/0.{suffix}", "--filters", "auto,median", "-o", "r.html") == 0, (
        command.err
    )


@pytest.mark.parametrize("share", [0.001, 0.3, 0.7])
def test_a_cut_file_gets_one_line(command, suffix, share):
    write(f"in.{suffix}", frame())
    data = Path(f"in.{suffix}").read_bytes()
    Path(f"in.{suffix}").write_bytes(data[: int(share * len(data)) + 9])
    assert f"in.{suffix}" in command.refuses("clean", f"in.{suffix}", "out.tif")
    assert command.out == ""


def test_a_wrongly_labelled_file_gets_one_line(command, suffix):
    Path(f"in.{suffix}").write_bytes(b"<html>Not found</html>" * 200)
    assert f"in.{suffix}" in command.refuses("clean", f"in.{suffix}", "out.tif")


def test_a_missing_library_is_named_with_its_extra(command, suffix, monkeypatch):
    write(f"in.{suffix}", frame())
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    if suffix in ("dng", "dpx"):
        command.clean(f"in.{suffix}", f"out.{suffix}")
    else:
        assert "pip install 'unspeck[" in command.refuses("clean", f"in.{suffix}", "out.tif")


def claim_too_much(path, suffix):
    side, data = 60_000, path.read_bytes()
    if suffix == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("data", (side, side), "f4", chunks=True)
    elif suffix in ("dng", "nef"):
        with tifffile.TiffFile(path, mode="r+") as file:
            for name in ("ImageWidth", "ImageLength"):
                file.pages.first.pages[0].tags[name].overwrite(side)
    elif suffix == "dpx":
        path.write_bytes(
            data[:772]
            + side.to_bytes(4, "big" if data[0] == ord("S") else "little") * 2
            + data[780:]
        )
    elif suffix == "exr":
        path.write_bytes(
            data.replace(struct.pack("<4i", 0, 0, 71, 63), struct.pack("<4i", 0, 0, 10**8, 63))
        )
    else:
        with fits.open(path, disable_image_compression=True) as units:
            prefix = "Z" * suffix.endswith("fz")
            units[1].header.update({f"{prefix}NAXIS1": side, f"{prefix}NAXIS2": side})
            headers = "".join(unit.header.tostring() for unit in units)
        path.write_bytes(headers.encode() + bytes(np.int64(28800)))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.slow
def test_a_header_that_claims_too_much_is_refused_under_a_memory_cap(command, suffix):
    write(f"in.{suffix}", frame())
    claim_too_much(Path(f"in.{suffix}"), suffix)
    done = subprocess.run(
        [sys.executable, "-m", "unspeck", "clean", f"in.{suffix}", "out.tif"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30)),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode and done.stderr.count("\n") == 1 and "--max-pixels" in done.stderr
    assert not Path("out.tif").exists()
