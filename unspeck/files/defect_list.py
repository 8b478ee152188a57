"""Lists of known defects: our own, dcraw's, RawTherapee's, and tables with headings."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple, NoReturn

from unspeck.base.errors import InputError
from unspeck.model.defects import Defects
from unspeck.model.operators.windows import Plane

from .output import output_files
from .stills import first_bytes
from .text_table import cells_of, decoded, lines_of, separator_in

log = logging.getLogger(__name__)
VERSION = 1
LONGEST_LINE, MOST_WARNINGS, _MOST_HEADINGS = 10_000, 5, 100
MOST_DEFECTS, MOST_BYTES = 1_000_000, 64 << 20
#: In place of x it stands for a whole row, and in place of y for a whole column.
ALL = "all"
#: No frame is this large, and dcraw's times of death are all larger.
FARTHEST = 1 << 24

_HEADINGS = {"x": "x", "col": "x", "column": "x", "y": "y", "row": "y"}
_FILLERS = {"px", "pix", "pixel", "pixels", "pos", "position", "coord", "coordinate", "index"}
# A spreadsheet's errors, such as #N/A, are lost positions and no remarks.
_REMARK = re.compile(r"""[\s"']*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)|//)""")
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average|count)\W*", re.IGNORECASE)
_PROSE = {"and", "are", "is", "the", "of", "from", "then"}
Lines = Iterator[tuple[int, str]]


class Listed(NamedTuple):
    """One line of a list. None stands for every x, or every y."""

    line: int
    x: int | None
    y: int | None


@dataclass(frozen=True)
class DefectList:
    """A list as it was read. `size` is the frame's width and height, if the file gives them."""

    path: Path
    entries: tuple[Listed, ...]
    size: tuple[int, int] | None = None

    @property
    def defects(self) -> Defects:
        return Defects(
            frozenset((x, y) for _, x, y in self.entries if x is not None and y is not None),
            frozenset(y for _, x, y in self.entries if x is None and y is not None),
            frozenset(x for _, x, y in self.entries if y is None and x is not None),
        )

    def check_inside(self, width: int, height: int) -> None:
        for line, x, y in self.entries:
            for name, place, length in (("x", x, width), ("y", y, height)):
                if place is not None and place >= length:
                    raise InputError(
                        f"{self.path}, line {line}: {name} = {place} is outside the frame of "
                        f"{width}x{height}; x is the column, y the row, and both count from 0"
                    )

    def mask(self, shape: tuple[int, ...]) -> Plane:
        """True at each defect, for a picture whose shape starts with its height and width."""
        height, width = shape[:2]
        if self.size not in (None, (width, height)):
            raise InputError(
                "{} is for frames of {}x{}, and this is {}x{}; calibrate again at this size".format(
                    self.path, *self.size or (), width, height
                )
            )
        self.check_inside(width, height)
        return self.defects.mask(shape)


def list_text(size: tuple[int, int], found: Iterable[tuple[int | None, int | None, str]]) -> str:
    """Our own format, from the frame's width and height and each defect's x, y and kind."""
    lines = [f"# unspeck defects version {VERSION}", "# frame {}x{}".format(*size), "x,y,kind"]
    lines += [",".join(ALL if cell is None else str(cell) for cell in each) for each in found]
    return "\n".join(lines) + "\n"


def write_defects(path: Path, mask: Plane) -> None:
    (height, width), defects = mask.shape, Defects.from_mask(mask)
    found: list[tuple[int | None, int | None, str]] = [
        *((x, None, "fixed") for x in sorted(defects.columns)),
        *((None, y, "fixed") for y in sorted(defects.rows)),
        *((x, y, "fixed") for x, y in sorted(defects.pixels, key=lambda pixel: pixel[::-1])),
    ]
    with output_files(path) as (file,):
        file.write(list_text((width, height), found).encode())


def _axis_of(heading: str) -> str | None:
    words = set(re.findall(r"[^\W_]+", heading.lower())) - _FILLERS
    return _HEADINGS.get(words.pop()) if len(words) == 1 else None


