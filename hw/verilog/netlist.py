"""A component as a flat list of Yosys's word-level cells."""

import json
from dataclasses import dataclass
from typing import Any, NamedTuple

from amaranth.back import rtlil
from amaranth.lib import wiring

from ..tools import run_yosys, scratch_folder

#: A net's number, or a constant: "0", "1" or "x". The lowest bit is first.
Bit = int | str
Bits = list[Bit]

# `proc` turns processes into cells, so four-state simulators evaluate them from time zero.
# Without its own source, a submodule leaves that of its signals as it is.
_SCRIPT = """
read_rtlil design.il
proc -norom
pmuxtree
setattr -unset src t:top.*
setattr -set is_register 1 t:$*dff %co1:+[Q] w:* %i
flatten -noscopeinfo
{drop_contents}
opt_clean
opt_expr -keepdc
opt_merge
opt_dff -keepdc
opt_clean
memory_collect
write_json design.json
"""
# Collecting a ROM moves its contents into its own cell, out of reach of `delete`.
_DROP_RAM_CONTENTS = "memory_collect a:rom_style; delete t:$meminit_v2"


@dataclass(eq=False)
class Cell:
    name: str
    kind: str
    parameters: dict[str, str]
    attributes: dict[str, str]
    inputs: dict[str, Bits]
    outputs: dict[str, Bits]

    @property
    def is_register(self) -> bool:
        return self.kind.startswith("$") and "Q" in self.outputs

    @property
    def is_memory(self) -> bool:
        return self.kind == "$mem_v2"

    @property
    def is_operator(self) -> bool:
        return self.kind.startswith("$") and "Y" in self.outputs

    @property
    def source(self) -> str:
        return self.attributes.get("src", "")

    def number(self, parameter: str) -> int:
        return int(self.parameters.get(parameter) or "0", 2)

    def bits(self, parameter: str) -> Bits:
        return list(reversed(self.parameters[parameter]))


class Signal(NamedTuple):
    """A name that the design gives to some bits. Many may name the same ones."""

    name: str
    bits: Bits
    source: str = ""
    #: It is a register in its own submodule, and not that register as another one sees it.
    is_register: bool = False


class Port(NamedTuple):
    name: str
    direction: str
    bits: Bits


class Netlist(NamedTuple):
    ports: list[Port]
    cells: list[Cell]
    signals: list[Signal]
    initial: dict[Bit, Bit]


def _cell(name: str, entry: dict[str, Any], driven: set[Bit]) -> Cell:
    """Yosys does not know a vendor's primitives. A pin that nothing else drives is an output."""
    ways, pins = entry.get("port_directions", {}), entry["connections"]
    outputs = {
        pin: bits
        for pin, bits in pins.items()
        if (ways[pin] == "output" if pin in ways else driven.isdisjoint(bits))
    }
    inputs = {pin: bits for pin, bits in pins.items() if pin not in outputs}
    return Cell(name, entry["type"], entry["parameters"], entry["attributes"], inputs, outputs)


def netlist_of(component: wiring.Component, *, keep_ram_contents: bool) -> Netlist:
    with scratch_folder() as folder:
        (folder / "design.il").write_text(rtlil.convert(component, name="top"), encoding="utf-8")
        drop_contents = "" if keep_ram_contents else _DROP_RAM_CONTENTS
        run_yosys(_SCRIPT.format(drop_contents=drop_contents), folder)
        module = json.loads((folder / "design.json").read_bytes())["modules"]["top"]

    order = {name: number for number, name in enumerate(component.signature.members)}
    ports = [Port(name, each["direction"], each["bits"]) for name, each in module["ports"].items()]
    ports.sort(key=lambda port: order.get(port.name, len(order)))
    driven: set[Bit] = {"0", "1", "x"}
    driven.update(*(port.bits for port in ports if port.direction == "input"))
    for entry in module["cells"].values():
        ways = entry.get("port_directions", {})
        driven.update(*(entry["connections"][pin] for pin in ways if ways[pin] == "output"))

    signals, initial = [], dict[Bit, Bit]()
    for name, entry in module["netnames"].items():
        values = reversed(entry["attributes"].get("init", ""))
        initial |= {bit: value for bit, value in zip(entry["bits"], values) if value != "x"}
        if not entry["hide_name"]:
            known = entry["attributes"]
            signals.append(
                Signal(name, entry["bits"], known.get("src", ""), "is_register" in known)
            )
    cells = [_cell(name, entry, driven) for name, entry in module["cells"].items()]
    return Netlist(ports, cells, signals, initial)
