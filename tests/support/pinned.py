"""Damaged pictures that no library can change, and digests of what the filters make of them."""

import hashlib

import numpy as np
from skimage import data

import unspeck

SIDE = 192


def damaged(picture, seed, top=255):
    """Grain, a scratch, a blotch, salt and pepper, and impulses that grow denser to the right."""
    random = np.random.RandomState(seed)  # its stream is frozen
    picture = (picture + random.randint(-2, 3, picture.shape) * (top // 255)).clip(0, top)
    y, x = np.indices(picture.shape[:2])
    picture[(x == 20 + y // 9 + seed) | (y == 150)] = top * 9 // 10
    picture[(x - 45 - 9 * seed) ** 2 + (y - 60) ** 2 < 40] = top // 20
    chance = random.randint(0, 1000, x.shape)
    hit = chance < 3 + np.maximum(x - SIDE // 2, 0) * 6
    picture[hit] = random.randint(0, top + 1, picture.shape)[hit]
    picture[hit & (y < SIDE // 3)] = (
        top * (random.randint(0, 2, picture.shape))[hit & (y < SIDE // 3)]
    )
    return picture.astype(np.uint8 if top == 255 else np.uint16)


def frames(kind):
    """Three frames of a pan."""
    source = data.astronaut() if kind == "colour" else data.camera()
    crops = (source[60 + n : 60 + n + SIDE, 150 + 3 * n :][:, :SIDE].astype(int) for n in range(3))
    if kind == "mosaic":
        crops = (
            crop * crop // 17 // np.tile([[2, 1], [1, 3]], (SIDE // 2,) * 2) + 64 for crop in crops
        )
    return [damaged(crop, n, 4095 if kind == "mosaic" else 255) for n, crop in enumerate(crops)]


FORMATS = {"grey": {}, "colour": {}, "mosaic": {"bits": 12, "bayer": True}}
TUNED = {"eagerness": 8, "sharpness": 4, "noise": 20, "noise_floor": 3, "black": 0, "cfa": "rggb"}
#: The forms of the fitted filters that have tables of their own.
FORMS = {
    **{name: [{"compact": True}] for name in ("impulse", "fill", "scratch")},
    "sensor": [{**TUNED, "stages": stages} for stages in (1, 2, 3, 4)],
    "film": [{"strength": 14}, {"scale": 2}],
}


def digests(name, **more):
    """Of a still and of a video, for each format and form."""
    found = {}
    for kind, format in FORMATS.items():
        given = frames(kind)
        for options in [{}, *FORMS.get(name, [])]:
            results = [*unspeck.clean_frames(given, name, **format, **options, **more)]
            assert kind == "mosaic" or (results[1] != given[1]).any(), (kind, options)
            results.append(unspeck.clean(given[0], name, **format, **options, **more))
            digest = hashlib.sha256(np.array(results, "<u2").tobytes()).hexdigest()[:16]
            found[" ".join([kind, *(f"{key}={value}" for key, value in options.items())])] = digest
    return found
