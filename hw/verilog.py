"""Turning a component into one flat Verilog-2005 module that other flows accept."""

import re
from collections.abc import Sequence

from amaranth.back import rtlil
from amaranth.lib import wiring

from .names import check_module_name, is_keyword
from .tools import run_yosys, scratch_folder
from .widths import techmap

# `proc` turns processes into assignments, which four-state simulators evaluate from time zero.
# `pmuxtree` spares a state machine the overlapping cases that linters warn of.
_SCRIPT = """
read_rtlil design.il
proc -norom
pmuxtree
flatten -noscopeinfo
{drop_contents}
opt_clean -purge
opt_expr -keepdc
opt_merge
opt_dff -keepdc
opt_clean -purge
techmap -map widths.v
setattr -unset src -unset hdlname -unset unused_bits -unset force_downto
opt_clean -purge
memory_collect
write_verilog design.v
"""
# Collecting a ROM moves its contents into its own cell, out of reach of `delete`.
_DROP_RAM_CONTENTS = "memory_collect a:rom_style; delete t:$meminit_v2"
_INITIAL_VALUE = re.compile(r"^(  reg .*?(\w+)) = (.*);$", re.MULTILINE)
_ESCAPED_NAME = re.compile(r"\\(\S+) ")


def to_verilog(component: wiring.Component, name: str, *, keep_ram_contents: bool = False) -> str:
    """The module's text: no path in it, and the same bytes on every run.

    A RAM's initial contents are left out unless asked for, as they would be most of the file. A
    memory with the `rom_style` attribute always keeps them.
    """
    check_module_name(name)
    with scratch_folder() as folder:
        (folder / "design.il").write_text(rtlil.convert(component, name=name, emit_src=False))
        (folder / "widths.v").write_text(techmap())
        drop_contents = "" if keep_ram_contents else _DROP_RAM_CONTENTS
        run_yosys(_SCRIPT.format(drop_contents=drop_contents), folder)
        text = (folder / "design.v").read_text()
    text = text[re.search(r"^module ", text, re.MULTILINE).start() :]  # type: ignore[union-attr]
    text = re.sub(r"^ *\(\* (unused_bits|init) .*\n", "", text, flags=re.MULTILINE)
    # Linters frown on an initial value in a declaration, and every FPGA tool takes this form.
    text = _INITIAL_VALUE.sub(r"\1;\n  initial \2 = \3;", _plain_names(text))
    return _ports_in_order(text, list(component.signature.members))


def without_needless_zeros(text: str) -> str:
    """Drop the initial zeros of registers that load on every cycle, and so never need them.

    With one, a bit that only ever loads 1 is no constant. Synthesis then merges all such bits into
    one flip-flop, whose net crosses the chip.
    """
    loaded = set(re.findall(r"always @\(posedge \w+\)\n +(\w+) <=", text))
    zero = r"  initial (\w+) = \d+'[hd]0+;\n"
    return re.sub(zero, lambda found: "" if found[1] in loaded else found[0], text)


def _plain_names(text: str) -> str:
    """Replace escaped hierarchical names, which some tools' constraints cannot refer to."""
    taken = set(re.findall(r"\w+", _ESCAPED_NAME.sub("", text)))
    plain = {}
    for escaped in dict.fromkeys(_ESCAPED_NAME.findall(text)):
        name = re.sub(r"[\W_]+", "_", escaped.removeprefix("core.")).strip("_")
        while name in taken or is_keyword(name) or not name[:1].isalpha():
            name = f"n_{name}"
        taken.add(name)
        plain[escaped] = name
    return _ESCAPED_NAME.sub(lambda match: plain[match[1]], text)


def _ports_in_order(text: str, order: Sequence[str]) -> str:
    header = re.match(r"module (\w+)\((.*?)\);", text, re.DOTALL)
    assert header is not None
    ports = re.findall(r"\w+", header[2])
    ports.sort(key=lambda port: order.index(port) if port in order else len(order))
    listed = ",\n".join(f"  {port}" for port in ports)
    return f"module {header[1]}(\n{listed}\n);{text[header.end() :]}"
