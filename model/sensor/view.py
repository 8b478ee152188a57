"""Samples as square-root codes, and what every stage is told about one."""

from functools import cache
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from ..operators.tables import look_up
from ..operators.windows import Plane
from ..options import top_of

#: With codes of this many bits, the `noise` setting is the logarithm of sigma, in quarter octaves.
NOISE_BITS = 11
#: As an input of a network, a true flag counts as this many quarter octaves.
FLAG = 8


def code_bits(bits: int, stages: int) -> int:
    return max((bits + 1) // 2, 6) + (3 if stages > 1 else 2)


class Codes(NamedTuple):
    """The code for samples of `bits` bits, `width` bits wide, whose signal starts at `origin`.

    All ones is kept for a sample that is known to be bad. It then looks as hot as a pixel can,
    whatever it holds, and each step that is proof against hot pixels is proof against it.
    """

    bits: int
    width: int
    origin: int = 0

    @property
    def known_bad(self) -> int:
        return top_of(self.width)

    @property
    def gain_bits(self) -> int:
        return 2 * self.width - self.bits

    def noise(self, setting: int) -> int:
        """What `Arithmetic.log` takes off. Noise under one step of the code counts as one step."""
        return max(setting - 4 * (NOISE_BITS - self.width), 0)

    def encode(self, samples: Plane, known_bad: Plane | None = None) -> Plane:
        signal = samples.astype(np.int32) - self.origin
        codes = look_up(_roots(self.bits, self.width), signal.clip(0, top_of(self.bits)))
        return codes if known_bad is None else np.where(known_bad, self.known_bad, codes)

    def signal(self, codes: Plane) -> Plane:
        """The middle of the signals that have each code."""
        return codes * (codes + 1) + (1 << self.gain_bits - 1) >> self.gain_bits

    def decode(self, codes: Plane) -> Plane:
        return (self.signal(codes) + self.origin).clip(0, top_of(self.bits))


@cache
def _roots(bits: int, width: int) -> Plane:
    roots = [isqrt(signal << 2 * width - bits) for signal in range(1 << bits)]
    return np.minimum(roots, top_of(width) - 1).astype(np.int32)


class View(NamedTuple):
    """`codes` are the samples, of `top` at most; `green` is None without a mosaic."""

    codes: Plane
    top: Any
    saturated: Plane
    green: Plane | None
    noise: Any
    sharpness: Any
    eagerness: Any

    @property
    def bayer(self) -> bool:
        return self.green is not None

    @property
    def kind(self) -> str:
        return "bayer" if self.bayer else "grey"

    def features(self) -> dict[str, Any]:
        return {
            "saturated": self.saturated * FLAG,
            "green": 0 if self.green is None else self.green * FLAG,
            "sharpness": 2 * self.sharpness,
            "eagerness": 2 * self.eagerness,
        }
