"""The text of a module: ports, declarations, the logic part by part, and the initial values."""

import json
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

from unspeck.base.errors import ToolError

from .expressions import Expressions, Reader, inverse, literal
from .netlist import Bits, Cell, Net, Netlist, Nets, Place

COLUMNS = 120
_CLOCK_PINS = ("CLK", "ARST", "RD_CLK", "WR_CLK")
_PORT_PINS = ("CLK", "EN", "ADDR", "DATA")
#: With this macro a ROM is an array with initial contents, and without it a `case` statement.
INITIAL_ROMS = "UNSPECK_INITIAL_ROMS"
_ROM_PREAMBLE = f"""\
// Each ROM is a case statement, which every FPGA and ASIC synthesiser reads. With {INITIAL_ROMS}
// it is an array with the same initial contents, so that two readers can share a block RAM.
`ifdef YOSYS
`ifndef {INITIAL_ROMS}
`define {INITIAL_ROMS}
`endif
`endif"""
#: How Amaranth's synchronisers name their stages, in a submodule whose name ends in `cdc`.
_SYNCHRONISER = re.compile(r"cdc_stage\d+$")
#: For Quartus, then Vivado: keep the stages together, and never retime, copy or merge them.
_SYNCHRONISER_ATTRIBUTES = [
    '(* altera_attribute = "-name SYNCHRONIZER_IDENTIFICATION FORCED" *)',
    '(* ASYNC_REG = "TRUE" *)',
]


class _Statement(NamedTuple):
    place: Place
    target: str
    lines: list[str]
    #: The event of the `always` block that it goes in.
    event: str = ""


def _in_order(place: Place, name: str) -> tuple[object, ...]:
    return place, [int(each) if each.isdigit() else each for each in re.split(r"(\d+)", name)]


def _span(width: int, low: int = 0) -> str:
    return f"[{low + width - 1}:{low}] " if width > 1 or low else ""


def _constant(value: str) -> str:
    """Yosys gives a number as its bits, and puts a space after text that looks like one."""
    if not re.fullmatch("[01]+", value):
        return json.dumps(re.sub("^([01xz]* *) $", r"\1", value))
    return str(int(value, 2)) if len(value) == 32 else literal(list(reversed(value)))


def _attributes(cell: Cell) -> list[str]:
    own = cell.attributes.keys() - {"src", "hdlname", "module_not_derived"}
    return [f"(* {name} = {_constant(cell.attributes[name])} *)" for name in sorted(own)]


def _is_rom(cell: Cell) -> bool:
    return cell.is_memory and not cell.number("WR_PORTS") and set(cell.bits("INIT")) != {"x"}


def _rom_forms(array: list[str], case: list[str]) -> list[str]:
    return [f"`ifdef {INITIAL_ROMS}", *array, *(["`else", *case] if case else []), "`endif"]


