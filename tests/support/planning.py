"""What `auto` makes of some frames, and what the flags that it suggests then do."""

import shlex
import warnings

import numpy as np

import unspeck
from unspeck.cli import _parser
from unspeck.cli.clean import recipe_of
from unspeck.pipeline.planner import plan_for
from unspeck.pipeline.stream import cleaned
from unspeck.values.frame import Frame
from unspeck.values.recipe import Recipe


def plan_of(*pictures, mask=None, **keywords):
    return plan_for([Frame((e,), known_bad=mask) for e in pictures], Recipe.of(keywords))[0]


def picked(*pictures, **keywords):
    return plan_of(*pictures, **keywords).recipe.filter


def with_flags(flags, *pictures):
    recipe = recipe_of(_parser(["clean"]).parse_args(["clean", "in", "out", *shlex.split(flags)]))
    return np.array([e.planes[0] for e, _ in cleaned([Frame((p,)) for p in pictures], recipe)])


def advised(picture, reading="", **keywords):
    """The result of the first flags that `auto` suggests for that reading; or else its own."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = unspeck.clean(picture, **keywords)
    lines = [str(each.message) for each in said if reading in str(each.message)]
    return with_flags(lines[0].partition("try: ")[2], picture)[0] if lines else result
