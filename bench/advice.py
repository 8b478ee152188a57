"""What the flags that `auto` suggests then do."""

import shlex
import warnings
from typing import Any

import unspeck
from unspeck.cli import _parser
from unspeck.cli.clean import recipe_of
from unspeck.model.operators.windows import Plane
from unspeck.pipeline.frame import Frame
from unspeck.pipeline.stream import cleaned


def with_flags(flags: str, *pictures: Plane) -> list[Plane]:
    arguments = _parser(["clean"]).parse_args(["clean", "in", "out", *shlex.split(flags)])
    frames = (Frame((picture,)) for picture in pictures)
    return [result.planes[0] for result, _ in cleaned(frames, recipe_of(arguments))]


def advised(picture: Plane, reading: str = "", **keywords: Any) -> Plane:
    """The result of the flags in the first `left:` line that has `reading`; or else `auto`'s."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", unspeck.AmbiguousDataWarning)
        result = unspeck.clean(picture, **keywords)
    lines = [str(each.message) for each in said if reading in str(each.message)]
    return with_flags(lines[0].partition("try: ")[2], picture)[0] if lines else result
