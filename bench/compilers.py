"""Compile the traced model of `fill` with Halide, with Numba and with llvmlite, and time each.

    pip install halide numba && python -m bench.compilers

Halide and Numba get the graph with its look-ups already made cheap, and its stages.
"""

import os
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from inspect import unwrap
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np

from unspeck import FILTERS, damage
from unspeck.base.atomic import write_text
from unspeck.model.compiled.graph import Node, Tap
from unspeck.model.compiled.kernel import CompiledModel, Varying, trace
from unspeck.model.compiled.look_ups import with_cheap_look_ups
from unspeck.model.compiled.stages import Stage, stages_of
from unspeck.model.compiled.vectors import lane_bits
from unspeck.model.operators.windows import Plane

from .markdown import table
from .speed import photograph, seconds

RESULTS = Path(__file__).with_name("compilers.md")
Model = Callable[[Plane], Plane]
_FORMS = {
    "add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} // {}", "shift": "{} >> {}",
    "and": "{} & {}", "or": "{} | {}", "xor": "{} ^ {}", "less": "{} < {}", "equal": "{} == {}",
    "min": "min({}, {})", "max": "max({}, {})", "abs": "abs({})", "where": "where({} != 0, {}, {})",
}  # fmt: skip


def with_halide(stages: Sequence[Stage]) -> Model:
    """Each stage is one function, vectorised, and computed for the whole picture."""
    import halide as hl

    x, y = hl.Var("x"), hl.Var("y")
    source, names = hl.ImageParam(hl.UInt(8), 2), {"min": hl.min, "max": hl.max, "abs": hl.abs}
    first = hl.Func()
    first[x, y] = source[x, y]
    stored: dict[Node, Callable[[], Any]] = {stages[0].writes[0].node: lambda: first[x, y]}
    kept: list[Plane] = []

    @cache
    def padded(node: Node, mirror: bool) -> Any:
        """A copy with margins, so that every tap is a dense load."""
        plane, copy = hl.Func(), hl.Func()
        plane[x, y] = stored[node]()
        extend = getattr(hl.BoundaryConditions, "mirror_interior" if mirror else "repeat_edge")
        copy[x, y] = extend(plane, [(0, source.width()), (0, source.height())])[x, y]
        return copy.compute_root().vectorize(x, 16)

    def value(node: Node, made: dict[Node, Any]) -> Any:
        if node.operation == "constant":
            return hl.cast(hl.Int(lane_bits(node)), node.detail)
        if node not in made:
            wide = hl.Int(lane_bits(node, *node.operands))
            given = {
                f"v{n}": hl.cast(wide, value(each, made)) for n, each in enumerate(node.operands)
            }
            if node.operation == "look_up":
                # With an entry for every index, Halide has no bounds to prove.
                entries = np.resize(node.detail, 1 << 16).astype(f"i{lane_bits(node) // 8}")
                kept.append(entries)
                found = hl.Buffer(entries)[hl.i32(hl.u16(given["v0"]))]
            else:
                form = _FORMS[node.operation].format(*given).replace("//", "/")
                found = eval(form, names | given | {"where": hl.select})
            made[node] = hl.cast(hl.Int(lane_bits(node)), found)
        return made[node]

    functions = []
    for stage in stages[1:]:
        made = {
            node: padded(buffer.node, tap.mirror_down or tap.mirror_right)[
                x + tap.right, y + tap.down
            ]
            if tap != Tap()
            else stored[buffer.node]()
            for node, (buffer, tap) in stage.reads.items()
        }
        for node in stage.nodes:
            value(node, made)
        functions.append(function := hl.Func())
        results = [value(buffer.node, made) for buffer in stage.writes]
        function[x, y] = (*results, 0) if stage is not stages[-1] else hl.u8(results[0])
        for n, buffer in enumerate(stage.writes):
            stored[buffer.node] = partial(lambda f, n: f[x, y][n], function, n)
    *inner, last = functions
    last.vectorize(x, 16)
    for function in inner:
        function.compute_root().vectorize(x, 16)
    compiled = last.compile_to_callable([source])

    def run(picture: Plane) -> Plane:
        compiled(picture, result := np.empty_like(picture))
        return result

    run.tables = kept  # type: ignore[attr-defined]
    return run


