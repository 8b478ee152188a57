"""Synthesis, placement and routing of one Verilog module inside a measuring harness."""

import json
import re
import statistics
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth.hdl import Shape
from amaranth.lib import wiring

from unspeck.base.errors import UnspeckError
from unspeck.base.threads import count_from

from .devices import (
    ICE40,
    PINS_FILE,
    Device,
    Family,
    Module,
    amd_luts,
    count,
    invert_resets_in_slices,
    pull_in_registers,
)
from .tools import find_tool, run_tool, run_yosys, tool_failure
from .verilog import without_comments

NETLIST = "netlist.json"
#: With more cells than this, each round of the usual placer takes minutes.
LARGE_DESIGN = 55_000


class DoesNotFit(UnspeckError):
    """A design needs more of some resource than its device has."""

    def __init__(self, message: str, *, lacks_ram: bool) -> None:
        super().__init__(message)
        self.lacks_ram = lacks_ram


@dataclass(frozen=True)
class Routed:
    """What a module takes, less the harness, and the clock rate in MHz for each placer seed."""

    cells: int
    flip_flops: int
    rams: int
    multipliers: int
    available_cells: int
    available_rams: int
    mhz_by_seed: dict[int, float]

    @property
    def mhz(self) -> float:
        return statistics.median(self.mhz_by_seed.values())


def harness(name: str, signature: wiring.Signature) -> str:
    """A three-pin module that puts a register on each port of module `name`, but its clocks."""
    used = {wiring.In: 0, wiring.Out: 0}
    connections = []
    for port, member in signature.members.items():
        if port.endswith("clk"):
            connections.append(f".{port}(clock)")
        else:
            bus, low = "driven" if member.flow == wiring.In else "seen", used[member.flow]
            used[member.flow] += Shape.cast(member.shape).width
            connections.append(f".{port}({bus}[{used[member.flow] - 1}:{low}])")
    inputs, outputs = used[wiring.In], used[wiring.Out]
    return f"""
module harness(input clock, input serial_in, output serial_out);
  reg [{inputs - 1}:0] driven;
  wire [{outputs - 1}:0] seen;
  reg [{outputs - 1}:0] caught, folded;
  always @(posedge clock) begin
    driven <= {{driven[{inputs - 2}:0], serial_in}};
    caught <= seen;
    folded <= {{folded[{outputs - 2}:0], 1'b0}} ^ caught;
  end
  assign serial_out = folded[{outputs - 1}];
  {name} measured({", ".join(connections)});
endmodule
"""


def _placer(module: Module) -> tuple[str, ...]:
    """The usual placer may leave an ECP5's multiplier half a chip away from its registers."""
    is_hard = len(module["cells"]) > LARGE_DESIGN or count(module, "MULT18X18D")
    return ("--placer", "static") if is_hard else ()


def _nextpnr(device: Device, folder: Path, *flags: str, netlist: str = NETLIST) -> str:
    """Run it, and return what it printed. A design that is too big raises `DoesNotFit`."""
    family, tool = device.family, str(device.family.router)
    command = [tool, *device.flags, "--json", netlist, "--timing-allow-fail", *flags]
    result = run_tool(command, folder, check=False)
    words = {family.ram: "block RAMs", family.cell: family.cell_word}
    words |= dict.fromkeys(("TRELLIS_FF", "DFF", "OXIDE_FF"), "flip-flops")
    words[family.multiplier] = "multipliers"
    usage = _usage(result.stdout)
    for resource, word in words.items():
        used, available = usage.get(resource, (0, 0))
        if used > available:
            message = f"it needs {used:,} {word} and {device.name} has {available:,}"
            raise DoesNotFit(message, lacks_ram=resource == family.ram)
    if result.returncode and re.search(r"[Uu]nable to (find|place)|[Ff]ailed to", result.stdout):
        used, available = usage[family.cell]
        message = f"its {used:,} {family.cell_word} cannot be placed in the {available:,} there"
        raise DoesNotFit(message, lacks_ram=False)
    if result.returncode:
        raise tool_failure(tool, result.stdout)
    return result.stdout


def _placed_twice(
    name: str, device: Device, folder: Path, flags: tuple[str, ...], file: str
) -> str:
    """Write the design as the static placer places it round the blocks of a first placement.

    That placer moves RAMs and multipliers to their rows only after the logic has settled, and so
    may leave one 40 columns from its registers. A second run settles the logic round them.
    """

    def placed(netlist: str) -> dict[str, Any]:
        _nextpnr(device, folder, *flags, "--no-route", "--write", file, netlist=netlist)
        return dict(json.loads((folder / file).read_text()))

    (first,) = placed(NETLIST)["modules"].values()
    netlist = json.loads((folder / NETLIST).read_text())
    for cell_name, cell in netlist["modules"][name]["cells"].items():
        if cell["type"] in (device.family.ram, device.family.multiplier):
            attributes = first["cells"][f"measured.{cell_name}"]["attributes"]
            cell["attributes"]["BEL"] = attributes["NEXTPNR_BEL"]
    (folder / file).write_text(json.dumps(netlist))
    second = placed(file)
    for improve in (pull_in_registers, invert_resets_in_slices):
        improve(*second["modules"].values())
    (folder / file).write_text(json.dumps(second))
    return file


