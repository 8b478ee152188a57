"""What the demo stores on the chip: its picture, and captions drawn in advance."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from unspeck.model.operators.windows import Plane

from .source import HEIGHT, WIDTH

CAPTION_WIDTH, CAPTION_HEIGHT = 128, 16


def stored_picture(photograph: Plane | None = None) -> Plane:
    """An 8-bit grey or RGB picture, or else scikit-image's CC0 `camera`, cut to the demo's size."""
    if photograph is None:
        from skimage import data

        photograph = data.camera()[30:414]
    return np.asarray(ImageOps.fit(Image.fromarray(photograph).convert("L"), (WIDTH, HEIGHT)))


def caption(text: str) -> Plane:
    """One bit a pixel."""
    image = Image.new("1", (CAPTION_WIDTH, CAPTION_HEIGHT))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default_imagefont()
    draw.text(((CAPTION_WIDTH - draw.textlength(text, font)) // 2, 2), text, 1, font)
    return np.asarray(image)
