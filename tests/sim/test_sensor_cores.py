"""`sensor` and the defect table as exported Verilog, beyond what every filter goes through."""

import numpy as np
import pytest
import tifffile
from gain_video import eventful
from raw_frames import mosaic, slope
from tested_cores import CORES, narrow

import unspeck
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.hw.rtl.defect_entries import entries_for
from unspeck.model.defects import Defects
from unspeck.sim.design import Design, lint
from unspeck.sim.harness import Harness
from unspeck.sim.runner import run_benches
from unspeck.sim.sampling import TEST_WIDTH, random_defects
from unspeck.sim.scenario import Scenario, listed_mask
from unspeck.sim.soak import play, recover_from_garbage, soak


def design(name="sensor", **options):
    return Design.exported(CoreConfig.make(name, **{"max_width": TEST_WIDTH} | options))


def some_defects(count=40):
    return random_defects(np.random.default_rng(0), (20, 32), count)


@pytest.mark.parametrize(
    "options",
    [
        {"bayer": True, "bits": 12},
        {"bayer": True, "bits": 12, "stages": 1, "pixels_per_clock": 4},
        {"bayer": True, "bits": 15, "stages": 2, "pixels_per_clock": 2, "ram": "ecp5"},
        {"bits": 16, "stages": 1, "channels": 3},
    ],
    ids=str,
)
@pytest.mark.sweep
def test_raw_frames_and_a_soak_with_a_preloaded_table(options):
    core = design(**options, defect_table=40, defects=some_defects())
    assert lint(core) == ""
    config, harness = core.config, Harness(core, optimisation="-O0")
    scenario, bits = Scenario(config, np.random.default_rng(0)), config.format.bits
    for cfa in ("rggb", "gbrg"):
        frame = unspeck.damage(mosaic(cfa, bits)[:40, :64], "hot-pixels", 0.03, bits=bits).picture
        frame = scenario.fitted(unspeck.damage(frame, "tracks", 0.001, bits=bits).picture)
        scenario.add(frame)
    play(harness, scenario)
    assert soak(harness, 40)["good"]
    recover_from_garbage(harness, 5)


@pytest.mark.parametrize(
    "options",
    [
        {"stages": 1},
        pytest.param(
            {"stages": 1, "pixels_per_clock": 4, "defects": some_defects(16)},
            marks=pytest.mark.sweep,
        ),
    ],
    ids=["empty", "preloaded"],
)
@pytest.mark.slow
def test_a_table_written_over_axi_lite(options):
    core = design(**options, defect_table=16, axi_lite=True)
    assert lint(core) == ""
    assert len(run_benches(core, only=["defect_table", "registers"])) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"stages": 1, "bayer": True, "bits": 12},
        *(
            pytest.param(options, marks=pytest.mark.sweep)
            for options in (
                {"stages": 1, "bits": 16, "pixels_per_clock": 4},
                {"stages": 2, "bits": 8, "pixels_per_clock": 2},
            )
        ),
    ],
    ids=str,
)
def test_the_measurements_and_the_learnt_list_over_axi_lite(options):
    core = design(**options, learn=6, axi_lite=True)
    assert lint(core) == ""
    assert len(run_benches(core, only=["measurements", "learnt_list", "registers"])) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "config",
    [
        CORES["small sensor"],
        *(
            pytest.param(narrow("sensor", bits=12, **options), marks=pytest.mark.sweep)
            for options in (
                {"stages": 1, "channels": 3},
                {"stages": 1, "bayer": True, "pixels_per_clock": 4, "learn": 40},
                {"stages": 3, "bayer": True},
                {"stages": 4, "bayer": True, "learn": 64},
            )
        ),
    ],
    ids=lambda config: f"{config.settings['stages']} stages, {config.format.samples_per_beat} wide",
)
def test_a_core_follows_the_gain_as_the_model_does(config):
    harness, scenario = Harness(Design.exported(config)), Scenario(config, np.random.default_rng(1))
    for number, frame in enumerate(eventful()):
        scenario.add(scenario.fitted(frame), {}, "early-eol" if number == 9 else None)
    play(harness, scenario)
    assert soak(harness, 60)["good"]


@pytest.mark.slow
def test_a_full_list_makes_way_for_stronger_defects_as_the_models_does():
    """All are too faint for one frame at this eagerness, so the output shows which are listed."""
    config, random = CORES["learning sensor"], np.random.default_rng(0)
    harness, scenario = Harness(Design.exported(config)), Scenario(config, np.random.default_rng(1))
    y, x = np.indices((64, 64))
    spaced = (y % 12 == 5) & (x % 8 == 5)
    for number in range(20):
        light = 1000 + spaced * np.where(y < 44, 160, 370 * (number >= 8))
        scenario.add(random.poisson(light).astype(np.uint16), {"eagerness": 0})
    play(harness, scenario)


def test_entries_beyond_a_narrow_frame_mark_nothing_and_stop_nothing():
    assert np.argwhere(listed_mask([0x00051, 0x10012], (16, 16))).tolist() == [[1, 5]]


def test_the_entries_mark_what_the_list_does():
    for seed in range(50):
        defects = random_defects(np.random.default_rng(seed), (20, 30), 64)
        entries = entries_for(defects, 64, 32)
        assert entries == sorted(set(entries))
        np.testing.assert_array_equal(listed_mask(entries, (20, 30)), defects.mask((20, 30)))
    few = Defects(frozenset({(9, 2), (10, 2)}), frozenset({3}), frozenset({4}))
    assert entries_for(few, 4, 16) == [0x0002_0026, 0x0003_0000, 0xFFFF_0011]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sensor", {"stages": 1}),
        pytest.param("fill", {"extremes": "keep"}, marks=pytest.mark.sweep),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_rtl_engine_goes_through_the_table(name, options):
    frame = slope((20, 32))
    mask = some_defects().mask(frame.shape)
    result = unspeck.clean(frame, name, "rtl", mask=mask, defect_table=64, **options)
    np.testing.assert_array_equal(result, unspeck.clean(frame, name, mask=mask, **options))
    assert (result != frame)[mask].mean() > 0.9


@pytest.mark.sweep
def test_a_real_frame_equals_the_model(data, tmp_path):
    source, target = data / "real" / "neutron_edge.tif", tmp_path / "out.tif"
    assert main(["clean", str(source), str(target), "--filter", "sensor", "--engine", "rtl"]) == 0
    frame = tifffile.imread(source)
    np.testing.assert_array_equal(tifffile.imread(target), unspeck.clean(frame, "sensor"))
