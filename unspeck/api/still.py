"""One array through the pipeline."""

from numpy.typing import ArrayLike

from unspeck.model.filter import Restored
from unspeck.pipeline.stream import cleaned
from unspeck.source.arrays import as_mask, as_picture
from unspeck.values.frame import Frame
from unspeck.values.recipe import Recipe


def restored(array: ArrayLike, recipe: Recipe, mask: ArrayLike | None) -> Restored:
    ((result, _),) = cleaned([Frame((as_picture(array),), known_bad=as_mask(mask))], recipe)
    return Restored(result.planes[0], result.flags[0])
