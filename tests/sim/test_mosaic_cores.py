"""Other mosaics, deep samples, eight lanes, patterns and the registers' clock, under cocotb."""

import pytest
from tested_cores import narrow

from unspeck.sim.design import Design, lint
from unspeck.sim.harness import Harness
from unspeck.sim.runner import run_benches
from unspeck.sim.soak import soak

pytestmark = pytest.mark.slow
STALLS = "back_to_back/idle=True/stall=True"


def form(benches, sweep=False, **options):
    name = " ".join(f"{key}={value}" for key, value in options.items())
    return pytest.param(options, benches, id=name, marks=[pytest.mark.sweep] * sweep)


@pytest.mark.parametrize(
    ("options", "benches"),
    [
        form(["registers", "every_branch", "rate_and_latency"], stages=0, register_clock=True),
        form(
            ["defect_table", STALLS],
            stages=0,
            bayer=True,
            pixels_per_clock=8,
            defect_table=40,
            defect_patterns=True,
        ),
        form([STALLS, "rate_and_latency"], stages=1, mosaic="polarised", adapt=False),
        form(
            ["measurements", STALLS], True, stages=1, bayer=True, pixels_per_clock=8, axi_lite=True
        ),
        form(["measurements", STALLS], True, bayer=True, bits=20, axi_lite=True),
        form(["measurements", "rate_and_latency"], True, mosaic="rgb-ir", bits=12, axi_lite=True),
        form([STALLS, "rate_and_latency"], True, mosaic="quad-bayer", stages=3, pixels_per_clock=2),
        form([STALLS, "rate_and_latency"], True, mosaic="ABCD/EFGH/IJKL/MNOP", stages=1, bits=22),
        form([STALLS, "rate_and_latency"], True, mosaic="RGBW/BWRG", stages=2),
        form([STALLS, "rate_and_latency"], True, mosaic="RGB", stages=0, pixels_per_clock=4),
        form(["defect_table"], True, stages=0, channels=3, defect_table=40, defect_patterns=True),
    ],
)
def test_a_form_equals_its_model(options, benches):
    core = Design.exported(narrow("sensor", **options))
    assert lint(core) == ""
    assert set(run_benches(core, only=benches)) == set(benches)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["median", "rank-gap", "sensor"])
def test_a_soak_at_eight_pixels_a_clock(name):
    options = {"stages": 1, "bayer": True, "bits": 12} if name == "sensor" else {}
    assert soak(Harness(Design.exported(narrow(name, pixels_per_clock=8, **options))), 150)["good"]
