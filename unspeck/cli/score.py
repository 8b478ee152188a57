"""`unspeck score`: measure a restored picture against the clean one."""

import argparse
import json
import math
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.cli.flags import add_reading_options, positive, read_options
from unspeck.files import Picture, ReadOptions, read_pages, read_picture
from unspeck.model.measures.metrics import Scores, score
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.levels import to_levels

LINES = {
    "mse": ("MSE", "{:.6g}"),
    "mae": ("MAE", "{:.6g}"),
    "psnr": ("PSNR", "{:.2f} dB"),
    "ssim": ("SSIM", "{:.4f}"),
    "iqi": ("IQI", "{:.4f}"),
    "ber": ("bit error rate", "{:.4g}"),
    "correlation": ("correlation", "{:.4f}"),
    "damaged_psnr": ("PSNR of the damaged picture", "{:.2f} dB"),
    "ief": ("IEF", "{:.2f}"),
    "hits": ("samples hit", "{:,}"),
    "missed": ("missed", "{:,}"),
    "false_detections": ("false detections", "{:,}"),
    "missed_rate": ("missed, of those hit", "{:.2%}"),
    "false_detection_rate": ("false, of those not hit", "{:.2%}"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("clean", type=Path, metavar="CLEAN", help="the undamaged picture")
    parser.add_argument("restored", type=Path, metavar="RESTORED", help="the picture to measure")
    parser.add_argument("--damaged", type=Path, metavar="FILE", help="the filter's input; adds IEF")
    parser.add_argument(
        "--true-mask",
        "--mask",
        type=Path,
        metavar="FILE",
        help="from 'unspeck damage --mask-out'; adds missed and false detections",
    )
    parser.add_argument(
        "--flags",
        type=Path,
        metavar="FILE",
        help="from 'unspeck clean --mask-out' (default: the samples that differ from --damaged)",
    )
    parser.add_argument(
        "--bits", type=int, metavar="N", help="sample width, if less than the files'; sets the peak"
    )
    parser.add_argument("--page", type=positive, metavar="N", help="of files that hold several")
    parser.add_argument(
        "--json", action="store_true", help="print JSON, with null for infinite and undefined"
    )
    add_reading_options(parser)
    parser.set_defaults(range=None)


def run(arguments: argparse.Namespace) -> None:
    def read(path: Path, options: ReadOptions | None = None) -> Picture:
        if arguments.page is None:
            return read_picture(path, options)
        if page := next(islice(read_pages(path, options), arguments.page - 1, None), None):
            return page
        raise InputError(f"{path} has no page {arguments.page}; lower --page")

    options = read_options(arguments)
    clean, restored = (read(path, options) for path in (arguments.clean, arguments.restored))
    scores = (score if clean.bits else _score_in_own_units)(
        clean.samples,
        restored.samples,
        damaged=arguments.damaged and read(arguments.damaged, options).samples,
        bits=clean.bits if arguments.bits is None else arguments.bits,
        true_mask=arguments.true_mask and read(arguments.true_mask).samples,
        flags=arguments.flags and read(arguments.flags).samples,
    )
    print(_as_json(scores) if arguments.json else _as_text(scores))


def _score_in_own_units(
    clean: Plane, restored: Plane, *, damaged: Plane | None, **others: Any
) -> Scores:
    """For signed and float samples, whose peak is the clean picture's span."""
    given = [clean, restored, restored if damaged is None else damaged]
    if not all(np.isfinite(each).all() for each in given):
        raise InputError("a picture holds NaN or infinity; fill it with clean --filter none")
    low, high = float(clean.min()), float(clean.max())
    span = high - low or 1.0
    first, second, third = (to_levels(each, 16, (low, low + span)).values for each in given)
    scores = score(
        first, second, damaged=None if damaged is None else third, **others | {"bits": 16}
    )
    errors = [each.astype(np.float64) - clean for each in given[1:]]
    after, before = (float(np.mean(each**2)) for each in errors)

    def decibels(error: float) -> float:
        return 10 * math.log10(span**2 / error) if error else math.inf

    scores |= {"mse": after, "mae": float(abs(errors[0]).mean()), "psnr": decibels(after)}
    if damaged is not None:
        ief = before / after if after else math.inf if before else None
        scores |= {"damaged_psnr": decibels(before), "ief": ief}
    return scores


def _as_json(scores: Scores) -> str:
    finite = {name: None if value == math.inf else value for name, value in scores.items()}
    return json.dumps(finite, indent=2, allow_nan=False)


def _as_text(scores: Scores) -> str:
    width = max(len(LINES[name][0]) for name in scores)
    lines = []
    for name, value in scores.items():
        label, form = LINES[name]
        shown = {None: "undefined", math.inf: "infinite"}.get(value) or form.format(value)
        lines.append(f"{label:{width}}  {shown}")
    return "\n".join(lines)
