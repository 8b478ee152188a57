"""Draw the manual's pictures, in docs/images: python -m bench.pictures"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from unspeck import FILTERS, clean, clean_frames, damage
from unspeck.base.files import replacing
from unspeck.model.damage.mosaic import developed, exposed
from unspeck.model.damage.shapes import Tramline, scratched
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import cleaned

from .papers import PUBLISHED

GAP, CAPTION = 4, 20


def portrait(mode: str = "L") -> Plane:
    """Grace Hopper (US Navy, public domain), from Matplotlib. No table was fitted on it."""
    with Image.open(get_sample_data("grace_hopper.jpg", asfileobj=False)) as image:
        return np.asarray(image.convert(mode))


def save_sheet(path: Path, rows: Sequence[Sequence[tuple[str, Plane]]]) -> None:
    """The pictures are all of one size."""
    first = rows[0][0][1]
    tall, wide = first.shape[0] + CAPTION, first.shape[1] + GAP
    size = len(rows[0]) * wide - GAP, len(rows) * tall
    image = Image.new("L" if first.ndim == 2 else "RGB", size, "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(12)
    for y, row in enumerate(rows):
        for x, (caption, picture) in enumerate(row):
            image.paste(Image.fromarray(picture), (x * wide, y * tall + CAPTION))
            draw.text((x * wide, y * tall + 4), caption, "black", font)
    with replacing(path) as unfinished:
        image.save(unfinished, optimize=True)


SHAPE, FRAMES = (180, 280), 16


def footage() -> Iterator[Plane]:
    """With weave, flicker, grain and dirt, and a ball that must stay."""
    random, (y, x) = np.random.default_rng(0), np.indices(SHAPE)
    for time in range(-1, FRAMES + 1):
        corner = np.array([130, 80 + 5 * time]) + random.normal(0, 0.5, 2)
        frame = ndimage.map_coordinates(portrait() * 0.8 + 30, (y + corner[0], x + corner[1]))
        ball = (5.5 - np.hypot(y - 20 - 0.6 * (time - 6) ** 2, x - 30 - 14 * time)).clip(0, 1)
        frame = (frame + (240 - frame) * ball) * random.normal(1, 0.01) + random.normal(0, 2, SHAPE)
        yield damage(frame.clip(0, 255).astype(np.uint8), "dirt", 0.015, time + 1).picture


PANELS = {
    "40% random noise": [("random", 0.4)],
    "80% salt and pepper": [("salt", 0.8)],
    "stripes and streaks": [("stripes", 0.015), ("streaks", 0.015)],
    "scratches and blotches": [("scratches", 0.02), ("blotches", 0.0006)],
}


def column(title: str) -> list[tuple[str, Plane]]:
    damaged = original = portrait()[120:320, 160:360]
    for seed, (kind, density) in enumerate(PANELS[title]):
        damaged = damage(damaged, kind, density, seed).picture
    ((result, plan),) = cleaned([Frame((damaged,))], Recipe())
    assert plan is not None
    shown = {title: damaged, plan.recipe.filter: result.planes[0]}
    return [(f"{text}, {psnr(original, each):.1f} dB", each) for text, each in shown.items()]


RANDOM, SALT = ("20% random noise", "random", 0.2), ("50% salt and pepper", "salt", 0.5)
DAMAGE = {
    **dict.fromkeys(("median", "road", "directional", "impulse"), RANDOM),
    **dict.fromkeys(("rank-gap", "median-mean", "expanding", "fill"), SALT),
    "scratch": ("scratches", "scratches", 0.02),
}


def raw_pair(photograph: Plane, kind: str, density: float | None, **sensor: int) -> list[Plane]:
    raw = exposed(photograph, electrons=8000, **sensor)  # type: ignore[arg-type]
    damaged = damage(raw, kind, density, 1, bits=sensor["bits"]).picture
    corrected = clean(damaged, "sensor", bits=sensor["bits"], bayer=True)
    return [developed(each, **sensor) for each in (damaged, corrected)]  # type: ignore[arg-type]


def row(name: str) -> list[tuple[str, Plane]]:
    if name == "film":
        frames = list(footage())[4:9]
        return [("dirt", frames[2]), (name, list(clean_frames(frames, name))[2])]
    if name.startswith("tramline"):
        random, scene = np.random.default_rng(3), portrait()[120:320, 150:400]
        lines = [Tramline.anywhere(random, 200) for _ in range(5)]
        frames = list(scratched((scene[:, 2 * n :][:, :200] for n in range(7)), lines, random, 255))
        return [("line scratches", frames[5]), (name, list(clean_frames(frames, name))[5])]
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


def published(kind: str, density: float | None) -> list[tuple[str, Plane]]:
    """A crop of one kind of damage, and of each published filter's result."""
    damaged = damage(data.camera(), kind, density).picture
    shown = {kind: damaged} | {str(each): each.filter.apply(damaged).picture for each in PUBLISHED}
    return [
        (f"{text}  {psnr(data.camera(), p):.1f} dB", p[90:218, 180:308])
        for text, p in shown.items()
    ]


def save_animation(path: Path) -> None:
    dirty, gap = list(footage()), np.full((SHAPE[0], GAP), 255, np.uint8)
    pairs = list(zip(dirty, clean_frames(dirty)))[1:-1]
    first, *rest = (Image.fromarray(np.hstack([old, gap, new]) & 0xFC) for old, new in pairs)
    with replacing(path) as unfinished:
        first.save(unfinished, save_all=True, append_images=rest, duration=160, loop=0)


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "docs" / "images"
    save_sheet(folder / "before-after.png", list(zip(*map(column, PANELS))))
    kinds = ("random", 0.2), ("salt", 0.5), ("stripes", None), ("blotches", 0.001)
    save_sheet(folder / "published-crops.png", [published(*each) for each in kinds])
    save_animation(folder / "film.gif")
    for name in FILTERS:
        save_sheet(folder / "cores" / f"{name}.png", [row(name)])
