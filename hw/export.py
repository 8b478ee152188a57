"""A core as a Verilog file, with its header."""

import textwrap
from typing import NamedTuple

from amaranth import Shape
from amaranth.lib import wiring

from unspeck.base.version import __version__

from .interfaces import Top, top_of
from .interfaces.buses import vivado_attributes
from .registers import register_map
from .rtl.config import MIN_SIZE, CoreConfig
from .rtl.store.layout import StoreLayout
from .verilog import to_verilog

# The kinds of warning that `verilator --lint-only -Wall` gives, and why none is a fault.
_WAIVERS = {
    "DECLFILENAME": "the file's name is yours to choose",
    "UNUSEDSIGNAL": "a comparison keeps only an adder's carry, and tdata may have padding",
}
# Vendors' simulators want a timescale in every file. Verilator wants one in all or in none.
_WAIVERS["TIMESCALEMOD"] = "nothing here has a delay"
_CROSSING_WAIVERS = {"SYNCASYNCNET": "the reset also sets a synchroniser, for the other clock"}
_TIMESCALE = "`ifndef VERILATOR\n`timescale 1ns / 1ps\n`endif\n"


class Exported(NamedTuple):
    name: str
    verilog: str
    ports: wiring.Signature
    latency_lines: int
    latency_cycles: int
    #: For so many cycles after a frame is out, the core is not ready for the next.
    recovery_cycles: int = 0


class Port(NamedTuple):
    name: str
    #: "in" or "out".
    way: str
    bits: int


def ports_of(signature: wiring.Signature) -> list[Port]:
    return [
        Port(name, "in" if member.flow == wiring.In else "out", Shape.cast(member.shape).width)
        for name, member in signature.members.items()
    ]


def _header(top: Top, name: str) -> str:
    config = top.config
    listed = " --defects FILE" * (config.defects is not None)
    lines = [
        *textwrap.wrap(f"{name}: {config.filter.summary}.", 96),
        f"Made by unspeck {__version__}. SPDX-License-Identifier: BSD-2-Clause",
        "",
        f"Options: unspeck verilog {config.flags()}{listed}",
        f"Frames: {config.format.min_width}x{MIN_SIZE} to "
        f"{config.format.max_width}x{config.max_height}",
        f"Latency: {top.latency_lines} lines and {top.latency_cycles} cycles, when nothing stalls",
    ]
    if config.has_store:
        size = StoreLayout(config).size(config.format.max_width, config.max_height)
        lines[-1] += ", after the next frame is stored"
        lines.append(f"Frame store: up to {size:,} bytes from store_base, a multiple of 16 KB")
        idle = "is written" if config.axi_lite else "is not 0 (drive 1 for address 0)"
        lines.append(f"Frames pass unfiltered, and memory is left alone, until store_base {idle}")
    lines += top.remarks
    if measured := " ".join(f"{n}={v}" for n, v in config.first_measurements.items()):
        lines.append(f"Until it has measured a frame, auto stands for {measured}")
    if not config.axi_lite:
        for port, value in config.port_values.items():
            lines.append(f"Drive {port} with {value} for {port} = {config.settings[port]}")
    if config.defects is not None:
        lines.append(f"The defect table starts with {len(config.defects)} entries")
    return "".join(f"// {line}".rstrip() + "\n" for line in lines)


def instance_template(config: CoreConfig, name: str, ports: wiring.Signature) -> str:
    """The core as an instance, with the size and options tied to their values after reset."""
    ties = {
        f.name: f.reset for each in register_map(config) for f in each.fields if f.access == "rw"
    }
    ties.pop("store_base", None)
    lines = [f"{name} {name}_0 ("]
    for number, (port, way, width) in enumerate(ports_of(ports), 1):
        wire = f"{width}'d{ties[port]}" if port in ties else port
        connection = f".{port}({wire})" + "," * (number < len(ports.members))
        lines.append(f"    {connection:<48} // {way}, {width} bit{'s' * (width > 1)}")
    return "".join(f"    {line}\n" for line in [*lines, ");"])


def export(config: CoreConfig, name: str | None = None) -> Exported:
    """A core with its interface as one Verilog module, by default named `unspeck_<filter>`."""
    return exported(top_of(config), name)


def exported(top: Top, name: str | None = None) -> Exported:
    config = top.config
    name = f"unspeck_{config.filter.identifier}" if name is None else name
    module = to_verilog(
        top,
        name,
        needless_zeros=False,
        port_attributes=vivado_attributes(top.signature),
    )
    waivers = _WAIVERS | (_CROSSING_WAIVERS if config.wrapping.has_crossing else {})
    off = "".join(f"/* verilator lint_off {kind} */  // {why}\n" for kind, why in waivers.items())
    on = "".join(f"/* verilator lint_on {kind} */\n" for kind in waivers)
    template = f"/* Instantiation template:\n{instance_template(config, name, top.signature)}*/\n"
    text = f"{_header(top, name)}\n{template}\n{_TIMESCALE}{off}{module}{on}"
    timing = top.latency_lines, top.latency_cycles, top.core.recovery_cycles
    return Exported(name, text, top.signature, *timing)
