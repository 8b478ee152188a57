"""Line scratches go, and the scene's own vertical lines stay."""

import re

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scratched_reels import LINES, left, scene, with_lines

import unspeck
from unspeck.cli import main
from unspeck.model.damage.shapes import Tramline
from unspeck.model.filters.tramline import WANDER
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import pieces

POLES = [(40, 1, 20), (110.3, 3, 235), (190, 5, 60), (240, 2, 200)]
RAILING = [(60 + 13 * n, 2, 30) for n in range(25)]
DOOR = [(100, 60, 40), (131, 2, 220), (1, 4, 0)]


def cleaned(frames, filter="tramline", **options):
    return np.array(list(unspeck.clean_frames(frames, filter, **options)))


@pytest.mark.parametrize("line", LINES[:3], ids=lambda line: f"{line.half_width}-{line.opacity}")
def test_a_scratch_is_undone_and_the_grain_under_it_stays(line):
    clean = scene(pan=0.7, weave=0.3)
    result = cleaned(damaged := with_lines(clean, [line]), refine=True)
    assert left(clean, damaged, result) < 0.05
    under = abs(damaged - clean.astype(int)) > 5
    grains = (np.diff(each.astype(int), axis=1)[under[:, 1:]] for each in (clean, result))
    assert np.corrcoef(*grains)[0, 1] > 0.95
    far = abs(np.arange(256) - line.column) > 12
    assert_array_equal(result[..., far], damaged[..., far])


def test_a_scratch_as_faint_as_the_grain_goes_from_a_plain_picture_and_fades_on_fur():
    sky = np.random.default_rng(0).normal(120, 7, (8, 192, 256)).round().astype("u1")
    for clean, most in ((sky, 0.25), (scene(pan=0.7, weave=0.3), 0.7)):
        damaged = with_lines(clean, LINES[3:])
        assert left(clean, damaged, cleaned(damaged, refine=True)) < most


def test_an_opaque_scratch_is_bridged():
    clean = scene()
    damaged = with_lines(clean, [Tramline(90, 0, 1, 1.6, 1, 1, 0.3)])
    assert left(clean, damaged, cleaned(damaged, refine=True, steady="mend")) < 0.02


def test_a_scratch_that_starts_and_stops_in_mid_frame():
    clean = scene(10)
    damaged = with_lines(clean, LINES[1:2])
    film, truth = (each.reshape(-1, 256) for each in (damaged, clean))
    film[: 192 * 2 + 120], film[192 * 8 + 50 :] = truth[: 192 * 2 + 120], truth[192 * 8 + 50 :]
    result = cleaned(damaged, refine=True)
    assert max(left(clean[n], damaged[n], result[n]) for n in (2, 8)) < 0.1
    assert_array_equal(result[[0, 1, 9]], clean[[0, 1, 9]])


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize(("pan", "weave"), [(0, 0), (0, 0.5), (1.3, 0.2), (13, 0.2)])
@pytest.mark.parametrize("uprights", [POLES, RAILING, DOOR], ids=["poles", "railing", "door"])
def test_uprights_stay(uprights, pan, weave, refine, request):
    if pan > WANDER and not refine:
        reason = "the core seeks a line no further off than this, and may find another there"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    frames = scene(pan=pan, weave=weave, uprights=uprights)
    assert (cleaned(frames, refine=refine) != frames).mean() <= (0 if refine else 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("pan", "weave"), [(0, 0), (0, 0.5), (3, 0)])
@pytest.mark.parametrize("uprights", [POLES, RAILING, DOOR], ids=["poles", "railing", "door"])
def test_auto_leaves_uprights(uprights, pan, weave):
    frames = scene(pan=pan, weave=weave, uprights=uprights)
    assert_array_equal(cleaned(frames, "auto"), frames)


def test_auto_still_mends_a_dead_column_in_footage():
    frames = scene(pan=1)
    frames[..., 77] = 0
    assert cleaned(frames, "auto")[..., 77].min() > 0


def test_the_small_core_learns_in_three_frames():
    clean = scene(10)
    result = cleaned(damaged := with_lines(clean, LINES[:2]), "tramline-small")
    assert_array_equal(result[:3], damaged[:3])
    assert left(clean[6:], damaged[6:], result[6:]) < 0.3


def test_the_core_corrects_from_the_second_frame_and_the_first_row_and_follows_a_slant():
    clean = scene(10)
    result = cleaned(damaged := with_lines(clean, [LINES[1]._replace(slant=0.01)]))
    for part in (np.s_[1], np.s_[1:, :8], np.s_[1:, -8:]):
        assert left(clean[part], damaged[part], result[part]) < 0.3


def test_a_steady_line_goes_only_if_told():
    clean = scene(1)
    still = with_lines(clean, LINES[:2])[0]
    for refine, most in ((False, 0.3), (True, 0.05)):
        assert_array_equal(unspeck.clean(still, "tramline", refine=refine), still)
        assert (
            left(clean[0], still, unspeck.clean(still, "tramline", refine=refine, steady="mend"))
            < most
        )


