"""Running the cocotb benches on a design, in Verilator or in Icarus."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from unspeck.base.errors import ToolError
from unspeck.hw.tools import find_tool, run_tool, scratch_folder

from . import verilator
from .design import Design

SIMULATORS = ("verilator", "icarus-2005", "icarus-2012")
# Only ports are made visible to cocotb, which leaves Verilator free to optimise the rest.
_PORTS: tuple[str, ...] = ("a*", "?_axi*", "frame_*", "stream_error", "size_error", "*_count")
_PORTS += ("flush", "store_*", "vid_*", "overflow", "end_of_frame")
# Left to itself, cocotb rewrites the assertions of every module that is imported, SciPy's too.
_ENVIRONMENT = {"COCOTB_REWRITE_ASSERTION_FILES": "*benches.py", "PYTHONWARNINGS": "ignore"}


def _build_verilator(design: Design) -> Path:
    import cocotb_tools.config

    verilator.find_verilator(verilator.FOR_COCOTB)
    ports = (*_PORTS, *design.config.port_widths)
    visible = "".join(f'public_flat_rw -module "{design.top}" -var "{port}"\n' for port in ports)
    libraries = cocotb_tools.config.libs_dir
    main = cocotb_tools.config.share_dir / "lib" / "verilator" / "verilator.cpp"
    return verilator.build(
        {
            **design.files,
            "ports.vlt": f"`verilator_config\n{visible}",
            "main.cpp": main.read_text(),
        },
        design.top,
        output=design.top,
        verilator_flags=["--vpi", "--timescale", "1ns/1ps"],
        link_flags=[f"-Wl,-rpath,{libraries}", f"-L{libraries}", "-lcocotbvpi_verilator"],
        optimisation="-O0",
    ).parent


def _build_icarus(design: Design, generation: str, folder: Path) -> Path:
    iverilog = find_tool("iverilog", "install Icarus Verilog (Debian: sudo apt install iverilog)")
    for name, text in design.files.items():
        (folder / name).write_text(text)
    (folder / "options").write_text("+timescale+1ns/1ps\n")
    flags = [f"-g{generation}", "-f", "options", "-s", design.top, "-o", "sim.vvp"]
    run_tool([iverilog, *flags, *design.files], folder)
    return folder


def run_benches(
    design: Design, simulator: str = "verilator", *, only: Sequence[str] = (), seed: int = 0
) -> list[str]:
    """Run the benches named in `only`, or all. Returns those that passed; any failure raises."""
    try:
        import cocotbext.axi  # noqa: F401
        from cocotb_tools.runner import get_runner
    except ImportError:
        raise ToolError("the benches need cocotb; run: pip install 'unspeck[benches]'") from None
    tool, _, generation = simulator.partition("-")
    latency = re.search(r"Latency: (\d+) lines? and (\d+) cycles", design.files["core.v"])
    job = {
        "filter": design.config.filter.name,
        "options": design.config.keywords(),
        "latency": latency and [int(latency[1]), int(latency[2])],
        "seed": seed,
    }
    with scratch_folder() as folder:
        built = (
            _build_icarus(design, generation, folder) if generation else _build_verilator(design)
        )
        results, log = folder / "results.xml", folder / "log"
        # Under pytest the runner exits when a bench fails; the results say more.
        with suppress(SystemExit, RuntimeError):
            get_runner(tool).test(
                test_module=f"{__package__}.benches",
                hdl_toplevel=design.top,
                hdl_toplevel_lang="verilog",
                build_dir=built,
                test_dir=folder,
                results_xml=str(results),
                log_file=log,
                test_filter="|".join(rf"\.{name}$" for name in only) or None,
                extra_env={"UNSPECK_BENCH": json.dumps(job), **_ENVIRONMENT},
                seed=seed,
            )
        cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
        ran = [case for case in cases if case.find("skipped") is None]
        if not ran or any(
            case.find(bad) is not None for case in ran for bad in ("failure", "error")
        ):
            raise AssertionError(
                f"{design.config.flags()} in {simulator}:\n{log.read_text()[-8000:]}"
            )
    return [case.attrib["name"] for case in ran]
