"""The exported Verilog against the model, under cocotb."""

import re
import shutil

import numpy as np
import pytest
from tested_cores import CAMERAS

from unspeck.hw import CoreConfig
from unspeck.model.registry import FILTERS, STILL_FILTERS
from unspeck.sim.design import Design, lint
from unspeck.sim.runner import run_benches
from unspeck.sim.sampling import TEST_WIDTH, every_option_value, random_config

pytestmark = pytest.mark.slow

needs_icarus = pytest.mark.skipif(
    not shutil.which("iverilog"), reason="Icarus Verilog (iverilog) is not installed"
)


def design(name, **options):
    return Design.exported(CoreConfig.make(name, **{"max_width": TEST_WIDTH} | options))


def swept(name):
    """Most benches test the logic that all cores share, so two small cores get all of them."""
    return [pytest.mark.sweep] * (name not in ("median", "rank-gap"))


@pytest.mark.parametrize("name", [pytest.param(n, marks=swept(n)) for n in STILL_FILTERS])
def test_all_benches_at_the_defaults(name):
    core = design(name)
    assert lint(core) == ""
    assert len(run_benches(core)) == 9


@pytest.mark.parametrize("name", [name for name in FILTERS if swept(name)])
def test_every_core_under_stalls(name):
    bench = "back_to_back/idle=True/stall=True"
    assert run_benches(design(name), only=["scratched_reel" if "tramline" in name else bench])


@pytest.mark.parametrize("name", [name for name in CAMERAS if name != "line scan"])
def test_every_interface(name):
    assert run_benches(Design.exported(CAMERAS[name]), only=["live_video"])


# Each filter's first other options come with one of these formats and a random depth. The widest
# go to the smallest cores, since every lane and channel is compiled again.
FORMATS = {
    "median": {"channels": 3, "pixels_per_clock": 4},
    "road": {"bayer": True, "pixels_per_clock": 4},
    "rank-gap": {"channels": 3, "pixels_per_clock": 1},
    "median-mean": {"channels": 1, "pixels_per_clock": 2},
    "directional": {"bayer": True, "pixels_per_clock": 2},
    "expanding": {"channels": 3, "pixels_per_clock": 2},
    **{name: {"channels": 3, "pixels_per_clock": 1} for name in ("impulse", "fill", "scratch")},
}


def other_configurations():
    for index, (name, filter) in enumerate(STILL_FILTERS.items()):
        first, *others = every_option_value(filter)[1:]
        format = FORMATS.get(name, {"bayer": True, "pixels_per_clock": 1})
        yield random_config(filter, np.random.default_rng(index), **format, **first)
        yield from (CoreConfig.make(name, max_width=TEST_WIDTH, **options) for options in others)


@pytest.mark.parametrize("config", list(other_configurations()), ids=CoreConfig.flags)
@pytest.mark.sweep
def test_every_other_option_value(config):
    core, benches = Design.exported(config), ["every_branch", "rate_and_latency"]
    if config.format.samples_per_beat > 1 or config.format.bayer:
        assert lint(core) == ""
        benches.append("broken_streams")
    assert len(run_benches(core, only=benches)) == len(benches)


def test_the_mask_in_tuser():
    core = design("sensor", stages=1, pixels_per_clock=2, mask_in_tuser=True)
    assert "input [2:0] s_axis_tuser" in core.files["core.v"]
    assert "input [1:0] s_axis_mask" not in core.files["core.v"]
    assert lint(core) == ""
    assert len(run_benches(core, only=["every_branch", "broken_streams"])) == 2


@pytest.mark.sweep
def test_a_full_width_frame():
    assert run_benches(design("road", max_window=3, max_width=1920), only=["rate_and_latency"])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("road", {"max_window": 3, "bits": 10, "channels": 3}),
        pytest.param("median", {"pixels_per_clock": 2, "bayer": True}, marks=pytest.mark.sweep),
    ],
    ids=str,
)
def test_registers(name, options):
    core = design(name, axi_lite=True, **options)
    assert lint(core) == ""
    assert "registers" in run_benches(core)


@needs_icarus
@pytest.mark.parametrize("generation", ["2005", "2012"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("median", {"axi_lite": True}), ("road", {"max_window": 3, "ram": "ecp5"})],
    ids=str,
)
@pytest.mark.sweep
def test_all_benches_in_icarus(name, options, generation):
    assert len(run_benches(design(name, max_width=20, **options), f"icarus-{generation}")) >= 9


@needs_icarus
@pytest.mark.parametrize(
    ("index", "name"),
    [pytest.param(*each, marks=swept(each[1])) for each in enumerate(STILL_FILTERS)],
)
def test_no_x_comes_out_even_with_no_initial_values(index, name):
    """So reset alone is enough, as on an ASIC."""
    core = design(name)
    bare, count = re.subn(r"^ *initial \w+ = [^;]*;", "", core.files["core.v"], flags=re.M)
    assert count > 50
    simulator = ("icarus-2005", "icarus-2012")[index % 2]
    assert run_benches(core._replace(files={"core.v": bare}), simulator, only=["first_frames"])


def test_a_broken_core_fails_its_bench():
    core = design("median")
    broken, count = re.subn(r"(assign m_axis_tdata = )", r"\1 8'h01 | ", core.files["core.v"])
    if not count:
        broken = re.sub(r"(m_axis_tdata <= )", r"\1 8'h01 | ", core.files["core.v"])
    assert broken != core.files["core.v"]
    with pytest.raises(AssertionError, match="wrong beats"):
        run_benches(core._replace(files={"core.v": broken}), only=["every_branch"])


def test_lint_sees_a_planted_fault():
    core = design("median")
    planted = core.files["core.v"].replace("endmodule", "wire [3:0] planted = 8'hff;\nendmodule")
    assert "WIDTHTRUNC" in lint(core._replace(files={"core.v": planted}))
