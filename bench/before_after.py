"""Draw the README's picture: four kinds of damage, and what `unspeck clean` makes of each.

python -m bench.before_after docs/images/before-after.png
"""

import argparse
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from bench.fitting.pictures import photograph
from unspeck import clean, damage
from unspeck.base.atomic import replacing
from unspeck.model.diagnosis.auto import choose
from unspeck.model.measures.metrics import psnr

SIDE, GAP, CAPTION = 200, 4, 20
PANELS = {
    "40% random noise": [("random", 0.4)],
    "80% salt and pepper": [("salt", 0.8)],
    "stripes and streaks": [("stripes", 0.015), ("streaks", 0.015)],
    "scratches and blotches": [("scratches", 0.02), ("blotches", 0.0006)],
}


def sheet() -> Image.Image:
    original = photograph("astronaut")[30 : 30 + SIDE, 125 : 125 + SIDE]
    image = Image.new("L", (len(PANELS) * (SIDE + GAP) - GAP, 2 * (SIDE + CAPTION)), 255)
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(12)
    for column, (title, kinds) in enumerate(PANELS.items()):
        damaged = original
        for seed, (kind, density) in enumerate(kinds):
            damaged = damage(damaged, kind, density, seed).picture
        chosen = "+".join(choose(damaged, bits=8).filters)
        for row, (text, picture) in enumerate(((title, damaged), (chosen, clean(damaged)))):
            corner = column * (SIDE + GAP), row * (SIDE + CAPTION) + CAPTION
            image.paste(Image.fromarray(picture), corner)
            draw.text(
                (corner[0], corner[1] - 16), f"{text}, {psnr(original, picture):.1f} dB", 0, font
            )
    return image


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw pictures before and after cleaning.")
    parser.add_argument("output", type=Path)
    with replacing(parser.parse_args().output) as unfinished:
        sheet().save(unfinished, optimize=True)
