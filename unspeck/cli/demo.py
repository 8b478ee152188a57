"""`unspeck demo`."""

import argparse
from pathlib import Path

import numpy as np
from skimage import data

from unspeck.base.errors import ToolError
from unspeck.base.files import write_text
from unspeck.files import write_picture
from unspeck.hw.devices import find_device
from unspeck.hw.report import measure, summary
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.damage import damage
from unspeck.model.damage.mosaic import developed, exposed
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.windows import Plane
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness
from unspeck.sim.toolchain import describe_simulator
from unspeck.sim.verilator import compiler

NOISE = 0.2
BITS, BLACK = 12, 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("build/demo"),
        metavar="FOLDER",
        help="where the pictures and the Verilog go (default build/demo)",
    )


def _say(text: str) -> None:
    print(text, flush=True)


def _simulate(config: CoreConfig, damaged: Plane, folder: Path) -> tuple[Plane, int]:
    """Export a core and send it a frame. Returns the result, checked, and the cycles."""
    design = Design.exported(config)
    write_text(folder / f"{design.top}.v", design.files["core.v"])
    ports, settings = config.port_values, config.settings
    harness = Harness(design)
    for _ in range(config.filter.history(settings) + 1):  # it measures the frames before
        restored, cycles = harness.filter_frame(damaged, ports)
    model = config.filter.apply(damaged, bayer=config.format.bayer, **settings).picture
    if wrong := np.count_nonzero(restored != model):
        raise ToolError(f"the simulated core differs from the model in {wrong} pixels")
    _say(f"Simulated hardware equals the model in all {damaged.size:,} pixels")
    return restored, cycles


def _side_by_side(before: Plane, after: Plane) -> Plane:
    return np.hstack([before, np.full_like(before[:, :8], 255), after])


def _show_sensor(folder: Path) -> None:
    config = CoreConfig.make("sensor", stages=1, bayer=True, bits=BITS)
    clean = exposed(data.chelsea(), bits=BITS, black=BLACK, electrons=8000)
    damaged = damage(clean, "hot-pixels", seed=1, bits=BITS).picture
    height, width = clean.shape
    _say(f"Frame: scikit-image's cat (CC0) as {BITS}-bit Bayer, {width}x{height}, hot pixels")
    _say("Exporting and compiling sensor --stages 1 --bayer...")
    restored, _ = _simulate(config, damaged, folder)
    settings = config.filter.estimated(config.settings, damaged, bayer=True)
    measured = (f"{o.flag} {settings[o.name]}" for o in config.filter.options if o.measured)
    _say(f"  measured     {' '.join(measured)}")
    truth, before, after = (
        developed(f, bits=BITS, black=BLACK) for f in (clean, damaged, restored)
    )
    _say(f"  PSNR         {psnr(truth, before):.2f} dB before, {psnr(truth, after):.2f} dB after")
    write_picture(folder / "sensor-before-after.png", _side_by_side(before, after))


def run(arguments: argparse.Namespace) -> None:
    compiler()
    folder: Path = arguments.output
    folder.mkdir(parents=True, exist_ok=True)
    config = CoreConfig.make("road", max_window=3, threshold=80)
    clean = data.camera()
    noisy = damage(clean, "random", NOISE, seed=1).picture
    height, width = clean.shape
    _say(f"Picture: scikit-image's cameraman (CC0), {width}x{height}, with {NOISE:.0%} noise")

    _say(f"Note: {describe_simulator()}")
    _say("Exporting and compiling road --max-window 3; the first run takes a minute or two...")
    restored, cycles = _simulate(config, noisy, folder)
    write_picture(folder / "before-after.png", _side_by_side(noisy, restored))
    _say(f"  PSNR         {psnr(clean, noisy):.2f} dB before, {psnr(clean, restored):.2f} dB after")
    _say(f"  throughput   {cycles / clean.size:.4f} cycles a pixel")

    _say("Placing and routing...")
    device = find_device("ice40-hx8k")
    _say(summary(measure(config, device, seeds=[1]), device))

    _show_sensor(folder)
    _say(f"Wrote before-after.png, sensor-before-after.png and both cores' Verilog to {folder}")
