"""Frames and rectangles that the user wants left as they are."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError

from .frame import Cleaned

_NUMBER = "([0-9]{1,12})"
_FRAMES = re.compile(f"{_NUMBER}(?:(-){_NUMBER}?)?")
_RECTANGLE = re.compile(rf"{_NUMBER}x{_NUMBER}\+{_NUMBER}\+{_NUMBER}")
FORMS = "100-250, 7, 100- or 64x48+300+200 (WIDTHxHEIGHT+X+Y), or both as in 100-250:64x48+300+200"


class Leave(NamedTuple):
    text: str
    first: int = 0
    last: float = np.inf
    where: tuple[slice, slice] = np.s_[:, :]

    @classmethod
    def of(cls, text: str) -> "Leave":
        leave, parts = cls(text), text.lower().replace(" ", "").split(":")
        if frames := _FRAMES.fullmatch(parts[0]):
            last = int(frames[3] or frames[1]) if frames[3] or not frames[2] else np.inf
            leave, parts = leave._replace(first=int(frames[1]), last=last), parts[1:]
        if parts and (box := _RECTANGLE.fullmatch(parts[0])):
            width, height, x, y = map(int, box.groups())
            if not width or not height:
                raise InputError(f"--leave {text} is an empty rectangle")
            leave, parts = leave._replace(where=np.s_[y : y + height, x : x + width]), parts[1:]
        if parts:
            raise InputError(f"--leave takes {FORMS}; not {text!r}")
        if leave.last < leave.first:
            raise InputError(f"--leave {text} ends before it starts")
        return leave

    def covers(self, number: int) -> bool:
        return self.first <= number <= self.last


def left_alone(cleaned: Cleaned, number: int, leaves: Iterable[Leave]) -> Cleaned:
    if not (wanted := [each for each in leaves if each.covers(number)]):
        return cleaned
    pixels = np.zeros(cleaned.planes[0].shape[:2], bool)
    for leave in wanted:
        if not pixels[leave.where].size:
            size = "x".join(map(str, pixels.shape[::-1]))
            raise InputError(f"--leave {leave.text} lies outside the frame, which is {size}")
        pixels[leave.where] = True
    return cleaned.taken_back(pixels, Cleaned.unchanged(cleaned.frame))


def check_matched(leaves: Iterable[Leave], numbers: Sequence[int]) -> None:
    """`numbers` are those of all the frames, in order."""
    for leave in leaves:
        at = bisect_left(numbers, leave.first)
        if at == len(numbers) or not leave.covers(numbers[at]):
            raise InputError(
                f"--leave {leave.text} matches no frame; give frames from {numbers[0]} to "
                f"{numbers[-1]}, as they are numbered here"
            )
