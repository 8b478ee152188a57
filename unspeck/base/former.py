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

_REGROUPED = {
    ("unspeck.model", "unspeck.base"): "atomic errors",
    ("unspeck.model", ".diagnosis"): "artwork auto survey",
    ("unspeck.model", ".measures"): "baselines depth metrics",
    ("unspeck.model", ".operators"): "inpaint interpolate marks noise tables windows",
    ("unspeck.hw.rtl", ".datapath"): "frame pipeline polarity window",
    ("unspeck.hw.rtl", ".memory"): "line_buffer ram rom",
    ("unspeck.hw.rtl", ".operators"): "accumulator arithmetic codes inpaint interpolate marks "
    "networks noise road sorting unflagged",
    ("unspeck.hw.rtl", ".shell"): "collector core fifo sequencer",
}
#: Each module's former name, and its present one.
MOVED = {
    f"{old}.{name}": f"{old * new.startswith('.')}{new}.{name}"
    for (old, new), names in _REGROUPED.items()
    for name in names.split()
} | {f"unspeck.virtual_{name}": f"unspeck.boards.virtual.{name}" for name in ("board", "screen")}


class _Redirect:
    """Importing a former name gives the very module that has the present one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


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