def with_numba(stages: Sequence[Stage]) -> Model:
    """Each stage is one loop over padded planes, which LLVM is left to vectorise."""
    import numba

    names: dict[Node, str] = {}
    scope: dict[str, Any] = {f"i{bits}": getattr(np, f"int{bits}") for bits in (16, 32, 64)}
    scope["u64"] = np.uint64  # which spares each index its check for a negative
    scope["where"] = numba.njit(inline="always")(lambda chosen, a, b: a if chosen else b)

    def name(node: Node) -> str:
        if node.uniform and node.operands:
            return f"({_FORMS[node.operation].format(*map(name, node.operands))})"
        return (
            str(node.detail)
            if node.operation == "constant"
            else names.setdefault(node, f"v{len(names)}")
        )

    def padding(buffer: Any, tap: Tap) -> tuple[Node, bool]:
        return buffer.node, tap.mirror_down or tap.mirror_right

    loops = []
    for stage in stages[1:]:
        planes = list(dict.fromkeys(padding(*read) for read in stage.reads.values()))
        lines = [
            f"{name(node)} = p{planes.index(padding(buffer, tap))}"
            f"[u64(y + {8 + tap.down}), u64(x + {8 + tap.right})]"
            for node, (buffer, tap) in stage.reads.items()
        ]
        for node in stage.nodes:
            if node.operation == "look_up":
                scope[f"{name(node)}_table"] = node.detail.astype(np.int32)
            form = _FORMS.get(node.operation, name(node) + "_table[u64({})]")
            lines.append(
                f"{name(node)} = i{lane_bits(node)}({form.format(*map(name, node.operands))})"
            )
        lines += [f"r{n}[y, x] = {name(buffer.node)}" for n, buffer in enumerate(stage.writes)]
        arguments = [
            *(f"p{n}" for n in range(len(planes))),
            *(f"r{n}" for n in range(len(stage.writes))),
        ]
        head = f"def loop({', '.join(arguments)}):"
        head += "\n for y in range(r0.shape[0]):\n  for x in range(r0.shape[1]):"
        exec("\n   ".join([head, *lines]), scope)
        loops.append((numba.njit(error_model="numpy")(scope["loop"]), planes, stage.writes))

    def run(picture: Plane) -> Plane:
        made = {stages[0].writes[0].node: picture}
        for loop, planes, writes in loops:
            results = [np.empty(picture.shape, f"i{lane_bits(each.node) // 8}") for each in writes]
            loop(
                *(np.pad(made[n], 8, "reflect" if mirror else "edge") for n, mirror in planes),
                *results,
            )
            made |= zip((each.node for each in writes), results)
        return results[0]

    return run


def main() -> None:
    picture, filter, rows = damage(photograph(), "salt", 0.2).picture, FILTERS["fill"], []
    function, wanted = unwrap(filter.restore), filter.apply(picture).picture
    given = filter.settings(8, {}) | filter.taken() | {"plane": Varying((0, 255), picture.dtype)}
    stages = stages_of(*with_cheap_look_ups(*trace(function, given)[:2]))

    def with_llvmlite(_: Sequence[Stage]) -> Model:
        model = CompiledModel(function, given)
        return lambda picture: model(picture.shape, [picture]).picture

    makers = {"llvmlite": with_llvmlite, "Halide": with_halide, "Numba": with_numba}
    for label, make in makers.items():
        with TemporaryDirectory() as empty, patch.dict(os.environ, UNSPECK_CACHE=empty):
            start, run = time.process_time(), make(stages)
            if not np.array_equal(run(picture), wanted):
                raise SystemExit(f"{label} gets it wrong")
            first = time.process_time() - start
        rate = picture.size / seconds(partial(run, picture), 5) / 1e6
        rows.append([label, f"{first:.1f}", f"{rate:.1f}"])
    write_text(RESULTS, table(["compiler", "first call, s", "Mpixel/s"], rows) + "\n")
    print(RESULTS.read_text())


if __name__ == "__main__":
    main()
