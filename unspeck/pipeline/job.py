"""One file to clean: its names, its recipe, and the parts to leave as they are."""

import os
import re
import shlex
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.base.files import check_written
from unspeck.base.version import __version__
from unspeck.files import ReadOptions
from unspeck.files.frames import Encoding
from unspeck.files.masks import KnownBad, check_list_name, read_mask
from unspeck.model.options import AUTO

from .frame import Cleaned
from .plan import Plan
from .recipe import NONE, Recipe

_NUMBER = "([0-9]{1,12})"
_FRAMES = re.compile(f"{_NUMBER}(?:(-){_NUMBER}?)?")
_RECTANGLE = re.compile(rf"{_NUMBER}x{_NUMBER}\+{_NUMBER}\+{_NUMBER}")
FORMS = "100-250, 7, 100- or 64x48+300+200 (WIDTHxHEIGHT+X+Y), or both as in 100-250:64x48+300+200"


class Leave(NamedTuple):
    text: str
    first: int = 0
    last: float = np.inf
    where: tuple[slice, slice] = np.s_[:, :]

    @classmethod
    def of(cls, text: str) -> "Leave":
        leave, parts = cls(text), text.lower().replace(" ", "").split(":")
        if frames := _FRAMES.fullmatch(parts[0]):
            last = int(frames[3] or frames[1]) if frames[3] or not frames[2] else np.inf
            leave, parts = leave._replace(first=int(frames[1]), last=last), parts[1:]
        if parts and (box := _RECTANGLE.fullmatch(parts[0])):
            width, height, x, y = map(int, box.groups())
            if not width or not height:
                raise InputError(f"--leave {text} is an empty rectangle")
            leave, parts = leave._replace(where=np.s_[y : y + height, x : x + width]), parts[1:]
        if parts:
            raise InputError(f"--leave takes {FORMS}; not {text!r}")
        if leave.last < leave.first:
            raise InputError(f"--leave {text} ends before it starts")
        return leave

    def covers(self, number: int) -> bool:
        return self.first <= number <= self.last


def left_alone(cleaned: Cleaned, number: int, leaves: Iterable[Leave]) -> Cleaned:
    if not (wanted := [each for each in leaves if each.covers(number)]):
        return cleaned
    pixels = np.zeros(cleaned.planes[0].shape[:2], bool)
    for leave in wanted:
        if not pixels[leave.where].size:
            size = "x".join(map(str, pixels.shape[::-1]))
            raise InputError(f"--leave {leave.text} lies outside the frame, which is {size}")
        pixels[leave.where] = True
    return cleaned.taken_back(pixels, Cleaned.unchanged(cleaned.frame))


def check_matched(leaves: Iterable[Leave], numbers: Sequence[int]) -> None:
    """`numbers` are those of all the frames, in order."""
    for leave in leaves:
        at = bisect_left(numbers, leave.first)
        if at == len(numbers) or not leave.covers(numbers[at]):
            raise InputError(
                f"--leave {leave.text} matches no frame; give frames from {numbers[0]} to "
                f"{numbers[-1]}, as they are numbered here"
            )


