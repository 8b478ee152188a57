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
    """Each line with its number. A quoted cell may run over several."""
    start, held = 0, ""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        start, held = (start, f"{held} {line}") if held else (number, line)
        if not (held.count('"') % 2 and re.search(r'(^|[,;\t|]) *"([^"]|"")*$', held)):
            yield start, held
            held = ""
        elif len(held) > 10_000:
            break
    if held:
        yield start, held


def separator_in(line: str) -> str:
    """The character between a line's cells, or a space for any run of blanks."""
    return next((each for each in "\t;,|" if each in re.sub(r'"[^"]*"', "", line)), " ")


def cells_of(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip() if separator == " " else line
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    return [cell.strip().strip("'").strip() for cell in cells]
