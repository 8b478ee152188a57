"""Build every board's bitstreams, and time a picture through the virtual board.

python -m bench.boards [--board NAME]... [--filter NAME]... [--only serial|video|transfer]...
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from amaranth import Elaboratable
from skimage import data

from bench.markdown import table
from unspeck import damage
from unspeck.boards.bitstream import (
    COSTLY,
    USUAL_WIDTH,
    MissesTiming,
    build_bitstream,
    build_to_fit,
)
from unspeck.boards.board import Board
from unspeck.boards.serial.link import connect
from unspeck.boards.serial.top import SerialTop
from unspeck.boards.serial.transfer import Transfer
from unspeck.boards.supported import BOARDS
from unspeck.boards.video.source import WIDTH, stored_picture
from unspeck.boards.video.top import VideoTop
from unspeck.boards.virtual.board import VirtualBoard
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.synthesis import DoesNotFit
from unspeck.model.options import flag_of
from unspeck.model.registry import STILL_FILTERS

PARTS = ("serial", "video", "transfer")
SERIAL_OPTIONS = {"sensor": {"stages": 1, "bayer": True, "bits": 12}}


def built(board: Board, design: str, filter: str) -> list[object]:
    """What `unspeck board build` makes when it is given only the filter, and `SERIAL_OPTIONS`."""
    top: Callable[[CoreConfig], Elaboratable] = partial(SerialTop, board, baud=board.baud)
    given = dict(SERIAL_OPTIONS.get(filter, {}))
    if design == "video":
        top, given = partial(VideoTop, board, picture=stored_picture()), {"max_width": WIDTH}
    row: list[object] = [f"`{board.name}`", design, f"`{filter}`"]
    try:
        config, bitstream = build_to_fit(
            board, filter, given, lambda c: build_bitstream(board, top(c))
        )
    except (DoesNotFit, MissesTiming) as error:
        return [*row, error, "", "", ""]
    usual = CoreConfig.make(filter, max_width=given.get("max_width", USUAL_WIDTH)).keywords()
    chosen = config.keywords()
    lowered = [name for name in (*COSTLY, "max_width") if chosen.get(name) != usual.get(name)]
    flags = " ".join(f"`{flag_of(name)} {chosen[name]}`" for name in lowered)
    clocks = ", ".join(map(str, bitstream.clocks))
    return [*row, flags or "defaults", bitstream.cells, bitstream.rams, clocks]


def transferred(board: Board, latency_timer: float) -> list[object]:
    """The time is that of the simulated wires. The link sets it, so a small core will do."""
    config = CoreConfig.make("median", max_width=USUAL_WIDTH)
    picture = damage(data.camera(), "random").picture
    with VirtualBoard(board, config) as virtual, connect(virtual.port, [board.baud], 30) as link:
        virtual.latency_timer = latency_timer
        result = Transfer(link).clean(picture, config.settings)
    np.testing.assert_array_equal(result, config.filter.apply(picture).picture)
    seconds = virtual.seconds
    return [
        f"{board.baud:,}",
        f"{1000 * latency_timer:g} ms",
        f"{seconds:.3f} s",
        f"{picture.size * 10 / board.baud / seconds:.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description="Build bitstreams and time the serial link.")
    parser.add_argument("--board", action="append", choices=BOARDS, help="default: all")
    parser.add_argument("--filter", action="append", choices=STILL_FILTERS, help="default: road")
    parser.add_argument("--only", action="append", choices=PARTS)
    arguments = parser.parse_args()
    boards, parts = [BOARDS[name] for name in arguments.board or BOARDS], arguments.only or PARTS
    jobs = [(board, "serial") for board in boards] + [(b, "video") for b in boards if b.hdmi]
    rows = []
    for board, design in jobs:
        for filter in (arguments.filter or ["road"]) if design in parts else ():
            rows.append(built(board, design, filter))
            print(*rows[-1], sep=" | ", file=sys.stderr)
    if rows:
        head = ["board", "design", "filter", "fits with", "cells", "block RAMs", "clocks"]
        print(table(head, rows), end="\n\n")
    if "transfer" in parts:
        one_a_rate = {board.baud: board for board in boards}.values()
        head = ["baud", "latency timer", "512x512, 8 bits", "of the line rate"]
        print(table(head, (transferred(b, timer) for b in one_a_rate for timer in (0.001, 0.016))))


if __name__ == "__main__":
    main()
