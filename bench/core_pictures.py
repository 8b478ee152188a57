"""Draw each datasheet's picture: python -m bench.core_pictures docs/images/cores"""

import argparse
from pathlib import Path

import numpy as np
from skimage import data

from unspeck import FILTERS, clean, clean_frames, damage
from unspeck.model.damage.mosaic import developed, exposed
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.operators.windows import Plane

from .film_animation import footage
from .sheets import portrait, save_sheet

RANDOM, SALT = ("20% random noise", "random", 0.2), ("50% salt and pepper", "salt", 0.5)
DAMAGE = {
    **dict.fromkeys(("median", "road", "directional", "impulse"), RANDOM),
    **dict.fromkeys(("rank-gap", "median-mean", "expanding", "fill"), SALT),
    "scratch": ("scratches", "scratches", 0.02),
}


def raw_pair(photograph: Plane, kind: str, density: float | None, **sensor: int) -> list[Plane]:
    raw = exposed(photograph, electrons=8000, **sensor)  # type: ignore[arg-type]
    damaged = damage(raw, kind, density, 1, bits=sensor["bits"]).picture
    mended = clean(damaged, "sensor", bits=sensor["bits"], bayer=True)
    return [developed(each, **sensor) for each in (damaged, mended)]  # type: ignore[arg-type]


def row(name: str) -> list[tuple[str, Plane]]:
    if name == "film":
        frames = list(footage())[4:9]
        return [("dirt", frames[2]), (name, list(clean_frames(frames, name))[2])]
    if name == "tramline":
        random, scene = np.random.default_rng(3), portrait()[120:320, 150:400]
        lines = [Tramline.anywhere(random, 200) for _ in range(5)]
        frames = list(scratched((scene[:, 2 * n :][:, :200] for n in range(7)), lines, random, 255))
        return [
            ("line scratches", frames[3]),
            (f"{name} --refine", list(clean_frames(frames, name, refine=True))[3]),
        ]
    if name == "transient":
        random, light = np.random.default_rng(3), 4.0 * portrait()[120:320, 160:360] + 40
        exposures = (random.poisson(gain * light).astype(np.uint16) for gain in (0.9, 1, 1.1))
        frames = [
            damage(each, "tracks", 0.0008, seed, bits=11).picture
            for seed, each in enumerate(exposures)
        ]
        pair = frames[1], list(clean_frames(frames, name, bits=11))[1]
        return list(
            zip(("particle hits", name), ((p // 4).clip(0, 255).astype("u1") for p in pair))
        )
    if name == "sensor":
        scenes = portrait("RGB")[110:330, 150:370], data.hubble_deep_field()[300:520, 380:600]
        pairs = (raw_pair(each, "hot-pixels", 0.004, bits=12, black=64) for each in scenes)
        return [each for pair in pairs for each in zip(("hot and weak pixels", name), pair)]
    title, kind, density = DAMAGE[name]
    damaged = damage(portrait()[120:320, 160:360], kind, density).picture
    return [(title, damaged), (name, clean(damaged, name))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(exist_ok=True)
    for name in FILTERS:
        save_sheet(folder / f"{name}.png", [row(name)])
