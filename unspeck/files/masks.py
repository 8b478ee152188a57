"""What `--mask` names: a picture, or a list of known defects."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .defect_list import DefectList, read_defects
from .formats import named_by, starting_with
from .reading import ReadOptions
from .stills import first_bytes, read_picture
from .videos import SUFFIXES

KnownBad = Plane | DefectList


def read_mask(path: Path, options: ReadOptions | None = None) -> KnownBad:
    named = named_by(path)
    if starting_with(first_bytes(path)) is None and not (named and named.magic):
        return read_defects(path)
    samples = read_picture(path, replace(options or ReadOptions(), raw=None, datasets=())).samples
    return np.asarray(np.atleast_3d(samples).any(axis=2))


def check_list_name(path: Path) -> None:
    """Refuse to write a list of defects under a picture's name, or over a picture."""
    is_picture = False
    if path.is_file() and path.stat().st_size:
        is_picture = starting_with(first_bytes(path)) is not None
    if is_picture and not named_by(path):
        raise InputError(f"{path} is a picture, which the list would replace; give another name")
    if named_by(path) or path.suffix.lower() in SUFFIXES:
        raise InputError(f"the list is text, so {path} is no name for it; end it .csv")


def mask_for(known_bad: KnownBad | None, shape: tuple[int, ...]) -> Plane | None:
    """A list has no size of its own, so it becomes a mask only beside a picture."""
    return known_bad.mask(shape) if isinstance(known_bad, DefectList) else known_bad