#: Takes a line that tells the user what "auto" chose, or what was measured.
Tell = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Job:
    input: Path
    output: Path
    recipe: Recipe
    mask: Path | None = None
    mask_out: Path | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    encoding: Encoding = field(default_factory=Encoding)
    #: What the user called the mask, if `mask` is no longer that.
    mask_name: str | None = None
    explain: bool = False
    #: The mask that is written holds each pixel's `Kind`, and not just white.
    mask_kinds: bool = False
    #: Whether to mark a quality plane. By default, only one that the file has already.
    dq: bool | None = None
    #: The bits to set there, if not those of the file's own convention.
    dq_value: int = 0
    defects_out: Path | None = None
    report: Path | None = None
    leave: tuple[Leave, ...] = ()
    #: That of its first frame, for `leave` and the report.
    number: int = 0

    @property
    def outputs(self) -> list[Path]:
        return [self.output, self.mask_out] if self.mask_out else [self.output]

    @property
    def needs_flags(self) -> bool:
        """Whether anything that a video's job writes tells which samples were flagged."""
        return bool(self.mask_out or self.defects_out or self.report)

    def absolute(self) -> "Job":
        """The same job, for a process that works in another folder."""
        paths = {name: getattr(self, name) for name in ("input", "output", "mask", "mask_out")}
        moved = {name: path and path.absolute() for name, path in paths.items()}
        return replace(self, **moved, mask_name=self.mask_name or str(self.mask))

    def as_frame(self, number: int) -> "Job":
        """One still of a sequence. It keeps only what bears on it, so `--resume` redoes few."""
        return replace(self, number=number, leave=tuple(e for e in self.leave if e.covers(number)))

    def check(self) -> None:
        """Refuse flags that have nothing to act on."""
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"the report is a web page; end {self.report} with .html")
        if self.report and self.recipe.flag_only:
            raise InputError("--flag-only makes no changes to report; leave one of them out")
        if self.recipe.flag_only and not (self.mask_out or self.dq or self.defects_out):
            raise InputError("--flag-only needs a place for the map; add --mask-out or --dq")
        if self.dq is False and self.dq_value:
            raise InputError("--no-dq sets no bits; leave it or --dq-value out")
        if self.defects_out:
            check_list_name(self.defects_out)
        for path in filter(None, (self.defects_out, self.report)):
            if path.is_dir():
                raise InputError(f"{path} is a folder; name a file to write")
        if self.mask_kinds and not self.mask_out:
            raise InputError("--mask-kinds needs a place for the map; add --mask-out")

    def output_flags(self) -> list[str]:
        """Those that change what is written, and not how it is cleaned."""
        words = ["--mask-kinds"] * self.mask_kinds + ["--no-dq"] * (self.dq is False)
        words += ["--dq-value", str(self.dq_value)] if self.dq_value else ["--dq"] * bool(self.dq)
        return words + [word for each in self.leave for word in ("--leave", each.text)]

    def read_mask(self) -> KnownBad | None:
        return None if self.mask is None else read_mask(self.mask, self.reading)

    def command_line(self) -> str:
        """The settings, for a file's own record of what was done to it."""
        words = [*self.recipe.flags(), *self.reading.extra_flags(), *self.output_flags()]
        words += ["--mask", self.mask.name] if self.mask else []
        return f"unspeck {__version__}: clean {shlex.join(words)}"

    def without_folders(self, text: str) -> str:
        """A line that was printed, for a file that gets passed on: paths become bare names."""
        mask = self.mask and Path(self.mask_name or self.mask)
        if mask:
            text = text.replace(shlex.quote(self.mask_name or str(mask)), shlex.quote(mask.name))
        folders = {path.parent for path in (self.input, *self.outputs, mask) if path} - {Path()}
        for folder in sorted(map(str, folders), key=len, reverse=True):
            text = re.sub(rf"(?<!\S){re.escape(os.path.join(folder, ''))}", "", text)  # noqa: PTH118
        return text

    def choice_lines(self, plan: Plan | None) -> list[str]:
        """What the user left open, and how it was settled."""
        if plan is None:
            return []
        recipe = plan.recipe
        lines = [*(plan.account if self.explain else ()), *(f"left: {each}" for each in plan.left)]
        lines += (
            [self.choice_line(recipe, bool(plan.left) or not plan.is_examined)]
            if self.recipe.filter == AUTO
            else []
        )
        if self.recipe.unmeasured:
            lines.append(f"measured: {shlex.join(recipe.flags())}")
        is_open = self.recipe.filter == AUTO or self.recipe.unmeasured
        if is_open and (registers := recipe.registers()):
            lines.append(f"ports or registers: {' '.join(registers)}")
        return lines

    def choice_line(self, recipe: Recipe, has_left: bool = False) -> str:
        words = recipe.flags()
        if self.reading.raw and recipe.bits != self.reading.raw.bits:
            words += ["--dtype", self.reading.raw.dtype.name]  # which --bits would imply otherwise
        if self.mask and recipe.filter != NONE:
            words += ["--mask", self.mask_name or str(self.mask)]
        idle = "changed nothing" if has_left else "found no damage"
        return f"auto {idle if recipe.does_nothing else 'chose'}: {shlex.join(words)}"


def check_names(jobs: Sequence[Job], *, in_place: bool = True) -> None:
    """If `in_place`, an output may replace its own input. Nothing else may be written over."""
    first = jobs[0]
    written = [(job.output, job.input if in_place else None) for job in jobs]
    written += [
        (path, None)
        for path in (*(job.mask_out for job in jobs), first.defects_out, first.report)
        if path
    ]
    check_written((job.input for job in jobs), written)
    check_written(filter(None, [first.mask]), ((path, None) for path, _ in written))
