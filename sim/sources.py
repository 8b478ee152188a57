"""Which source files a core's Verilog is made from, so that an edit elsewhere costs it nothing."""

import ast
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import unspeck.hw
import unspeck.model

_FOLDERS = {package.__name__: Path(package.__path__[0]) for package in (unspeck.hw, unspeck.model)}


def _file_of(module: str) -> Path | None:
    words = module.split(".")
    if (folder := _FOLDERS.get(".".join(words[:2]))) is None:
        return None
    path = folder.joinpath(*words[2:])
    return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.is_file()), None)


def _named_in(path: Path, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            yield from (origin, *(f"{origin}.{each.name}" for each in node.names))


@cache
def _imports_of(module: str) -> list[str]:
    if (path := _file_of(module)) is None:
        return []
    return list(_named_in(path, module if path.stem == "__init__" else module.rpartition(".")[0]))


def sources_of(identifier: str) -> list[Path]:
    """All that the exporter, a filter's model and its datapath import; and the tables beside it."""
    roots = "hw.export", f"model.filters.{identifier}", f"hw.rtl.cores.{identifier}"
    waiting, found = {f"unspeck.{name}" for name in roots}, set[str]()
    while waiting:
        found.add(module := waiting.pop())
        waiting |= set(_imports_of(module)) - found
    files = set(filter(None, map(_file_of, found)))
    return sorted(files.union(*(folder.glob("*.json") for folder in {f.parent for f in files})))
