"""Where in a filter's source an operation was written, which its signals are named after."""

import ast
import linecache
import sys
from functools import cache
from typing import NamedTuple

#: Modules that every filter is written with. Their caller is what tells one use from another.
_HELPERS = ["datapath", "schedule", "sensor.arithmetic"]
_HELPERS += ["operators.arithmetic", "operators.sorting"]
_PREFIXES = tuple(f"{__name__.rsplit('.', 2)[0]}.{name}" for name in _HELPERS)


class Origin(NamedTuple):
    """The function, and the variable that takes the result; then the file and line."""

    words: tuple[str, ...] = ()
    location: tuple[str, int] | None = None

    def named(self, value: str) -> str:
        return "_".join(dict.fromkeys(word.strip("_") for word in (*self.words, value)))


@cache
def _words_by_line(file: str) -> dict[int, tuple[str, ...]]:
    """Read from the source, as bytecode and frames differ between releases of Python."""
    found: dict[int, tuple[str, ...]] = {}
    tree = ast.parse("".join(linecache.getlines(file)))
    members = (
        n for top in tree.body for n in (top.body if isinstance(top, ast.ClassDef) else [top])
    )
    for function in (each for each in members if isinstance(each, ast.FunctionDef)):
        for node in ast.walk(function):
            if isinstance(node, ast.stmt):
                target = (
                    node.targets[0]
                    if isinstance(node, ast.Assign)
                    else getattr(node, "target", None)
                )
                is_named = isinstance(target, ast.Name) and not isinstance(node, ast.For)
                words = (function.name, *[getattr(target, "id", "")] * is_named)
                found |= dict.fromkeys(range(node.lineno, (node.end_lineno or 0) + 1), words)
    return found


def origin_of_call() -> Origin:
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_PREFIXES):
        frame = frame.f_back
    file, line = frame.f_code.co_filename, frame.f_lineno
    words = _words_by_line(file).get(line, ())
    if words[:1] in (("build",), ("elaborate",), ("__init__",)):
        words = (frame.f_globals["__name__"].rpartition(".")[2], *words[1:])
    return Origin(words, (file, line))
