"""Turning a component into one flat Verilog-2005 module that a person can follow.

Yosys flattens the design and finds each register's enable and reset. `nets` then names the values,
`expressions` folds away those that are used once, and `module` lays out the text.
"""

import re
from collections.abc import Mapping

from amaranth.lib import wiring

from ..names import check_module_name
from .module import module_text
from .netlist import netlist_of


def to_verilog(
    component: wiring.Component,
    name: str,
    *,
    keep_ram_contents: bool = False,
    needless_zeros: bool = True,
    port_attributes: Mapping[str, Mapping[str, str]] | None = None,
) -> str:
    """The module's text: no path in it, and the same bytes on every run.

    A RAM's initial contents are left out unless asked for, as they would be most of the file. A
    memory with the `rom_style` attribute always keeps them.

    Without `needless_zeros`, a register that loads on every cycle has no initial zero. With one, a
    bit that only ever loads 1 is no constant, and synthesis merges all such bits into one
    flip-flop, whose net crosses the chip.
    """
    check_module_name(name)
    netlist = netlist_of(component, keep_ram_contents=keep_ram_contents)
    return module_text(netlist, name, port_attributes or {}, needless_zeros=needless_zeros)


def without_comments(verilog: str) -> str:
    """What the tools see of an exported core. Even a line's number can change the placement."""
    code = re.sub(r" *(//.*|/\*(?s:.*?)\*/)", "", verilog)
    return "".join(f"{line}\n" for line in code.splitlines() if line)