def _wrapped(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        if len(line) <= COLUMNS or '"' in line or "//" in line:
            yield line
        else:
            indent = " " * (len(line) - len(line.lstrip()) + 4)
            yield from textwrap.wrap(
                line,
                COLUMNS,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )


def _by_part(statements: Iterable[_Statement]) -> Iterator[str]:
    """Under a heading for each submodule, and for each Python module that made some of it."""
    ordered = sorted(statements, key=lambda each: _in_order(each.place, each.target))
    for part, members in groupby(ordered, lambda each: each.place[:2]):
        yield from ("", f"  // {': '.join(filter(None, part)) or 'ports'}")
        for event, block in groupby(members, lambda each: each.event):
            lines = [line for statement in block for line in statement.lines]
            if event:
                lines = [f"always @({event}) begin", *(f"  {line}" for line in lines), "end"]
            yield from (f"  {line}" for line in lines)


class _Writer:
    def __init__(self, netlist: Netlist) -> None:
        self._netlist, self._nets = netlist, Nets(netlist)
        self._blocks = {
            cell: self._nets.claim(cell.name)
            for cell in netlist.cells
            if not (cell.is_operator or cell.is_register)
        }
        self._code = Expressions(self._nets, self._readers())
        self.roms = [cell for cell in self._blocks if _is_rom(cell)]
        self._rom_address = self._nets.claim("rom_address")

    def _target(self, cell: Cell) -> tuple[str, Place]:
        if cell in self._blocks:
            return self._blocks[cell], Place.of(cell.name, cell.source)
        found = self._nets.find(cell.outputs["Q"][0])
        assert found is not None
        return found[0].name, found[0].place

    def _readers(self) -> Iterator[Reader]:
        for cell in self._netlist.cells:
            for pin, bits in () if cell.is_operator else cell.inputs.items():
                ports = cell.number(f"{pin[:2]}_PORTS") if cell.is_memory else 1
                for each in _shares(bits, ports):
                    each = each[:1] if pin == "WR_EN" else each
                    yield Reader(each, *self._target(cell), needs_name=pin in _CLOCK_PINS)
        for port in self._netlist.ports:
            if port.direction == "output":
                yield Reader(port.bits, port.name, Place())

    def _text(self, bits: Bits) -> str:
        return self._code.of(bits).code

    def _condition(self, cell: Cell, pin: str) -> str:
        text = self._code.of(cell.inputs[pin])
        return (text if cell.number(f"{pin}_POLARITY") else inverse(text)).code

    def _edge(self, cell: Cell, pin: str) -> str:
        edge = "posedge" if cell.number(f"{pin}_POLARITY") else "negedge"
        return f"{edge} {self._text(cell.inputs[pin])}"

    def _register(self, cell: Cell) -> _Statement:
        pins, target = cell.inputs, self._text(cell.outputs["Q"])
        event, lines = self._edge(cell, "CLK"), [f"{target} <= {self._text(pins['D'])};"]
        enable = f"if ({self._condition(cell, 'EN')})" if "EN" in pins else ""
        if enable and cell.kind != "$sdffce":
            lines, enable = [f"{enable} {lines[0]}"], ""
        for pin in {"SRST", "ARST"} & pins.keys():
            reset = f"{target} <= {literal(cell.bits(f'{pin}_VALUE'))};"
            lines = [f"if ({self._condition(cell, pin)}) {reset}", f"else {lines[0]}"]
        if enable:
            lines = [f"{enable} begin", *(f"  {line}" for line in lines), "end"]
        event += f" or {self._edge(cell, 'ARST')}" if "ARST" in pins else ""
        return _Statement(self._target(cell)[1], target, lines, event)

    def _memory(self, cell: Cell) -> _Statement:
        name, place = self._target(cell)
        lines = self._ports(cell, f"{name}[{{}}]")
        if _is_rom(cell):
            lines = _rom_forms(lines, self._ports(cell, f"{name}({{}})"))
        return _Statement(place, name, lines)

    def _ports(self, cell: Cell, word: str) -> list[str]:
        """Each port has a block to itself, which is the form that every tool infers a RAM from."""
        name, lines = self._blocks[cell], []
        if "1" in cell.parameters["RD_TRANSPARENCY_MASK"]:
            raise ToolError(f"{name} has a transparent read port, which cannot be exported")
        pins = cell.inputs | cell.outputs
        for way in ("WR", "RD"):
            each = (
                _shares(pins[f"{way}_{pin}"], cell.number(f"{way}_PORTS")) for pin in _PORT_PINS
            )
            for is_clocked, clock, enable, address, data in zip(
                cell.bits(f"{way}_CLK_ENABLE"), *each
            ):
                if len(set(enable)) > 1:
                    raise ToolError(f"{name} has byte enables, which cannot be exported")
                sides = [self._text(data), word.format(self._text(address) if address else "1'b0")]
                if is_clocked == "0":
                    lines.append(f"assign {' = '.join(sides)};")
                    continue
                when = "" if enable[0] == "1" else f"if ({self._text(enable[:1])}) "
                lines.append(f"always @(posedge {self._text(clock)})")
                lines.append(f"  {when}{' <= '.join(sides[::-1] if way == 'WR' else sides)};")
        return lines

    def _case_function(self, cell: Cell) -> list[str]:
        """A ROM's word as a function of its address. The commonest word is the default."""
        name, bits = self._blocks[cell], max(cell.number("ABITS"), 1)
        words = [literal(each) for each in _shares(cell.bits("INIT"), cell.number("SIZE"))]
        [(commonest, _)] = Counter(words).most_common(1)
        items = [f"{bits}'d{n}:{name}={w};" for n, w in enumerate(words) if w != commonest]
        address = f"input {_span(bits)}{self._rom_address}"
        return [
            f"function {_span(cell.number('WIDTH'))}{name}({address});",
            f"  case ({self._rom_address})",
            f"    {' '.join([*items, f'default:{name}={commonest};'])}",
            "  endcase",
            "endfunction",
        ]

    def _primitive(self, cell: Cell) -> _Statement:
        name, place = self._target(cell)
        values = ", ".join(f".{key}({_constant(value)})" for key, value in cell.parameters.items())
        pins = (f".{pin}({self._text(bits)})" for pin, bits in (cell.inputs | cell.outputs).items())
        first = " ".join([cell.kind, *[f"#({values})"] * bool(values), name, "("])
        return _Statement(place, name, [*_attributes(cell), first, f"  {', '.join(pins)}", ");"])

    def logic(self) -> Iterator[_Statement]:
        for net, width in self._code.wires.items():
            line = f"assign {net.name} = {self._code.definition(net, 0, width).code};"
            yield _Statement(net.place, net.name, [line])
        for cell in self._netlist.cells:
            if cell.is_register:
                yield self._register(cell)
            elif not cell.is_operator:
                yield self._memory(cell) if cell.is_memory else self._primitive(cell)
        for name, direction, bits in self._netlist.ports:
            if direction == "output":
                yield _Statement(Place(), name, [f"assign {name} = {self._text(bits)};"])

    def declarations(self) -> Iterator[_Statement]:
        # Vivado reads a case statement's `rom_style` from the register that it loads.
        rom_outputs = {
            bit: [each for each in _attributes(cell) if "rom_style" in each]
            for cell in self.roms
            for bit in cell.outputs["RD_DATA"]
        }

        def declared(net: Net, width: int) -> _Statement:
            line = f"{'reg' if net.is_register else 'wire'} {_span(width, net.low)}{net.name};"
            source = f"  // line {net.place.line}" if net.place.line else ""
            is_synchroniser = net.is_register and _SYNCHRONISER.search(net.name)
            marks = (
                _SYNCHRONISER_ATTRIBUTES if is_synchroniser else rom_outputs.get(net.bits[0], [])
            )
            return _Statement(net.place, net.name, [*marks, line + source])

        yield from (declared(net, len(net.bits)) for net in self._nets.stored)
        yield from (declared(net, width) for net, width in self._code.wires.items())
        for cell, name in self._blocks.items():
            if cell.is_memory:
                line = f"reg [{cell.number('WIDTH') - 1}:0] {name} [0:{cell.number('SIZE') - 1}];"
                lines = [*_attributes(cell), line]
                lines = _rom_forms(lines, []) if _is_rom(cell) else lines
                yield _Statement(self._target(cell)[1], name, lines)

    def tables(self) -> Iterator[str]:
        for bits, name in sorted(self._code.tables.items()):
            yield f"  localparam {_span(len(bits))}{name} = {literal(list(bits))};"

    def initial_values(self, needless_zeros: bool) -> Iterator[str]:
        for cell in self._netlist.cells:
            values = [self._netlist.initial.get(bit, "x") for bit in cell.outputs.get("Q", ())]
            is_needless = cell.kind == "$dff" and "1" not in values
            if set(values) - {"x"} and (needless_zeros or not is_needless):
                yield f"  initial {self._text(cell.outputs['Q'])} = {literal(values)};"

    def contents(self) -> Iterator[str]:
        for cell, name in self._blocks.items():
            words = _shares(cell.bits("INIT"), cell.number("SIZE")) if cell.is_memory else []
            given = [f"{name}[{n}]={literal(w)};" for n, w in enumerate(words) if set(w) != {"x"}]
            lines = ["initial begin", f"  {' '.join(given)}", "end"] if given else []
            lines = _rom_forms(lines, self._case_function(cell)) if _is_rom(cell) else lines
            yield from (f"  {line}" for line in lines)


def _shares(bits: Bits, count: int) -> list[Bits]:
    size = len(bits) // max(count, 1)
    return [bits[n * size : (n + 1) * size] for n in range(count)]


def module_text(
    netlist: Netlist,
    name: str,
    port_attributes: Mapping[str, Mapping[str, str]],
    *,
    needless_zeros: bool,
) -> str:
    writer = _Writer(netlist)
    logic = list(_by_part(writer.logic()))
    lines = [_ROM_PREAMBLE] if writer.roms else []
    lines += [f"module {name}(", ",\n".join(f"  {port.name}" for port in netlist.ports), ");"]
    for port, direction, bits in netlist.ports:
        lines += [
            f'  (* {key} = "{text}" *)' for key, text in port_attributes.get(port, {}).items()
        ]
        lines.append(f"  {direction} {_span(len(bits))}{port};")
    sections = {
        "Truth tables": list(writer.tables()),
        "Signals, each with the line of the source that makes it": _by_part(writer.declarations()),
        "Logic": logic,
        "Values at power-up": sorted(writer.initial_values(needless_zeros)),
        "Contents of memories": list(writer.contents()),
    }
    for title, body in sections.items():
        lines += ["", f"  // ==== {title} ====", *_wrapped(body)] if body else []
    return "\n".join([*lines, "endmodule", ""])
