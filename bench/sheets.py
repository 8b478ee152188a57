"""Captioned pictures in a grid, and a photograph to show in them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.cbook import get_sample_data
from PIL import Image, ImageDraw, ImageFont

from unspeck.base.files import replacing
from unspeck.model.operators.windows import Plane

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
