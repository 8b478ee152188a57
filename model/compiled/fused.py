"""Decides when a model's function runs as machine code, and when as the NumPy that defines it."""

import os
import threading
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cache, wraps
from inspect import signature, unwrap
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from unspeck.base.errors import InputError

if TYPE_CHECKING:
    from .kernel import CompiledModel

Function = TypeVar("Function", bound=Callable[..., Any])
Limits = tuple[int, int] | Callable[[int], tuple[int, int]]

#: A side must be longer than any tap's reach.
MIN_SIDE = 16
#: A kernel is made once NumPy would have been given this many samples, in planes of some size.
WORTH_COMPILING, WORTH_COUNTING = 1 << 19, 1 << 13
_compiling = threading.Lock()


def sample_limits(bits: int) -> tuple[int, int]:
    return 0, (1 << bits) - 1


def _wish() -> str:
    wish = os.environ.get("UNSPECK_COMPILE") or "auto"
    if wish not in ("auto", "always", "never"):
        raise InputError(f"UNSPECK_COMPILE must be auto, always or never, not {wish!r}")
    return wish


def compiles(shape: tuple[int, ...], samples_so_far: int = 0) -> bool:
    """Whether a fused function runs as machine code on planes of this shape."""
    wish, samples = _wish(), samples_so_far + shape[0] * shape[1]
    if wish == "never" or min(shape[:2]) < MIN_SIDE:
        return False
    if wish == "auto" and samples < WORTH_COMPILING:
        return False
    from .llvm import binding

    return binding() is not None


def _described(value: Any, limits: Limits | None, bits: int) -> Hashable:
    from .kernel import Varying

    bounds = limits(bits) if callable(limits) else limits
    if not isinstance(value, np.ndarray):
        if value is None or bounds is None:
            return cast(Hashable, value)
        assert bounds[0] <= value <= bounds[1], f"{value} is outside {bounds}"
        return Varying(bounds)
    if value.ndim == 1:
        assert value.dtype == np.int32 and bounds is not None
        assert bounds[0] <= value.min() and value.max() <= bounds[1]
        return Varying(bounds, entries=len(value))
    return Varying(bounds or sample_limits(1 if value.dtype == bool else bits), value.dtype)


def _in_numpy(function: Callable[..., Any], given: dict[str, Any], shape: tuple[int, ...]) -> Any:
    """A stack goes a plane at a time, which bounds the temporaries."""
    if len(shape) == 2:
        return function(**given)
    stacks = {name: value for name, value in given.items() if np.shape(value) == shape}
    results = [function(**given | dict(zip(stacks, planes))) for planes in zip(*stacks.values())]
    return getattr(type(results[0]), "_make", tuple)(map(np.stack, zip(*results)))


def fused(**limits: Limits) -> Callable[[Function], Function]:
    """Let a function of planes, which returns a tuple of planes, run as one vectorised pass.

    It may use whole-number arithmetic, `np.where`, `look_up` and padded windows. A kernel is made
    for each value of its other arguments, but for the numbers and tables that are named in `limits`
    with their least and greatest values. A plane holds `bits` bits, unless it is named there too.
    Stacks of planes, along their first axis, give stacks. Those whose planes are a picture's
    interleaved channels are worked on where they lie.
    """

    def decorate(function: Function) -> Function:
        kernels: dict[Hashable, CompiledModel] = {}
        samples: Counter[Hashable] = Counter()
        names = list(signature(function).parameters)

        @wraps(function)
        def run(*positional: Any, **keywords: Any) -> Any:
            given = dict(zip(names, positional)) | keywords
            planes = [v for v in given.values() if isinstance(v, np.ndarray) and v.ndim > 1]
            if len({plane.shape for plane in planes}) != 1 or planes[0].ndim > 3:
                return function(**given)
            shape, size = planes[0].shape, planes[0].size
            if size < WORTH_COUNTING and _wish() != "always":
                return _in_numpy(function, given, shape)
            from .kernel import CompiledModel, Varying, channels_of

            bits = given.get("bits", 8 * planes[0].itemsize)
            arguments = {n: _described(given[n], limits.get(n), bits) for n in sorted(given)}
            channels = channels_of(planes[0])
            key = channels, *arguments.items()
            if not compiles(shape[-2:], samples[key] + size - shape[-2] * shape[-1]):
                samples[key] += size
                return _in_numpy(function, given, shape)
            with _compiling:
                if key not in kernels:
                    kernels[key] = CompiledModel(function, arguments, channels)
                    samples[key] = WORTH_COMPILING
            varying = [given[name] for name, each in arguments.items() if isinstance(each, Varying)]
            return kernels[key](shape, varying)

        run.limits = limits  # type: ignore[attr-defined]
        return cast(Function, run)

    return decorate


@cache
def first_result_of(function: Callable[..., Any]) -> Callable[..., tuple[Any]] | None:
    """A fused function that works out only the first plane of another's; or None for any other."""
    if (limits := getattr(function, "limits", None)) is None:
        return None
    plain = unwrap(function)
    return fused(**limits)(wraps(plain)(lambda **keywords: plain(**keywords)[:1]))
