"""The full forms of `impulse`, `fill` and `scratch`, in formats that other tests leave out."""

import numpy as np
import pytest

from unspeck.hw import CoreConfig
from unspeck.model.registry import FILTERS
from unspeck.sim.design import Design
from unspeck.sim.frames import branch_frames
from unspeck.sim.harness import Harness
from unspeck.sim.sampling import TEST_WIDTH, random_config
from unspeck.sim.scenario import Scenario
from unspeck.sim.soak import play, soak

LANES = {"pixels_per_clock": 2, "ram": "ecp5", "max_width": TEST_WIDTH}


@pytest.mark.parametrize(
    "config",
    [
        CoreConfig.make("impulse", bits=12, used_bits=10, **LANES),
        CoreConfig.make("fill", bits=10, used_bits=9, low=40, high=990, bayer=True, **LANES),
        CoreConfig.make("scratch", bits=14, used_bits=11, bayer=True, **LANES),
    ],
    ids=CoreConfig.flags,
)
@pytest.mark.sweep
def test_lanes_with_the_ecp5s_own_ram(config):
    design = Design.exported(config)
    assert "DP16KD" in design.files["core.v"]
    assert "rom_style" in design.files["core.v"]
    harness = Harness(design, optimisation="-O0")
    scenario = Scenario(config, np.random.default_rng(0))
    for plane in branch_frames(config.filter.name, config.settings):
        scenario.add(scenario.fitted(plane))
    play(harness, scenario)
    assert soak(harness, 20, seed=3)["good"]


def test_random_configurations_vary_what_depends_on_the_depth():
    drawn = [random_config(FILTERS["fill"], np.random.default_rng(n)).settings for n in range(20)]
    assert any(8 < each["used_bits"] < each["bits"] for each in drawn)
    assert any(each["low"] > 0 and each["high"] < 2 ** each["bits"] - 1 for each in drawn)
