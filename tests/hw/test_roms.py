"""Tables must survive a synthesiser that ignores initial values."""

import re
import shutil
import subprocess

import pytest

from unspeck.cli import main
from unspeck.hw.verilog.module import INITIAL_ROMS


@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
@pytest.mark.parametrize(
    "flags",
    [
        "sensor --stages 1 --bayer --bits 12 --defect-table 4 --defects bad.csv",
        pytest.param("impulse --compact", marks=pytest.mark.sweep),
    ],
)
def test_both_forms_of_a_rom_pass_the_testbench(tmp_path, monkeypatch, flags):
    def verdict(text, *defines):
        (tmp_path / "seen.v").write_text(text)
        subprocess.run(["iverilog", *defines, "-o", "tb", "core_tb.v", "seen.v"], check=True)
        return subprocess.run(["vvp", "tb"], capture_output=True, text=True).stdout[:4]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.csv").write_text("x,y\n5,3\n")
    assert (
        main(["verilog", *flags.split(), "--max-width", "16", "-o", "core.v", "--testbench"]) == 0
    )
    whole = (tmp_path / "core.v").read_text()
    bare = re.sub(r"initial begin.*?end\n", "", whole, flags=re.DOTALL)
    assert verdict(bare) == verdict(whole, f"-D{INITIAL_ROMS}") == "PASS"
    assert verdict(bare, f"-D{INITIAL_ROMS}") != "PASS"
