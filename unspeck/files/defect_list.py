"""Lists of known defects: our own, dcraw's, RawTherapee's, and tables with headings."""

import csv
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple, NoReturn

from unspeck.base.errors import InputError
from unspeck.model.defects import Defects
from unspeck.model.operators.windows import Plane

from .output import output_files
from .stills import first_bytes

log = logging.getLogger(__name__)
VERSION = 1
LONGEST_LINE, LONGEST_TITLE = 10_000, 1000
MAX_DEFECTS, MAX_PATTERNS, MAX_BYTES = 1_000_000, 256, 64 << 20
#: In place of x it stands for a whole row, and in place of y for a whole column.
ALL = "all"
#: No frame is this large, and dcraw's times of death are all larger.
FARTHEST = 1 << 24

_HEADINGS = {"x": "x", "col": "x", "column": "x", "y": "y", "row": "y"}
_FILLERS = {"px", "pix", "pixel", "pixels", "pos", "position", "coord", "coordinate", "index"}
# A spreadsheet's errors, such as #N/A, are lost positions and no remarks.
_REMARK = re.compile(r"""[\s"']*(#(?!N/A|NV\b|[A-Z/0]+[!?]|#+\s*[,;\t]\s*\d)|//)""")
_SUMMARY = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average|count)\W*", re.IGNORECASE)


class Listed(NamedTuple):
    """One line of a list. None stands for every x, or every y."""

    line: int
    x: int | range | None
    y: int | range | None

    @property
    def is_pattern(self) -> bool:
        return isinstance(self.x, range) or isinstance(self.y, range)


def _as_range(place: int | range) -> range:
    return range(place, place + 1) if isinstance(place, int) else place


@dataclass(frozen=True)
class DefectList:
    """A list as it was read. `size` is the frame's width and height, if the file gives them."""

    path: Path
    entries: tuple[Listed, ...]
    size: tuple[int, int] | None = None

    @property
    def defects(self) -> Defects:
        pixels, rows, columns, patterns = set(), set[int](), set[int](), set()
        for _, x, y in self.entries:
            if isinstance(x, int) and isinstance(y, int):
                pixels.add((x, y))
            elif x is not None and y is not None:
                patterns.add((_as_range(x), _as_range(y)))
            elif x is not None:
                columns.update(_as_range(x))
            elif y is not None:
                rows.update(_as_range(y))
        return Defects(frozenset(pixels), frozenset(rows), frozenset(columns), frozenset(patterns))

    def check_inside(self, width: int, height: int) -> None:
        for line, x, y in self.entries:
            for name, place, length in (("x", x, width), ("y", y, height)):
                if place is not None and (last := _as_range(place)[-1]) >= length:
                    raise InputError(
                        f"{self.path}, line {line}: {name} = {last} is outside the frame of "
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


def _refuse(line: int, why: str) -> NoReturn:
    raise ValueError(f"line {line}: {why}")


def _place(line: int, name: str, cell: str) -> int | range | None:
    if cell.lower() in (ALL, "*"):
        return None
    # The step is required, since a spreadsheet makes dates of shorter forms.
    if match := re.fullmatch(r"([0-9]{1,5}) *[-\u2013] *([0-9]{1,5}) */ *([0-9]{1,5})", cell):
        first, last, step = map(int, match.groups())
        if first > last or not step:
            _refuse(line, f"{name} = {cell} is empty; give FIRST-LAST/STEP, such as 8-1912/16")
        return range(first, last + 1, step)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell):
        _refuse(line, f"{name} = {cell} is ambiguous; write it with digits alone")
    if match := re.fullmatch(r"\+?0*([0-9]{1,8})([.,]0*)?", cell):
        return int(match[1])
    if match := re.fullmatch(r"([0-9][.,]?[0-9]{0,24})[eE]\+?0*([0-7])", cell):
        digits, length = re.sub(r"\D", "", match[1]), int(match[2]) + 1
        # With fewer digits than that, it has been rounded.
        if len(digits) >= length and not digits[length:].strip("0"):
            return int(digits[:length])
    _refuse(
        line, f"{name} is {cell[:40]!r}; give a whole number from 0 up, or {ALL} for a whole line"
    )


def _listed(line: int, x: str, y: str, offset: int = 0) -> Listed:
    places = _place(line, "x", x), _place(line, "y", y)
    if places == (None, None):
        _refuse(line, f"x and y are both {ALL}, which is the whole frame; give one of them")
    return Listed(line, *(place + offset if isinstance(place, int) else place for place in places))


