"""From a board's top module to a packed bitstream that meets timing, with the YoWASP tools."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from amaranth import Elaboratable
from amaranth.vendor import LatticeECP5Platform

from unspeck.base.errors import UnspeckError
from unspeck.hw.devices import ECP5, ICE40, Family
from unspeck.hw.synthesis import DoesNotFit
from unspeck.hw.tools import run_tool, scratch_folder, tool_failure

from .board import Board

SEEDS = (1, 2, 3)
# Closer to full than this, nextpnr may search for hours before it gives up.
FULLEST = 0.92


class MissesTiming(UnspeckError):
    """No placement of a design reaches its clock rate."""


class Usage(NamedTuple):
    used: int
    available: int

    def __str__(self) -> str:
        return f"{self.used:,} of {self.available:,}"


class Clock(NamedTuple):
    """In MHz: the rate that it runs at, and the most that nextpnr's timing analysis allows."""

    constraint: float
    achieved: float

    def __str__(self) -> str:
        return f"{self.constraint:.4g} MHz (up to {self.achieved:.1f})"


class Bitstream(NamedTuple):
    content: bytes
    cells: Usage
    rams: Usage
    clocks: list[Clock]


def family_of(board: Board) -> Family:
    return ECP5 if issubclass(board.platform, LatticeECP5Platform) else ICE40


def suffix_of(board: Board) -> str:
    return ".bit" if family_of(board) is ECP5 else ".bin"


def build_bitstream(
    board: Board, top: Elaboratable, progress: Callable[[str], object] = lambda doing: None
) -> Bitstream:
    """Raises `DoesNotFit` or `MissesTiming` rather than give a bitstream that may not work."""
    family = family_of(board)
    # The platform's own build would also demand the programmer, and tools under other names.
    plan = board.platform().prepare(top, "top", synth_opts=family.synthesis.split()[1:])
    commands = json.loads(plan.files["build_top.json"])["commands"]
    synthesise, route, pack = ([f"yowasp-{tool}", *flags] for tool, *flags in commands)
    with scratch_folder() as folder:
        plan.extract(folder)
        progress("synthesising")
        run_tool(synthesise, folder)
        # The last two words name the output, which a design that is only packed cannot give.
        cells, rams = _check_room(board, _report([*route[:-2], "--pack-only"], folder))
        misses = []
        for seed in SEEDS:
            progress(f"placing and routing, seed {seed}")
            timing = _report([*route, "--seed", str(seed)], folder)["fmax"].values()
            clocks = sorted(Clock(clock["constraint"], clock["achieved"]) for clock in timing)
            worst = min(clocks, key=lambda clock: clock.achieved / clock.constraint)
            if worst.achieved >= worst.constraint:
                progress("packing")
                run_tool(pack, folder)
                content = (folder / f"top{suffix_of(board)}").read_bytes()
                return Bitstream(content, cells, rams, clocks)
            misses.append(worst)
    best = max(misses)
    raise MissesTiming(
        f"it reaches {best.achieved:.1f} MHz on {board.name} and needs {best.constraint:.4g}"
    )


def _report(nextpnr: list[str], folder: Path) -> dict:
    result = run_tool(
        [*nextpnr, "--timing-allow-fail", "--report", "report.json"], folder, check=False
    )
    if result.returncode and "legal placement" in result.stdout:
        raise DoesNotFit("its cells cannot all be placed", lacks_ram=False)
    if result.returncode:
        raise tool_failure(nextpnr[0], result.stdout)
    return json.loads((folder / "report.json").read_text())


def _check_room(board: Board, report: dict) -> tuple[Usage, Usage]:
    """The cells and the block RAMs, once nothing is known to be short."""
    family = family_of(board)
    usage = {name: Usage(**counts) for name, counts in report["utilization"].items()}
    words = {family.cell: family.cell_word, family.ram: "block RAMs"}
    for name in dict.fromkeys([*words, *usage]):
        used, available = usage[name]
        room = int(FULLEST * available) if name == family.cell else available
        if used > room:
            raise DoesNotFit(
                f"it needs {used:,} {words.get(name, name)} and {board.name} has room for {room:,}",
                lacks_ram=name == family.ram,
            )
    return usage[family.cell], usage[family.ram]
