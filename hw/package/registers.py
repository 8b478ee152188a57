"""A core's register map in SystemRDL 2.0, and its component and registers as a VHDL package."""

import json
import re

from ..export import Exported, ports_of
from ..names import is_keyword
from ..registers import Field, register_map
from ..rtl.config import CoreConfig
from ..tools import MARK

_ACCESS = {
    "ro": "sw = r; hw = w;",
    "rw": "sw = rw; hw = r;",
    "w1c": "sw = rw; hw = r; hwset; onwrite = woclr;",
    "wo": "sw = w; hw = r;",
}


def portable(name: str) -> str:
    """A register's or field's name that generators of SystemVerilog and UVM can use as it is."""
    return name + "_" * is_keyword(name)


def _field(field: Field) -> str:
    access = _ACCESS[field.access] + " singlepulse;" * (field.access == "wo" and field.bits == 1)
    access += " swacc; donttest;" * field.pops
    place = f"[{field.low + field.bits - 1}:{field.low}] = 0x{field.reset:X}"
    name = portable(field.name)
    return f"        field {{ desc = {json.dumps(field.help)}; {access} }} {name}{place};"


def systemrdl(config: CoreConfig, name: str) -> str:
    lines = [
        f"// {MARK}",
        # The backslash is not part of the name. It lets that be one of the language's words.
        f"addrmap \\{name} {{",
        '    desc = "Writes take effect at the next start of frame.";',
        "    littleendian;",
        "    default regwidth = 32;",
    ]
    for register in register_map(config):
        lines += ["", "    reg {", *map(_field, register.fields)]
        lines.append(f"    }} {portable(register.name)} @ 0x{register.offset:02X};")
    return "\n".join([*lines, "};", ""])


# The reserved words of VHDL-2019, and the names that the package itself needs to see.
_TAKEN = """
abs access after alias all and architecture array assert assume assume_guarantee attribute begin
block body buffer bus case component configuration constant context cover default disconnect downto
else elsif end entity exit fairness file for force function generate generic group guarded if impure
in inertial inherit inout is label library linkage literal loop map mod nand new next nor not null
of on open or others out package parameter port postponed private procedure process property
protected pure range record register reject release rem report restrict restrict_guarantee return
rol ror select sequence severity shared signal sla sll sra srl strong subtype then to transport type
unaffected units until use variable view vmode vpkg vprop vunit wait when while with xnor xor
ieee natural std std_logic std_logic_vector work
"""


def _identifier(name: str) -> str:
    """Any other Verilog name is written as an extended identifier, which keeps its spelling."""
    is_plain = (
        re.fullmatch(r"[a-z](_?[a-z0-9])*", name.lower()) and name.lower() not in _TAKEN.split()
    )
    return name if is_plain else f"\\{name}\\"


def _constants(config: CoreConfig, prefix: str) -> list[str]:
    word, lines = "std_logic_vector(31 downto 0)", []
    for register in register_map(config):
        stem = f"constant {prefix}_{register.name.upper()}"
        lines += ["", f"{stem}_OFFSET : natural := 16#{register.offset:02X}#;"]
        lines.append(f'{stem}_RESET : {word} := x"{register.reset:08X}";')
        for field in register.fields:
            stem = f"constant {prefix}_{register.name_of(field).upper()}"
            lines.append(f"-- {field.access}: {field.help}")
            lines.append(f"{stem}_SHIFT : natural := {field.low};")
            lines.append(f'{stem}_MASK : {word} := x"{field.mask:08X}";')
    return lines


def vhdl_package(config: CoreConfig, core: Exported) -> str:
    plain = re.sub("_+", "_", core.name).rstrip("_")
    ports = ";\n".join(
        f"      {_identifier(name)} : {way} std_logic"
        + f"_vector({bits - 1} downto 0)" * (bits > 1)
        for name, way, bits in ports_of(core.ports)
    )
    constants = _constants(config, plain.upper()) if config.axi_lite else []
    lines = [
        f"-- {MARK}",
        f"-- The Verilog module {core.name}, for a design in VHDL. Add both files to the project.",
        "library ieee;",
        "use ieee.std_logic_1164.all;",
        "",
        f"package {plain}_pkg is",
        f"  component {_identifier(core.name)} is",
        f"    port (\n{ports}\n    );",
        "  end component;",
        *(f"  {line}".rstrip() for line in constants),
        "end package;",
    ]
    return "\n".join(lines) + "\n"
