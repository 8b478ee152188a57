"""Estimates the settings of `sensor` from a frame, for the model and for a core's registers."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..filter import Settings, planes
from ..operators.windows import Plane
from ..options import AUTO
from . import scene, transfer
from .datapath import COLOUR_ORDERS, restore_planes
from .tracking import MOST_NOISE as MOST_NOISE
from .tracking import most_floor as most_floor

#: The `noise` of a sensor whose full scale is one electron. It falls by 2 as that doubles.
ONE_ELECTRON = 40
#: Under this `noise`, a sigma is less than three steps of the code.
LEAST_NOISE = 4
#: Trial runs see at most this many squares each way, with sides of this length.
SQUARES, SIDE = 4, 128
TRIAL_STAGES, MOST_TRIALS = 4, 4
SOFT_GUESS, SHARP_GUESS = {"sharpness": 0, "eagerness": 10}, {"sharpness": 5, "eagerness": 3}
#: From this eagerness up there are enough defects to pass for noise.
CROWDED = 10
#: Past this sharpness an eager trial finds false alarms enough to confirm its own eagerness. So
#: it is held to `CONSERVATIVE`, at which it finds about half of the true defects.
SOFT, CONSERVATIVE = 1, 3
#: Below these a conservative trial's finds may be false alarms, and above them more would do harm.
UNDERCOUNTED = (6, 7)
#: The sharpness for optics whose spots are hardly more than a pixel wide.
POINTED = scene.MOST_SHARPNESS
#: A plain defect is moved by less than its height, and some are missed.
SEEN_PLAIN = scene.PLAIN - 1.25


def gain_of(noise: int, bits: int) -> float:
    """The variance that each step of signal adds."""
    return float(2 ** (bits + (noise - ONE_ELECTRON) / 2))


def colour_order(mosaic: Plane) -> str:
    """The greens are the diagonal whose local means agree, or in a grey scene the brighter one.

    Which of the others is red is a guess, on which nothing depends.
    """
    if min(mosaic.shape[:2]) < 2:
        return COLOUR_ORDERS[0]
    even = mosaic[: len(mosaic) & ~1, : mosaic.shape[1] & ~1]
    first, second, third, fourth = (
        transfer.tiles_of(plane, transfer.MOST_TILES).mean(axis=(1, 2))
        for plane in planes(even, bayer=True)
    )
    rising, falling = abs(second - third).mean(), abs(first - fourth).mean()
    if max(rising, falling) < 2 * min(rising, falling):
        rising, falling = -(second + third).mean(), -(first + fourth).mean()
    if rising <= falling:
        return "rggb" if first.mean() >= fourth.mean() else "bggr"
    return "grbg" if second.mean() >= third.mean() else "gbrg"


def squares_of(shape: tuple[int, ...]) -> list[tuple[slice, slice]]:
    """A small picture whole, or squares from all over a large one, each at an even place."""

    def spans(length: int) -> list[slice]:
        if length <= SQUARES * SIDE:
            return [slice(0, length)]
        starts = np.linspace(0, length - SIDE, SQUARES).astype(int) & ~1
        return [slice(start, start + SIDE) for start in starts]

    return [(rows, columns) for rows in spans(shape[0]) for columns in spans(shape[1])]


def _sensor(pictures: Sequence[Plane] | Plane, settings: Settings, bayer: bool) -> dict[str, Any]:
    bits, (black, floor) = settings["bits"], (settings[n] for n in ("black", "noise_floor"))
    each = [plane for picture in pictures for plane in planes(picture, bayer)]
    curve = transfer.measure(
        each,
        most_floor(bits),
        black=None if black == AUTO else black,
        floor=None if floor == AUTO else floor,
    )
    if black == floor == AUTO and all(picture[0, 0].size == 1 for picture in pictures):
        curve = transfer.checked(curve, each, most_floor(bits), gain_of(LEAST_NOISE, bits))
    noise = round(ONE_ELECTRON + 2 * (np.log2(curve.gain) - bits))
    return {
        "black": curve.black,
        "noise_floor": curve.floor,
        "noise": min(max(noise, 0), MOST_NOISE),
    }


def _in_sigmas(samples: Plane, settings: Settings) -> Plane:
    signal = np.arange(1 << settings["bits"], dtype=np.float32)
    signal -= settings["black"] - settings["noise_floor"]
    sigmas = 2 * np.sqrt(np.maximum(signal, 0) / gain_of(settings["noise"], settings["bits"]))
    return np.asarray(sigmas.take(samples, mode="clip"))


class Squares(NamedTuple):
    """The squares of a picture as one stack of planes, square by square, with their masks."""

    samples: Plane
    mask: Plane | None
    channels: int
    #: Those of the first channel.
    peaks: scene.Peaks

    @classmethod
    def of(cls, picture: Plane, mask: Plane | None) -> "Squares":
        places, channels = squares_of(picture.shape), list(planes(picture))
        samples = np.stack([plane[place] for place in places for plane in channels])
        if mask is not None:
            mask = np.stack([mask[place] for place in places for _ in channels])
        return cls(samples, mask, len(channels), scene.Peaks.of(samples[:: len(channels)]))


def _trial(squares: Squares, settings: Settings, bayer: bool) -> tuple[Plane, dict[str, int]]:
    """Correct the squares. Returns them, and what they say about the scene."""
    settings, (samples, mask, channels, peaks) = settings | {"stages": TRIAL_STAGES}, squares
    corrected = restore_planes(samples, mask=mask, bayer=bayer, **settings).picture
    sigmas = _in_sigmas(corrected, settings)
    plain = abs(sigmas - _in_sigmas(samples, settings)) > SEEN_PLAIN
    if mask is not None:
        plain &= ~mask
    first_planes = (each[::channels] for each in (corrected, plain))
    if settings["sharpness"] < POINTED and scene.took_stars(peaks, *first_planes, bayer=bayer):
        return _trial(squares, settings | {"sharpness": POINTED, "eagerness": 0}, bayer)
    sharpness = scene.sharpness_of(sigmas, bayer)
    return corrected, {
        "sharpness": POINTED if settings["sharpness"] == POINTED else sharpness,
        "eagerness": scene.eagerness_for(np.count_nonzero(plain) / plain.size),
    }


def _by_trials(squares: Squares, settings: Settings, bayer: bool, start: Settings) -> Settings:
    """Defects look like detail and noise, and detail like defects, so each trial sets the next."""
    given = {name: value for name, value in settings.items() if value != AUTO}
    frames = _in_sigmas(squares.samples, start | given)
    found = start | SOFT_GUESS
    if not scene.is_soft(frames, bayer):
        noise = min(start["noise"] + scene.excess_detail(frames, bayer), MOST_NOISE)
        found |= SHARP_GUESS | {"noise": noise}
    for number in range(MOST_TRIALS):
        conservative = found["sharpness"] > SOFT
        trial = (
            found
            | ({"eagerness": min(found["eagerness"], CONSERVATIVE)} if conservative else {})
            | given
        )
        corrected, seen = _trial(squares, trial, bayer)
        found |= seen
        if seen["eagerness"] >= CROWDED and seen["sharpness"] <= SOFT:
            found |= _sensor(corrected, settings, bayer)
        settled = conservative or seen["eagerness"] <= trial["eagerness"] or "eagerness" in given
        if number and settled and conservative == (seen["sharpness"] > SOFT):
            break
    if conservative and found["eagerness"] in UNDERCOUNTED:
        found["eagerness"] += 1
    return found


def measure(picture: Plane, settings: Settings, bayer: bool, mask: Plane | None) -> Settings:
    """`settings`, with a value in place of each "auto"."""
    found = _sensor([picture], settings, bayer)
    found["cfa"] = colour_order(picture) if bayer else COLOUR_ORDERS[0]
    if any(value == AUTO for name, value in settings.items() if name != "cfa"):
        found = _by_trials(Squares.of(picture, mask), settings, bayer, found)
    return {name: found[name] if value == AUTO else value for name, value in settings.items()}
