"""The register map in SystemRDL 2.0."""

import json

from ..names import is_keyword
from ..registers import Field, register_map
from ..rtl.config import CoreConfig
from ..templates import MARK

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