@pytest.mark.parametrize("refine", [False, True])
def test_a_scratch_in_one_layer_of_a_deep_colour_scan(refine):
    clean = scene(colour=True).astype("u2") << 4
    damaged = clean.copy()
    damaged[..., 1] = with_lines(clean[..., 1], LINES[:2], top=4095)
    result = cleaned(damaged, refine=refine, used_bits=12)
    assert left(clean[5:], damaged[5:], result[5:]) < (0.05 if refine else 0.4)
    assert (abs(result - clean.astype(int))[..., ::2] > 4 << 4).mean() < 1e-4


def test_auto_picks_it_before_film_and_only_for_scratches(tmp_path, capsys):
    clean = scene(uprights=POLES[:1] + POLES[2:3], weave=0.3)
    lines = with_lines(clean, LINES[1:2])
    both = np.array([unspeck.damage(each, "dirt", 0.01, n).picture for n, each in enumerate(lines)])
    for frames, said in ((clean, "none"), (lines, "tramline --refine"), (both, "tramline+film")):
        tifffile.imwrite(tmp_path / "in.tif", frames, photometric="minisblack")
        assert main(["clean", str(tmp_path / "in.tif"), str(tmp_path / "out.tif")]) == 0
        flags = re.search("^auto .*?: --filter (.*)", capsys.readouterr().out, re.MULTILINE)[1]
        assert flags.startswith(said)
        result = tifffile.imread(tmp_path / "out.tif")
        assert (frames is clean and (result == clean).all()) or left(clean, frames, result) < 0.1
        again = [str(tmp_path / "in.tif"), str(tmp_path / "again.tif"), "--filter", *flags.split()]
        assert main(["clean", *again]) == 0
        assert_array_equal(tifffile.imread(tmp_path / "again.tif"), result)
        capsys.readouterr()


def test_a_coloured_scratch_leaves_subsampled_video(tmp_path):
    clean = scene()
    luma, blue = with_lines(clean, LINES[1:2]), np.full((8, 96, 128), 128.0)
    blue -= 0.3 * (luma - clean.astype(float)).reshape(8, 96, 2, 128, 2).mean(axis=(2, 4))
    planes = zip(luma, np.rint(blue).astype("u1"), np.full(blue.shape, 128, "u1"))
    body = b"".join(b"FRAME\n" + b"".join(plane.tobytes() for plane in each) for each in planes)
    (tmp_path / "in.y4m").write_bytes(b"YUV4MPEG2 W256 H192 F24:1 Ip C420jpeg\n" + body)
    assert main(["clean", str(tmp_path / "in.y4m"), str(tmp_path / "out.y4m")]) == 0
    written = (tmp_path / "out.y4m").read_bytes().partition(b"\n")[2]
    y, u, v = np.split(np.frombuffer(written, "u1").reshape(8, -1)[:, 6:], [49152, 61440], axis=1)
    assert left(clean, luma, y.reshape(clean.shape)) < 0.05 and (v == 128).all()
    assert left(np.full(blue.shape, 128), blue, u.reshape(blue.shape)) < 0.3


def test_auto_leaves_the_lines_of_a_spectrum():
    random, x = np.random.default_rng(0), np.arange(200)
    slit = 1 + 0.3 * np.sin(np.arange(128)[:, None] / 15 + random.uniform(0, 7, (8, 1, 1)))
    light = 200 + slit * sum(3000 * np.exp(-((x - at) ** 2) / 3) for at in (40, 90, 160))
    frames = random.poisson(light).astype("u2")
    assert_array_equal(cleaned(frames, "auto"), frames)


@pytest.mark.slow
@pytest.mark.parametrize("refine", [False, True])
def test_a_reel_in_pieces_is_the_same_as_whole(refine):
    frames = with_lines(scene(30, height=96), LINES[:2])
    recipe = Recipe(filter="tramline", options={"refine": refine})
    cut = list(pieces((Frame((each,), number=n) for n, each in enumerate(frames)), recipe))
    parts = [result.planes[0] for piece in cut for result, _ in piece.cleaned(recipe)]
    assert len(cut) > 2
    assert_array_equal(parts, cleaned(frames, refine=refine))


@pytest.mark.slow
def test_the_rtl_engine_gives_the_models_frames():
    frames = with_lines(scene(9), [*LINES, Tramline(60, 0, 1, 1.6, 1, 1, 0.3)])
    result = cleaned(frames, engine="rtl")
    assert_array_equal(result, cleaned(frames))
    assert (result != frames).sum() > 5000


@pytest.mark.parametrize("shape", [(4, 1, 1), (4, 3, 40), (4, 40, 3), (4, 20, 12, 4)])
@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("refine", [False, True])
def test_any_size_and_dtype(shape, dtype, refine):
    frames = np.random.default_rng(0).integers(0, 200, shape).astype(dtype)
    assert cleaned(frames, refine=refine, steady="mend").shape == shape
