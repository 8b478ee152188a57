"""Arrays through the pipeline."""

import warnings
from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from unspeck.base.errors import AmbiguousDataWarning
from unspeck.model.filter import Restored
from unspeck.pipeline.stream import Result, cleaned
from unspeck.source.arrays import as_mask, as_picture
from unspeck.values.frame import Cleaned, Frame
from unspeck.values.plan import Plan
from unspeck.values.recipe import Recipe


def warn_of(plan: Plan) -> None:
    for line in plan.left:
        warnings.warn(f"left: {line}", AmbiguousDataWarning, stacklevel=3)


def with_warnings(results: Iterable[Result]) -> Iterator[Cleaned]:
    """Warn of what each plan leaves, as its first frame comes."""
    told = None
    for result, plan in results:
        if plan and plan is not told:
            warn_of(told := plan)
        yield result


def restored(array: ArrayLike, recipe: Recipe, mask: ArrayLike | None) -> Restored:
    frame = Frame((as_picture(array),), known_bad=as_mask(mask))
    (result,) = with_warnings(cleaned([frame], recipe))
    return Restored(result.planes[0], result.flags[0])
