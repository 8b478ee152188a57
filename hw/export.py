"""The files that `unspeck verilog` writes for a core."""

import json
import textwrap
from typing import NamedTuple

from amaranth.lib import wiring

from unspeck import __version__
from unspeck.model.options import AUTO

from .axi_stream import AxiCore
from .rtl.config import MIN_SIZE, CoreConfig
from .rtl.store.layout import StoreLayout
from .verilog import to_verilog, without_needless_zeros

# The two kinds of warning that `verilator --lint-only -Wall` gives, and why neither is a fault.
_WAIVERS = {
    "DECLFILENAME": "the file's name is yours to choose",
    "UNUSEDSIGNAL": "a comparison keeps only an adder's carry, and tdata may have padding",
}


class Exported(NamedTuple):
    name: str
    verilog: str
    ports: wiring.Signature
    latency_lines: int
    latency_cycles: int


def _header(top: AxiCore, name: str) -> str:
    config, latency = top.core.config, top.core.latency
    lines = [
        *textwrap.wrap(f"{name}: {config.filter.summary}.", 96),
        f"Made by unspeck {__version__}. SPDX-License-Identifier: BSD-2-Clause",
        "",
        f"Options: unspeck verilog {config.flags()}",
        f"Frames: {MIN_SIZE}x{MIN_SIZE} to {config.format.max_width}x{config.max_height}",
        f"Latency: {latency.lines} lines and {latency.cycles} cycles, when nothing stalls",
    ]
    if config.has_store:
        size = StoreLayout(config).size(config.format.max_width, config.max_height)
        lines[-1] += ", after the next frame is stored"
        lines.append(f"Frame store: up to {size:,} bytes from store_base, a multiple of 16 KB")
    unmeasured = [
        o.name for o in config.filter.options if o.measured and config.settings[o.name] == AUTO
    ]
    if not config.axi_lite:
        for port, value in config.port_values.items():
            if port in unmeasured:
                lines.append(f"Drive {port} with what 'unspeck clean' prints, or {value} to start")
            else:
                lines.append(f"Drive {port} with {value} for {port} = {config.settings[port]}")
    if config.defects is not None:
        lines.append(f"The defect table starts with {len(config.defects)} entries")
    return "".join(f"// {line}".rstrip() + "\n" for line in lines)


def export(config: CoreConfig, name: str | None = None) -> Exported:
    """A core with AXI ports as one Verilog module, by default named `unspeck_<filter>`."""
    name = f"unspeck_{config.filter.identifier}" if name is None else name
    top = AxiCore(config)
    module = to_verilog(top, name)
    if config.filter.neighbours:  # the only core so large that this costs it clock rate
        module = without_needless_zeros(module)
    off = "".join(f"/* verilator lint_off {kind} */  // {why}\n" for kind, why in _WAIVERS.items())
    on = "".join(f"/* verilator lint_on {kind} */\n" for kind in _WAIVERS)
    text = f"{_header(top, name)}\n{off}{module}{on}"
    return Exported(name, text, top.signature, top.core.latency.lines, top.core.latency.cycles)


def fusesoc_core(config: CoreConfig, name: str, verilog_file: str, header_file: str | None) -> str:
    """A FuseSoC core description, to sit beside the files it names."""
    # JSON is YAML, and keeps any file name as plain text.
    filesets: dict[str, object] = {
        "rtl": {"files": [verilog_file], "file_type": "verilogSource-2005"}
    }
    if header_file is not None:
        filesets["software"] = {"files": [header_file], "file_type": "user"}
    lint = {"tool": "verilator", "verilator_options": ["-Wall"]}
    description = {
        "name": f"unspeck:cores:{name}:{__version__}",
        "description": f"unspeck {config.flags()}",
        "filesets": filesets,
        "targets": {
            "default": {"filesets": list(filesets), "toplevel": name},
            "lint": {"filesets": ["rtl"], "toplevel": name, "flow": "lint", "flow_options": lint},
        },
    }
    return f"CAPI=2:\n{_yaml(description)}"


def _yaml(mapping: dict, indent: str = "") -> str:
    return "".join(
        f"{indent}{key}:\n{_yaml(value, indent + '  ')}"
        if isinstance(value, dict)
        else f"{indent}{key}: {json.dumps(value, ensure_ascii=False)}\n"
        for key, value in mapping.items()
    )
