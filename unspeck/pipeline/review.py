"""What a run changed: its counts, and the HTML page from which a person reviews a reel."""

import base64
import html
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import imagecodecs
import numpy as np

from unspeck.auto.cadence import change, is_cut
from unspeck.files.defect_list import write_defects
from unspeck.model.operators.windows import Plane

from .frame import Cleaned, Kind
from .job import Job, check_matched

#: Changes are weighed in square cells, and shown in a crop round the cell. In pixels.
CELL, CROP = 16, 96
SHOWN = 24
THUMBNAIL_WIDTH = 96


class Spot(NamedTuple):
    score: float
    number: int
    #: The crop's top left corner.
    x: int
    y: int
    before: Plane
    after: Plane


def _in_8_bits(cleaned: Cleaned) -> list[Plane]:
    """The frame before and after; of YUV, the luma."""
    pair = [np.atleast_3d(each[0]) for each in (cleaned.frame.planes, cleaned.planes)]
    pair = [np.asarray(each[..., : 3 if each.shape[2] >= 3 else 1]) for each in pair]
    if pair[0].dtype == np.uint8:
        return pair
    some = pair[1][::4, ::4].astype(np.float32)
    black, white = np.quantile(np.r_[some[np.isfinite(some)], 0], (0, 0.999))
    if cleaned.frame.bits:
        black, white = 0, (1 << cleaned.frame.bits) - 1
    shares = ((each.astype(np.float32) - black) / ((white - black) or 1) for each in pair)
    return [(np.nan_to_num(each).clip(0, 1) * 255).astype(np.uint8) for each in shares]


def _by_cell(values: Plane) -> Plane:
    rows, columns = (np.arange(0, length, CELL) for length in values.shape)
    return np.add.reduceat(np.add.reduceat(values, columns, 1, np.int32), rows, 0)


def _spot(scores: Plane, number: int, pair: list[Plane]) -> list[Spot]:
    cell = np.unravel_index(scores.argmax(), scores.shape)
    y, x = (
        max(min(int(at) * CELL - (CROP - CELL) // 2, length - CROP), 0)
        for at, length in zip(cell, pair[0].shape)
    )
    crops = (each[y : y + CROP, x : x + CROP].copy() for each in pair)
    return [Spot(float(scores[cell]), number, x, y, *crops)] if scores[cell] > 0 else []


def _best(spots: list[Spot]) -> list[Spot]:
    return sorted(spots, key=lambda spot: (-spot.score, spot.number))[:SHOWN]


@dataclass
class Review:
    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    #: For each frame: the share of its pixels that changed, and its difference from the one before.
    shares: "array[float]" = field(default_factory=lambda: array("f"))
    differences: "array[float]" = field(default_factory=lambda: array("f"))
    largest: list[Spot] = field(default_factory=list)
    doubtful: list[Spot] = field(default_factory=list)
    #: Thumbnails of the first frame and the last.
    ends: tuple[Plane, Plane] | None = None

    @classmethod
    def of(cls, cleaned: Cleaned, number: int) -> "Review":
        """A change is doubtful if the picture's own detail there is as strong as what went."""
        before, after = pair = _in_8_bits(cleaned)
        moved = (np.maximum(before, after) - np.minimum(before, after)).max(axis=2)
        grey = after[..., after.shape[2] // 2]
        step = max(grey.shape[1] // THUMBNAIL_WIDTH, 1)
        thumbnail = grey[::step, ::step].copy()
        sizes, areas = _by_cell(moved), _by_cell((moved > 0).view(np.uint8))
        detail = 2 * _by_cell(abs(np.diff(grey.astype(np.int16), append=grey[:, -1:]))) / CELL**2
        doubts = np.sqrt(sizes) * (detail / (detail + sizes / np.maximum(areas, 1) + 1)) ** 2
        return cls(
            array("q", [number]),
            array("f", [areas.sum() / moved.size]),
            array("f", [np.nan]),
            _spot(sizes, number, pair),
            _spot(doubts, number, pair),
            ends=(thumbnail, thumbnail),
        )

    def __iadd__(self, later: "Review") -> Self:
        if later.ends is None:
            return self
        joint = len(self.numbers)
        self.numbers += later.numbers
        self.shares += later.shares
        self.differences += later.differences
        if self.ends is not None and self.ends[1].shape == later.ends[0].shape:
            self.differences[joint] = change(self.ends[1], later.ends[0])
        self.ends = (self.ends or later.ends)[0], later.ends[1]
        self.largest = _best(self.largest + later.largest)
        self.doubtful = _best(self.doubtful + later.doubtful)
        return self

    def cuts(self) -> list[int]:
        """The frames that start a shot."""
        changes = [None if np.isnan(each) else each for each in self.differences]
        return [number for index, number in enumerate(self.numbers) if is_cut(changes, index)]


@dataclass
class Tally:
    samples: int = 0
    changed: int = 0
    #: Those of the changed samples that were NaN or infinite.
    filled: int = 0
    #: Samples that were judged damaged and left, as --flag-only leaves them.
    flagged: int = 0
    keeps_fixed: bool = False
    #: The pixels that planning found wrong in every frame, and the first frame's bad lines.
    fixed: Plane | None = field(default=None, compare=False, repr=False)
    review: Review | None = field(default=None, compare=False, repr=False)

    @classmethod
    def for_job(cls, job: Job) -> Self:
        return cls(keeps_fixed=bool(job.defects_out), review=Review() if job.report else None)

    def count(self, cleaned: Cleaned, number: int = 0) -> None:
        if self.review is not None:
            self.review += Review.of(cleaned, number)
        if cleaned.planes is cleaned.frame.planes:
            self.flagged += sum(map(np.count_nonzero, cleaned.flags))
        if self.keeps_fixed and self.fixed is None:
            self.fixed = cleaned.kinds == Kind.FIXED
        for before, after in zip(cleaned.frame.planes, cleaned.planes):
            changed = before != np.asarray(after)
            if before.dtype.kind == "f":
                changed &= ~np.isnan(np.asarray(after))
                self.filled += int(np.count_nonzero(changed & ~np.isfinite(before)))
            self.samples += before.size
            self.changed += int(np.count_nonzero(changed))

    def finish(self, job: Job, count: int) -> None:
        """For after a file's `count` frames, and before its output replaces anything."""
        check_matched(job.leave, range(count))
        if job.defects_out and self.fixed is not None:
            write_defects(job.defects_out, self.fixed)

    def add(self, other: "Tally") -> None:
        self.samples += other.samples
        self.changed += other.changed
        self.filled += other.filled
        self.flagged += other.flagged
        if other.review is not None:
            self.review = self.review or Review()
            self.review += other.review

    def __str__(self) -> str:
        share = np.format_float_positional(
            100 * self.changed / max(self.samples, 1), 3, fractional=False, trim="-"
        )
        filled = f", of which {self.filled:,} were NaN or infinite" if self.filled else ""
        flagged = f", and flagged {self.flagged:,}" if self.flagged else ""
        return f"changed {self.changed:,} of {self.samples:,} samples ({share}%){filled}{flagged}"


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
