"""Keeps released names working after a module has moved or a member has been renamed."""

import importlib
import sys
from collections.abc import Callable
from functools import wraps
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

#: Modules that kept their names and went from one package to another.
_REGROUPED = {
    ("", "values"): "holes levels recipe",
    ("", "run"): "engines neighbours",
    ("", "sink"): "tally",
    ("", "api"): "lazy",
    ("files", "model.operators"): "mipi",
    ("jobs", "values"): "planar",
    ("model", "base"): "atomic errors",
    ("model", "model.measures"): "baselines depth metrics",
    ("model", "model.operators"): "inpaint interpolate marks noise tables windows",
    ("hw", "hw.interfaces"): "axi_lite axi_stream",
    ("hw.rtl", "hw.rtl.datapath"): "frame rom window",
    ("hw.rtl", "hw.rtl.memory"): "line_buffer ram",
    ("hw.rtl", "hw.rtl.operators"): "accumulator arithmetic codes inpaint interpolate marks "
    "networks noise road sorting unflagged",
    ("hw.rtl", "hw.rtl.schedule"): "polarity",
    ("hw.rtl", "hw.rtl.shell"): "collector core fifo sequencer",
    ("hw.rtl.datapath", "hw.rtl.schedule"): "polarity",
    ("hw.rtl.memory", "hw.rtl.datapath"): "rom",
}
#: Modules that were renamed, or whose members are now in several.
_RESHAPED = {
    "cleaning": "run.runner source.arrays values.frame values.recipe",
    "jobs.job": "values.job jobs.warnings",
    "jobs.pages": "jobs.still values.frame",
    "jobs.plan": "jobs.batch",
    "sim.cxxrtl": "sim.builtin",
    "virtual_board": "boards.virtual.board",
    "virtual_screen": "boards.virtual.screen",
    "model.film.judge": "model.film.classifier",
    "hw.rtl.pipeline": "hw.rtl.datapath.values hw.rtl.schedule.pipeline hw.rtl.logic",
    "hw.rtl.datapath.pipeline": "hw.rtl.datapath.values hw.rtl.schedule.pipeline hw.rtl.logic",
    "hw.rtl.film.judge": "hw.rtl.film.classifier",
    "hw.rtl.schedule.waits": "hw.rtl.schedule.delay_paths",
    "hw.rtl.shell.fronted_core": "hw.rtl.shell.core_wrapper",
    "hw.rtl.shell.joined_core": "hw.rtl.shell.multi_stream_core",
}
#: Each module's former name, and the modules that have its members now.
MOVED = {
    ".".join(filter(None, ("unspeck", old, name))): [f"unspeck.{new}.{name}"]
    for (old, new), names in _REGROUPED.items()
    for name in names.split()
} | {f"unspeck.{old}": [f"unspeck.{n}" for n in new.split()] for old, new in _RESHAPED.items()}


class _Redirect:
    """Importing a former name gives the very module that has the present one, if just one does."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        successors = list(map(importlib.import_module, MOVED[module.__name__]))
        if len(successors) == 1:
            sys.modules[module.__name__] = successors[0]
            return
        for successor in reversed(successors):
            vars(module).update({n: v for n, v in vars(successor).items() if n[0] != "_"})


sys.meta_path.append(_Redirect())


def moved_modules_of(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, for programs that reach a module without importing it."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return find


def formerly(**names: str) -> Callable[[Class], Class]:
    """Let a class's attributes and keywords go by their former names too, as in `old="new"`."""

    def decorate(cls: Any) -> Any:
        maker = "__new__" if issubclass(cls, tuple) else "__init__"
        make = getattr(cls, maker)

        @wraps(make)
        def translated(*positional: Any, **keywords: Any) -> Any:
            return make(*positional, **{names.get(n, n): value for n, value in keywords.items()})

        setattr(cls, maker, translated)
        for old, new in names.items():
            setattr(cls, old, property(attrgetter(new)))
        cls._former_names = names
        return cls

    return decorate
