"""Which simulator runs, what is cached, and that the built-in one can stand in for Verilator."""

import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from tested_cores import CORES

import unspeck
from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.sim import get_verilator, toolchain, verilator
from unspeck.sim.cache import sources_of
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness
from unspeck.sim.runner import run_benches
from unspeck.sim.soak import soak


@pytest.fixture
def no_verilator(monkeypatch, tmp_path):
    """Gives a function that puts a stand-in for a program on an otherwise empty PATH."""

    def install(name, *lines, folder=tmp_path):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("\n".join(["#!/bin/sh", *lines]))
        (folder / name).chmod(0o755)
        verilator.found_verilators.cache_clear()

    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(verilator, "find_spec", lambda name: None)
    for module in (verilator, get_verilator):
        monkeypatch.setattr(module, "OWN_FOLDER", tmp_path / "own")
    verilator.found_verilators.cache_clear()
    yield install
    verilator.found_verilators.cache_clear()


def test_any_verilator_5_will_do_and_otherwise_the_built_in_one(no_verilator):
    assert "built-in" in toolchain.describe_simulator()
    no_verilator("verilator", "echo Verilator 4.228")
    assert toolchain.simulator() == "builtin"
    no_verilator("verilator", "echo Verilator 5.006 2023-01-22")
    assert toolchain.describe_simulator().endswith("Verilator 5.006")
    with pytest.raises(unspeck.ToolError, match=r"5\.036 or newer .* unspeck\.sim\.get_verilator"):
        verilator.find_verilator(verilator.FOR_COCOTB)


def test_the_tests_take_verilator_from_path_then_conda_forge_and_nowhere_else(
    no_verilator, tmp_path, monkeypatch
):
    calls, run = [], get_verilator.subprocess.run

    def installing(command, **keywords):
        if "verilator>=" not in command[-1]:
            return run(command, **keywords)
        calls.append(" ".join(command))
        if command[0] == "mamba":
            no_verilator("verilator", "echo Verilator 5.052", folder=tmp_path / "own/bin")

    monkeypatch.setattr(get_verilator.subprocess, "run", installing)
    no_verilator("verilator", "echo Verilator 5.040")
    assert "5.040" in get_verilator.get_verilator() and not calls
    no_verilator("verilator", "echo Verilator 5.006")
    assert get_verilator.get_verilator() is None and not calls
    no_verilator("mamba")
    assert "5.052" in get_verilator.get_verilator()
    assert len(calls) == 1 and "--override-channels --channel conda-forge" in calls[0]


def test_the_built_in_simulator_runs_wide_ports_with_stalls_faults_and_resets(monkeypatch):
    monkeypatch.setenv("UNSPECK_SIMULATOR", "builtin")
    config = CoreConfig.make("median", bits=11, channels=3, pixels_per_clock=2, max_width=36)
    assert soak(Harness(Design.exported(config)), 30)["good"]


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.sweep] * (n != "small sensor")) for n in CORES]
)
@pytest.mark.slow
def test_the_built_in_simulator_runs_every_core(monkeypatch, name):
    monkeypatch.setenv("UNSPECK_SIMULATOR", "builtin")
    assert soak(Harness(Design.exported(CORES[name])), 12, until={"good"})["good"]


def test_the_want_of_verilator_is_told_before_the_build(tmp_path, monkeypatch, capsys):
    def build(config):
        assert "apt install verilator" in capsys.readouterr().err
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(verilator, "found_verilators", list)
    monkeypatch.setattr(Design, "exported", build)
    toolchain.warn_if_slow.cache_clear()
    Image.fromarray(np.eye(16, dtype=np.uint8)).save("in.png")
    assert main(["clean", "in.png", "out.png", "--filter", "median", "--engine", "rtl"]) == 130


def test_an_export_depends_on_its_own_sources_alone():
    def names(identifier):
        return {"/".join(path.parts[-2:]) for path in sources_of(identifier)}

    assert names("median") > {
        "cores/median.py",
        "shell/buffers.py",
        "schedule/emit.py",
        "hw/names.py",
    }
    assert not {"cores/film.py", "film/blocks.py", "diagnosis/auto.py"} & names("median")
    assert {"film/blocks.py", "sensor/network.py"} < names("film")
    tables = {name for each in unspeck.FILTERS.values() for name in names(each.identifier)}
    on_disk = Path(unspeck.model.__path__[0]).rglob("*.json")
    assert {"/".join(path.parts[-2:]) for path in on_disk} <= tables


def test_the_command_names_the_simulator(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.eye(16, dtype=np.uint8)).save("in.png")
    words = ["clean", "in.png", "out.png", "--filter", "median", "--engine", "rtl"]
    assert main(words) == 0 and "the simulator is Verilator 5." in capsys.readouterr().err
    monkeypatch.setenv("UNSPECK_SIMULATOR", "the model")
    Path("out.png").unlink()
    assert main(words) == 1 and "UNSPECK_SIMULATOR" in capsys.readouterr().err
    assert not Path("out.png").exists()


def test_the_benches_name_their_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cocotb_tools.runner", None)
    with pytest.raises(unspeck.ToolError, match=r"unspeck\[benches\]"):
        run_benches(None)
