"""Print the table of `sensor --adapt`: python -m bench.adapt"""

from collections.abc import Iterator

import numpy as np
from skimage import data

import unspeck
from unspeck.model.damage.mosaic import exposed
from unspeck.model.operators.windows import Plane

from .markdown import table
from .sensor import scores

PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "rocket")
#: The electrons at full scale before and after four stops of gain.
JUMPS = ((16000, 1000), (4000, 250))
FRAMES_A_GAIN = 8


def shot(
    photograph: str, electrons: int, seed: int, shape: tuple[int, int] = (288, 384)
) -> tuple[Plane, Plane]:
    """A frame of a slow pan, clean and with hot pixels."""
    scene = getattr(data, photograph)()[seed % 9 :, 60 + seed % 7 :][: shape[0], : shape[1]]
    clean = exposed(scene, bits=12, black=64, electrons=electrons, seed=seed)
    return clean, unspeck.damage(clean, "hot-pixels", 0.002, seed, bits=12).picture


def gains(photograph: str, low: int, high: int, stages: int) -> list[float]:
    """Over settings measured afresh: with `adapt` and without, after each change of gain."""
    electrons = np.repeat([low, high, low], FRAMES_A_GAIN).tolist()
    clean, damaged = zip(*(shot(photograph, each, n) for n, each in enumerate(electrons)))
    options: dict = {"filter": "sensor", "stages": stages, "bits": 12, "bayer": True}
    found = []
    for adapt in (True, False):
        results = list(unspeck.clean_frames(damaged, adapt=adapt, **options))
        for n in (2 * FRAMES_A_GAIN - 1, 3 * FRAMES_A_GAIN - 1):
            pair = results[n], unspeck.clean(damaged[n], **options)
            own, afresh = (scores(clean[n], damaged[n], each, 12)[0] for each in pair)
            found.append(own - afresh)
    return found


def rows() -> Iterator[list[object]]:
    for low, high in JUMPS:
        for stages in (1, 4):
            found = np.array([gains(name, low, high, stages) for name in PHOTOGRAPHS])
            cells = (f"{each.mean():+.1f} ({each.min():+.1f})" for each in found.T[:3])
            yield [f"{low:,} to {high:,}", stages, *cells]


if __name__ == "__main__":
    print(
        table(
            ["electrons", "stages", "after the rise", "after the fall", "rise, with no `--adapt`"],
            rows(),
        )
    )
