"""What a filter is given: its inputs and its options."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError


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


OptionValue = int | str
AUTO, NONE = "auto", "none"
#: The sample widths that every filter takes, and the widest that any does.
MIN_BITS, USUAL_BITS, MAX_BITS = 8, 16, 24


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` as an `int`, or say why it is no whole number from `least` to `most`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


@dataclass(frozen=True, kw_only=True)
class Option:
    """One setting of a filter.

    Parameters
    ----------
    default
        A value, or a function of the sample width for options in the samples' own units.
    choices, limits
        Either the allowed values, or a function from the sample width to the least and greatest.
    runtime
        A core takes it on a port, sampled at start of frame. Other options are built in.
    automatic
        It may also be "auto", for which a `State` of the filter stands. On a port that is all ones.
    switch, unmeasured
        The option that builds the measurement in, and what "auto" stands for while that is off.
    in_core
        If only some of the choices can be built into a core, those.
    for_width
        If given, it may also be "auto", which goes by the picture's width.
    optional
        A run-time option that 0 turns off. A core has its port only if built with another number.
        If it is "auto", only a core with registers can set it.
    is_level
        It names a sample value, and not a difference between samples.
    spelling
        In place of `choices`: checks any text, and returns it as it is usually written.
    needs
        The option that must be off its default, `NONE`, for a core to have this one's port.
    """

    name: str
    help: str
    default: OptionValue | Callable[[int], int]
    choices: tuple[OptionValue, ...] = ()
    limits: Callable[[int], tuple[int, int]] | None = None
    runtime: bool = False
    automatic: bool = False
    switch: str | None = None
    unmeasured: OptionValue | None = None
    in_core: tuple[OptionValue, ...] = ()
    for_width: Callable[[int], int] | None = None
    is_level: bool = False
    optional: bool = False
    spelling: Callable[[str], str] | None = None
    needs: str | None = None

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def is_switch(self) -> bool:
        """Its flag takes no value, and its keyword is True or False."""
        return isinstance(self.default, bool)

    @property
    def measured(self) -> bool:
        """A core measures it, unless its `switch` is off."""
        return self.switch is not None

    def built_with(self, settings: Mapping[str, object]) -> "Option":
        """With its `switch` off, it takes neither "auto" nor a negative number."""
        if self.switch is None or settings.get(self.switch, True):
            return self
        whole = self.limits
        limits = whole and (lambda bits: (0, whole(bits)[1]))
        assert self.unmeasured is not None
        return replace(self, automatic=False, default=self.unmeasured, limits=limits)

    def words(self, value: object) -> list[str]:
        """A value of it as the command line takes it."""
        if not self.is_switch:
            return [self.flag, str(value)]
        return [self.flag] if value else [flag_of(f"no_{self.name}")] * bool(self.default)

    @property
    def follows_detail(self) -> bool:
        """Its default grows with the sample width, and is too coarse if the detail spans less."""
        return callable(self.default) and not self.is_level

    def default_for(self, bits: int) -> OptionValue:
        return self.default(bits) if callable(self.default) else self.default

    def check(self, value: object, bits: int) -> OptionValue:
        may_be_auto = self.automatic or self.measured
        if may_be_auto and isinstance(value, str) and value == AUTO:
            return AUTO if self.automatic else self.default_for(bits)
        if self.spelling is not None:
            return NONE if value == NONE else self.spelling(str(value))
        if self.limits is not None:
            either = ", unless it is 'auto'," if may_be_auto else ""
            return whole_number(self.name + either, value, *self.limits(bits))
        if self.is_switch:
            if isinstance(value, bool | np.bool_):
                return bool(value)
        elif isinstance(value, Integral | str) and not isinstance(value, bool):
            for choice in self.choices:
                if value == choice:
                    return choice
        allowed = ", ".join(map(str, self.choices))
        raise InputError(f"{self.name} must be one of {allowed}, not {value!r}")

    def port_width(self, bits: int) -> int:
        most = len(self.choices) - 1 if self.limits is None else self.limits(bits)[1]
        return (most + self.automatic).bit_length()

    def port_value(self, value: OptionValue, bits: int) -> int:
        """A number as its `signed_code`, and a word as its place among the choices."""
        if value == AUTO:
            return top_of(self.port_width(bits))
        if self.limits is None:
            return self.choices.index(value)
        return signed_code(int(value), self.port_width(bits))

    def value_of(self, code: int, bits: int) -> OptionValue:
        """The inverse of `port_value`, for a code other than that of "auto"."""
        if self.limits is None:
            return self.choices[code]
        sign = 1 << self.port_width(bits) - 1
        return sign - code if self.limits(bits)[0] < 0 and code >= sign else code


def signed_code(number: int, width: int) -> int:
    """Sign and magnitude, which leaves all ones free to mean "auto"."""
    return number if number >= 0 else (1 << width - 1) - number


def top_of(bits: int) -> int:
    return (1 << bits) - 1


def dtype_for(bits: int) -> np.dtype[np.unsignedinteger]:
    return np.min_scalar_type(top_of(bits))


BORDER = Option(
    name="border",
    help="what a window sees past the edge: the picture mirrored, or the edge sample repeated",
    default="reflect",
    choices=("reflect", "replicate"),
)
LOW = Option(
    name="low",
    help="samples at or below this are extreme",
    default=0,
    limits=lambda bits: (0, top_of(bits) - 1),
    is_level=True,
)
HIGH = Option(
    name="high",
    help="samples at or above this are extreme",
    default=top_of,
    limits=lambda bits: (1, top_of(bits)),
    is_level=True,
)
COMPACT = Option(
    name="compact",
    help="take fewer steps, so that the core fits an ECP5 25k; it corrects a little less well",
    default=False,
    choices=(False, True),
)
MAX_WINDOW = Option(
    name="max_window",
    help="side of the largest window searched for good samples",
    default=7,
    choices=(3, 5, 7),
)
