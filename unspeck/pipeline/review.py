"""What a run changed: its counts, and the HTML page from which a person reviews a reel."""

import base64
import html
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

import imagecodecs
import numpy as np

from unspeck.auto.shots import BESIDE, Thumbnail, starts_shot
from unspeck.files.defect_list import write_defects
from unspeck.model.operators.windows import Plane

from .frame import Cleaned, Kind, sliding
from .job import Job, check_matched

#: Changes are weighed in square cells, and shown in a crop round the cell. In pixels.
CELL, CROP = 16, 96
#: So many faults of each frame are noted, and so many of the reel are shown.
NOTED, SHOWN = 3, 24
#: A fault covers the cells that join its highest and have this share of that one's score.
EXTENT = 1 / 4
#: Faults in one place are one if they are no more than this many frames apart.
LONGEST_GAP = 2
#: At a cut, less than this share of the picture stays as it was.
UNCHANGED = 0.4
#: Frames a second, for the time codes of stills.
FILM_RATE = 24
PREVIOUS, BEFORE, AFTER, NEXT = "frame before", "as it came", "cleaned", "frame after"
#: The difference is shown on grey, this many times as strong.
DIFFERENCE_GAIN = 4


class Fault(NamedTuple):
    """A change in one place, over one or more frames, and crops of the frame where it is worst."""

    score: float
    number: int
    frames: range
    #: Left, top, right and bottom.
    box: tuple[int, int, int, int]
    crop: tuple[slice, slice]
    #: By caption. Those of the frames beside are added as they come.
    crops: dict[str, Plane]

    def meets(self, other: "Fault") -> bool:
        low, high = np.maximum(self.box, other.box)[:2], np.minimum(self.box, other.box)[2:]
        return other.frames.start - self.frames[-1] <= LONGEST_GAP and bool((low < high).all())

    def joined(self, later: "Fault") -> "Fault":
        box = *map(min, self.box[:2], later.box[:2]), *map(max, self.box[2:], later.box[2:])
        frames = range(self.frames.start, max(self.frames.stop, later.frames.stop))
        worst = later if later.score > self.score else self
        return worst._replace(frames=frames, box=cast(Any, box))

    @property
    def flag(self) -> str:
        """Its rectangle has a cell to spare all round, for the fault's rim."""
        left, top, right, bottom = np.add(self.box, (-CELL, -CELL, CELL, CELL)).clip(0)
        first, last = self.frames.start, self.frames[-1]
        frames = f"{first}-{last}" if last > first else first
        return f"--leave {frames}:{right - left}x{bottom - top}+{left}+{top}"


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


