"""The manual's generated parts are current, and its commands and examples work as written."""

import os
import re
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

import unspeck
from bench import manual
from unspeck.hw.tools import search_path

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[pytest.mark.slow] * (page.parent.name == "cores"))
        for page in manual.pages()
    ],
)
def test_a_generated_part_is_current(page):
    """If this fails, run `python -m bench.manual`."""
    assert page.read_text() == manual.filled(page)


def test_every_core_has_a_datasheet():
    assert {DOCS / "cores" / f"{name}.md" for name in unspeck.FILTERS} <= set(manual.pages())


def test_the_waveform_keeps_the_handshake():
    cycles = manual.trace()
    for side in ("s_axis", "m_axis"):
        held = [
            (now, then)
            for now, then in pairwise(cycles)
            if now[f"{side}_tvalid"] and not now[f"{side}_tready"]
        ]
        ports = [f"{side}_t{name}" for name in ("valid", "user", "last")]
        assert held and all(now[port] == then[port] for now, then in held for port in ports)


def follow(name, folder):
    """Run each block of a walk-through in turn. Returns all that they print."""
    text, printed = (DOCS / "walk-throughs" / f"{name}.md").read_text(), ""
    for language, block in re.findall(r"```(python|sh|c)\n(.*?)```", text, re.DOTALL):
        if language == "c":
            (folder / block.split()[1]).write_text(block)
            continue
        command = [sys.executable, "-c", block] if language == "python" else ["sh", "-ec", block]
        environment = {**os.environ, "PATH": search_path()}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
        printed += done.stdout
    return printed


@pytest.mark.slow
def test_the_camera_walk_through(tmp_path):
    printed = follow("camera", tmp_path)
    assert int(re.search(r"ports or registers: eagerness=(\d+)", printed)[1]) >= 6
    (found, defects), (corrected, hot) = (
        map(int, re.search(rf"{verb} (\d+) of (\d+)", printed).groups())
        for verb in ("found", "corrected")
    )
    assert found == defects > 20 and corrected >= 0.95 * hot > 20
    assert float(re.search(r"moved ([\d.]+)%", printed)[1]) < 0.1


@pytest.mark.slow
def test_the_film_walk_through(tmp_path):
    printed = follow("film", tmp_path)
    assert "auto chose: --filter film" in printed and "0 of 12 frames cleaned" in printed
    assert (
        "1 of 12 frames cleaned" in printed and "<figure>" in (tmp_path / "reel.html").read_text()
    )


@pytest.mark.slow
def test_the_detector_walk_through(tmp_path):
    printed = follow("detector", tmp_path)
    share, before, after = re.search(r"([\d.]+)% changed\n.* from (\d+) to (\d+)", printed).groups()
    assert 0 < float(share) < 5 and 10 * int(after) < int(before)
    assert (
        "angles: [0.  0.5" in printed
        and "module unspeck_sensor" in (tmp_path / "detector.v").read_text()
    )


@pytest.mark.slow
def test_adding_a_filter_as_the_manual_says(tmp_path):
    package = shutil.copytree(ROOT / "unspeck", tmp_path / "unspeck")
    for folder in ("model", "hw", "sim", "boards"):
        shutil.copytree(ROOT / folder, package / folder)
    blocks = re.findall(
        r"```python\n# (\S+)\n(.*?)```", (DOCS / "architecture.md").read_text(), re.S
    )
    assert len(blocks) == 2
    for path, text in blocks:
        (package / path).write_text(text)
    registry = package / "model/registry.py"
    registry.write_text(registry.read_text().replace("NAMES = [", 'NAMES = ["despike",'))
    shutil.copytree(ROOT / "bench", tmp_path / "bench")
    command = [sys.executable, "-m", "bench.soak", "despike", "--frames", "200"]
    assert "passed: " in subprocess.check_output(command, cwd=tmp_path, text=True)
