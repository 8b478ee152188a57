"""Every core's exported Verilog against its model, with stalls, stream faults and resets."""

import numpy as np
import pytest
from tested_cores import CORES, DEFAULTS

from unspeck.sim.design import Design, lint
from unspeck.sim.frames import branch_frames
from unspeck.sim.harness import Harness
from unspeck.sim.reels import scenario_for
from unspeck.sim.scenario import FAULTS
from unspeck.sim.soak import play, recover_from_garbage, soak

QUICK = ("narrow median", "small road", "small sensor")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in CORES]
)
def test_a_core_equals_its_model(name):
    config = CORES[name]
    design = Design.exported(config)
    harness = Harness(design)
    scenario = scenario_for(config, np.random.default_rng(0))
    for plane in branch_frames(config.filter.name, config.settings):
        scenario.add(scenario.fitted(plane))
    play(harness, scenario)
    # All cores share the logic that meets faults, so the narrow and small ones meet the most.
    frames = 300 if name in QUICK or config.has_store else 40
    soak(harness, frames, seed=2, until={"good", "resets in mid-stream", *FAULTS})
    recover_from_garbage(harness, frames // 20)
    if name in DEFAULTS or config.format.samples_per_beat > 1:
        assert lint(design) == ""
