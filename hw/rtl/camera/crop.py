"""Leaves out a sensor's optical-black rows and columns."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import VideoFormat


class Crop(wiring.Component):
    """Passes the window of `frame_width` by `frame_height` at `crop_left` and `crop_top`.

    These are sampled with a frame's first beat, and `width` and `height` then hold its size. The
    offsets are rounded down to whole beats, and in a mosaic to even numbers, which keeps its
    colour order. With `line_scan` all rows pass, and each line samples the rest anew.
    """

    latency = 4

    def __init__(self, layout: data.StructLayout, format: VideoFormat, line_scan: bool) -> None:
        self._format, self._line_scan = format, line_scan
        sizes = dict.fromkeys(("crop_left", "crop_top", "frame_width", "frame_height"), In(16))
        streams = {"i": In(stream.Signature(layout)), "o": Out(stream.Signature(layout))}
        super().__init__(streams | sizes | {"width": Out(16), "height": Out(16)})

    def elaborate(self, platform: object) -> Module:
        m, format, beat = Module(), self._format, self.i.payload
        lane_bits, even = format.pixels_per_clock.bit_length() - 1, -format.stride
        beats = [
            Signal(beat.shape(), reset_less=True, name=f"beat{n}") for n in range(self.latency)
        ]
        valid = Signal(self.latency)
        after_line = Signal()
        is_locked = Signal()
        # Counted from the window's corner, and so negative before it.
        x = Signal(17 - lane_bits + 1)
        y = Signal(18)
        left = Signal(16 - lane_bits)
        top = Signal(16)
        last_x = Signal(16 - lane_bits)
        starts_line = Signal()
        owes_first = Signal()
        after_left = Signal()
        after_top = Signal()
        before_right = Signal()
        at_right = Signal()
        before_bottom = Signal()
        is_pixel = [valid[n] & ~each.end for n, each in enumerate(beats)]

        m.d.comb += [
            self.i.ready.eq(self.o.ready),
            self.o.valid.eq(valid[-1]),
            self.o.payload.eq(beats[-1]),
        ]
        with m.If(self.o.ready):
            m.d.sync += [later.eq(earlier) for earlier, later in zip([beat, *beats], beats)]
            m.d.sync += valid.eq(Cat(self.i.valid, valid))
            with m.If(self.i.valid & ~beat.end):
                m.d.sync += [after_line.eq(beat.last), starts_line.eq(beat.first | after_line)]
                with m.If(beat.first | after_line & self._line_scan):
                    m.d.sync += [
                        left.eq((self.crop_left & even) >> lane_bits),
                        top.eq(self.crop_top & even),
                        self.width.eq(self.frame_width),
                        self.height.eq(self.frame_height),
                    ]

            with m.If(is_pixel[0]):
                m.d.sync += x.eq(Mux(starts_line, -left, x + 1))
                m.d.sync += last_x.eq((self.width >> lane_bits) - 1)
                with m.If(starts_line):
                    m.d.sync += y.eq(Mux(beats[0].first, -top, y + 1))
                with m.If(beats[0].first | starts_line & self._line_scan):
                    m.d.sync += is_locked.eq(1)

            m.d.sync += [
                after_left.eq(~x[-1] & is_locked),
                after_top.eq(~y[-1] | self._line_scan),
                before_right.eq(x[:-1] <= last_x),
                at_right.eq(x[:-1] == last_x),
                before_bottom.eq((y[:-1] < self.height) | self._line_scan),
            ]

            inside = after_left & after_top & before_right & before_bottom
            if not self._line_scan:  # the core reports and drops what comes before any frame
                inside |= ~is_locked
            is_due = beats[2].first | owes_first
            with m.If(is_pixel[2]):
                m.d.sync += [valid[3].eq(inside), owes_first.eq(is_due & ~inside)]
                m.d.sync += [beats[3].first.eq(is_due), beats[3].last.eq(beats[2].last | at_right)]
        return m
