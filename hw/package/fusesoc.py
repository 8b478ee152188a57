"""A FuseSoC core description."""

import json
import re

from unspeck.base.version import __version__

from ..rtl.config import CoreConfig
from ..tools import MARK

_VERILOG = "verilogSource-2005"
#: The file sets that only one tool can read.
_TOOLS = {"xdc": "vivado", "xdc_scope": "vivado", "sdc": "quartus"}


def fusesoc_core(
    config: CoreConfig,
    name: str,
    verilog_file: str,
    header_file: str | None,
    primitives_file: str | None = None,
    *,
    testbench_file: str | None = None,
    vectors_file: str | None = None,
    xdc_file: str | None = None,
    sdc_file: str | None = None,
    vivado_script: str | None = None,
) -> str:
    """To sit beside the files that it names."""
    listed = {
        "rtl": (verilog_file, _VERILOG),
        "software": (header_file, "user"),
        "primitives": (primitives_file, _VERILOG),
        "xdc": (xdc_file, "xdc"),
        "xdc_scope": (vivado_script, "tclSource"),
        "sdc": (sdc_file, "SDC"),
        "testbench": (testbench_file, _VERILOG),
        "vectors": (vectors_file and {vectors_file: {"copyto": vectors_file}}, "user"),
    }
    filesets = {
        key: {"files": [file], "file_type": kind} for key, (file, kind) in listed.items() if file
    }

    def target(top: str, *wanted: str) -> dict[str, object]:
        used = (key for key in wanted if key in filesets)
        named = [f"tool_{_TOOLS[key]}? ({key})" if key in _TOOLS else key for key in used]
        return {"filesets": named, "toplevel": top}

    lint = {"flow": "lint", "flow_options": {"tool": "verilator", "verilator_options": ["-Wall"]}}
    targets = {
        "default": target(name, "rtl", "software", *_TOOLS),
        "lint": target(name, "rtl", "primitives") | lint,
    }
    if testbench_file:
        simulation = {"flow": "sim", "flow_options": {"tool": "icarus"}}
        targets["sim"] = target(f"{name}_tb", "rtl", "testbench", "vectors") | simulation
    description = {
        "name": f"unspeck:cores:{name}:{__version__}",
        "description": f"unspeck {config.flags()}",
        "filesets": filesets,
        "targets": targets,
    }
    return f"CAPI=2:\n# {MARK}\n{_yaml(description)}"


def vivado_script(name: str, xdc_file: str) -> str:
    """A core description has no words for an XDC's scope and order, so a script sets them."""
    return f"""\
# {MARK}
# For Vivado, once the crossing's constraints have been added to the project.
set unspeck_xdc [get_files {{*/{xdc_file}}}]
set_property SCOPED_TO_REF {name} $unspeck_xdc
set_property PROCESSING_ORDER LATE $unspeck_xdc
set_property USED_IN_SYNTHESIS false $unspeck_xdc
"""


def ecp5_ram_stand_in(verilog: str) -> str:
    """An empty DP16KD with the parameters and pins that a core uses. Only the lint is given it."""
    instance = re.findall(r"DP16KD #\((.*?)\) \w+ \((.*?)\);", verilog, re.DOTALL)[0]
    parameters, pins = (re.findall(r"\.(\w+)\(", part) for part in instance)
    ports = (f"  {'output' if pin.startswith('DO') else 'input'} {pin}" for pin in pins)
    waived = ("DECLFILENAME", "TIMESCALEMOD", "UNDRIVEN", "UNUSEDPARAM", "UNUSEDSIGNAL")
    return "\n".join(
        [
            f"// {MARK}",
            "// For lint only: the ECP5's block RAM, with no behaviour.",
            *(f"/* verilator lint_off {kind} */" for kind in waived),
            "module DP16KD (\n" + ",\n".join(ports) + "\n);",
            *(f"  parameter {name} = 0;" for name in parameters),
            "endmodule\n",
        ]
    )


def _yaml(mapping: dict, indent: str = "") -> str:
    # JSON is YAML, and keeps any file name as plain text.
    return "".join(
        f"{indent}{key}:\n{_yaml(value, indent + '  ')}"
        if isinstance(value, dict)
        else f"{indent}{key}: {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in mapping.items()
    )
