"""`film` as exported Verilog, with a frame store and with three streams; and `tramline`."""

import re
import shutil

import numpy as np
import pytest
import tifffile
from drawn_film import dirty, reel
from tested_cores import CORES

import unspeck
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.sim.design import Design, lint
from unspeck.sim.harness import Harness
from unspeck.sim.reels import scenario_for
from unspeck.sim.runner import run_benches
from unspeck.sim.sampling import TEST_WIDTH
from unspeck.sim.scenario import FAULTS
from unspeck.sim.soak import play, recover_from_garbage, soak

STORE_BENCHES = {"memory_errors", "store_base", "video_before_an_address"}


def design(**options):
    return Design.exported(CoreConfig.make("film", **{"max_width": TEST_WIDTH} | options))


@pytest.mark.sweep
def test_all_benches_with_a_frame_store_and_registers():
    core = design(axi_lite=True)
    assert lint(core) == ""
    assert set(run_benches(core)) > {"registers", "broken_streams", *STORE_BENCHES}


@pytest.mark.sweep
def test_all_benches_with_three_streams_of_deep_yuv():
    core = design(frame_store="none", channels=3, bits=11, used_bits=10, colour="yuv")
    assert lint(core) == ""
    assert set(run_benches(core)) > {"rate_and_latency", "streams_out_of_step"}


@pytest.mark.sweep
def test_a_soak_through_the_store_in_rgb_with_ecp5_ram():
    harness = Harness(design(channels=3, bits=9, ram="ecp5"))
    assert soak(harness, 100, seed=2, until={"good", "resets in mid-stream", *FAULTS})["good"]
    recover_from_garbage(harness, 2)

    # With a latency of 40 and four pixels a word, the memory adds under 10% to a frame's cycles.
    harness.reset()
    harness.idle_percent = harness.stall_percent = 0
    scenario = scenario_for(harness.config, np.random.default_rng(0))
    for _ in range(8):
        scenario.add_random(size=(64, 64))
    play(harness, scenario)
    assert (
        harness.tally.cycles
        < 64 * 64 + 1.1 * 8 * (64 * (64 + harness.config.vertical_radius) + 300) + 500
    )


@pytest.mark.slow
def test_a_stack_through_the_engine_equals_the_model(tmp_path):
    frames = dirty(reel(5, (3, -11), (90, 203)))
    tifffile.imwrite(tmp_path / "in.tif", frames)
    names = [str(tmp_path / name) for name in ("in.tif", "out.tif")]
    assert main(["clean", *names, "--filter", "film", "--engine", "rtl"]) == 0
    wanted = np.array(list(unspeck.clean_frames(frames, "film")))
    assert (wanted != frames).mean() > 0.01
    np.testing.assert_array_equal(tifffile.imread(names[1]), wanted)


def test_the_engine_refuses_what_only_the_model_does():
    with pytest.raises(unspeck.InputError, match="scale 2 is only for the model"):
        list(unspeck.clean_frames(np.zeros((3, 16, 2048), np.uint8), "film", "rtl"))


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
@pytest.mark.sweep
def test_no_x_comes_out_even_with_no_initial_values():
    core = design(axi_lite=True)
    bare, count = re.subn(r"^ *initial \w+ = [^;]*;", "", core.files["core.v"], flags=re.M)
    assert count > 50
    assert run_benches(core._replace(files={"core.v": bare}), "icarus-2005", only=["first_reel"])


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("film", {"pixels_per_clock": 2}, "one pixel a clock"),
        ("film", {"bayer": True}, "no Bayer"),
        ("film", {"frame_store": "ddr"}, "axi, none"),
        ("film", {"frame_store": "none", "max_height": 100}, "only for a core with a frame store"),
        ("road", {"frame_store": "axi"}, "one frame at a time"),
    ],
)
def test_a_core_that_cannot_be_built_is_refused(name, options, cause):
    with pytest.raises(unspeck.InputError, match=cause):
        CoreConfig.make(name, **options)


@pytest.mark.sweep
def test_a_wider_reach_for_movers():
    core = design(frame_store="none", mover_reach=48, max_width=128)
    harness, frames = Harness(core), reel(3, shape=(48, 128))
    for number, frame in enumerate(frames):
        frame[20:26, 20 + 40 * number :][:, :6] = 250
    result = harness.filter_frame(frames[1], {"strength": 8}, None, frames[::2])[0]
    wide, usual = (list(unspeck.clean_frames(frames, "film", mover_reach=n))[1] for n in (48, 16))
    assert (result == wide).all() and wide[22, 62] == 250 > usual[22, 62]
    soak(harness, 40)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["colour tramline", "small colour tramline"])
def test_tramline_on_long_reels_under_stalls(name):
    """It learns over several whole frames, which a soak's faults seldom leave it."""
    harness = Harness(Design.exported(CORES[name]))
    harness.idle_percent = harness.stall_percent = 30
    scenario = scenario_for(harness.config, np.random.default_rng(0))
    for _ in range(300):
        scenario.add_random()
    play(harness, scenario)
    changed = [(each.sent.data != each.expected.data).any() for each in scenario.transfers]
    assert np.mean(changed) > 0.3
