"""Lists of known defects: our own, dcraw's, RawTherapee's, and tables with headings."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple, NoReturn

from unspeck.base.errors import InputError
from unspeck.model.defects import Defects
from unspeck.model.operators.windows import Plane

from .output import output_files
from .stills import first_bytes
from .text_table import cells_of, decoded, lines_of, separator_in

VERSION = 1
MOST_DEFECTS, MOST_BYTES = 1_000_000, 64 << 20
#: In place of x it stands for a whole row, and in place of y for a whole column.
ALL = "all"
#: No frame is this large, and dcraw's times of death are all larger.
FARTHEST = 1 << 24

_HEADINGS = {"x": "x", "col": "x", "column": "x", "y": "y", "row": "y"}
_FILLERS = {"px", "pix", "pixel", "pixels", "pos", "position", "coord", "coordinate", "index"}
# A spreadsheet's errors, such as #N/A, are lost positions and no remarks.
_REMARK = re.compile(r"""[\s"']*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)|//)""")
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


def _are_headings(line: str) -> bool:
    axes = list(map(_axis_of, cells_of(line, separator_in(line))))
    return axes[:2] in (["x", "y"], ["y", "x"]) and axes.count(None) == len(axes) - 2 <= 1


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._is_badpixels = path, ".badpixels" in path.name.lower()
        self.size: tuple[int, int] | None = None

    def _refuse(self, line: int, why: str) -> NoReturn:
        raise InputError(f"{self._path}, line {line}: {why}")

    def _content(self, text: str) -> Lines:
        """The lines that are neither blank nor remarks. NumPy writes its headings as a remark."""
        ours = False
        for number, line in lines_of(text):
            if not _REMARK.match(line):
                if line.strip(" \t,;|\"'-:"):
                    yield number, line
            elif match := re.search(r"unspeck\W+defects\W+version\W+(\d{1,9})", line, re.I):
                if int(match[1]) > VERSION:
                    self._refuse(number, f"this list is of version {match[1]}; upgrade unspeck")
                ours = True
            elif ours and (match := re.search(r"frame\W+(\d{1,9})x(\d{1,9})", line, re.I)):
                self.size = int(match[1]), int(match[2])
            elif not self._is_badpixels and _are_headings(bare := line.lstrip("#/ \t")):
                yield number, bare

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

    def _table(
        self, line: int, axes: list[str | None], separator: str, rest: Lines
    ) -> Iterator[Listed]:
        if axes.count("x") > 1 or axes.count("y") > 1:
            self._refuse(line, "it is ambiguous which headings give the position; keep one pair")
        for number, text in rest:
            cells = cells_of(re.sub(r"\s+#.*", "", text), separator)
            if list(map(_axis_of, cells[: len(axes)])) == axes:
                continue  # the headings again, where lists were joined
            if any(cells[len(axes) :]):
                self._refuse(number, f"it has more cells than the {len(axes)} headings; mend it")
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
        lines, first = self._content(text), None
        for number, line in lines:
            separator = separator_in(line)
            cells = cells_of(line, separator)
            axes = list(map(_axis_of, cells))
            if "x" in axes and "y" in axes:
                return self._table(number, axes, separator, lines)
            if re.fullmatch(r"""[-\d\s.,;|"']+""", re.split(r"#|//", line)[0]):
                if first is None:
                    return self._bare(chain([(number, line)], lines))
                if sum(map(bool, cells)) > 1:
                    break
            first = number if first is None else first
        if first is not None:
            self._refuse(first, "found no headings x,y or row,column; name the two columns so")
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
