"""The classifier: a network of one hidden layer, whose weights are powers of two or nothing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..operators.tables import Tables
from ..operators.windows import Plane
from .arithmetic import Arithmetic

HIDDEN_SHIFT, HIDDEN_BITS, SCORE_SHIFT = 2, 7, 4
#: A yes or no counts as this many quarter octaves.
FLAG = 8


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
