"""A design as Yosys flattens it, and its nets as the Amaranth source names them."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from amaranth.back import rtlil
from amaranth.lib import wiring

from ..names import is_keyword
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


#: Levels of the hierarchy that nearly every name would start with.
_TAKEN_AS_READ = re.compile(r"^((core|late|datapath)\.)*")


class Place(NamedTuple):
    """Where a signal was made: the submodule, the Python module and the line."""

    instance: str = ""
    module: str = ""
    line: int = 0

    @classmethod
    def of(cls, name: str, source: str) -> "Place":
        found = re.search(r"(\w+)[\\/]+(\w+)\.py:(\d+)", source, re.ASCII)
        instance = _plain(_TAKEN_AS_READ.sub("", name).rpartition(".")[0])
        return cls(instance, f"{found[1]}.{found[2]}", int(found[3])) if found else cls(instance)


@dataclass(eq=False)
class Net:
    """Bits that one name stands for. An operator's result has no name if it is folded away."""

    bits: Bits
    name: str = ""
    place: Place = Place()  # noqa: RUF009
    is_register: bool = False
    operator: Cell | None = None
    #: The index of its first bit.
    low: int = 0
    #: The name of some of its bits, such as an adder's carry.
    hint: str = ""


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", re.sub(r"\$\d+|\$", "_", name), flags=re.ASCII).strip("_")


def _is_anonymous(name: str) -> bool:
    return bool(re.search(r"(^|\.)\$(signal|like|\d)", name))


def _next_to_each_other(entries: Iterable[tuple[int, Bit]]) -> Iterator[tuple[int, Bits]]:
    for _, run in groupby(enumerate(sorted(entries)), lambda each: each[1][0] - each[0]):
        indices, bits = zip(*(entry for _, entry in run))
        yield indices[0], list(bits)


class Nets:
    """Finds the net of any bit."""

    def __init__(self, netlist: Netlist) -> None:
        self._taken = {port.name for port in netlist.ports}
        self._ports = frozenset(self._taken)
        self._owners: dict[Bit, tuple[Net, int]] = {}
        self._names: dict[Bit, list[tuple[Signal, int]]] = defaultdict(list)
        for signal in netlist.signals:
            for index, bit in enumerate(signal.bits):
                self._names[bit].append((signal, index))
        for port in netlist.ports:
            if port.direction != "output":
                self._own(Net(port.bits, port.name))
        #: The outputs of registers, memories and primitives.
        self.stored = list(self._stored(cell for cell in netlist.cells if not cell.is_operator))
        self.results = [self._result(cell) for cell in netlist.cells if cell.is_operator]

    def find(self, bit: Bit) -> tuple[Net, int] | None:
        """A bit's net and its place there, or None for a constant."""
        return self._owners.get(bit)

    def claim(self, wish: str) -> str:
        """A plain identifier like this one, which nothing else has."""
        base = _plain(_TAKEN_AS_READ.sub("", wish))
        base = base if base[:1].isalpha() and not is_keyword(base) else f"n_{base}"
        name, number = base, 1
        while name in self._taken:
            name, number = f"{base}_{number + 1}", number + 1
        self._taken.add(name)
        return name

    def _own(self, net: Net) -> Net:
        self._owners |= {bit: (net, index) for index, bit in enumerate(net.bits)}
        return net

    def _best_name(self, bit: Bit, bits: Bits) -> tuple[Signal, int] | None:
        def rank(entry: tuple[Signal, int]) -> tuple[object, ...]:
            name, own, _, is_register = entry[0]
            misfit = len(set(own).symmetric_difference(bits))
            is_member = "__" in name or name in self._ports
            return _is_anonymous(name), not is_register, misfit, is_member, -name.count("."), name

        return min(self._names[bit], key=rank, default=None)

    def _stored(self, cells: Iterable[Cell]) -> Iterator[Net]:
        """Yosys cuts a register where its bits have other enables. Here it is whole again."""
        groups: dict[tuple[str, str, bool], list[tuple[int, Bit]]] = defaultdict(list)
        for cell in cells:
            for pin, bits in cell.outputs.items():
                ports = cell.number("RD_PORTS") if cell.is_memory else 1
                size = len(bits) // ports
                for index, bit in enumerate(bits):
                    port = index // size
                    found = self._best_name(bit, bits[port * size :][:size])
                    signal, index = found or (Signal(f"{cell.name}_{pin}", []), index)
                    is_clocked = cell.is_memory and cell.bits("RD_CLK_ENABLE")[port] == "1"
                    key = signal.name, signal.source, cell.is_register or is_clocked
                    groups[key].append((index, bit))
        for (name, source, is_register), entries in sorted(groups.items()):
            runs = list(_next_to_each_other(entries))
            wish = f"{name}_reg" if _TAKEN_AS_READ.sub("", name) in self._ports else name
            for low, bits in runs:
                own = self.claim(wish + f"_from{low}" * (len(runs) > 1))
                yield self._own(Net(bits, own, Place.of(name, source), is_register, low=low))

    def _result(self, cell: Cell) -> Net:
        """A signal names it if it holds its low bits and no others."""
        net = Net(bits := cell.outputs["Y"], operator=cell)
        for signal, _ in filter(None, (self._best_name(bit, bits) for bit in (bits[0], bits[-1]))):
            own = [bit for bit in dict.fromkeys(signal.bits) if isinstance(bit, int)]
            if (
                set(own) <= set(bits)
                and not _is_anonymous(signal.name)
                and signal.name not in self._ports
            ):
                net.place = Place.of(signal.name, signal.source)
                net.name, net.hint = signal.name * (own == bits[: len(own)]), signal.name
                break
        return self._own(net)