def _rows(lines: list[str], start: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row that has any, with its line number. `lines` follow line `start`."""
    texts = (re.sub(r'\s#[^"]*$', "", line).strip(" \n") + "\n" for line in lines)
    reader, number = csv.reader(texts, delimiter=separator, skipinitialspace=True), start + 1
    for cells in reader:
        if any(re.search(r"\n.*\d[ ,;\t|]+\d", cell) for cell in cells):
            _refuse(number, "a quote opens here and takes in the rows below; close it")
        if "".join(cells).strip("-: \t"):
            yield number, [cell.strip().strip("'") for cell in cells]
        number = start + reader.line_num + 1


def _is_prose(line: str, axes: list[str | None], below: list[str], separator: str) -> bool:
    """NumPy writes its headings as a remark, with one for each cell of the rows."""
    if not _REMARK.match(line):
        return False
    rows = _rows([each for each in below if re.match(r"[ #]?\d", each)], 0, separator)
    fits = len(next(rows, (0, []))[1]) == len(axes) or (all(axes[:2]) and len(axes) < 4)
    return not fits or bool(re.search(r"\b(and|are|is|the|of|from|then)\b", line))


def _table(path: Path, lines: list[str]) -> Iterator[Listed] | None:
    """The rows under the first line that has headings for x and y, if there is one."""
    for start, line in enumerate(lines[:LONGEST_TITLE], 1):
        separator = next((each for each in "\t;,|" if each in re.sub('".*?"', "", line)), " ")
        words = next(_rows([re.sub("^ *(#|//) *", "", line)], start, separator), (0, []))[1]
        axes = [
            _axis_of(w)
            for w in words
            if separator != " " or w.lower().strip("()[]") not in _FILLERS
        ]
        if {"x", "y"} <= set(axes) and not _is_prose(
            line, axes, lines[start : start + 9], separator
        ):
            if sum(map(bool, axes)) > 2:
                _refuse(start, "it is ambiguous which headings give the position; keep one pair")
            # A row may be numbered as #1 is.
            numbered = "$^" if axes[0] else rf"#\d+{re.escape(separator)}"
            rest = [
                e * (not _REMARK.match(e) or bool(re.match(numbered, e))) for e in lines[start:]
            ]
            return _entries(path, _rows(rest, start, separator), axes, separator)
    return None


def _entries(
    path: Path, rows: Iterable[tuple[int, list[str]]], axes: list[str | None], separator: str
) -> Iterator[Listed]:
    x, y, first = axes.index("x"), axes.index("y"), ""
    for number, cells in rows:
        first = first or cells[0]
        padded = cells + [""] * len(axes)
        if not padded[x].isdecimal() and (_axis_of(padded[x]), _axis_of(padded[y])) == ("x", "y"):
            continue  # the headings again, where lists were joined
        if any(map(_SUMMARY.fullmatch, cells[: max(min(x, y), 1)])):
            log.warning("%s, line %d: this row is a summary, and is left out", path, number)
        elif cells[0][:1] == "#" != first[:1] and not axes[0]:
            log.warning("%s, line %d: this row starts with #, and is left out", path, number)
        elif any(cells[len(axes) :]):
            _refuse(number, f"it has more cells than the {len(axes)} headings; correct it")
        elif separator == " " and len(cells) < len(axes) and not all(axes[:2]):
            _refuse(number, "it has fewer cells than there are headings; put commas between them")
        else:
            yield _listed(number, padded[x], padded[y])


def _bare(lines: list[str], is_badpixels: bool) -> Iterator[Listed]:
    """Column, row and time as dcraw has them, or RawTherapee's x and y after any offset."""
    offset, rows = 0, enumerate((re.split(r"#|//", line)[0].split() for line in lines), 1)
    for index, (number, cells) in enumerate(row for row in rows if "".join(row[1]).strip(",;")):
        numbers = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,12}", cell)]
        is_timed = len(cells) == len(numbers) == 3 and not 0 < numbers[2] < FARTHEST
        if is_badpixels and index == 0 and len(cells) == len(numbers) == 1:
            offset = numbers[0]
        elif is_timed or (is_badpixels and len(cells) in (2, 3)):
            yield _listed(number, cells[0], cells[1], offset)
        elif is_badpixels or index:
            _refuse(
                number, f"{' '.join(cells)[:40]!r} is not a column and a row with a space between"
            )
        elif re.search(r"[^\W\d]", cells[0]):
            _refuse(number, "found no headings x,y or row,column; name the two columns so")
        else:
            cure = "put the headings x,y or row,column above them"
            _refuse(number, f"it is ambiguous which number is the row; {cure}")


def _parsed(path: Path, lines: list[str]) -> DefectList:
    size, is_ours = None, False
    for number, line in enumerate(lines, 1):
        if len(line.strip()) > LONGEST_LINE:
            _refuse(number, f"it has over {LONGEST_LINE:,} characters; give each row a line")
        if not _REMARK.match(line):
            continue
        if match := re.search(r"unspeck\W+defects\W+version\W+(\d{1,9})", line, re.I):
            if int(match[1]) > VERSION:
                _refuse(number, f"this list is of version {match[1]}; upgrade unspeck")
            is_ours = True
        elif is_ours and (match := re.search(r"frame\W+(\d{1,9})x(\d{1,9})", line, re.I)):
            size = int(match[1]), int(match[2])
    is_badpixels = ".badpixels" in path.name.lower()
    table = _table(path, [e * (not (is_badpixels and _REMARK.match(e))) for e in lines])
    entries = tuple(table or _bare(lines, is_badpixels))
    for each in islice((each for each in entries if each.is_pattern), MAX_PATTERNS, None):
        _refuse(each.line, f"a list has at most {MAX_PATTERNS} patterns; give a mask picture")
    return DefectList(path, entries, size)


def read_defects(path: str | os.PathLike[str]) -> DefectList:
    """Read a list of known defects. docs/defects.md has the formats."""
    path = Path(path)
    first_bytes(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: a list is at most {MAX_BYTES >> 20} MB; give a mask picture")
    content = path.read_bytes()
    text = content.decode(json.detect_encoding(content), "replace").replace("\ufeff", "")
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        raise InputError(f"{path}: this is no picture and no text; save a spreadsheet as CSV")
    if max(map(text.count, "\r\n")) > MAX_DEFECTS + 1000:
        raise InputError(f"{path}: a list has at most {MAX_DEFECTS:,} lines; give a mask picture")
    try:
        return _parsed(path, re.split(r"\r{0,2}\n|\r", text))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}, {error}") from None
