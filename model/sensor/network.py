"""The edge-directed predictor, and the classifier: a network whose weights are powers of two."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..operators.interpolate import total
from ..operators.tables import Tables
from ..operators.windows import Plane
from .arithmetic import Arithmetic, Window
from .mosaic import WEIGHT_BITS, Offset, Tiling, terms_of
from .view import View

#: The classes of neighbourhood: vertical edges, slanted ones, activity, and colour or uncertainty.
CLASSES = (8, 4, 4, 4)
Pair = tuple[Offset, Offset]


def rough_pairs(bayer: bool) -> list[list[Pair]]:
    """Neighbours of one colour that lie across, down, and along each diagonal from each other."""
    step = 1 + bayer
    across = [((y, 0), (y, x)) for y in (-1, 1) for x in (-step, step)] + [((0, -1), (0, 1))]
    if bayer:
        slanted = [((1, 1), (-1, -1)), ((0, 1), (-2, -1)), ((0, -1), (2, 1))]
    else:
        slanted = [((0, 1), (-1, 0)), ((0, -1), (1, 0))]
    return [
        across,
        [((ax, ay), (bx, by)) for (ay, ax), (by, bx) in across],
        slanted,
        [((ay, -ax), (by, -bx)) for (ay, ax), (by, bx) in slanted],
    ]


class SensorPrediction(NamedTuple):
    value: Plane
    #: The mean of the four nearest samples of its colour, and of the four that are two away.
    mean: Plane
    far_mean: Plane
    #: How the other colours, or the nearest neighbours, peak at the sample.
    curve: Plane
    #: The logarithms of the differences over `rough_pairs`.
    roughness: list[Plane]


def _terms(do: Arithmetic, at: Window, green: Plane | None) -> tuple[Plane, Plane, list[Plane]]:
    """Four times the mean and the far mean, and differences that are nothing in a flat colour."""

    def pair(y: int, x: int) -> Plane:
        return at(y, x) + at(-y, -x)

    across, down, far_across, far_down = pair(0, 1), pair(1, 0), pair(0, 2), pair(2, 0)
    falling, rising = pair(1, 1), pair(1, -1)
    tall, wide = pair(2, 1) + pair(2, -1), pair(1, 2) + pair(1, -2)
    far, corners = far_across + far_down, falling + rising
    shared = [2 * across - tall, 2 * down - wide, falling - rising, far_across - far_down]
    outer = pair(2, 2) + pair(2, -2) - far
    if green is None:
        near = across + down
        return near, far, [*shared, corners - near, across - down, far - near, outer]
    nearest = do.xp.where(green, corners - far, across - down)
    return far, far, [*shared, nearest, outer]


def _weighted(do: Arithmetic, summed: Plane, products: Any) -> Plane:
    """A quarter of `summed`, plus the products of weights and terms, rounded."""
    return do.floor(sum(products) + (summed + 2) * (1 << WEIGHT_BITS - 2), WEIGHT_BITS)


def predict_tiled(do: Arithmetic, view: View, tiling: Tiling, at: Window) -> SensorPrediction:
    """For any mosaic. The position picks the taps and the weights, and the edges do not."""
    ring = tiling.ring(at)
    products = (
        tiling.each(weights) * (tiling.pick(at, plus) - tiling.pick(at, minus))
        for plus, minus, weights in terms_of(tiling.mosaic)
    )
    value = _weighted(do, summed := total(ring[:4]), products).clip(0, view.top)
    roughness = [do.log(do.abs(a - b), view.noise) for a, b in zip(ring[::2], ring[1::2])]
    mean = do.floor(summed, 2)
    return SensorPrediction(value, mean, mean, value - mean, roughness)


def predict(
    do: Arithmetic, view: View, at: Window, uncertainty: Any, weights: Plane
) -> SensorPrediction:
    """`uncertainty`, from 0 to 3, is how suspect the last stage found the neighbours."""
    summed, far, terms = _terms(do, at, view.green)
    roughness = [
        do.log(do.floor(total([do.abs(at(*a) - at(*b)) for a, b in pairs]), shift), view.noise)
        for pairs, shift in zip(rough_pairs(view.bayer), (2, 2, 1, 1))
    ]
    across, down, falling, rising = roughness
    index = (do.floor(across - down, 1) + 4).clip(0, 7)
    index = 4 * index + (do.floor(falling - rising, 2) + 2).clip(0, 3)
    index = 4 * index + (do.floor(do.most(across, down), 2) - 1).clip(0, 3)
    index = 4 * index + (uncertainty if view.green is None else 2 * view.green + (uncertainty > 1))
    factors = zip(do.pick(weights, index), terms, strict=True)
    value = _weighted(do, summed, (weight * term for weight, term in factors))
    curve = do.floor(terms[0] + terms[1], 3)
    return SensorPrediction(
        value.clip(0, view.top), do.floor(summed, 2), do.floor(far, 2), curve, roughness
    )


HIDDEN_SHIFT, HIDDEN_BITS, SCORE_SHIFT = 2, 7, 4


class Layout(NamedTuple):
    """The names of a network's inputs and outputs, in the order of its tables."""

    name: str
    features: tuple[str, ...]
    scores: tuple[str, ...]

    def weights(self, tables: Tables) -> Sequence[Plane]:
        """The two layers: a row for each unit, with its bias last."""
        return tables[f"{self.name}.hidden"], tables[f"{self.name}.scores"]


def classify(
    do: Arithmetic, tables: Tables, layout: Layout, features: Mapping[str, Any]
) -> dict[str, Plane]:
    first, second = layout.weights(tables)
    sums = do.weigh(first, [features[name] for name in layout.features])
    hidden = [do.floor(each, HIDDEN_SHIFT).clip(0, (1 << HIDDEN_BITS) - 1) for each in sums]
    scores = [do.floor(each, SCORE_SHIFT) for each in do.weigh(second, hidden)]
    return dict(zip(layout.scores, scores, strict=True))
