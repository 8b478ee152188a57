"""Samples as square-root codes, and what every stage is told about one."""

from typing import NamedTuple

import numpy as np
from amaranth import Cat, Const, Mux, Value

from unspeck.model.sensor.datapath import mosaic_of, tables_for
from unspeck.model.sensor.view import FLAG, Codes, code_bits

from ..datapath.frame import Frame
from ..datapath.rom import Rom
from ..datapath.values import Timed, step, wire
from ..datapath.window import row
from ..operators.arithmetic import clamp
from ..operators.codes import difference
from ..operators.interpolate import product
from . import arithmetic
from .mosaic import Tiling
from .settings import Settings

#: A table that decodes wider codes would take too many block RAMs.
MAX_ROM_BITS = 10


class Scaled(NamedTuple):
    """A feature times a power of two. A plain value must hold still during a frame."""

    value: Timed | Value
    factor: int = 1


def _square_root(value: Timed, width: int) -> Timed:
    """The root of `value` followed by zeros, as many as give `width` bits. A cycle for each."""
    # The root is kept complemented, so that taking it off the remainder needs no inverters.
    inverse = remainder = wire(lambda v: Const(0, 1), value)
    for done in range(width):

        def trial(rest: Value, left: Value, root: Value, done: int = done) -> Value:
            pair = Cat(Const(0, 2), rest)[-2:] if 2 * done < len(value) else Const(0, 2)
            before = Cat(pair, left[: done + 1])
            after = before + Cat(Const(3, 2), root[:done], Const(1, 1))
            return Cat(~after[-1], Mux(after[-1], after[:-1], before)[: done + 2])

        if done == 0:
            rest = value
        tried = step(trial, rest, remainder, inverse, name="root")
        inverse = wire(lambda t, r, done=done: Cat(t[0], r[:done]), tried, inverse, name="root")
        remainder = wire(lambda t: t[1:], tried, name="remainder")
        rest = step(lambda r: r[:-2] if len(r) > 2 else r, rest, name="radicand")
    return wire(lambda r: ~r, inverse, name="root")


def not_all_ones(value: Value) -> Value:
    """All ones means known to be bad, so it gives way to the code below."""
    return Cat(value[0] & ~value[1:].all(), value[1:])


def is_known_bad(codes: Timed) -> Timed:
    return step(lambda code: code.all(), codes, name="known_bad")


class Coder:
    """A frame's samples as codes, which takes three cycles and one for each bit."""

    def __init__(self, frame: Frame, settings: Settings) -> None:
        bits, self._origin = frame.format.bits, settings.origin
        self._coding = coding = Codes(bits, code_bits(bits, frame.settings["stages"]))
        # The origin needs a cycle to settle, which a step that may be merged does not give.
        inverse = step(lambda v: (~Cat(v, 0)).as_signed(), frame.samples, name="inverse")
        inverse = inverse.registered(settings.cycles + frame.graph.tuning.merge_steps)
        below = step(lambda v: v + self._origin, inverse, name="signal")
        root = _square_root(clamp(wire(lambda v: ~v, below), bits), coding.width)

        def marked(code: Value, bad: Value) -> Value:
            return not_all_ones(code) | bad.replicate(len(code))

        assert frame.mask is not None
        self.codes = step(marked, root, frame.mask, name="code")

    def samples(self, codes: Timed, *, multiply: bool) -> Timed:
        """Codes as samples again: four cycles through a table, seven through a multiplier."""
        coding = self._coding
        if multiply or coding.width > MAX_ROM_BITS:
            square = product(codes.registered(2), step(lambda code: code + 1, codes).registered())
            # A one below the origin's bits rounds the square.
            level = step(
                lambda s: (s[coding.gain_bits - 1 :] + Cat(1, self._origin).as_signed()) >> 1,
                square,
            )
        else:
            signal = Rom(coding.signal(np.arange(1 << coding.width))).read(codes)
            level = step(lambda s: s + self._origin, signal, name="level")
        return clamp(level, coding.bits)


class View:
    def __init__(self, frame: Frame) -> None:
        self.frame, self.bayer, self.settings = frame, frame.format.bayer, Settings(frame)
        self.coder = Coder(frame, self.settings)
        self.kind = "bayer" if self.bayer else "grey"
        self.codes = self.coder.codes
        self.tables = tables_for(self.kind, frame.settings["stages"])

    def tiling(self) -> Tiling | None:
        """A new one, for a mosaic that is not laid out as Bayer's."""
        mosaic = mosaic_of(self.frame.settings)
        return mosaic and Tiling(self.frame, mosaic)

    def beside(self, value: Timed) -> list[Timed]:
        """The nearest values of the colour to the left and to the right."""
        tiling, apart = self.tiling(), 1 + self.bayer
        return tiling.beside(value) if tiling else row(value, apart)[:: 2 * apart]

    def log(self, value: Timed) -> Timed:
        return arithmetic.log(value, self.settings.less_noise)

    def signed_log(self, value: Timed, up: Timed) -> Timed:
        return arithmetic.signed_log(value, up, self.log)

    def move(self, codes: Timed, estimate: Timed) -> Timed:
        return self.log(arithmetic.magnitude(difference(codes, estimate)))

    def green(self) -> Timed:
        """High at a green pixel."""
        if tiling := self.tiling():
            return tiling.each(tiling.mosaic.is_green)
        first = self.settings.starts_green
        return step(lambda x, y: x[0] ^ y[0] ^ first, *self.frame.position(), name="green")

    def features(self, green: Timed | None) -> dict[str, Scaled]:
        settings = {"sharpness": Scaled(self.settings.sharpness, 2)}
        settings["eagerness"] = Scaled(self.settings.eagerness, 2)
        return settings | ({} if green is None else {"green": Scaled(green, FLAG)})
