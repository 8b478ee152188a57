"""A review as one HTML page, with no script and nothing to fetch."""

import base64
import html
from collections.abc import Sequence

import imagecodecs
import numpy as np

from unspeck.model.operators.windows import Plane

from .review import Review, Spot

_BARS, _HEIGHT = 1000, 160
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 82em; margin: 2em auto; padding: 0 1em; }
svg { width: 100%; height: 160px; background: #8882; }
rect { fill: #2b6cb0; } line { stroke: #c05621; vector-effect: non-scaling-stroke; }
.ends { display: flex; justify-content: space-between; margin: 0; }
figure { display: inline-block; margin: 0 1em 1em 0; }
img { width: 192px; image-rendering: pixelated; margin-right: 2px; }
code { user-select: all; }
"""


def _chart(review: Review, cuts: Sequence[int]) -> str:
    """Where a bar stands for several frames, it shows the one that changed most."""
    numbers, shares = np.array(review.numbers), np.array(review.shares)
    groups, peak = (
        np.array_split(np.arange(len(shares)), min(_BARS, len(shares))),
        shares.max() or 1,
    )
    marks = []
    for group in groups:
        at = group[shares[group].argmax()]
        height = _HEIGHT * shares[at] / peak
        marks.append(
            f'<rect x="{group[0]}" y="{_HEIGHT - height:.1f}" width="{len(group)}" '
            f'height="{height:.1f}"><title>frame {numbers[at]}: {shares[at]:.2%}</title></rect>'
        )
    marks += [f'<line x1="{x}" x2="{x}" y2="{_HEIGHT}"/>' for x in np.searchsorted(numbers, cuts)]
    return (
        f"<p>The share of each frame that changed: {shares.mean():.2%} on average, and "
        f"{shares.max():.2%} in frame {numbers[shares.argmax()]}. Orange lines are cuts.</p>"
        f'<svg viewBox="0 0 {len(shares)} {_HEIGHT}" preserveAspectRatio="none" role="img" '
        f'aria-label="changes along the reel">{"".join(marks)}</svg>'
        f'<p class="ends"><span>frame {numbers[0]}</span><span>frame {numbers[-1]}</span></p>'
    )


def _image(crop: Plane, what: str) -> str:
    png = base64.b64encode(imagecodecs.png_encode(crop)).decode()
    return f'<img alt="{what}" src="data:image/png;base64,{png}">'


def _figures(spots: Sequence[Spot]) -> str:
    figures = (
        f"<figure>{_image(spot.before, 'before')}{_image(spot.after, 'after')}<figcaption>"
        f"frame {spot.number}: <code>--leave {spot.number}:{spot.before.shape[1]}x"
        f"{len(spot.before)}+{spot.x}+{spot.y}</code></figcaption></figure>"
        for spot in spots
    )
    return "\n".join(figures) or "<p>None.</p>"


def review_page(review: Review, name: str, told: Sequence[str]) -> str:
    """`told` has the lines that the command printed."""

    def text(words: str) -> str:
        return html.escape(words.encode(errors="replace").decode())

    cuts = review.cuts()
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta name="color-scheme" content="light dark"><title>unspeck: {text(name)}</title>
<style>{_STYLE}</style>
<h1>{text(name)}</h1>
<p>{"<br>".join(map(text, told))}</p>
<h2>Along the reel</h2>
{_chart(review, cuts) if review.numbers else "<p>No frame was cleaned in this run.</p>"}
<h2>Cuts</h2>
<p>{"Frames that start a shot: " + ", ".join(map(str, cuts)) if cuts else "None was found"}.</p>
<h2>The largest changes</h2>
<p>Before is on the left. To keep a place as it was, run again with the flag under it.</p>
{_figures(review.largest)}
<h2>The most doubtful changes</h2>
<p>Here the picture's own detail is about as strong as what was taken out.</p>
{_figures(review.doubtful)}
</html>
"""
