"""A stored picture and its captions, played with fresh noise in every frame."""

import numpy as np
from amaranth import Module, Mux, Signal, Value
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out
from PIL import Image, ImageDraw, ImageFont, ImageOps

from unspeck.hw.rtl.shell.sequencer import beat_layout
from unspeck.model.operators.windows import Plane

WIDTH, HEIGHT = 320, 240
CHANCE_BITS = 10


def _xorshift(state: Value) -> Value:
    for shift in (13, -17, 5):
        state = (state ^ state.shift_left(shift))[:32]
    return state


class NoisySource(wiring.Component):
    """Plays one frame after each `start`.

    The noise moves on only with the pixels, so two of these give the same frames at any pace.
    That is what lets the demo show a core's input beside its result with no frame store.

    Members
    -------
    chance
        Of a pixel being hit, in 1,024ths.
    salt
        A hit is black or white, not any value.
    """

    def __init__(self, picture: memory.ReadPort) -> None:
        self._picture = picture
        super().__init__(
            {
                "start": In(1),
                "chance": In(CHANCE_BITS),
                "salt": In(1),
                "o": Out(stream.Signature(beat_layout(8))),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        picture, beat = self._picture, self.o.payload
        address, column = Signal(range(WIDTH * HEIGHT)), Signal(range(WIDTH))
        playing, random = Signal(), Signal(32, init=0x2545F491)
        advance = ~self.o.valid | self.o.ready
        m.d.comb += [picture.addr.eq(address), picture.en.eq(advance)]
        with m.If(advance):
            m.d.sync += self.o.valid.eq(playing)
        with m.If(advance & playing):
            m.d.sync += [
                random.eq(_xorshift(random)),
                beat.first.eq(address == 0),
                beat.last.eq(column == WIDTH - 1),
                column.eq(Mux(column == WIDTH - 1, 0, column + 1)),
                address.eq(address + 1),
                playing.eq(address != WIDTH * HEIGHT - 1),
            ]
        with m.If(self.start):
            m.d.sync += [playing.eq(1), address.eq(0), column.eq(0)]
        impulse = Mux(self.salt, random[0].replicate(8), random[:8])
        m.d.comb += beat.data.eq(Mux(random[-CHANCE_BITS:] < self.chance, impulse, picture.data))
        return m


CAPTION_WIDTH, CAPTION_HEIGHT = 128, 16


def stored_picture(photograph: Plane | None = None) -> Plane:
    """An 8-bit grey or RGB picture, or else scikit-image's CC0 `camera`, cut to the demo's size."""
    if photograph is None:
        from skimage import data

        photograph = data.camera()[30:414]
    return np.asarray(ImageOps.fit(Image.fromarray(photograph).convert("L"), (WIDTH, HEIGHT)))


def caption(text: str) -> Plane:
    """One bit a pixel."""
    image = Image.new("1", (CAPTION_WIDTH, CAPTION_HEIGHT))
    draw, font = ImageDraw.Draw(image), ImageFont.load_default_imagefont()
    draw.text(((CAPTION_WIDTH - draw.textlength(text, font)) // 2, 2), text, 1, font)
    return np.asarray(image)
