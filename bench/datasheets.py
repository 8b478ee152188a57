"""The tables of a core's datasheet, from its declaration, its Verilog and the routed rows."""

import re
from typing import Any

from unspeck import FILTERS
from unspeck.hw import CoreConfig
from unspeck.hw.registers import FIRST_OPTION, NAME, register_map
from unspeck.model.options import Option
from unspeck.sim.design import Design
from unspeck.sim.sampling import default_config

from . import route
from .markdown import table
from .performance import routed_rows, with_footnote


def _option_row(option: Option) -> list[object]:
    limits = option.limits and "{} to {}".format(*option.limits(8))
    if option.limits and option.limits(8) != option.limits(16):
        limits = f"{option.limits(8)[0]} to `--bits`" if option.limits(16)[1] == 16 else limits
    values = "on or off" if option.is_switch else limits or ", ".join(map(str, option.choices))
    default = ("off", "on")[bool(option.default)] if option.is_switch else option.default_for(8)
    default = "`--bits`" if (default, option.default_for(16)) == (8, 16) else default
    when = "at run time" if option.runtime else "at export"
    when += ", with registers or a number at export" * option.optional
    return [f"`{option.flag}`", values, default, when, option.help]


def options(name: str) -> str:
    rows = map(_option_row, FILTERS[name].options)
    return table(["option", "values at 8 bits", "default", "set", "meaning"], rows)


def ports(name: str) -> str:
    verilog = Design.exported(default_config(name)).files["core.v"]
    groups: dict[tuple[str, str], list[str]] = {}
    for port, way, bits in re.findall(r"\.(\w+)\(.*// (in|out), (\d+) bit", verilog):
        groups.setdefault((way, bits), []).append(f"`{port}`")
    rows = ([way, bits, ", ".join(each)] for (way, bits), each in groups.items())
    return table(["direction", "bits", "ports"], sorted(rows, key=lambda r: (r[0], int(r[1]))))


def registers(name: str) -> str:
    """Those that not every core has."""
    more: dict[str, Any] = {"axi_lite": True, **({"learn": 4096} if name == "sensor" else {})}
    return _registers(CoreConfig.make(name, **more), CoreConfig.make("median"))


def camera_registers() -> str:
    """Those that the options for a camera add."""
    camera = CoreConfig.make("median", interface="video", crop=True, axi_lite=True, corrections=512)
    return _registers(camera, CoreConfig.make("median"))


def _registers(config: CoreConfig, plain: CoreConfig) -> str:
    every = {(r.offset, f.name) for r in register_map(plain) for f in r.fields}
    rows = [
        [
            f"0x{register.offset:02X}",
            f"`{field.name}`",
            f"{field.low + field.bits - 1}:{field.low}",
            field.access,
            field.reset,
            "as the option" if FIRST_OPTION <= register.offset < NAME else field.help,
        ]
        for register in register_map(config)
        for field in register.fields
        if (register.offset, field.name) not in every
    ]
    head = ["offset", "field", "bits", "access", "after reset", "meaning"]
    return table(head, rows) if rows else "It has no others."


def cost(name: str) -> str:
    rows = (row for row in routed_rows(route.results()) if re.match(f"`{name}[ `]", str(row[0])))
    head = ["core", "device", "MHz", "cells", "flip-flops", "RAMs", "latency, lines + cycles"]
    return with_footnote(table(head, ([*row[:3], *row[4:7], row[8]] for row in rows)))
