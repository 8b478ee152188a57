"""No result depends on a read of an address that is being written, as `no_rw_check` tells tools."""

import re

import pytest

from unspeck import ToolError
from unspeck.hw import CoreConfig
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness
from unspeck.sim.soak import soak


def poisoned(verilog, always=False):
    """Such a read now gives the complement of the old word."""
    names = re.findall(
        r'ramstyle = "no_rw_check" \*\)\n(?: +\(\*.*\n)* +reg (?:\S+ )?(\w+) \[', verilog
    )
    assert len(names) == verilog.count("(* no_rw_check")
    for name in names:
        writes = re.findall(rf"(?:if \((.*)\))?\n +{name}\[(.*?)\] <=", verilog)
        assert len(writes) == 1 or (not writes and name == "defect_entries")
        enable, written = (writes[0][0] or "1", writes[0][1]) if writes else ("0", "0")
        collides = "1" if always else rf"({enable}) && \1 == {written}"
        read = rf"<= {collides} ? ~{name}[\1] : {name}[\1];"
        verilog, reads = re.subn(rf"<= {name}\[(.*)\];", read, verilog)
        assert reads
    return verilog


def harness_of(config, **how):
    design = Design.exported(config)
    files = {"core.v": poisoned(design.files["core.v"], **how)}
    return Harness(design._replace(files=files), optimisation="-O0")


# Between them these have every kind of RAM. Four lanes make the shortest line, of four beats.
@pytest.mark.parametrize(
    "config",
    [
        CoreConfig.make("median", pixels_per_clock=4, max_width=16),
        CoreConfig.make("fill", compact=True, extremes="keep", max_width=32, mask_in_tuser=True),
        CoreConfig.make("sensor", stages=2, max_width=32, defect_table=4, defects=(1, 0x30000)),
        CoreConfig.make("film", max_width=64),
    ],
    ids=lambda config: config.filter.name,
)
def test_a_collision_may_read_anything(config):
    assert soak(harness_of(config), 40, seed=1)["good"]


def test_the_poison_works():
    with pytest.raises((AssertionError, ToolError)):
        soak(
            harness_of(CoreConfig.make("median", pixels_per_clock=4, max_width=16), always=True), 9
        )
