"""Lists what a release offers to programs. Run with that release installed, it prints the list."""

import argparse
import ast
import importlib
import inspect
import json
import pkgutil
import re
import warnings

import unspeck
from unspeck import cli
from unspeck.hw import CoreConfig
from unspeck.hw.registers import register_map
from unspeck.sim.design import Design

# cocotb loads these inside a simulator.
NOT_IMPORTED = ("unspeck.__main__", "unspeck.sim.benches", "unspeck.sim.store_benches")


def parameters(function):
    """As written, with "=" after each that may be left out."""
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return ""
    marks = {2: "*", 3: ":", 4: "**"}  # by kind; a colon for one that is only a keyword
    return " ".join(
        marks.get(p.kind, "") + p.name + "=" * (p.default is not p.empty) for p in listed
    )


def _defined_in(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = (n for n in ast.walk(node) if isinstance(getattr(n, "ctx", None), ast.Store))
            yield from (n.id for n in stored if hasattr(module, getattr(n, "id", "")))
    yield from getattr(module, "__all__", ())


def names():
    """For each module: its names and their classes' members, each with its parameters."""
    found = {}
    for path in ["unspeck", *(m.name for m in pkgutil.walk_packages(unspeck.__path__, "unspeck."))]:
        if path in NOT_IMPORTED:
            continue
        module, own = importlib.import_module(path), {}
        for name in _defined_in(module):
            value = getattr(module, name)
            own[name] = value
            if inspect.isclass(value) and value.__module__ == path:
                own |= {f"{name}.{member}": getattr(value, member) for member in vars(value)}
        found[path] = {
            name: parameters(value) if inspect.isroutine(value) or inspect.isclass(value) else ""
            for name, value in own.items()
            if not re.search(r"(^|\.)_", name)
        }
    return found


def flags():
    def walk(parser, words):
        yield " ".join(words), " ".join(sorted(parser._option_string_actions))
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, inner in action.choices.items():
                    if words[1:] or name == command:
                        yield from walk(inner, [*words, name])

    found = {}
    for command in cli.COMMANDS:
        found |= walk(cli._parser([command]), ["unspeck"])
    return found


def ports(name, **options):
    verilog = Design.exported(CoreConfig.make(name, max_width=64, **options)).files["core.v"]
    return sorted(re.findall(r"^  ((?:input|output) .*);", verilog, re.MULTILINE))


def registers(name):
    listed = register_map(CoreConfig.make(name, axi_lite=True))
    return [
        f"{r.offset} {r.name}.{f.name} {f.low} {f.bits} {f.access} {f.reset}"
        for r in listed
        for f in r.fields
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {
        "names": names(),
        "flags": flags(),
        "keywords": {n: [option.name for option in f.options] for n, f in unspeck.FILTERS.items()},
        "ports": {name: ports(name) for name in unspeck.FILTERS},
        "ports with registers": {"median": ports("median", axi_lite=True)},
        "registers": {name: registers(name) for name in unspeck.FILTERS},
    }
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in surface.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