def _faults(scores: Plane, number: int, pair: list[Plane]) -> list[Fault]:
    from scipy import ndimage  # slow to import

    scores, found, (height, width) = scores.astype(float), list[Fault](), pair[0].shape[:2]
    while len(found) < NOTED and scores.max() > 0:
        cell = np.unravel_index(scores.argmax(), scores.shape)
        groups = ndimage.label(scores >= EXTENT * scores[cell], np.ones((3, 3)))[0]
        rows, columns = (CELL * each for each in np.nonzero(groups == groups[cell]))
        left, top, right, bottom = box = (
            *(int(each.min()) for each in (columns, rows)),
            *(int(each.max()) + CELL for each in (columns, rows)),
        )
        y, x = (
            max(min(int(at) * CELL - (CROP - CELL) // 2, n - CROP), 0)
            for at, n in zip(cell, (height, width))
        )
        crop = np.s_[y : y + CROP, x : x + CROP]
        crops = {name: each[crop].copy() for name, each in zip((BEFORE, AFTER), pair)}
        found.append(
            Fault(scores[cell], number, range(number, number + 1), cast(Any, box), crop, crops)
        )
        scores[
            max(top // CELL - 1, 0) : bottom // CELL + 1,
            max(left // CELL - 1, 0) : right // CELL + 1,
        ] = 0
    return found


def _ranked(faults: list[Fault]) -> list[Fault]:
    return sorted(faults, key=lambda fault: (-fault.score, fault.number))


def _merged(earlier: list[Fault], later: list[Fault], ends: tuple[int, int]) -> list[Fault]:
    """The worst of both, and those near the first and last frames, which may yet be joined."""
    found = list(earlier)
    for fault in later:
        if (at := next((n for n, e in enumerate(found) if e.meets(fault)), None)) is None:
            found.append(fault)
        else:
            found[at] = found[at].joined(fault)
    return [
        each
        for rank, each in enumerate(_ranked(found))
        if rank < SHOWN or min(each.frames.start - ends[0], ends[1] - each.frames[-1]) < LONGEST_GAP
    ]


@dataclass
class Review:
    """It keeps a few hundred bytes a frame."""

    numbers: "array[int]" = field(default_factory=lambda: array("q"))
    #: For each frame: the share of its pixels that changed, and a thumbnail.
    shares: "array[float]" = field(default_factory=lambda: array("f"))
    thumbnails: list[Thumbnail] = field(default_factory=list)
    largest: list[Fault] = field(default_factory=list)
    doubtful: list[Fault] = field(default_factory=list)
    #: The first frame and the last, as they came.
    ends: tuple[Plane, Plane] | None = None

    @classmethod
    def of(cls, cleaned: Cleaned, number: int) -> "Review":
        """A change is doubtful if the picture's own detail there is as strong as what went."""
        before, after = pair = _in_8_bits(cleaned)
        moved = (np.maximum(before, after) - np.minimum(before, after)).max(axis=2)
        grey = after[..., after.shape[2] // 2]
        sizes, areas = _by_cell(moved), _by_cell((moved > 0).view(np.uint8))
        detail = 2 * _by_cell(abs(np.diff(grey.astype(np.int16), append=grey[:, -1:]))) / CELL**2
        doubts = np.sqrt(sizes) * (detail / (detail + sizes / np.maximum(areas, 1) + 1)) ** 2
        return cls(
            array("q", [number]),
            array("f", [areas.sum() / moved.size]),
            [Thumbnail.of(cleaned.frame)],
            _faults(sizes, number, pair),
            _faults(doubts, number, pair),
            ends=(before, before),
        )

    def _show(self, frame: Plane, caption: str, index: int) -> None:
        """Give the faults of the first or the last frame a crop of the frame beside that."""
        for fault in self.largest + self.doubtful:
            if (
                self.ends
                and fault.number == self.numbers[index]
                and frame.shape == self.ends[index].shape
            ):
                fault.crops[caption] = frame[fault.crop].copy()

    def __iadd__(self, later: "Review") -> Self:
        if later.ends is None:
            return self
        if self.ends and later.numbers[0] == self.numbers[-1] + 1:
            self._show(later.ends[0], NEXT, -1)
            later._show(self.ends[1], PREVIOUS, 0)
        self.numbers += later.numbers
        self.shares += later.shares
        self.thumbnails += later.thumbnails
        self.ends, ends = (
            ((self.ends or later.ends)[0], later.ends[1]),
            (self.numbers[0], self.numbers[-1]),
        )
        self.largest = _merged(self.largest, later.largest, ends)
        self.doubtful = _merged(self.doubtful, later.doubtful, ends)
        return self

    def cuts(self) -> list[int]:
        """The frames that start a shot. A bus that passes leaves much of the picture as it was."""
        return [
            number
            for number, (near, at) in zip(
                self.numbers, sliding(self.thumbnails, BESIDE + 1, BESIDE)
            )
            if at and starts_shot(near, at) and near[at].share_like(near[at - 1]) < UNCHANGED
        ]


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
    #: Frames a second.
    rate: float = FILM_RATE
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
figure { margin: 0 0 1.5em; } figure span { display: inline-block; font-size: 13px; }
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
    return f'<span><img alt="{what}" src="data:image/png;base64,{png}"><br>{what}</span>'


def _time_code(frame: int, rate: float) -> str:
    """Non-drop-frame, from the reel's frame 0."""
    seconds, frames = divmod(frame, max(round(rate), 1))
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}:{frames:02}"


def _figure(fault: Fault, rate: float) -> str:
    moved = fault.crops[AFTER].astype(int) - fault.crops[BEFORE]
    crops = fault.crops | {"difference": (128 + DIFFERENCE_GAIN * moved).clip(0, 255).astype("u1")}
    order = PREVIOUS, BEFORE, AFTER, "difference", NEXT
    images = "".join(_image(crops[name], name) for name in order if name in crops)
    lasts = f", the worst of {len(fault.frames)} frames" * (len(fault.frames) > 1)
    return (
        f"<figure>{images}<figcaption>{_time_code(fault.number, rate)}, "
        f"frame {fault.number}{lasts}: <code>{fault.flag}</code></figcaption></figure>"
    )


def _figures(faults: list[Fault], rate: float) -> str:
    return "\n".join(_figure(each, rate) for each in _ranked(faults)[:SHOWN]) or "<p>None.</p>"


def review_page(review: Review, name: str, told: Sequence[str], rate: float) -> str:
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
<p>Dirt is in neither of the frames beside its own. In the difference, all but plain grey has
changed. To keep a place as it was, run again with the flag under it. Time codes count {rate:.5g}
frames a second.</p>
{_figures(review.largest, rate)}
<h2>The most doubtful changes</h2>
<p>Here the picture's own detail is about as strong as what was taken out.</p>
{_figures(review.doubtful, rate)}
</html>
"""
