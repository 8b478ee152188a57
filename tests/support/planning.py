"""What `auto` makes of some frames."""

from unspeck.pipeline.frame import Frame
from unspeck.pipeline.planner import plan_for
from unspeck.pipeline.recipe import Recipe


def plan_of(*pictures, mask=None, **keywords):
    return plan_for([Frame((e,), known_bad=mask) for e in pictures], Recipe.of(**keywords))[0]


def picked(*pictures, **keywords):
    return plan_of(*pictures, **keywords).recipe.filter
