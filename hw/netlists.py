"""Reading and mending the JSON netlists that Yosys writes for nextpnr."""

import re
from typing import Any

Module = dict[str, Any]

#: The six-input LUTs that each of AMD's cells takes, by a pattern for its type.
_AMD_LUTS = {
    r"LUT\d|INV|SRL|RAM(32|64)X1S": 1,
    r"RAM(32|64)X1D|RAM128X1S": 2,
    r"RAM(32|64)M|RAM128X1D|RAM256X1S": 4,
}


def count(module: Module, pattern: str) -> int:
    """The cells whose type starts with a match."""
    return sum(bool(re.match(pattern, cell["type"])) for cell in module["cells"].values())


def amd_luts(module: Module) -> int:
    return sum(luts * count(module, pattern) for pattern, luts in _AMD_LUTS.items())


def widen_luts(module: Module) -> None:
    """nextpnr has no delays for Gowin's LUT1 to LUT3, and so times no path through one."""
    for cell in module["cells"].values():
        if re.fullmatch("LUT[123]", cell["type"]):
            entries, table = 1 << int(cell["type"][-1]), cell["parameters"]["INIT"]
            cell["type"] = "LUT4"
            cell["parameters"]["INIT"] = table[-entries:].zfill(entries) * (16 // entries)


def free_carry_outputs(module: Module) -> None:
    """nextpnr spends two LUTs on an ECP5 chain's carry output, even if nothing reads it."""
    cells = module["cells"].values()
    read = {bit for port in module["ports"].values() for bit in port["bits"]}
    for cell in cells:
        read.update(*(bits for name, bits in cell["connections"].items() if name != "COUT"))
    for cell in cells:
        if cell["type"] == "CCU2C" and read.isdisjoint(cell["connections"]["COUT"]):
            cell["connections"]["COUT"] = ["x"]


def free_carry_inputs(module: Module) -> None:
    """Yosys ties low the carry input that a Nexus chain's first cell ignores; nextpnr refuses."""
    cells = module["cells"].values()
    low = {bit for cell in cells if cell["type"] == "VLO" for bit in cell["connections"]["Z"]}
    for cell in cells:
        if cell["type"] == "CCU2" and low.intersection(cell["connections"].get("CIN", ())):
            del cell["connections"]["CIN"]
