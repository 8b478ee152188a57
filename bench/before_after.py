"""Draw four kinds of damage, and what `unspeck clean` makes of each.

python -m bench.before_after docs/images/before-after.png
"""

import argparse
from pathlib import Path

from unspeck import damage
from unspeck.model.measures.metrics import psnr
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.recipe import Recipe
from unspeck.pipeline.stream import cleaned

from .sheets import portrait, save_sheet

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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Draw pictures before and after cleaning.")
    parser.add_argument("output", type=Path)
    save_sheet(parser.parse_args().output, list(zip(*map(column, PANELS))))
