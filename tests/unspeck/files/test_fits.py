import gzip
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from field_files import HOT, assert_corrected, frame, hot
from numpy.testing import assert_array_equal

from unspeck import InputError
from unspeck.files import read_pages, write_picture

TRUTH = frame()
DAMAGED = hot(TRUTH)


def assert_checksums_hold(name):
    with fits.open(name, disable_image_compression=True) as units:
        assert all(unit.verify_checksum() == unit.verify_datasum() == 1 for unit in units)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.FIT"])
@pytest.mark.parametrize("dtype", ["u2", "i2", "i4", "u4", "f4", "f8"])
def test_only_science_is_cleaned_and_all_else_is_kept(command, name, dtype):
    damaged = DAMAGED.astype(dtype)
    header = fits.Header(
        [("EXPTIME", 30.0, "seconds"), ("OBJECT", "M 31 " * 20), ("HISTORY", "flat-fielded")]
    )
    table = fits.BinTableHDU.from_columns([fits.Column("x", "PJ()", array=[[1], [2, 3]])])
    others = [fits.ImageHDU(damaged, name=each) for each in ("VAR", "DQ", "ERR_1", "BKG")]
    science = [fits.ImageHDU(damaged, header, "SCI", ver=n) for n in (1, 2)]
    fits.HDUList([fits.PrimaryHDU(), science[0], *others, table, science[1]]).writeto(
        name, checksum=True
    )
    command.clean(name, "out" + name, "--no-dq")
    assert Path("out" + name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    assert_checksums_hold("out" + name)
    with fits.open(name) as old, fits.open("out" + name) as new:
        for before, after in zip(old, new, strict=True):
            if before.name != "SCI":
                assert fits.HDUDiff(before, after).identical
                continue
            assert_corrected(after.data, before.data, TRUTH)
            cards = [
                [c.image for c in each.header.cards if "SUM" not in c.keyword]
                for each in (before, after)
            ]
            assert cards[1][: len(cards[0])] == cards[0]
            history = " ".join(after.header["HISTORY"])
            assert history.startswith("flat-fielded unspeck ") and "auto chose: --filter" in history


def test_a_flag_picks_other_images(command):
    units = [fits.PrimaryHDU(DAMAGED), *(fits.ImageHDU(DAMAGED, name=n) for n in ("VAR", "DQ"))]
    fits.HDUList(units).writeto("in.fits")
    for flags, wanted in (
        ((), [0]),
        (("--hdu", "var"), [1]),
        (("--hdu", 0, "--hdu", "DQ,1"), [0, 2]),
    ):
        command.clean("in.fits", "out.fits", *flags)
        assert [n for n in range(3) if fits.getdata("out.fits", n).max() < 4095] == wanted
    assert "0 PRIMARY, 1 VAR, 2 DQ" in command.refuses(
        "clean", "in.fits", "out.fits", "--hdu", "SCI"
    )


def test_a_scaled_cube_keeps_its_scaling_and_its_blanks(command):
    truth = (
        np.array([frame(n, shape=(63, 71)) for n in range(6)]).reshape(2, 3, 63, 71).astype("i2")
    )
    truth[..., 20:23, 30] = -32768
    unit = fits.PrimaryHDU(hot(truth))
    unit.header.update(BSCALE=0.37, BZERO=-12.5, BLANK=-32768)
    unit.writeto("in.fits", checksum=True)
    command.clean("in.fits", "out.fits")
    assert_checksums_hold("out.fits")
    with fits.open("out.fits", do_not_scale_image_data=True) as (new,):
        assert (new.header["BSCALE"], new.header["BZERO"]) == (0.37, -12.5)
        assert_corrected(new.data.astype("i2"), hot(truth), truth)
        assert (new.data[..., 20:23, 30] == -32768).all()


@pytest.mark.parametrize(
    ("dtype", "coding"),
    [
        ("u2", "RICE_1"),
        ("i4", "GZIP_1"),
        ("i2", "HCOMPRESS_1"),
        ("f4", "RICE_1"),
        ("scaled", "RICE_1"),
    ],
)
def test_tile_compression_stays_and_loses_nothing_more(command, dtype, coding):
    samples = np.array([DAMAGED] * 2).astype("i2" if dtype == "scaled" else dtype)
    unit = fits.CompImageHDU(
        samples, fits.Header({"GAIN": 2.5}), "SCI", coding, tile_shape=(1, 16, 72)
    )
    if dtype == "scaled":
        unit.header.update(BSCALE=1.5, BZERO=3)
    fits.HDUList([fits.PrimaryHDU(), unit, fits.ImageHDU(DAMAGED, name="DQ")]).writeto(
        "in.fits.fz", checksum=True
    )
    command.clean("in.fits.fz", "out.fits.fz")
    assert_checksums_hold("out.fits.fz")
    with fits.open("in.fits.fz") as old, fits.open("out.fits.fz") as new:
        truth = old[1].data.copy()
        truth[(..., *HOT)] = TRUTH[HOT] * (1.5 if dtype == "scaled" else 1)
        assert_corrected(new[1].data, old[1].data, truth)
        assert new[1].compression_type == ("GZIP_2" if dtype == "f4" else coding)
        assert ("lossy" in command.err) == (dtype == "f4") and new[1].tile_shape == (1, 16, 72)
        assert new[1].header["GAIN"] == 2.5 and "unspeck" in str(new[1].header["HISTORY"])
        assert_array_equal(new["DQ"].data, DAMAGED)


def test_bayerpat_is_honoured(command):
    truth = frame(pattern="bayer")[:, 1:]
    fits.writeto("in.fits", hot(truth), fits.Header({"BAYERPAT": "RGGB", "XBAYROFF": 1}))
    command.clean("in.fits", "out.fits", "--filter", "sensor")
    assert "--cfa grbg" in command.out and "--bayer" in command.out and "warning" not in command.err
    assert_corrected(fits.getdata("out.fits"), hot(truth), truth)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i8", "f4"])
@pytest.mark.parametrize("count", [1, 3])
def test_other_formats_convert_both_ways(command, dtype, count):
    stack = (
        (np.array([frame(n, 100) for n in range(count)]) - 20 * (dtype == "i1"))
        .astype(dtype)
        .squeeze()
    )
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    command.clean("in.tif", "out.fits", "--filter", "none")
    assert_array_equal(fits.getdata("out.fits"), stack)
    command.clean("out.fits", "out.npy", "--filter", "none")
    assert_array_equal(np.load("out.npy"), stack, strict=True)


def test_a_huge_claim_is_refused_before_it_is_unpacked(command):
    header = fits.PrimaryHDU(DAMAGED).header
    header.update(NAXIS1=900_000, NAXIS2=900_000)
    Path("in.fits.gz").write_bytes(gzip.compress(header.tostring().encode()))
    assert "--max-pixels" in command.refuses("clean", "in.fits.gz", "out.fits")
    Path("text.gz").write_bytes(gzip.compress(b"not a picture"))
    assert "no FITS" in command.refuses("clean", "text.gz", "out.fits")


def test_a_mask_may_be_fits_and_part_of_a_cube_is_never_written_as_all_of_it(command):
    mask = fits.ImageHDU((DAMAGED != TRUTH).astype("u1"), name="BPM")
    fits.HDUList([fits.PrimaryHDU(), mask]).writeto("mask.fits")
    fits.writeto("in.fits", np.array([DAMAGED] * 2))
    command.clean("in.fits", "out.fits", "--hdu", "PRIMARY", "--mask", "mask.fits")
    assert_corrected(fits.getdata("out.fits")[1], DAMAGED, TRUTH)
    with pytest.raises(InputError, match="all its planes"):
        write_picture("one.fits", next(read_pages("in.fits")))
    assert not Path("one.fits").exists()
