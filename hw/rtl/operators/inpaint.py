"""The datapath of `unspeck.model.operators.inpaint`."""

from amaranth import Mux

from unspeck.model.operators.inpaint import NEAR_KERNEL, SUPPORT_STEPS, Inpainting
from unspeck.model.operators.tables import Tables, numbered

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, align, step, wire
from ..datapath.window import column
from .arithmetic import at_least, choose, count
from .codes import masked
from .interpolate import predict, weighted_mean


def _mean_of_good(
    value: Timed, good: Timed, kernel: tuple[int, ...], down: tuple[int, ...] = ()
) -> tuple[Timed, Timed]:
    # Masking after the line memory lets it hold the samples themselves, which are needed later.
    values, goods = (column(each, len(down or kernel) // 2) for each in align(value, good))
    weighted = [masked(*pair) for pair in zip(values, goods)]
    return weighted_mean(weighted, goods, kernel, heaviest=1, bits=len(value), down=down)


def inpaint(frame: Frame, bad: Timed, how: Inpainting, tables: Tables) -> Timed:
    """The frame's samples, with the bad ones filled."""
    good = step(lambda b: ~b, bad)
    near, support = _mean_of_good(frame.samples, good, NEAR_KERNEL)
    near, served = choose(good, frame.samples, near), step(lambda s: s.any(), support)
    # A sample that is not served keeps its own value here, for when the far kernel fails too.
    near = choose(served, near, frame.samples)
    group = count([step(lambda s: at_least(s, least), support) for least in SUPPORT_STEPS])  # noqa: B023
    near, served, good, group = align(near, served, good, group)

    far, reached = _mean_of_good(near, served, how.far_kernel, how.far_down)
    reached = step(lambda r: r.any(), reached)
    estimate = step(lambda s, r, n, f: Mux(r & ~s, f, n), served, reached, near, far)
    moving = wire(lambda g, r: r & ~g, good, reached)
    for name, predictor in how.named_passes:
        estimate, moving, group = align(estimate, moving, group)
        weights = Rom(*numbered(tables, name))
        better = predict(estimate, predictor, weights, group, frame.settings["used_bits"] - 8)
        estimate = choose(moving, better.value, estimate)
    return estimate
