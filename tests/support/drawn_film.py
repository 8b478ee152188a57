"""Short drawn reels with a known clean original."""

import numpy as np
from scipy import ndimage
from skimage import data

import unspeck

SHAPE = 96, 144


def reel(count=5, speed=(0, 0), shape=SHAPE, picture=None, grain=1.5, seed=0):
    """A pan over a photograph that `film` was not fitted on."""
    random, picture = (
        np.random.default_rng(seed),
        data.chelsea()[..., 1] if picture is None else picture,
    )
    y, x = np.indices(shape)
    frames = [
        picture[(60 + y + speed[0] * t) % len(picture), (130 + x + speed[1] * t) % picture.shape[1]]
        for t in range(-(count // 2), count - count // 2)
    ]
    return grainy(np.array(frames), grain, random)


def grainy(frames, grain, random):
    return np.rint(frames + random.normal(0, grain, frames.shape)).clip(0, 255).astype(np.uint8)


def dirty(frames, cover=0.02, **options):
    return np.array(
        [unspeck.damage(f, "dirt", cover, seed, **options).picture for seed, f in enumerate(frames)]
    )


def disc(shape, middle, diameter):
    """Its opacity, with a soft rim."""
    y, x = np.indices(shape)
    return (diameter / 2 + 0.5 - np.hypot(y - middle[0], x - middle[1])).clip(0, 1)


def under(frame, opacity, tone):
    return np.rint(frame + (tone - frame.astype(float)) * opacity).astype(np.uint8)


def texture(blur, seed=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(300, 400)), blur)
    return 120 + 30 * noise / noise.std()


def cleaned(frames, filter="film", **options):
    return np.array(list(unspeck.clean_frames(frames, filter, **options)))


def gain(clean, damaged, result):
    """In dB, without the first and last frames."""
    before, after = (np.mean((each - clean.astype(float))[1:-1] ** 2) for each in (damaged, result))
    return 10 * np.log10(before / after)
