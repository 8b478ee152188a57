"""Samples as square-root codes, and what every stage is told about one."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..operators.tables import look_up
from ..operators.windows import Plane
from ..options import USUAL_BITS, top_of
from .mosaic import Tiling

#: With codes of this many bits, the `noise` setting is the logarithm of sigma, in quarter octaves.
NOISE_BITS = 11
#: As an input of a network, a true flag counts as this many quarter octaves.
FLAG = 8
#: With wider codes, the predictor's terms would not fit an 18-bit multiplier.
MAX_CODE_BITS = 13


def code_bits(bits: int, stages: int) -> int:
    return min(max((bits + 1) // 2, 6) + (3 if stages > 1 else 2), MAX_CODE_BITS)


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

    def _root(self, signal: Plane) -> Plane:
        """The integer square root, a bit at a time."""
        root, rest = 0 * signal, signal << self.gain_bits
        for place in reversed(range(self.width)):
            trial = (root << place + 1) + (1 << 2 * place)
            root, rest = (
                root + (rest >= trial) * np.int32(1 << place),
                np.where(rest >= trial, rest - trial, rest),
            )
        return np.minimum(root, self.known_bad - 1)

    def encode(self, samples: Plane, known_bad: Plane | None = None) -> Plane:
        signal = (samples.astype(np.int32) - self.origin).clip(0, top_of(self.bits))
        is_deep = self.bits > USUAL_BITS
        codes = self._root(signal) if is_deep else look_up(_roots(self.bits, self.width), signal)
        return codes if known_bad is None else np.where(known_bad, self.known_bad, codes)

    def signal(self, codes: Plane) -> Plane:
        """The middle of the signals that have each code."""
        return codes * (codes + 1) + (1 << self.gain_bits - 1) >> self.gain_bits

    def decode(self, codes: Plane) -> Plane:
        return (self.signal(codes) + self.origin).clip(0, top_of(self.bits))


@cache
def _roots(bits: int, width: int) -> Plane:
    return Codes(bits, width)._root(np.arange(1 << bits, dtype=np.int32))


class View(NamedTuple):
    """`codes` are the samples, of `top` at most; `green` is None without a mosaic.

    Any mosaic counts as `bayer`, and one that is laid out otherwise has a `tiling`.
    """

    codes: Plane
    top: Any
    saturated: Plane
    green: Plane | None
    noise: Any
    sharpness: Any
    eagerness: Any
    tiling: Tiling | None = None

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
