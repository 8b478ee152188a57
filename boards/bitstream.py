"""Fitting a core to a board, and building a bitstream that meets timing with the YoWASP tools."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from amaranth import Elaboratable
from amaranth.vendor import LatticeECP5Platform

from unspeck.base.errors import UnspeckError
from unspeck.hw.devices import ECP5, ICE40, Family
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.synthesis import DoesNotFit
from unspeck.hw.tools import run_tool, scratch_folder, tool_failure
from unspeck.model.options import flag_of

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


#: Wider pictures go through in strips, so a wider core would save only their overlap.
USUAL_WIDTH, MIN_WIDTH = 1024, 256
#: The options that buy quality with logic, in the order in which they are given up.
COSTLY = ("max_window", "passes", "size", "stages")


def smaller(config: CoreConfig, fixed: Mapping[str, object], lacks_ram: bool) -> dict[str, Any]:
    """One option that is not `fixed`, a step lower. It is empty when there is no such step."""
    if lacks_ram and "max_width" not in fixed and config.format.max_width > MIN_WIDTH:
        return {"max_width": config.format.max_width // 2}
    choices = {option.name: option.choices for option in config.filter.options}
    for name in COSTLY:
        lower = [choice for choice in choices.get(name, ()) if choice < config.settings[name]]
        if lower and name not in fixed:
            return {name: max(lower)}
    return {}


def build_to_fit(
    board: Board,
    filter: str,
    given: Mapping[str, Any],
    build: Callable[[CoreConfig], Bitstream],
    tell: Callable[[str], object] = lambda line: None,
) -> tuple[CoreConfig, Bitstream]:
    """Build with the `given` options, lowering the others from their defaults until it fits."""
    chosen: dict[str, Any] = {"max_width": USUAL_WIDTH, **given}
    usual = CoreConfig.make(filter, **chosen).settings
    if "max_window" not in given and usual.get("max_window", 0) > board.max_window:
        chosen["max_window"] = board.max_window
        tell(f"{board.name} has room for no more than --max-window {board.max_window}")
    while True:
        config = CoreConfig.make(filter, **chosen)
        try:
            return config, build(config)
        except DoesNotFit as error:
            if not (step := smaller(config, given, error.lacks_ram)):
                cure = "choose another filter or board"
                if possible := smaller(config, {}, error.lacks_ram):
                    cure = f"try {_flag(possible)}"
                message = f"{filter} does not fit: {error}; {cure}"
                raise DoesNotFit(message, lacks_ram=error.lacks_ram) from error
            tell(f"{error}; trying {_flag(step)}")
            chosen |= step


def _flag(step: Mapping[str, object]) -> str:
    ((name, value),) = step.items()
    return f"{flag_of(name)} {value}"
