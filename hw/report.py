"""Routing a core, and saying what it takes and how fast it runs."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from unspeck.base.errors import InputError

from .devices import ECP5, Device
from .export import export
from .rtl.config import CoreConfig
from .synthesis import DoesNotFit, check_router, place_and_route, synthesise
from .tools import scratch_folder


class VideoMode(NamedTuple):
    name: str
    width: int
    #: With blanking, which leaves room for a core to flush each frame.
    pixel_mhz: float


MODES = (
    VideoMode("480p60", 640, 25.175),
    VideoMode("720p60", 1280, 74.25),
    VideoMode("1080p30", 1920, 74.25),
    VideoMode("1080p60", 1920, 148.5),
    VideoMode("1440p60", 2560, 241.5),
    VideoMode("4K30", 3840, 297.0),
    VideoMode("4K60", 3840, 594.0),
)


def sustained_modes(config: CoreConfig, mhz: float) -> list[str]:
    format = config.format
    rate = mhz * format.pixels_per_clock
    return [m.name for m in MODES if m.width <= format.max_width and m.pixel_mhz <= rate]


def _options_to_lower(config: CoreConfig, lacks_ram: bool) -> list[str]:
    format = config.format
    lowerable = {"--max-width": lacks_ram and format.max_width > format.min_width}
    for option in config.filter.own_options:
        value = config.settings[option.name]
        lowerable[option.flag] = isinstance(value, int) and option.choices[:1] not in ((), (value,))
        lowerable[option.flag] &= not (option.in_core or option.is_switch)
    lowerable["--pixels-per-clock"] = format.pixels_per_clock > 1 and not lacks_ram
    lowerable |= {"--channels": format.channels > 1, "--bits": format.bits > 8}
    return [flag for flag, can in lowerable.items() if can]


def measure(
    config: CoreConfig,
    device: Device,
    *,
    seeds: Iterable[int] = (1, 2, 3),
    folder: Path | None = None,
    progress: Callable[[str], object] = lambda doing: None,
) -> dict[str, Any]:
    """The figures that `unspeck synth --json` prints. `folder` keeps the tools' files."""
    if config.format.ram == "ecp5" and device.family is not ECP5:
        raise InputError(f"{device.name} has no ECP5 block RAM; leave out --ram ecp5")
    check_router(device.family)
    progress("exporting")
    core = export(config)
    try:
        with scratch_folder() if folder is None else nullcontext(folder) as work:
            progress("synthesising")
            synthesise(core.verilog, core.name, core.ports, device.family, work)
            routed = place_and_route(core.name, device, work, seeds=seeds, progress=progress)
    except DoesNotFit as error:
        flags = _options_to_lower(config, error.lacks_ram)
        cure = f"lower {' or '.join(flags)}, or " if flags else ""
        cure = "add --compact, or " * (config.settings.get("compact") is False) + cure
        raise DoesNotFit(
            f"{config.filter.name} does not fit: {error}; {cure}choose a larger device",
            lacks_ram=error.lacks_ram,
        ) from None
    mhz = routed.mhz if routed.mhz_by_seed else None
    return {
        "filter": config.filter.name,
        "options": config.keywords(),
        "device": device.name,
        "speed": device.speed,
        "cells": routed.cells,
        "cell_type": device.family.cell,
        "available_cells": routed.available_cells,
        "flip_flops": routed.flip_flops,
        "rams": routed.rams,
        "available_rams": routed.available_rams,
        "multipliers": routed.multipliers,
        "fmax_mhz": mhz,
        "fmax_mhz_by_seed": {str(seed): rate for seed, rate in routed.mhz_by_seed.items()},
        "latency_lines": core.latency_lines,
        "latency_cycles": core.latency_cycles,
        "video_modes": sustained_modes(config, mhz or 0),
    }


def summary(figures: dict[str, Any], device: Device) -> str:
    """The same figures, for a person."""
    rates = list(figures["fmax_mhz_by_seed"].values())
    seeds = "one placer seed" if len(rates) == 1 else f"median of {', '.join(map(str, rates))}"
    rows = {
        device.family.cell_word: f"{figures['cells']:,} of {figures['available_cells']:,}",
        "flip-flops": f"{figures['flip_flops']:,}",
        "block RAMs": f"{figures['rams']} of {figures['available_rams']}",
        "multipliers": figures["multipliers"],
        "clock rate": f"{figures['fmax_mhz'] or 0:.1f} MHz (timing from nextpnr; {seeds})",
        "latency": f"{figures['latency_lines']} lines and {figures['latency_cycles']} cycles",
        "video modes": ", ".join(figures["video_modes"]) or "none of the standard ones",
    }
    if device.family.untimed:
        rows["not timed"] = device.family.untimed
    if device.family.router is None:
        rows[device.family.cell_word] = f"{figures['cells']:,}"
        rows["block RAMs"] = f"{figures['rams']} of 18 kbit"
        rows["clock rate"] = "not measured: these sizes are from Yosys alone"
        del rows["video modes"]
    lines = [f"  {label:<12} {text}" for label, text in rows.items()]
    return "\n".join([f"{figures['filter']} on {device}", *lines])
