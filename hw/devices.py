"""The FPGAs that cores are measured on, and how Yosys and nextpnr are asked for each."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from unspeck.base.errors import InputError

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


#: How many tiles from an ECP5's block a register may be. A RAM takes two thirds of a cycle at
#: 1080p60, and a multiplier half.
_REACH = {"DP16KD": 24, "MULT18X18D": 18}


def _tile(cell: dict[str, Any]) -> complex:
    return complex(*map(int, re.findall(r"[XY](\d+)", cell["attributes"]["NEXTPNR_BEL"])[:2]))


def _tiles_apart(a: complex, b: complex) -> float:
    return abs((a - b).real) + abs((a - b).imag)


def pull_in_registers(module: Module) -> None:
    """In a placed ECP5 design, move each flip-flop that is too far from its RAM or multiplier.

    It goes to the nearest free slice within reach. Only one with no LUT, enable or reset of its own
    is moved, and only to a tile with no LUT RAM and no reset, so any such slice can hold it.
    """
    cells = list(module["cells"].values())
    flops = [cell for cell in cells if cell["type"] == "TRELLIS_FF"]
    barred = {_tile(c) for c in cells if c["type"] == "TRELLIS_RAMW" or c["connections"].get("LSR")}
    tiles = {_tile(cell) for cell in cells if cell["type"] == "TRELLIS_COMB"} - barred
    free = {(tile, letter) for tile in tiles for letter in "ABCD"}
    free -= {(_tile(cell), cell["attributes"]["NEXTPNR_BEL"][-5]) for cell in flops}
    blocks = {
        bit: cell
        for cell in cells
        if cell["type"] in _REACH
        for port, bits in cell["connections"].items()
        if re.fullmatch(r"DO[AB]\d+" if cell["type"] == "DP16KD" else r"[ABP]\d+", port)
        for bit in bits
    }
    for cell in flops:
        pins, own = cell["connections"], _tile(cell)
        block = next(filter(None, map(blocks.get, [*pins.get("M", ()), *pins["Q"]])), None)
        if not block or any(map(pins.get, ("DI", "CE", "LSR"))):
            continue
        centre, reach = _tile(block), _REACH[block["type"]]
        if _tiles_apart(own, centre) > reach:
            wanted = centre + (own - centre) * reach / _tiles_apart(own, centre)
            near = sorted((s for s in free if _tiles_apart(s[0], centre) <= reach), key=str)
            for tile, letter in sorted(near, key=lambda s: _tiles_apart(s[0], wanted))[:1]:
                free.remove((tile, letter))
                site = f"X{tile.real:.0f}/Y{tile.imag:.0f}/SLICE{letter}.FF0"
                cell["attributes"]["NEXTPNR_BEL"] = site


def invert_resets_in_slices(module: Module) -> None:
    """In a placed ECP5 design, use a slice's own inverter for each reset that is active low.

    Yosys spends a LUT on it, which the placer may put far from both ends. A tile's flip-flops
    share one reset, and its LUT RAM shares the inverter, so a tile with LUT RAM is left alone.
    """
    cells = list(module["cells"].values())
    barred = {_tile(cell) for cell in cells if cell["type"] == "TRELLIS_RAMW"}
    inverse_of = {
        cell["connections"]["F"][0]: cell["connections"]["D"]
        for cell in cells
        if cell["type"] == "TRELLIS_COMB"
        and cell["parameters"] == {"INITVAL": "0" * 8 + "1" * 8}
        and cell["connections"].get("F")
    }
    for cell in cells:
        for bit in cell["connections"].get("LSR", ()):
            if bit in inverse_of and _tile(cell) not in barred:
                cell["connections"]["LSR"], cell["parameters"]["LSRMUX"] = inverse_of[bit], "INV"


class Family(NamedTuple):
    name: str
    synthesis: str
    placer_flags: tuple[str, ...]
    #: nextpnr's names for the resources that are reported.
    cell: str
    ram: str
    multiplier: str
    cell_word: str
    #: Patterns for the types of Yosys's cells: the flip-flops, and those that take up a `cell`.
    flip_flops: str = "TRELLIS_FF"
    luts: str = "LUT4"
    #: What a module of the netlist needs before nextpnr takes it, or times all of it.
    mend: Callable[[Module], None] | None = None
    #: The extra that installs its nextpnr, if a plain install does not.
    extra: str = ""
    #: What its nextpnr has no delay for.
    untimed: str = ""

    @property
    def router(self) -> str | None:
        """The program, and the package that has it."""
        names = {"gowin": "himbaechel-gowin", "amd": None}
        name = names.get(self.name, self.name)
        return name and f"yowasp-nextpnr-{name}"


ICE40 = Family(
    *("ice40", "synth_ice40", (), "ICESTORM_LC", "ICESTORM_RAM", "ICESTORM_DSP", "logic cells"),
    flip_flops="SB_DFF",
    luts="SB_DFF",  # each LUT of the harness shares a cell with one
)
ECP5 = Family(
    *("ecp5", "synth_ecp5 -nowidelut", (), "TRELLIS_COMB", "DP16KD", "MULT18X18D", "LUTs"),
    mend=free_carry_outputs,
)
GW2A = Family(
    *("gowin", "synth_gowin -family gw2a -nowidelut", (), "LUT4", "BSRAM", "MULT18X18", "LUTs"),
    flip_flops="DFF",
    luts="LUT",
    mend=widen_luts,
    extra="gowin",
    untimed="reading block RAM, which takes 2.26 ns",
)
GW1N = GW2A._replace(synthesis="synth_gowin -family gw1n -nowidelut")
NEXUS = Family(
    *("nexus", "synth_nexus -nowidelut"),
    ("--router", "router1"),  # the usual router finds no way from the pin to the clock's buffer
    *("OXIDE_COMB", "OXIDE_EBR", "MULT18_CORE", "LUTs"),
    flip_flops="FD1",
    mend=free_carry_inputs,
    extra="nexus",
    untimed="the clock buffer",
)
AMD7 = Family(
    *("amd", "synth_xilinx -family xc7 -flatten", (), "LUT6", "RAMB18", "DSP48E1", "LUTs"),
    flip_flops="FD",
)


class Device(NamedTuple):
    name: str
    family: Family
    flags: tuple[str, ...]
    speed: int | None = None
    #: For a nextpnr that picks no pins itself, those of the harness: the text of `PINS_FILE`.
    pins: str = ""

    def __str__(self) -> str:
        return self.name if self.speed is None else f"{self.name} speed {self.speed}"


PINS_FILE = "pins.txt"


def _pins(form: str, *pins: object) -> str:
    ports = ("clock", "serial_in", "serial_out")
    return "".join(form.format(port=port, pin=pin) + "\n" for port, pin in zip(ports, pins))


def _gowin(name: str, family: Family, part: str, die: str, *pins: object) -> Device:
    flags = ("--device", part, "--vopt", f"family={die}", "--vopt", f"cst={PINS_FILE}")
    return Device(name, family, flags, pins=_pins('IO_LOC "{port}" {pin};', *pins))


DEVICES = {
    device.name: device
    for device in (
        Device("ice40-up5k", ICE40, ("--up5k", "--package", "sg48")),
        Device("ice40-hx8k", ICE40, ("--hx8k", "--package", "ct256")),
        *(Device(f"ecp5-{n}k", ECP5, (f"--{n}k", "--package", "CABGA381")) for n in (25, 45, 85)),
        _gowin("gowin-gw2a18", GW2A, "GW2A-LV18PG256C8/I7", "GW2A-18", "H11", "T3", "L16"),
        _gowin("gowin-gw1n9", GW1N, "GW1NR-LV9QN88PC6/I5", "GW1N-9C", 52, 3, 10),
        Device(
            "nexus-lifcl40",
            NEXUS,
            ("--device", "LIFCL-40-9BG400C", "--pdc", PINS_FILE),
            pins=_pins("ldc_set_location -site {{{pin}}} [get_ports {port}]", "L13", "G19", "E17"),
        ),
        Device("amd-7series", AMD7, ()),
    )
}
SPEEDS = (6, 7, 8)
DEFAULT_SPEED = 8


def find_device(name: str, speed: int | None = None) -> Device:
    if name not in DEVICES:
        raise InputError(f"there is no device {name!r}; choose from {', '.join(DEVICES)}")
    device = DEVICES[name]
    if device.family is not ECP5:
        if speed is not None:
            raise InputError(f"{name} has one speed grade; leave out speed")
        return device
    speed = DEFAULT_SPEED if speed is None else speed
    if speed not in SPEEDS:
        raise InputError(f"speed must be one of 6, 7, 8, not {speed!r}")
    return device._replace(flags=(*device.flags, "--speed", str(speed)), speed=speed)
