"""Frames as the words that a testbench plays.

A word is a byte that counts its repeats, a byte of tags, and the data. The tags are those of
`Beats`, with the two below. On sync signals, `FIRST` is vsync and `LAST` is hsync.
"""

import numpy as np

from unspeck.hw.rtl.config import CoreConfig, VideoFormat
from unspeck.model.operators import mipi
from unspeck.model.operators.windows import Plane

from ..beats import FIRST, LAST, Beats, beat_bytes, pack

#: `ENDED` drives `end_of_frame`. On sync signals it is high while the output is not checked.
VALID, ENDED = 4, 8
#: The cycles after each line of a source that cannot wait.
GAP = 16
WORDS_A_ROW = 8


def crop_margins(config: CoreConfig) -> tuple[int, int]:
    """The rows above and below the frame that a crop leaves out, and the columns at each side."""
    crop = config.wrapping.crop
    return 2 * (crop and not config.wrapping.line_scan), 4 * crop


def sent_beats(config: CoreConfig, frame: Plane, mask: Plane | None) -> tuple[Beats, int]:
    """A frame as the source sends it, and its lines."""
    format, (rows, columns) = config.format, crop_margins(config)
    margins = [(rows, rows), (columns, columns), (0, 0)]
    frame = np.pad(frame, margins[: frame.ndim], constant_values=0x55)
    if not config.wrapping.packing:
        return pack(frame, format, mask if mask is None else np.pad(mask, margins[:2])), len(frame)
    lines = mipi.pack(frame, format.bits)
    lines = np.pad(lines, [(0, 0), (0, -lines.shape[1] % format.pixels_per_clock)])
    beats = pack(lines, VideoFormat(pixels_per_clock=format.pixels_per_clock))
    return beats, len(frame)


def as_words(config: CoreConfig, beats: Beats) -> Plane:
    words = np.zeros((beats.length, 2 + beat_bytes(config.format)), np.uint8)
    words[:, 1], words[:, -beats.data.shape[1] :] = beats.tags | VALID, beats.data[:, ::-1]
    return words


def idle(config: CoreConfig, cycles: int, tags: int = 0) -> Plane:
    words = np.zeros((-(-cycles // 256), 2 + beat_bytes(config.format)), np.uint8)
    words[:, 0], words[:, 1], words[-1, 0] = 255, tags, (cycles - 1) % 256
    return words


def with_stalls(config: CoreConfig, frames: list[Beats], seed: int) -> Plane:
    """For a source that can wait: it pauses now and then, for 1 to 8 cycles."""
    words, random = (
        np.concatenate([as_words(config, each) for each in frames]),
        np.random.default_rng(seed),
    )
    places = np.flatnonzero(random.random(len(words)) < 0.05)
    pauses = np.zeros((len(places), words.shape[1]), np.uint8)
    pauses[:, 0] = random.integers(0, 8, len(places))
    return np.concatenate([idle(config, 1), np.insert(words, places, pauses, 0), idle(config, 1)])


def with_blanking(config: CoreConfig, frames: list[Beats], lines: int, blanking: int) -> Plane:
    """For a source that cannot wait: a steady raster."""
    interface, is_scan = config.wrapping.interface, config.wrapping.line_scan
    on_syncs, pieces = interface != "axi", [idle(config, GAP, ENDED * (interface == "video"))]
    for number, beats in enumerate(frames):
        torn = ENDED * (interface == "video" and number == 0)
        if on_syncs:
            pieces += [idle(config, GAP, FIRST | torn), idle(config, GAP, torn)]
            beats = Beats(beats.data, np.full(beats.length, torn, np.uint8))
        for line in np.split(as_words(config, beats), lines):
            pieces += [
                line,
                idle(config, GAP // 2, torn),
                idle(config, GAP // 2, LAST * on_syncs | torn),
            ]
        if not on_syncs and not is_scan:
            pieces.append(idle(config, 1, ENDED))
        pieces.append(idle(config, blanking, torn))
    return np.concatenate([*pieces, idle(config, 1)])


def hex_rows(words: Plane) -> list[str]:
    padded = np.pad(words, [(0, -len(words) % WORDS_A_ROW), (0, 0)])
    return [
        row.tobytes().hex("_", words.shape[1])
        for row in padded.reshape(-1, WORDS_A_ROW * words.shape[1])
    ]
