"""What a filter may be given beside its settings. Each filter lists the inputs that it takes."""

from typing import NamedTuple


class Input(NamedTuple):
    """A named input: one flag for each pixel, or else a whole picture like the samples."""

    name: str
    help: str
    is_flag: bool = False


SAMPLES = Input("samples", "the picture to filter")
MASK = Input("mask", "not zero where a pixel is known to be bad", is_flag=True)
PREVIOUS = Input("previous", "the frame before")
NEXT = Input("next", "the frame after")

INPUTS = {each.name: each for each in (SAMPLES, MASK, PREVIOUS, NEXT)}