def _axes_in(line: str, cell_count: int) -> list[str | None]:
    """For each heading, the axis that it names. Between spaces, one may have several words."""
    separator = separator_in(line)
    ways = [cells_of(line, separator)]
    if separator == " ":
        ways.append(re.split(r" {2,}", line.strip()))
        ways.append([word for word in ways[0] if word.lower().strip("()[]") not in _FILLERS])
    found = [list(map(_axis_of, cells)) for cells in ways]
    fitting = (each for each in found if len(each) == cell_count and {"x", "y"} <= set(each))
    return next(fitting, found[0])


def _without_remark(line: str) -> str:
    return re.split(r"(?<=\s)#", line.lstrip(" "), maxsplit=1)[0]


def _are_headings_of(remark: str, row: str) -> bool:
    """NumPy writes its headings as a remark. Prose about x and y is none."""
    count = len(cells_of(_without_remark(row), separator_in(remark)))
    axes = _axes_in(remark, count)
    fits = len(axes) == count or (all(axes[:2]) and len(axes) <= 3)
    is_prose = _PROSE & set(remark.lower().split())
    return {"x", "y"} <= set(axes) and fits and not is_prose and bool(re.search(r"\d", row))


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._is_badpixels = path, ".badpixels" in path.name.lower()
        self.size: tuple[int, int] | None = None
        self._warnings = 0

    def _refuse(self, line: int, why: str) -> NoReturn:
        raise InputError(f"{self._path}, line {line}: {why}")

    def _content(self, text: str) -> Lines:
        """The lines that are not blank, with those of our own heading taken out."""
        ours = False
        for number, line in lines_of(text):
            if len(line.strip()) > LONGEST_LINE:
                self._refuse(number, f"it has over {LONGEST_LINE:,} characters; give a row a line")
            line = line.lstrip(" ")
            if not _REMARK.match(line):
                if line.strip(" \t,;|\"'-:"):
                    yield number, line
            elif match := re.search(r"unspeck\W+defects\W+version\W+(\d{1,9})", line, re.I):
                if int(match[1]) > VERSION:
                    self._refuse(number, f"this list is of version {match[1]}; upgrade unspeck")
                ours = True
            elif ours and (match := re.search(r"frame\W+(\d{1,9})x(\d{1,9})", line, re.I)):
                self.size = int(match[1]), int(match[2])
            else:
                yield number, line

    def _warn(self, line: int, what: str) -> None:
        self._warnings += 1
        if self._warnings <= MOST_WARNINGS:
            log.warning("%s, line %d: %s", self._path, line, what)

    def _place(self, line: int, name: str, cell: str) -> int | None:
        if cell.lower() in (ALL, "*"):
            return None
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
            self._refuse(line, f"{name} = {cell} is ambiguous; write it with digits alone")
        if match := re.fullmatch(r"\+?0*([0-9]{1,8})([.,]0*)?", cell):
            return int(match[1])
        if match := re.fullmatch(r"([0-9][.,]?[0-9]{0,24})[eE]\+?0*([0-7])", cell):
            digits, length = re.sub(r"\D", "", match[1]), int(match[2]) + 1
            # With fewer digits than that, it has been rounded.
            if len(digits) >= length and not digits[length:].strip("0"):
                return int(digits[:length])
        self._refuse(
            line,
            f"{name} is {cell[:40]!r}; give a whole number from 0 up, or {ALL} for a whole line",
        )

    def _listed(self, line: int, x: str, y: str, offset: int = 0) -> Listed:
        places = self._place(line, "x", x), self._place(line, "y", y)
        if places == (None, None):
            self._refuse(
                line, f"x and y are both {ALL}, which is the whole frame; give one of them"
            )
        return Listed(line, *(None if place is None else place + offset for place in places))

    def _is_row(self, text: str, headings: str) -> bool:
        """Whether a line that starts as a remark does is a row, numbered as #1 is."""
        cells = cells_of(_without_remark(text), separator_in(headings))
        axes = _axes_in(headings, len(cells))
        if axes[0] or len(cells) != len(axes) or not re.fullmatch(r"# ?\d+", cells[0]):
            return False
        return all(cells[axes.index(name)].isdecimal() for name in "xy")

    def _table(self, line: int, headings: str, rest: Lines) -> Iterator[Listed]:
        separator, axes_for = separator_in(headings), cache(partial(_axes_in, headings))
        named = [axis for axis in axes_for(0) if axis]
        if len(named) > 2:
            self._refuse(line, "it is ambiguous which headings give the position; keep one pair")
        is_numbered = None
        for number, text in rest:
            if _REMARK.match(text):
                if not self._is_row(text, headings):
                    continue
                if is_numbered is False:
                    self._warn(number, "this row starts with #, unlike the first, and is left out")
                    continue
            cells = cells_of(_without_remark(text), separator)
            if [axis for axis in map(_axis_of, cells[:_MOST_HEADINGS]) if axis] == named:
                continue  # the headings again, where lists were joined
            is_numbered = text.startswith("#") if is_numbered is None else is_numbered
            axes = axes_for(len(cells))
            first = min(axes.index("x"), axes.index("y"))
            if any(map(_SUMMARY.fullmatch, cells[: max(first, 1)])):
                self._warn(number, "this row is a summary and no defect, and is left out")
                continue
            if any(cells[len(axes) :]):
                self._refuse(number, f"it has more cells than the {len(axes)} headings; mend it")
            if separator == " " and len(cells) < len(axes) and not all(axes[:2]):
                self._refuse(
                    number,
                    f"it has fewer cells than the {len(axes)} words of the headings; "
                    "put commas between the cells",
                )
            cells += [""] * len(axes)
            yield self._listed(number, cells[axes.index("x")], cells[axes.index("y")])

    def _bare(self, lines: Lines) -> Iterator[Listed]:
        """Column, row and time as dcraw has them, or RawTherapee's x and y after any offset."""
        named, offset = self._is_badpixels, 0
        for index, (number, text) in enumerate(lines):
            cells = re.split(r"#|//", text)[0].split()
            numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,12}", cell)]
            timed = len(cells) == len(numbers) == 3 and not 0 < numbers[2] < FARTHEST
            if named and index == 0 and len(cells) == len(numbers) == 1:
                offset = numbers[0]
            elif timed or (named and len(cells) in (2, 3)):
                yield self._listed(number, cells[0], cells[1], offset)
            elif named or index:
                self._refuse(
                    number, f"{text[:40]!r} is not a column and a row with a space between"
                )
            else:
                self._refuse(
                    number,
                    "it is ambiguous which number is the row; "
                    "put the headings x,y or row,column above them",
                )

    def entries(self, text: str) -> Iterator[Listed]:
        lines, first, remarks = self._content(text), None, list[tuple[int, str]]()
        for number, line in lines:
            if _REMARK.match(line):
                remarks.append((number, line.lstrip("#/ \t")))
                continue
            cells = cells_of(line, separator_in(line))
            if {"x", "y"} <= set(map(_axis_of, cells)):
                return self._table(number, line, lines)
            rows = chain([(number, line)], lines)
            for at, remark in remarks[:-20:-1] if first is None and not self._is_badpixels else ():
                if _are_headings_of(remark, line):
                    return self._table(at, remark, rows)
            if re.fullmatch(r"""[-\d\s.,;|"']+""", re.split(r"#|//", line)[0]):
                if first is None:
                    return self._bare(row for row in rows if not _REMARK.match(row[1]))
                if sum(map(bool, cells)) > 1:
                    break
            first = number if first is None else first
        if first is not None:
            self._refuse(first, "found no headings x,y or row,column; name the two columns so")
        # With every row numbered as #1 is, the headings may be a remark too.
        for index, (at, remark) in enumerate(remarks[:20]):
            if {"x", "y"} <= set(_axes_in(remark, 0)) and index + 1 < len(remarks):
                return self._table(
                    at, remark, (each for each in self._content(text) if each[0] > at)
                )
        if numbered := [at for at, remark in remarks if re.match(r"\d+[ ,;\t|]+\d", remark)]:
            self._warn(numbered[0], "every row starts with #, so the list is empty")
        return iter(())


def read_defects(path: str | os.PathLike[str]) -> DefectList:
    """Read a list of known defects. docs/defects.md has the formats."""
    path = Path(path)
    first_bytes(path)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: a list is at most {MOST_BYTES >> 20} MB; give a mask picture")
    text = decoded(path.read_bytes())
    if text is None:
        raise InputError(f"{path}: this is no picture and no text; save a spreadsheet as CSV")
    if max(map(text.count, "\r\n")) > MOST_DEFECTS + 1000:
        raise InputError(f"{path}: a list has at most {MOST_DEFECTS:,} lines; give a mask picture")
    reader = _Reader(path)
    return DefectList(path, tuple(reader.entries(text)), reader.size)
