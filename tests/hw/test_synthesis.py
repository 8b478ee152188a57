import json
from pathlib import Path

import pytest

from unspeck.cli import main
from unspeck.hw import CoreConfig, synthesis
from unspeck.hw.devices import ICE40, find_device
from unspeck.hw.report import measure, sustained_modes
from unspeck.hw.synthesis import DoesNotFit, synthesise

PUBLISHED = json.loads((Path(__file__).parents[2] / "bench/routed.json").read_text())


def synth(capsys, *flags):
    assert main(["synth", *flags, "--seeds", "1", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def assert_no_growth(figures, key):
    for resource in ("cells", "flip_flops", "rams"):
        assert 0.5 < figures[resource] / PUBLISHED[key][resource] <= 1.05, resource


@pytest.mark.parametrize(
    ("device", "key"), [("ice40-hx8k", "ice40-hx8k"), ("ecp5-25k", "ecp5-25k speed 8")]
)
@pytest.mark.slow
def test_median_routes_for_1080p60_and_has_not_grown(capsys, device, key):
    figures = synth(capsys, "median", "--device", device)
    assert "1080p60" in figures["video_modes"]
    assert_no_growth(figures, f"median on {key}")


@pytest.mark.parametrize("device", ["gowin-gw2a18", "nexus-lifcl40"])
@pytest.mark.sweep
def test_the_other_families_route(capsys, device):
    figures = synth(capsys, "median", "--device", device)
    assert "1080p60" in figures["video_modes"] and figures["rams"] == 3 and figures["cells"] > 500


@pytest.mark.slow
def test_amd_has_sizes_and_no_clock_rate(capsys):
    assert main(["synth", "median", "--device", "amd-7series"]) == 0
    printed = capsys.readouterr().out
    assert "3 of 18 kbit" in printed and "not measured" in printed and "MHz" not in printed


@pytest.mark.slow
def test_a_missing_router_names_its_extra(capsys, monkeypatch):
    monkeypatch.setattr("unspeck.hw.tools.search_path", lambda: "none")
    assert main(["synth", "median", "--device", "gowin-gw1n9"]) == 1
    assert "unspeck[gowin]" in capsys.readouterr().err


@pytest.mark.sweep
def test_road_has_not_grown():
    figures = measure(CoreConfig.make("road"), find_device("ecp5-25k"), seeds=[])
    assert_no_growth(figures, "road on ecp5-25k speed 8")


@pytest.mark.parametrize("large_design", [synthesis.LARGE_DESIGN, 0], ids=["usual", "static"])
@pytest.mark.slow
def test_a_core_that_does_not_fit_says_what_to_lower(capsys, monkeypatch, large_design):
    monkeypatch.setattr(synthesis, "LARGE_DESIGN", large_design)
    assert main(["synth", "median", "--max-width", "8192", "--device", "ice40-up5k"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "does not fit" in line and "block RAMs" in line and "lower --max-width" in line


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--device", "xc7"], "there is no device 'xc7'"),
        (["--device", "ice40-hx8k", "--speed", "8"], "one speed grade"),
        (["--device", "ecp5-25k", "--speed", "5"], "one of 6, 7, 8"),
        (["--device", "ice40-hx8k", "--ram", "ecp5"], "no ECP5 block RAM"),
        (["--device", "ice40-hx8k", "--seeds", "0"], "seeds must be"),
    ],
)
def test_mistakes(capsys, flags, reason):
    assert main(["synth", "median", *flags]) == 1
    assert reason in capsys.readouterr().err


def test_video_modes_need_both_the_rate_and_the_width():
    assert sustained_modes(CoreConfig.make("road"), 148.4)[-1] == "1080p30"
    assert sustained_modes(CoreConfig.make("road", max_width=1280), 200)[-1] == "720p60"
    wide = CoreConfig.make("road", max_width=3840, pixels_per_clock=4)
    assert sustained_modes(wide, 148.5)[-1] == "4K60"


def test_lut_ram_is_refused_on_an_ice40_before_any_tool_runs(tmp_path):
    with pytest.raises(DoesNotFit, match="LUT RAM"):
        synthesise('(* ram_style = "distributed" *)', "core", None, ICE40, tmp_path)
