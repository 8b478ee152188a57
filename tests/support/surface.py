"""Lists what a release offers to programs. Run as a script, it prints a file for tests/released."""

import argparse
import importlib
import inspect
import json
import re
import warnings
from pkgutil import resolve_name

import pinned

import unspeck
from bench.manual import ELSEWHERE, LISTED
from unspeck import cli
from unspeck.hw import CoreConfig
from unspeck.hw.registers import register_map
from unspeck.sim.design import Design
from unspeck.sim.sampling import default_config

PUBLIC = {path: f"{LISTED.get(path, '')} {ELSEWHERE.get(path, '')}" for path in LISTED | ELSEWHERE}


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


def names():
    """For each module: its public names, each with its parameters."""
    found = {}
    for path, listed in PUBLIC.items():
        module = importlib.import_module(path)
        own = {name: resolve_name(f"{path}:{name}") for name in listed.split()}
        own |= {name: getattr(module, name) for name in getattr(module, "__all__", ())}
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
    config = CoreConfig.make(name, max_width=64, **options) if options else default_config(name)
    verilog = Design.exported(config).files["core.v"]
    return sorted(re.findall(r"^  ((?:input|output) .*);", verilog, re.MULTILINE))


def registers(name, **options):
    listed = register_map(CoreConfig.make(name, axi_lite=True, **options))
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
        "outputs": {name: pinned.digests(name) for name in unspeck.FILTERS},
    }
    sections = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for title, part in surface.items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
