"""`unspeck synth`."""

import argparse
import json
import sys
from pathlib import Path

from unspeck.cli.core_flags import add_core_arguments, core_config
from unspeck.hw.devices import DEFAULT_SPEED, DEVICES, find_device
from unspeck.hw.report import measure, summary
from unspeck.model.options import whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_core_arguments(parser)
    add = parser.add_argument
    add("--device", required=True, help=", ".join(DEVICES))
    add("--speed", type=int, metavar="N", help=f"ECP5 grade: 6, 7 or 8 (default {DEFAULT_SPEED})")
    add("--seeds", type=int, default=3, metavar="N", help="placer seeds to try (default 3)")
    add("--keep", type=Path, metavar="FOLDER", help="keep the netlist, logs and timing reports")
    add("--json", action="store_true", help="print the figures as JSON")


def show_progress(doing: str) -> None:
    if sys.stderr.isatty():
        print(f"{doing}...", file=sys.stderr)


def run(arguments: argparse.Namespace) -> None:
    config, device = core_config(arguments), find_device(arguments.device, arguments.speed)
    seeds = range(1, whole_number("seeds", arguments.seeds, 1, 99) + 1)
    if arguments.keep is not None:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    figures = measure(config, device, seeds=seeds, folder=arguments.keep, progress=show_progress)
    print(json.dumps(figures, indent=2) if arguments.json else summary(figures, device))
