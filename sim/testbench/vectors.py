"""The frames that an exported testbench sends, and their packing into its file of vectors.

A word is a byte that counts its repeats, a byte of tags, and the data. The tags are those of
`Beats`, with the two below. On sync signals, `FIRST` is vsync and `LAST` is hsync.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.hw.rtl.config import MIN_SIZE, CoreConfig, VideoFormat
from unspeck.hw.rtl.defect_entries import entries_for
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.defects import Defects
from unspeck.model.filter import Settings
from unspeck.model.operators import mipi
from unspeck.model.operators.windows import Plane
from unspeck.model.options import PREVIOUS, dtype_for, top_of
from unspeck.model.state import WholeFrame

from ..beats import FIRST, LAST, Beats, beat_bytes, pack
from ..frames import FIXED_CAMERA, shot
from ..scenario import listed_mask

FRAMES = 3
#: Of a user's picture. Its vectors are text, of some 15 bytes a pixel.
MAX_PIXELS = 1 << 24
_SEED = 4


class Trial(NamedTuple):
    frames: list[Plane]
    results: list[Plane]
    settings: Settings
    #: What the mask port carries, if there is one.
    mask: Plane | None
    #: What is written to the defect table, if anything.
    entries: list[int]


def _width_step(config: CoreConfig) -> int:
    return max(4 * bool(config.wrapping.packing), config.format.pixels_per_clock)


def drawn_frames(config: CoreConfig) -> list[Plane]:
    """A moving scene with something for every filter: dirt, impulses and scratches."""
    format, random = config.format, np.random.default_rng(_SEED)
    learns = config.filter.needs_sequence and not config.filter.neighbours
    height, width = min(96 if learns else 32, config.max_height), min(64, format.max_width)
    size, top = (height, width - width % _width_step(config)), top_of(format.bits)
    if draw := FIXED_CAMERA.get(config.filter.name):
        return list(islice(draw(random, size, format.bits, format.channels), 2 * FRAMES))
    scene = islice(shot(random, size, format.bits, format.channels), FRAMES * (1 + learns))
    lines = [Tramline(5 + 40 * tone, 0, 0.8, 0.4, tone, 1, 0.3) for tone in (0, 1)]
    # Among strong detail, the filters for film trust little of what they see.
    faded = config.filter.needs_sequence * (2 if PREVIOUS in config.filter.inputs else 5)
    plain = ((each >> faded) + (top - (top >> faded) >> 1) for each in scene)
    frames = list(scratched(plain, lines, random, top))
    for frame in frames:
        frame[4:15, 11] = top
        frame[random.integers(8) :, random.integers(size[1] - 7) :][:7, :7] = 0
        hit = random.random(frame.shape) < np.linspace(-0.2, 0.3, frame.size).reshape(frame.shape)
        frame[hit] = (random.uniform(-1, 2, hit.sum()).clip(0, 1) * top).astype(frame.dtype)
        frame >>= format.bits - config.settings.get("used_bits", format.bits)
    return frames


def fitted_frames(config: CoreConfig, pictures: Sequence[Plane]) -> list[Plane]:
    """A user's pictures, or a refusal that says why the core cannot take them."""
    format, first = config.format, pictures[0]
    height, width, channels = np.atleast_3d(first).shape
    if any(each.shape != first.shape for each in pictures):
        raise InputError("the testbench's frames must all be of one size")
    if channels != format.channels:
        raise InputError(f"the picture has {channels} channels, and the core {format.channels}")
    if not (
        format.min_width <= width <= format.max_width and MIN_SIZE <= height <= config.max_height
    ):
        raise InputError(
            f"the picture is {width}x{height}, and the core takes {format.min_width}x{MIN_SIZE} to "
            f"{format.max_width}x{config.max_height}"
        )
    if width * height > MAX_PIXELS:
        raise InputError(f"a testbench takes at most {MAX_PIXELS:,} pixels a frame; crop it")
    if width % (step := _width_step(config)):
        raise InputError(f"the picture is {width} wide, and this core needs a multiple of {step}")
    if config.filter.needs_sequence and len(pictures) < FRAMES:
        raise InputError(
            f"{config.filter.name} needs {FRAMES} frames; give a stack, such as a TIFF"
        )
    if first.dtype.kind != "u" or max(int(each.max()) for each in pictures) > top_of(format.bits):
        raise InputError(f"the picture's samples are not whole numbers of {format.bits} bits")
    frames = [each.astype(dtype_for(format.bits)) for each in pictures]
    # A video output tears its first frame, and a state needs one to learn from.
    needs_two = config.wrapping.interface == "video" or bool(config.state)
    return frames * 2 if needs_two and len(frames) == 1 else frames


def trial_of(config: CoreConfig, frames: list[Plane], *, drawn: bool, has_mask: bool) -> Trial:
    """Drawn frames also get a mask and a list of defects, if the core takes them."""
    filter, format = config.filter, config.format
    if config.wrapping.line_scan:
        frames = [np.concatenate(frames)]
    size, mask, entries = frames[0].shape[:2], None, []
    if drawn and has_mask:
        mask = np.random.default_rng(_SEED).random(size) < 0.01
    if drawn and config.defect_table and config.defects is None:
        has_pixel = config.defect_table > 1 and not config.wrapping.line_scan
        defects = Defects(pixels=frozenset([(2, 3)] * has_pixel), columns=frozenset([9]))
        entries = entries_for(defects, config.defect_table, format.max_width)
    bad = mask
    if table := entries or config.defects:
        bad = listed_mask(table, size) | (mask is not None and mask)

    settings, kept, results = config.settings, filter.initial_state(), []
    for number, frame in enumerate(frames):
        around: dict[str, Any] = neighbours_of(config, frames, number)
        found, kept = filter.step(kept, settings, WholeFrame(frame, format.bayer, bad, **around))
        results.append(found.picture)
    return Trial(frames, results, settings, mask, entries)


def neighbours_of(config: CoreConfig, frames: list[Plane], number: int) -> dict[str, Plane]:
    """A frame that lacks one of the neighbours that its filter takes stands in for them all."""
    places = {e.name: number + (-1 if e == PREVIOUS else 1) for e in config.filter.neighbours}
    has_all = all(0 <= place < len(frames) for place in places.values())
    return {name: frames[place if has_all else number] for name, place in places.items()}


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
    words[:, 1], words[:, -beats.data.shape[1] :] = beats.tags & 0xFF | VALID, beats.data[:, ::-1]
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
