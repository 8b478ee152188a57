"""The machine code against the NumPy that it is made from, bit for bit."""

import subprocess
import sys

import numpy as np
import pytest
from drawn_film import dirty, reel
from numpy.testing import assert_array_equal
from skimage import data

import unspeck
from unspeck.auto.clusters import medians, quantile
from unspeck.model.compiled import kernel, llvm, vectors
from unspeck.model.compiled.fused import fused
from unspeck.model.compiled.kernel import NEXT, Bands
from unspeck.model.operators.tables import look_up
from unspeck.model.operators.windows import window
from unspeck.model.options import AUTO, MASK
from unspeck.model.sensor.arithmetic import ELEMENTWISE

pytestmark = pytest.mark.skipif(llvm.binding() is None, reason="llvmlite is not installed")

PUBLISHED = ["median", "road", "rank-gap", "median-mean", "directional", "expanding"]


@pytest.fixture
def both_ways(monkeypatch):
    """Runs a function in NumPy, then compiled in three threads, and compares the results."""
    calls, call = [], kernel.CompiledModel.__call__
    monkeypatch.setattr(kernel.CompiledModel, "__call__", lambda *a: calls.append(a) or call(*a))
    monkeypatch.setattr(kernel, "THREAD_SAMPLES", 1)
    monkeypatch.setenv("UNSPECK_THREADS", "3")

    def check(function, *given, **keywords):
        results = []
        for wish in ("never", "always"):
            monkeypatch.setenv("UNSPECK_COMPILE", wish)
            calls.clear()
            results.append(function(*given, **keywords))
            assert bool(calls) == (wish == "always")
        for defined, compiled in zip(*results, strict=True):
            assert_array_equal(compiled, defined, strict=True)
        return results[0]

    return check


