"""Draw the crops that show each published filter on each sort of damage.

python -m bench.crops docs/images/published-crops.png
"""

import argparse
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont
from skimage import data

from unspeck import damage
from unspeck.base.files import replacing
from unspeck.model.measures.metrics import psnr

from .papers import PUBLISHED

SIDE, GAP, CAPTION = 128, 4, 18
CROP = slice(90, 90 + SIDE), slice(180, 180 + SIDE)
ROWS = (("random", 0.2), ("salt", 0.5), ("stripes", None), ("blotches", 0.001))


def sheet() -> Image.Image:
    clean = data.camera()
    size = (len(PUBLISHED) + 1) * (SIDE + GAP) - GAP, len(ROWS) * (SIDE + CAPTION)
    image = Image.new("L", size, 255)
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(11)
    for row, (kind, density) in enumerate(ROWS):
        damaged = damage(clean, kind, density).picture
        results = {str(method): method.filter.apply(damaged).picture for method in PUBLISHED}
        for column, (name, picture) in enumerate({kind: damaged, **results}.items()):
            left, top = column * (SIDE + GAP), row * (SIDE + CAPTION)
            draw.text((left, top + 3), f"{name}  {psnr(clean, picture):.1f} dB", 0, font)
            image.paste(Image.fromarray(picture[CROP]), (left, top + CAPTION))
    return image


def main() -> None:
    parser = argparse.ArgumentParser(description="Draw crops of the published filters' results.")
    parser.add_argument("output", type=Path)
    with replacing(parser.parse_args().output) as scratch:
        sheet().save(scratch, optimize=True)


if __name__ == "__main__":
    main()
