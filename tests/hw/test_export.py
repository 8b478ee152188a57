import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from unspeck.cli import main
from unspeck.hw import CoreConfig
from unspeck.hw.registers import register_map
from unspeck.hw.tools import run_tool, search_path
from unspeck.sim.design import Design
from unspeck.sim.sampling import default_config
from unspeck.sim.verilator import compiler, find_verilator, run_verilator

ROOT = Path(__file__).parents[2]


def export(path, *flags):
    assert main(["verilog", *flags, "-o", str(path)]) == 0
    return path.read_text()


@pytest.mark.slow
def test_the_same_bytes_from_any_folder_and_hash_seed(tmp_path):
    def run(seed):
        (tmp_path / seed).mkdir()
        command = [
            sys.executable,
            "-m",
            "unspeck",
            "verilog",
            "road",
            "--max-window",
            "5",
            "-o",
            "-",
        ]
        environment = {**os.environ, "PYTHONHASHSEED": seed}
        return subprocess.check_output(command, cwd=tmp_path / seed, env=environment, text=True)

    text = run("1")
    assert text == run("2")
    assert not re.search(r"\w/\w|\.py|\\", text)


def test_ports_and_header(tmp_path):
    text = export(tmp_path / "a.v", "road", "--max-window", "3", "--bits", "10", "--channels", "3")
    declared = re.findall(r"^  (input|output) (?:\[(\d+):0\] )?(\w+);", text, re.MULTILINE)
    ports = {name: (way, int(high or 0) + 1) for way, high, name in declared}
    assert ports == {
        **dict.fromkeys(("aclk", "aresetn", "m_axis_tready"), ("input", 1)),
        **{f"s_axis_{name}": ("input", 1) for name in ("tvalid", "tuser", "tlast")},
        **{f"m_axis_{name}": ("output", 1) for name in ("tvalid", "tuser", "tlast")},
        "s_axis_tready": ("output", 1),
        "s_axis_tdata": ("input", 32),
        "m_axis_tdata": ("output", 32),
        "frame_width": ("input", 16),
        "frame_height": ("input", 16),
        "threshold": ("input", 12),
        "stream_error": ("output", 4),
        "size_error": ("output", 1),
        "changed_count": ("output", 32),
    }
    assert re.findall(r"^module (\w+)", text, re.MULTILINE) == ["unspeck_road"]
    flags = re.search(r"// Options: unspeck verilog (.*)", text)[1].split()
    assert export(tmp_path / "b.v", *flags) == text


def test_two_cores_share_a_design(tmp_path):
    export(tmp_path / "a.v", "median", "--name", "grey")
    export(tmp_path / "b.v", "median", "--name", "raw", "--bayer")
    (tmp_path / "top.v").write_text("module top; grey a(); raw b(); endmodule\n")
    flags = ["--lint-only", "--quiet", "-Wno-PINMISSING", "top.v", "a.v", "b.v"]
    assert run_verilator(flags, tmp_path) == ""


@pytest.mark.parametrize(
    "name", ["", "9lives", "a b", "a;b", "wire", "logic", "é", "a\n", "x" * 101]
)
def test_a_name_that_is_no_identifier_is_refused(tmp_path, capsys, name):
    assert main(["verilog", "median", "--name", name, "-o", str(tmp_path / "a.v")]) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_failure_leaves_old_files_alone(tmp_path, capsys):
    (tmp_path / "a.v").write_text("old")
    (tmp_path / "a.h").mkdir()
    assert main(["verilog", "median", "--axi-lite", "-o", str(tmp_path / "a.v")]) == 1
    assert "is a folder" in capsys.readouterr().err
    assert (tmp_path / "a.v").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("ram", ["inferred", "ecp5"])
