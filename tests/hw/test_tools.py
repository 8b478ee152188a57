import os
from concurrent.futures import ThreadPoolExecutor

from unspeck.hw.tools import run_tool

COMPILES_ITSELF = """#!/bin/sh
cd "$(dirname "$0")"
[ -e compiled ] || { echo >> first_runs; sleep 0.2; touch compiled; }
echo "$@"
"""


def test_runs_at_the_same_time_wait_for_a_tools_first(tmp_path, monkeypatch):
    tool = tmp_path / "yowasp-slow"
    tool.write_text(COMPILES_ITSELF)
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("UNSPECK_CACHE", str(tmp_path / "cache"))
    with ThreadPoolExecutor(3) as pool:
        printed = list(pool.map(lambda seed: run_tool([tool.name, seed], tmp_path).stdout, "123"))
    assert printed == ["1\n", "2\n", "3\n"]
    assert (tmp_path / "first_runs").read_text() == "\n"