def _usage(log: str) -> dict[str, tuple[int, int]]:
    rows = re.findall(r"^Info:\s+(\w+):\s+(\d+)/\s*(\d+)\s+\d+%", log, re.MULTILINE)
    return {name: (int(used), int(available)) for name, used, available in rows}


def synthesise(
    verilog: str, name: str, signature: wiring.Signature, family: Family, folder: Path
) -> None:
    """Write the netlist of module `name` and its harness into `folder`."""
    if family is ICE40 and 'ram_style = "distributed"' in verilog:
        raise DoesNotFit("it needs LUT RAM, which an iCE40 lacks", lacks_ram=False)
    (folder / "core.v").write_text(without_comments(verilog))
    (folder / "harness.v").write_text(harness(name, signature))
    written = f"-json {NETLIST}" if family.router else f"\nwrite_json {NETLIST}"
    # The module stays whole, so that none of it is optimised away or mixed with the harness.
    run_yosys(
        "read_verilog core.v harness.v\n"
        f"setattr -mod -set keep_hierarchy 1 {name}\n"
        f"{family.synthesis} -top harness {written}\n",
        folder,
    )
    if family.mend:
        netlist = json.loads((folder / NETLIST).read_text())
        for module in (name, "harness"):
            family.mend(netlist["modules"][module])
        (folder / NETLIST).write_text(json.dumps(netlist))


def check_router(family: Family) -> None:
    """So that a missing tool is found before a long synthesis."""
    if family.router and family.extra:
        find_tool(family.router, f"install it with: pip install 'unspeck[{family.extra}]'")


def _unrouted(module: Module, family: Family) -> Routed:
    """The size alone, for a family that no open tool routes. Nothing is known to be available."""
    rams = count(module, "RAMB18") + 2 * count(module, "RAMB36")
    flip_flops, multipliers = count(module, family.flip_flops), count(module, family.multiplier)
    return Routed(amd_luts(module), flip_flops, rams, multipliers, 0, 0, {})


def place_and_route(
    name: str,
    device: Device,
    folder: Path,
    *,
    seeds: Iterable[int] = (1, 2, 3),
    progress: Callable[[str], object] = lambda doing: None,
) -> Routed:
    """Measure module `name` of the netlist in `folder`. With no seeds, only pack it."""
    family = device.family
    modules = json.loads((folder / NETLIST).read_text())["modules"]
    if family.router is None:
        return _unrouted(modules[name], family)
    overhead = count(modules["harness"], family.luts)
    if device.pins:
        (folder / PINS_FILE).write_text(device.pins)

    def route(seed: int) -> tuple[float, str]:
        report = f"report{seed}.json"
        flags: tuple[str, ...] = ("--freq", "148.5", "--seed", str(seed), *family.placer_flags)
        flags, netlist = flags + _placer(modules[name]), NETLIST
        if _placer(modules[name]):
            netlist = _placed_twice(name, device, folder, flags, f"placed{seed}.json")
            flags += ("--no-pack", "--no-place")
        flags += ("--report", report, "--log", f"nextpnr{seed}.log")
        log = _nextpnr(device, folder, *flags, netlist=netlist)
        clocks = json.loads((folder / report).read_text())["fmax"].values()
        progress(f"routed seed {seed}")
        return round(min(clock["achieved"] for clock in clocks), 2), log

    progress("placing and routing")
    seeds = list(seeds)
    # The static placer searches without end for room that a device does not have.
    packed = _nextpnr(device, folder, "--pack-only") if _placer(modules[name]) or not seeds else ""
    with ThreadPoolExecutor(count_from("UNSPECK_JOBS")) as pool:
        runs = list(pool.map(route, seeds))
    usage = _usage(packed or runs[0][1])
    return Routed(
        cells=usage[family.cell][0] - overhead,
        flip_flops=count(modules[name], family.flip_flops),
        rams=usage[family.ram][0],
        multipliers=usage.get(family.multiplier, (0, 0))[0],
        available_cells=usage[family.cell][1],
        available_rams=usage[family.ram][1],
        mhz_by_seed={seed: mhz for seed, (mhz, _) in zip(seeds, runs)},
    )
