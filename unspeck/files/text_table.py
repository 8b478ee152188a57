"""Reads a table of text as people and spreadsheets save it, whatever its encoding and separator."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: In lines.
LONGEST_CELL = 20
_UNSEEN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


def decoded(content: bytes) -> str | None:
    """A file's text, or None if it holds something else."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    # Headings and numbers are ASCII, so a remark in another code page may come out wrong.
    text = content.decode(encoding or "utf-8", "replace")
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        return None
    return unicodedata.normalize("NFKC", text).translate(_UNSEEN)


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. A quoted cell may run over a few, unless those look like rows."""
    lines, index = [line.rstrip(" ") for line in re.split(r"\n|\r", _one_return(text))], 0
    while index < len(lines):
        count = 1 + _continued(lines, index)
        yield index + 1, " ".join(lines[index : index + count])
        index += count


def _one_return(text: str) -> str:
    """A line's end that was converted twice has two returns."""
    return re.sub(r"(?<!\r)\r+\n", "\n", text)


def _continued(lines: list[str], index: int) -> int:
    """How many more lines belong to a cell that this one opens."""
    before, quote, _ = (line := lines[index].replace('""', "")).rpartition('"')
    opens = quote and line.count('"') % 2 and before.rstrip(" ")[-1:] in ",;\t|"
    if not opens or line.lstrip().startswith(("#", "//")):
        return 0
    for count, later in enumerate(lines[index + 1 : index + LONGEST_CELL], 1):
        inside, quote, after = later.replace('""', "").partition('"')
        if re.search(r"\d[ ,;\t|]{1,20}\d", inside):
            return 0
        if quote:
            return count if after.lstrip(" ")[:1] in ",;\t|" else 0
    return 0


def separator_in(line: str) -> str:
    """The character between a line's cells, or a space for any run of blanks."""
    unquoted = "".join(line.split('"')[::2])
    return next((each for each in "\t;,|" if each in unquoted), " ")


def cells_of(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip().strip("'").strip() for cell in cells]
