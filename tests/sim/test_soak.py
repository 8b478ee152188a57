"""Small frames with stalls, stream faults and resets. `bench.soak` goes further."""

import numpy as np
import pytest

from unspeck.hw import CoreConfig
from unspeck.hw.devices import ECP5, ICE40
from unspeck.model.registry import STILL_FILTERS
from unspeck.sim.beats import LAST
from unspeck.sim.design import Design, synthesised
from unspeck.sim.harness import Harness
from unspeck.sim.sampling import TEST_WIDTH, random_config
from unspeck.sim.scenario import Scenario
from unspeck.sim.soak import play, recover_from_garbage, soak


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sweep
def test_a_random_format(seed):
    config = random_config(STILL_FILTERS["median"], np.random.default_rng(seed))
    harness = Harness(Design.exported(config), optimisation="-O0")
    assert soak(harness, 1000, seed)["good"]
    recover_from_garbage(harness, 100, seed)


@pytest.mark.parametrize("width", [0, 3, 15, 65, 0xFFFF])
def test_a_frame_of_one_beat_is_not_given_the_bad_width_behind_it(width):
    config = CoreConfig.make("median", max_width=TEST_WIDTH)
    scenario = Scenario(config, np.random.default_rng(0))
    for fault in (None, "early-sof", "bad-size", None):
        scenario.add_random(fault)
    short, bad = scenario.transfers[1:3]
    sent, expected = short.sent.take(slice(1)), short.expected.take(slice(1))
    expected.tags[0] |= LAST
    scenario.transfers[1] = short._replace(sent=sent, expected=expected)
    bad.controls.update(frame_width=width, frame_height=16)
    play(Harness(Design.exported(config)), scenario)


@pytest.mark.parametrize(
    ("name", "options"), [("median", {}), ("sensor", {"stages": 1, "bayer": True, "bits": 12})]
)
def test_a_short_lines_neighbours_see_black_and_no_mask_past_its_end(name, options):
    config = CoreConfig.make(name, max_width=TEST_WIDTH, **options)
    scenario = Scenario(config, np.random.default_rng(0))
    for _ in range(40):
        scenario.add_random("early-eol")
    scenario.add_random()
    assert all(frame.exact for frame in scenario.transfers)
    play(Harness(Design.exported(config)), scenario)


@pytest.mark.slow
def test_samples_changed_before_a_reset_are_not_counted_after_it():
    config = CoreConfig.make("median", channels=3, pixels_per_clock=4, max_width=TEST_WIDTH)
    harness, random = Harness(Design.exported(config), optimisation="-O0"), np.random.default_rng(0)
    for until_cycle in (60, None):
        scenario = Scenario(config, random)
        scenario.add(random.integers(0, 256, (16, 32, 3), np.uint8))
        play(harness, scenario, until_cycle)
        harness.reset(cycles=1)


@pytest.mark.parametrize("family", [ICE40, ECP5], ids=lambda family: family.name)
@pytest.mark.sweep
def test_the_synthesised_netlist_of_road(family):
    """`bench.soak --netlist` does the same with the 7x7 window, which takes several minutes."""
    design = synthesised(Design.exported(CoreConfig.make("road", max_window=3)), family)
    assert ("SB_RAM40_4K" if family is ICE40 else "DP16KD") in design.files["core.v"]
    assert soak(Harness(design, optimisation="-O0"), 20)["good"]