def deepened(picture, bits, random):
    if bits == 8:
        return picture
    low = random.integers(0, 1 << bits - 8, picture.shape)
    low = np.where(picture % 255, low, picture // 255 * np.int32((1 << bits - 8) - 1))
    return (picture * np.int32(1 << bits - 8) + low).astype(np.uint16)


def hard_picture(random, shape):
    """A damaged photograph, with a corner of nothing but the extremes and one of pure noise."""
    picture = data.camera()[100 : 100 + shape[0], 180 : 180 + shape[1]]
    for kind, density in (("scratches", None), ("random", 0.05), ("salt", 0.1)):
        picture = unspeck.damage(picture, kind, density, int(random.integers(99))).picture
    picture[:14, :14] = 255 * (random.random((14, 14)) < 0.6)
    picture[-12:, -12:] = random.integers(0, 256, (12, 12))
    return picture


def any_options(filter, bits, random, runtime):
    """Over the nine depths, each choice that is built in comes up several times."""
    options = {}
    for number, option in enumerate(filter.options):
        if option.runtime != runtime or option.name in ("learn", "mosaic", "phase", "detect"):
            continue
        if option.choices:
            choices = [each for each in option.choices if each != AUTO]
            options[option.name] = choices[(bits >> number % 3) % len(choices)]
        else:
            least, most = option.limits(bits)
            least = max(least, 0)  # only a core that measures takes less
            eighth = (most - least) // 8
            ends = {"low": (0, eighth), "high": (most - eighth, most)}
            ends |= dict.fromkeys(("black", "contrast"), (least, least + 2 * eighth))
            options[option.name] = int(
                random.integers(*ends.get(option.name, (least, most)), endpoint=True)
            )
    return options


@pytest.mark.parametrize("bits", range(8, 17))
@pytest.mark.parametrize("name", ["impulse", "fill", "scratch", "sensor"])
@pytest.mark.slow
def test_a_still(both_ways, name, bits):
    filter, random = unspeck.FILTERS[name], np.random.default_rng(bits)
    built_in, changed = any_options(filter, bits, random, runtime=False), 0
    for shape in ((150, 67), (32, 32), (33, 130)):
        picture = deepened(hard_picture(random, shape), bits, random)
        masked = MASK in filter.inputs and (bits % 3 or built_in.get("extremes") == "keep")
        mask = random.random(shape) < 0.05 if masked else None
        if mask is not None:
            mask[8:30, 5:25] = True
        options = built_in | any_options(filter, bits, random, runtime=True)
        found = both_ways(filter.apply, picture, bits=bits, bayer=bits % 2, mask=mask, **options)
        changed += np.count_nonzero(found.picture != picture)
    assert changed


@pytest.mark.parametrize("bits", [8, 11, 16])
@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_filter(both_ways, name, bits):
    """The noise thickens from left to right, so that each window size is used, and skipped."""
    filter, random = unspeck.FILTERS[name], np.random.default_rng(bits)
    picture = hard_picture(random, (37, 300))
    is_hit = random.random(picture.shape) < np.linspace(-1, 1.1, 300)
    picture[is_hit] = 255 * random.integers(0, 2, is_hit.sum())
    options = any_options(filter, bits, random, runtime=False) if bits > 8 else {}
    assert both_ways(filter.apply, deepened(picture, bits, random), bits=bits, **options)[1].any()


@pytest.mark.parametrize("name", ["road", "directional", "fill"])
def test_the_code_for_a_processor_without_avx_512(both_ways, monkeypatch, name):
    monkeypatch.setattr(vectors, "register_bits", lambda: 256)
    picture = hard_picture(np.random.default_rng(0), (40, 70))
    # No other test has compiled these for this depth.
    both_ways(unspeck.FILTERS[name].apply, picture.astype(np.uint16), bits=8, border="replicate")


@pytest.mark.parametrize("channels", [1, 2, 4, 5])
def test_interleaved_channels_with_a_mask(both_ways, channels):
    random = np.random.default_rng(channels)
    picture = np.dstack([hard_picture(random, (33, 47)) for _ in range(channels)])
    both_ways(unspeck.FILTERS["fill"].apply, picture, mask=random.random((33, 47)) < 0.1)


@pytest.mark.parametrize("name", ["median", "road", "fill"])
def test_leaving_out_the_flags_changes_no_sample(both_ways, name):
    picture = hard_picture(np.random.default_rng(0), (40, 70))
    (cleaned,) = both_ways(lambda: (unspeck.clean(picture, name),))
    assert_array_equal(cleaned, unspeck.restore(picture, name).picture)


@pytest.mark.parametrize("name", ["impulse", "fill", "scratch", "sensor", "expanding"])
def test_colour_with_every_option_left_open(both_ways, name):
    picture = unspeck.damage(data.astronaut()[:70, 100:190], "salt", 0.02).picture
    both_ways(unspeck.restore, picture[::-1, ::-1], name)


@pytest.mark.parametrize(
    ("bits", "channels", "shape", "options"),
    [
        (8, 1, (96, 144), {}),
        (10, 3, (67, 101), {"colour": "yuv", "strength": 15}),
        (12, 1, (90, 130), {"bayer": True, "used_bits": 11, "strength": 15}),
        (16, 3, (81, 150), {"scale": 2, "strength": 3}),
        (8, 1, (75, 140), {"refine": True}),
    ],
    ids=str,
)
def test_film(both_ways, bits, channels, shape, options):
    frames = deepened(dirty(reel(3, (3, -9), shape), 0.05), bits, np.random.default_rng(0))
    before, frame, after = np.stack([frames] * channels, axis=3)
    film = unspeck.FILTERS["film"]
    assert both_ways(film.apply, frame, previous=before, next=after, bits=bits, **options)[1].any()


def test_wrapping_flags_and_both_borders_are_as_in_numpy(both_ways):
    table = np.random.default_rng(0).integers(-70_000, 70_000, (3, 256)).astype(np.int32)

    @fused(offset=(0, 200))
    def model(plane, offset):
        mirrored, repeated = (window(plane, (3, 5), each) for each in ("reflect", "replicate"))
        wrapped = mirrored[0] * 3 + repeated[14] - offset
        flags = (plane > 100) + (wrapped <= 7)
        wide = look_up(table, wrapped.astype(np.int32) >> 7, plane.astype(np.int32)) * 40_000
        return wrapped, ~flags, wide, window(~wrapped.astype(np.int8), 3, "reflect")[2]

    both_ways(model, np.random.default_rng(1).integers(0, 256, (40, 35), np.uint8), 77)


@pytest.mark.parametrize("dtype", [np.int16, np.int32])
def test_the_logarithm_of_every_value(both_ways, dtype):
    values = np.arange(-1 << 15, 1 << 15).reshape(256, 256).astype(dtype)

    @fused(plane=(-9000, 8191), noise=(0, 31))
    def model(plane, noise):
        return (ELEMENTWISE.log(plane.astype(np.int32), noise),)

    for noise in (0, 7, 31):
        both_ways(model, values.clip(-9000, 8191), noise)
    both_ways(fused(plane=(-1 << 15, 1 << 15))(lambda plane: (ELEMENTWISE.log(plane, 3),)), values)


def test_a_stack_of_planes(both_ways):
    stack = np.random.default_rng(0).integers(0, 256, (5, 40, 35), np.uint8)
    model = fused()(lambda plane, other: (window(plane, 5, "reflect")[3] - other,))
    both_ways(model, stack[::2], np.broadcast_to(stack[1], (3, 40, 35)))


@pytest.mark.parametrize("seed", range(5))
def test_bands_cover_every_line_once_at_any_pace(seed):
    random, bands, done = np.random.default_rng(seed), Bands(2, 900, 12), np.zeros((2, 900), int)
    running, taken = [bands.take() for _ in range(4)], 4
    while running:
        band = running[number := int(len(running) * random.random() ** 3)]
        if band.left > 0:
            done[band.plane, band.ends[NEXT]] += 1
            band.ends[NEXT] += 1
        else:
            running[number : number + 1], taken = filter(None, [bands.take()]), taken + 1
    assert (done == 1).all() and 8 < taken < 40


@pytest.mark.parametrize(
    "model", [lambda p: (p / 2,), lambda p: (p[1:],), lambda p: (p if p > 0 else ~p,)]
)
def test_what_cannot_be_traced_is_an_error(monkeypatch, model):
    monkeypatch.setenv("UNSPECK_COMPILE", "always")
    with pytest.raises(TypeError):
        fused()(model)(np.zeros((20, 20), np.uint8))


def test_the_cache_is_used_and_may_be_damaged_or_unwritable(both_ways, monkeypatch, tmp_path):
    def check():
        both_ways(fused()(lambda plane: (plane + 3,)), data.camera()[:20, :20])

    compiled, compile = [], llvm._compiled
    monkeypatch.setattr(llvm, "_compiled", lambda text: compiled.append(text) or compile(text))
    monkeypatch.setenv("UNSPECK_CACHE", str(tmp_path))
    check(), check()
    assert len(compiled) == 1
    (kept,) = tmp_path.glob("models/*")
    kept.write_bytes(kept.read_bytes()[:-9])
    check()
    monkeypatch.setenv("UNSPECK_CACHE", str(kept))
    check()
    assert len(compiled) == 3


def test_the_compiler_is_loaded_only_for_large_pictures_and_may_be_missing():
    script = """
import sys, numpy as np, unspeck
picture = np.random.default_rng(0).integers(0, 256, (600, 900), np.uint8)
unspeck.clean(picture[:200, :200], "fill")
assert "llvmlite" not in sys.modules
if sys.argv[1] == "missing":
    sys.modules["llvmlite"] = None
print(unspeck.clean(picture, "fill").sum(), bool(sys.modules["llvmlite"]))
"""
    missing, present = (
        subprocess.check_output([sys.executable, "-c", script, case], text=True).split()
        for case in ("missing", "present")
    )
    assert missing == [present[0], "False"] and present[1] == "True"


@pytest.mark.parametrize("name", ["UNSPECK_COMPILE", "UNSPECK_THREADS"])
def test_a_bad_setting_is_named(monkeypatch, name):
    monkeypatch.setenv("UNSPECK_COMPILE", "always")
    monkeypatch.setenv(name, "lots")
    with pytest.raises(unspeck.InputError, match=name):
        unspeck.clean(np.zeros((20, 20), np.uint8), "fill")


@pytest.mark.parametrize("size", [1, 2, 25, 144, 1001])
def test_quantiles_are_numpys(size):
    rows = np.random.default_rng(size).normal(size=(3, size)).astype(np.float32)
    assert_array_equal(medians(abs(rows)), np.median(abs(rows), axis=1))
    assert_array_equal(medians(rows.T[None]), np.median(rows.T[None], axis=2))
    for share in (0, 0.15, 0.5, 0.98, 1):
        assert quantile(rows, share) == pytest.approx(np.quantile(rows, share), rel=1e-5)