@pytest.mark.slow
def test_fusesoc_lints_the_core_and_the_header_compiles(tmp_path, ram):
    export(
        tmp_path / "my_core.v", "road", "--max-window", "3", "--axi-lite", "--fusesoc", "--ram", ram
    )
    verilator = find_verilator()
    path = os.pathsep.join([str(Path(verilator.program).parent), search_path()])
    home = {name: str(tmp_path) for name in ("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME")}
    command = ["fusesoc", "--cores-root", ".", "run", "--target=lint", "unspeck:cores:unspeck_road"]
    run_tool(command, tmp_path, environment={**verilator.environment, **home, "PATH": path})
    assert list(tmp_path.glob("build/*/lint/src/*/my_core.v"))

    checks = [
        f"static_assert(UNSPECK_ROAD_{register.name.upper()}_OFFSET == {register.offset});"
        for register in register_map(CoreConfig.make("road"))
    ]
    checks.append("static_assert(UNSPECK_ROAD_THRESHOLD_MASK == 0x3FF);")
    checks.append("static_assert(UNSPECK_ROAD_STATUS_LATE_SOF_MASK == 8);")
    (tmp_path / "use.cpp").write_text("\n".join(['#include "my_core.h"', *checks]))
    run_tool([*compiler(), "-std=c++17", "-Wall", "-Werror", "-fsyntax-only", "use.cpp"], tmp_path)


def test_the_template_instantiates_the_core(tmp_path):
    text = export(tmp_path / "core.v", "road", "--max-window", "3", "--threshold", "70")
    template = re.search(r"Instantiation template:\n(.*?)\*/", text, re.DOTALL)[1]
    assert ".threshold(10'd70)" in template and ".frame_height(16'd1080)" in template
    wires = re.findall(r"\(([a-z_]+)\),? +// (in|out), (\d+)", template)
    ports = ", ".join(f"{way}put [{int(bits) - 1}:0] {name}" for name, way, bits in wires)
    (tmp_path / "top.v").write_text(f"module top({ports});\n{template}endmodule\n")
    assert run_verilator(["--lint-only", "--quiet", "-Wall", "top.v", "core.v"], tmp_path) == ""


def test_what_the_vendors_tools_look_for(tmp_path):
    text = export(tmp_path / "core.v", "median")
    assert text.index("\n`timescale 1ns / 1ps\n") < text.index("\nmodule ")
    assert text.count('ram_style = "block"') == text.count('ramstyle = "no_rw_check"') == 2


def test_the_manuals_c_example_drives_the_registers(tmp_path):
    export(tmp_path / "road.v", "road", "--max-window", "3", "--axi-lite")
    [example] = re.findall(r"```c\n(.*?)```", (ROOT / "docs/integration.md").read_text(), re.S)
    (tmp_path / "use.c").write_text(
        f"{example}\nint main(void) {{\n"
        "  uint32_t r[64] = {UNSPECK_ROAD_ID_RESET, 0, 1, 0x22};\n"
        "  if (!road_start(r, 1280, 720, 60) || road_take_errors(r) != 2) return 1;\n"
        "  return !(r[2] == 1 && r[3] == 2 && r[4] == 1280 && r[5] == 720 && r[16] == 60);\n}\n"
    )
    run_tool([*compiler(), "-xc", "-std=c99", "-Wall", "-Werror", "use.c", "-o", "use"], tmp_path)
    subprocess.run([tmp_path / "use"], check=True)


def test_the_manuals_amaranth_example_runs():
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/integration.md").read_text(), re.S)
    variables = {}
    exec(example, variables)
    assert variables["result"] == [100] * 256


@pytest.mark.parametrize("name", ["median", "road", pytest.param("sensor", marks=pytest.mark.slow)])
def test_signals_are_named_and_lead_to_their_source(name):
    verilog = Design.exported(default_config(name)).files["core.v"]
    names = re.findall(r"^  (?:reg|wire) (?:signed )?(?:\[.*?\] )?(\w+)", verilog, re.MULTILINE)
    generated = [each for each in names if not re.search("[a-z]{3}", each)]
    assert len(names) > 100 and len(generated) < 0.05 * len(names)
    heading, module = re.search(
        r"^  // (sequencer): shell\.sequencer\n((?:  \w.*\n)+)", verilog, re.MULTILINE
    ).groups()
    source = (ROOT / "hw/rtl/shell/sequencer.py").read_text().splitlines()
    found = re.findall(rf" {heading}_(\w+).*// line (\d+)", module)
    assert sum(signal in source[int(line) - 1] for signal, line in found) > 0.7 * len(found) > 5
