"""Verilator's lint."""

from unspeck.hw.tools import scratch_folder

from .design import Design
from .verilator import FOR_COCOTB, find_verilator, run_verilator


def lint(design: Design) -> str:
    """Every warning about a core's own file; empty if there is none."""
    find_verilator(FOR_COCOTB)
    with scratch_folder() as folder:
        for name, text in design.files.items():
            (folder / name).write_text(text)
        others = [name for name in design.files if name != "core.v"]
        rules = "".join(f'lint_off -file "{name}"\n' for name in others)
        (folder / "others.vlt").write_text(f"`verilator_config\n{rules}")
        flags = ["--lint-only", "-Wall", "--quiet", "--default-language", "1364-2005"]
        flags += ["--top-module", design.top, "others.vlt", *design.files]
        return run_verilator(flags, folder, check=False).strip()
