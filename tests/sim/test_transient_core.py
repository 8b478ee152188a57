"""`transient` as exported Verilog. `test_cores` soaks it too, with a store and with streams."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from tested_cores import CORES, narrow

import unspeck
from unspeck.hw.driver import c_driver
from unspeck.hw.registers import c_header
from unspeck.model.filters.transient import FILTER
from unspeck.sim.design import Design, lint
from unspeck.sim.engine import RtlEngine
from unspeck.sim.harness import Harness
from unspeck.sim.reels import scenario_for
from unspeck.sim.runner import run_benches
from unspeck.sim.sampling import random_config
from unspeck.sim.soak import play, recover_from_garbage, soak

ADDRESS_BENCHES = {"video_before_an_address", "store_at_address_zero"}
FIRMWARE = """
#include <stdio.h>
#include "t.h"
#include "t_driver.h"
static uint32_t read(void *bus, uint32_t at) { return (void)bus, at == T_HIT_COUNT_OFFSET ? 7 : 0; }
static void write(void *bus, uint32_t at, uint32_t value) {
    if ((void)bus, at == T_STORE_BASE_OFFSET) printf("base %x, ", (unsigned)value);
}
int main(void) {
    t_device core = {read, write, 0};
    t_settings settings = t_defaults();
    t_apply(&core, &settings);
    settings.store_base = 0x4000;
    t_apply(&core, &settings);
    printf("%u hits", (unsigned)t_hit_count(&core));
    return 0;
}
"""


def test_the_driver_reads_the_hits_and_gives_no_address_by_default(tmp_path):
    config = narrow("transient", axi_lite=True)
    texts = c_header(config, "t"), *c_driver(config, "t", "t.h", "t_driver.h"), FIRMWARE
    for name, text in zip(("t.h", "t_driver.h", "t_driver.c", "main.c"), texts):
        (tmp_path / name).write_text(text)
    build = ["cc", "-Wall", "-Werror", "-o", "firmware", "main.c", "t_driver.c"]
    subprocess.run(build, cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "firmware", text=True) == "base 4000, 7 hits"


@pytest.mark.slow
def test_a_long_reel_has_hits_to_count():
    harness = Harness(Design.exported(CORES["transient with a store"]))
    scenario = scenario_for(harness.config, np.random.default_rng(0))
    for _ in range(200):
        scenario.add_random()
    play(harness, scenario)
    assert len({counts.get("hit_count") for counts in scenario.frame_counts}) > 10


@pytest.mark.slow
def test_the_store_leaves_memory_alone_until_it_has_an_address():
    core = Design.exported(CORES["transient with a store"])
    assert set(run_benches(core, only=sorted(ADDRESS_BENCHES))) == ADDRESS_BENCHES


@pytest.mark.slow
def test_mending_transients_with_the_rtl_engine_simulates_the_core(monkeypatch):
    random, simulate, simulated = np.random.default_rng(0), RtlEngine.still, []
    frames = random.poisson(900 + 4000 * (random.random((5, 40, 50)) < 0.003)).astype(np.uint16)
    monkeypatch.setattr(
        RtlEngine, "still", lambda *given, **named: simulated.append(1) or simulate(*given, **named)
    )
    model, rtl = (
        np.array(list(unspeck.clean_frames(frames, "none", engine, mend="transients")))
        for engine in ("model", "rtl")
    )
    np.testing.assert_array_equal(rtl, model)
    assert len(simulated) >= len(frames) and model.max() < 1100


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("options", "own"),
    [
        ({"axi_lite": True, "bits": 10}, {"registers", "count_registers", *ADDRESS_BENCHES}),
        ({"frame_store": "none", "pixels_per_clock": 4}, {"streams_out_of_step"}),
    ],
    ids=["store", "streams"],
)
def test_all_benches(options, own):
    core = Design.exported(narrow("transient", **options))
    assert lint(core) == ""
    assert set(run_benches(core)) > own


@pytest.mark.sweep
@pytest.mark.parametrize(
    "format",
    [
        {"channels": 3, "pixels_per_clock": 2, "frame_store": "axi"},
        {"bayer": True, "pixels_per_clock": 4, "frame_store": "axi"},
        {"bayer": True, "pixels_per_clock": 1, "frame_store": "none", "border": "replicate"},
    ],
    ids=["colour", "four lanes", "mosaic"],
)
def test_a_soak_in_other_formats(format):
    config = random_config(FILTER, np.random.default_rng(len(format)), max_width=64, **format)
    harness = Harness(Design.exported(config), optimisation="-O0")
    assert soak(harness, 150)["good"]
    recover_from_garbage(harness, 5)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
@pytest.mark.sweep
def test_no_x_comes_out_even_with_no_initial_values():
    core = Design.exported(narrow("transient"))
    bare, count = re.subn(r"^ *initial \w+ = [^;]*;", "", core.files["core.v"], flags=re.M)
    assert count > 50
    assert run_benches(core._replace(files={"core.v": bare}), "icarus-2005", only=["first_reel"])
