"""The settings that a frame is filtered with: each is given, or else measured in the frame before.

This is logic beside the stream. All of it holds still once a frame is a few cycles old.
"""

from collections.abc import Callable
from typing import Any

from amaranth import Cat, Mux, Signal, Value, signed

from unspeck.model.filters.sensor import FILTER
from unspeck.model.options import AUTO
from unspeck.model.sensor import datapath, surroundings
from unspeck.model.sensor.view import Codes, code_bits

from ..datapath.frame import Frame
from ..logic import registered, truth_table


class Settings:
    """Each option that is in use, and what follows from them.

    Attributes
    ----------
    cycles
        The samples must wait this long for `origin`. The rest are not needed for two lines.
    noise, less_noise
        The noise on the scale of the codes, and minus that for `arithmetic.log`.
    least, rim
        The least move that stands, alone and beside a larger one. None if every move does.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame, m, bits = frame, frame.m, frame.format.bits
        self.is_adaptive = bool(frame.settings["adapt"])
        self.cycles = 2 * self.is_adaptive
        self._given: dict[str, Value] = {}
        self.origin = registered(m, self._in_use("black") - self._in_use("noise_floor"))
        self.eagerness, self.sharpness = self._in_use("eagerness"), self._in_use("sharpness")
        cfa, self.noise_code = self._in_use("cfa"), self._in_use("noise")
        self.starts_green = registered(m, cfa[0] ^ cfa[1])

        coding = Codes(bits, code_bits(bits, frame.settings["stages"]))
        self.noise = self.of_noise(coding.noise, range(coding.noise(31) + 1))
        self.less_noise = self.of_noise(lambda n: -coding.noise(n), 7)
        self.least, self.rim = self._least_moves()
        if datapath.looks_around(frame.settings):
            self.offset = self.of_noise(lambda n: surroundings.sigma_offset(n, bits), signed(8))
            self.is_coarse = self.of_noise(lambda n: coding.noise(n) <= datapath.COARSE, 1)
            psf = self._in_use("psf") if frame.has_option("psf") else frame.state.get("psf", 0)
            # With no `psf`, a register that is always 0 keeps linters from flagging comparisons.
            psf = registered(m, 0, 1) if isinstance(psf, int) else psf
            self.limit = self.table(surroundings.curvature_limit, psf, 6)
            self.lone = self.table(datapath.lone_height, 0 if self.least is None else self.least, 5)

    def table(self, function: Callable[[int], int], index: Any, shape: Any) -> Signal:
        return registered(self._frame.m, truth_table(function, Value.cast(index), shape))

    def of_noise(self, function: Callable[[int], int], shape: Any) -> Signal:
        """A function of the `noise` setting, whose code may have a sign above its magnitude."""
        return self.table(lambda n: function(n if n < 32 else 32 - n), self.noise_code, shape)

    def is_auto(self, name: str) -> Value:
        """Whether an option was "auto" as the frame started. It holds until the next one has."""
        return self._given[name].all()

    def given_or(self, name: str, measured: Value) -> Signal:
        chosen = Mux(self.is_auto(name), measured, self._given[name])
        return registered(self._frame.m, chosen, len(measured))

    def _in_use(self, name: str) -> Value:
        frame = self._frame
        if not self.is_adaptive:
            return frame.option(name)
        # The next frame's options come before it starts, while the measurements still need these.
        port = frame.option(name)
        given = self._given[name] = Signal(len(port), reset_less=True, name=f"given_{name}")
        with frame.m.If(frame.started):
            frame.m.d.sync += given.eq(port)
        state = next(each for each in FILTER.state if each.keyword == name)
        measured = frame.state[state.name]
        # A measured `cfa` is one of the first two codes.
        return self.given_or(name, Cat(measured, 0) if name == "cfa" else measured)

    def _least_moves(self) -> tuple[Value | None, Value | None]:
        frame, m = self._frame, self._frame.m
        if frame.settings["dead_band"] == 0:
            return None, None
        moves = datapath.least_moves(frame.settings["stages"], frame.format.bayer)
        usual = self.table(moves.__getitem__, self.eagerness, 5)
        if not frame.has_option("dead_band"):
            assert frame.settings["dead_band"] == AUTO
            return usual, Value.cast(datapath.RIM)
        port = frame.option("dead_band")
        is_auto, given = registered(m, port.all()), self.table(datapath.least_move, port[:4], 5)
        least = registered(m, Mux(is_auto, usual, given))
        rim = registered(m, Mux(is_auto, datapath.RIM, given))
        return least, rim
