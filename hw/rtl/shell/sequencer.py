"""The front of a core: it turns any input, however broken, into whole lines of equal length."""

from collections.abc import Mapping

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, enum, stream, wiring
from amaranth.lib.wiring import In, Out

from ..config import MIN_SIZE, TALLEST, VideoFormat
from ..logic import plain
from ..operators.arithmetic import at_least

SIZE_CHECKS = 3


class State(enum.Enum, shape=2):  # type: ignore[call-arg]
    """The low bit says that a frame wants more pixels, the high bit that beats are being made up.

    Each bit has an equation of its own. As an `m.FSM`, the register gets an enable that is four
    LUTs deep, and an iCE40 falls short of 1080p60.
    """

    IDLE = 0b00
    RECEIVING = 0b01
    FLUSHING = 0b10
    PADDING = 0b11


def beat_layout(data_bits: int, mask_bits: int = 0, **sides: int) -> data.StructLayout:
    """A beat of video: `first` marks the start of a frame, `last` the end of a line."""
    sides |= {"mask": mask_bits} if mask_bits else {}
    return data.StructLayout({"data": data_bits, "first": 1, "last": 1, **sides})


class Sequencer(wiring.Component):
    """Takes frames, and gives the datapath lines that it never has to question.

    A short line is made up with *padding* beats, and a long one is cut. After a frame's last line
    come lines that are not *active*, until `drained` says that they have pushed the frame out.
    The latency is two cycles. `i.ready` comes from a register.

    Parameters
    ----------
    options
        The name and width of each input to be sampled at start of frame.
    sides
        The name and width of each side input. Like the data, it is zero in a padding beat.
    is_told_of_ends
        It has `end_of_frame`: a pulse with or after a frame's last beat, however short the frame.
    line_scan
        A frame has no last line, and `options` are sampled at the start of each line.

    Members
    -------
    not_almost_full
        Beats may be sent. Up to three more come out from the cycle in which it falls.
    sampled
        The options, as they were when the present frame started.
    started
        A pulse: a start of frame has been taken, whether or not its size is in range.
    whole
        No stream error has been seen since then. It still speaks of the frame before during
        `started`.
    """

    latency = 2
    in_flight = 3

    def __init__(
        self,
        format: VideoFormat,
        *,
        options: Mapping[str, int],
        mask_bits: int = 0,
        max_height: int = TALLEST,
        is_told_of_ends: bool = False,
        line_scan: bool = False,
        **sides: int,
    ) -> None:
        self._max_height, self._line_scan = max_height, line_scan
        self._format, self._sides = format, sides | ({"mask": mask_bits} if mask_bits else {})
        tagged = {
            "data": format.beat_bits,
            "mask": 0,
            **self._sides,
            "last": 1,
            "active": 1,
            "padding": 1,
        }
        super().__init__(
            {
                "i": In(stream.Signature(beat_layout(format.beat_bits, **self._sides))),
                "o": Out(stream.Signature(data.StructLayout(tagged), always_ready=True)),
                "frame_width": In(16),
                "frame_height": In(16),
                "options": In(data.StructLayout(dict(options))),
                "sampled": Out(data.StructLayout(dict(options))),
                "not_almost_full": In(1),
                "drained": In(1),
                "started": Out(1),
                "whole": Out(1),
                "stream_error": Out(4),
                "size_error": Out(1),
                **({"end_of_frame": In(1)} if is_told_of_ends else {}),
            }
        )

    def _size_checks(self, lane_bits: int) -> Value:
        """The width's two, then the height's. In one register they would be four LUTs deep."""
        width, height = self.frame_width, self.frame_height
        return Cat(
            at_least(width, self._format.min_width) & ~width[:lane_bits].any(),
            ~at_least(width, self._format.max_width + 1),
            1
            if self._line_scan
            else at_least(height, MIN_SIZE) & ~at_least(height, self._max_height + 1),
        )

    def _has_ended(self, m: Module, has_beat: Value, running: Value) -> Value:
        """High once `end_of_frame` has come, and every beat before it has gone."""
        pending = Signal()
        ended = Signal()
        arriving = self.i.valid & self.i.ready
        is_over = arriving & self.i.payload.first | ended & ~running
        m.d.sync += [
            pending.eq(self.end_of_frame | pending & ~is_over),
            ended.eq(pending & ~has_beat & ~arriving),
        ]
        return ended

    def elaborate(self, platform: object) -> Module:
        m = Module()
        format = self._format
        lane_bits = format.pixels_per_clock.bit_length() - 1
        column_bits = format.beats_per_line.bit_length()

        # The ports are sampled with the beat that starts a frame. The frame before may still be
        # draining, so what that needs has a second register.
        next_beats = plain(column_bits)
        next_width_checks = plain(2)
        beats = plain(column_bits)
        lines = plain(16)
        next_options = plain(self.options.shape())
        options = plain(self.options.shape())
        arriving = self.i.valid & self.i.ready
        size_checks = self._size_checks(lane_bits)
        with m.If(arriving & self.i.payload.first):
            m.d.sync += [
                next_beats.eq(self.frame_width >> lane_bits),
                next_width_checks.eq(size_checks[:2]),
                lines.eq(self.frame_height),
                next_options.eq(self.options),
            ]

        # `taking` and `making` also need `not_almost_full`. `skipping`: a line is too long.
        state = Signal(State)
        running, filling = Value.cast(state)
        skipping = Signal()
        taking = Signal()
        making = Signal()
        finishing = Signal()
        at_line_end = Signal()
        on_last_line = plain()
        idle = state == State.IDLE

        # The beat in hand, with a second register behind it so that `ready` can be one too.
        beat = plain(self.i.payload.shape())
        skid = plain(self.i.payload.shape())
        have_start = Signal()
        have_pixel = Signal()
        have_skid = Signal()
        beat_size_checks = plain(SIZE_CHECKS)
        skid_size_checks = plain(SIZE_CHECKS)
        size_good = beat_size_checks.all()
        advance = Signal()
        m.d.comb += advance.eq(~(have_start | have_pixel) | taking & ~(have_start & running))
        offered = have_skid | arriving
        with m.If(self.i.ready):
            m.d.sync += [skid.eq(self.i.payload), skid_size_checks.eq(size_checks)]
        with m.If(advance):
            m.d.sync += [beat.eq(self.i.payload), beat_size_checks.eq(size_checks)]
            m.d.sync += have_start.eq(arriving & self.i.payload.first)
            m.d.sync += have_pixel.eq(arriving & ~self.i.payload.first)
            with m.If(have_skid):
                m.d.sync += [beat.eq(skid), beat_size_checks.eq(skid_size_checks)]
                m.d.sync += [have_start.eq(skid.first), have_pixel.eq(~skid.first)]
        m.d.sync += [have_skid.eq(offered & ~advance), self.i.ready.eq(advance | ~offered)]

        opening = taking & have_start & ~running
        start = opening & size_good
        pixel = taking & have_pixel & running & ~skipping
        is_over = have_start
        if "end_of_frame" in self.signature.members:
            is_over = have_start | self._has_ended(m, have_start | have_pixel, running)
        cut_short = is_over & running & ~filling
        send = Signal()
        m.d.comb += send.eq(start | pixel | making)

        must_fill = (
            start & beat.last
            | pixel & (at_line_end & on_last_line | ~at_line_end & beat.last)
            | cut_short
        )
        filled = making & at_line_end & (running & ~on_last_line | finishing)
        m.d.sync += [
            running.eq(
                start | running & ~cut_short & ~((pixel | making) & at_line_end & on_last_line)
            ),
            filling.eq(must_fill | filling & ~filled),
            taking.eq(self.not_almost_full & ~filling & ~must_fill),
            making.eq(self.not_almost_full & filling & ~filled),
            finishing.eq(filling & (finishing | self.drained)),
        ]
        taken = taking & have_pixel
        overruns = ~beat.last & (skipping | at_line_end)
        m.d.sync += skipping.eq(~have_start & (taken & overruns | ~taken & skipping))

        # Both counters follow the registered output and start ahead, so that neither their enables
        # nor their comparisons are in a path with the state machine.
        column = Signal(column_bits, init=4)
        line = plain(16)
        three_left = Signal()
        two_left = Signal()
        next_is_last_line = plain()
        with m.If(self.o.valid):
            m.d.sync += [column.eq(column + 1), three_left.eq(column == beats)]
            m.d.sync += two_left.eq(three_left)
            with m.If(self.o.payload.last):
                m.d.sync += [column.eq(4), three_left.eq(0), two_left.eq(0), line.eq(line + 1)]
        next_ends_line = ~at_line_end & (Mux(self.o.valid, three_left, two_left) | finishing)
        m.d.sync += [
            at_line_end.eq(send & next_ends_line | ~send & at_line_end),
            next_is_last_line.eq(0 if self._line_scan else line == lines),
        ]
        with m.If((pixel | making) & at_line_end):
            m.d.sync += on_last_line.eq(next_is_last_line)
        with m.If(~running):
            m.d.sync += [line.eq(2), on_last_line.eq(0)]
        # A frame of one beat may wait with the next start behind it. Any good width can pad it.
        loading = idle & next_width_checks.all()
        with m.If(loading):
            m.d.sync += beats.eq(next_beats)
        # As an enable of so many registers, this would go the long way through a global buffer.
        old, new = options.as_value(), next_options.as_value()
        each = loading.replicate(len(old))
        m.d.sync += options.eq(new & each | old & ~each)
        if self._line_scan:
            with m.If(self.o.valid & self.o.payload.last):
                m.d.sync += options.eq(self.options)

        # A line is active if its first beat is real.
        out = plain(self.o.payload.shape())
        line_is_active = Signal()
        had_last = plain()
        m.d.sync += [
            self.o.valid.eq(send),
            out.data.eq(beat.data & (~making).replicate(format.beat_bits)),
            out.last.eq(at_line_end),
            out.padding.eq(making),
            had_last.eq(beat.last),
        ]
        for name, width in self._sides.items():
            m.d.sync += out[name].eq(beat[name] & (~making).replicate(width))
        with m.If(self.o.valid):
            m.d.sync += line_is_active.eq(self.o.payload.active & ~out.last)
        m.d.comb += [
            self.o.payload.eq(out),
            self.o.payload.active.eq(line_is_active | ~out.padding),
            self.sampled.eq(options),
        ]

        # Only the first pixel that strays between frames is reported.
        real, stray = self.o.valid & ~out.padding, taking & have_pixel & ~running & ~skipping
        reported = Signal()
        m.d.sync += [
            self.stream_error.eq(
                Cat(
                    real & had_last & ~out.last,
                    real & ~had_last & out.last,
                    cut_short,
                    stray & ~reported & ~self.size_error,
                )
            ),
            reported.eq(stray | reported & ~opening),
            self.started.eq(opening),
        ]
        still_whole = self.whole & ~self.stream_error.any()
        m.d.sync += [
            self.size_error.eq(opening & ~size_good | ~opening & self.size_error),
            self.whole.eq(self.started & ~self.size_error | ~self.started & still_whole),
        ]
        return m


def only_first_start(m: Module, front: Sequencer, first: Value) -> Value:
    """A start of frame at the first whole line, and again only when the width has changed.

    A line is known to be whole if it has `first`, or follows one that has ended.
    """
    has_begun = Signal()
    after_line = Signal()
    width = Signal(16)
    start = (first | after_line) & ~has_begun
    is_same_width = Signal(init=1)
    m.d.sync += is_same_width.eq(~has_begun | (width == front.frame_width))
    with m.If(~has_begun):
        m.d.sync += width.eq(front.frame_width)
    with m.If(front.i.valid & front.i.ready):
        m.d.sync += [after_line.eq(front.i.payload.last), has_begun.eq(has_begun | start)]
    with m.If(~is_same_width):
        m.d.sync += has_begun.eq(0)
    return start
