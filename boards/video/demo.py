"""The whole demo, from the buttons to TMDS words."""

import numpy as np
from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, memory, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.rtl.shell.core import Core
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, Option, OptionValue

from .dvi import WORD_BITS, Encoder, Raster, within
from .source import CAPTION_HEIGHT, CAPTION_WIDTH, CHANCE_BITS, HEIGHT, WIDTH, NoisySource, caption

BUTTONS = data.StructLayout(dict.fromkeys(("up", "down", "left", "right", "fire"), 1))
NOISE_PERCENTAGES = (0, 1, 5, 10, 20, 30, 40, 60)
FIRST_PERCENTAGE = 20
_MULTIPLES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4)


def adjustable(config: CoreConfig) -> tuple[Option | None, list[OptionValue]]:
    """The run-time option that the buttons set, if any, and its steps. The core's value is one."""
    if not config.runtime_options:
        return None, []
    option = config.runtime_options[0]
    assert option.limits is not None
    least, most = option.limits(config.format.bits)
    usual, given = option.default_for(config.format.bits), config.settings[option.name]
    if most - least < len(_MULTIPLES):
        numbers = set(range(least, most + 1))
    else:
        middle = (least + most) // 4 if usual == AUTO else int(usual)
        numbers = {min(max(round(middle * multiple), least), most) for multiple in _MULTIPLES}
    return option, [
        *[AUTO] * (option.automatic or given == AUTO),
        *sorted(numbers | {given} - {AUTO}),
    ]


class Controls(wiring.Component):
    """Reads the buttons at each `sample`. Doing that once a frame also debounces them.

    Members
    -------
    noise
        An index into `NOISE_PERCENTAGES`, moved by up and down.
    salt
        Toggled by fire.
    setting
        One of `settings` steps, moved by left and right.
    """

    def __init__(self, *, settings: int, first_setting: int, salt: bool) -> None:
        self._settings = settings
        super().__init__(
            {
                "buttons": In(BUTTONS),
                "sample": In(1),
                "noise": Out(
                    range(len(NOISE_PERCENTAGES)), init=NOISE_PERCENTAGES.index(FIRST_PERCENTAGE)
                ),
                "salt": Out(1, init=salt),
                "setting": Out(range(max(settings, 2)), init=first_setting),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        now, before = Signal(BUTTONS.size), Signal(BUTTONS.size)
        m.submodules.synchroniser = FFSynchronizer(self.buttons.as_value(), now)
        pressed = BUTTONS(now & ~before)
        with m.If(self.sample):
            m.d.sync += [before.eq(now), self.salt.eq(self.salt ^ pressed.fire)]
            for index, steps, less, more in (
                (self.noise, len(NOISE_PERCENTAGES), pressed.down, pressed.up),
                (self.setting, self._settings, pressed.left, pressed.right),
            ):
                with m.If(more & (index != steps - 1)):
                    m.d.sync += index.eq(index + 1)
                with m.Elif(less & (index != 0)):
                    m.d.sync += index.eq(index - 1)
        return m


PICTURE_TOP, CAPTION_TOP = 96, 352
#: Captions are shown at twice their size, in the middle of each half.
CAPTION_LEFT = WIDTH // 2 - CAPTION_WIDTH
BACKGROUND, INK = 0x101828, 0xFFC040


class VideoDemo(wiring.Component):
    """A noisy picture on the left of the screen, and what a core makes of it on the right.

    The core starts in the vertical blanking and runs ahead of the beam, held back by a queue of
    one line.

    Members
    -------
    words
        One a pixel clock for each lane: blue with the syncs, green, red.
    """

    def __init__(self, config: CoreConfig, picture: Plane) -> None:
        if picture.shape != (HEIGHT, WIDTH) or picture.dtype != np.uint8:
            raise ValueError(f"the demo stores {WIDTH}x{HEIGHT} uint8 samples")
        if config.format.beat_bits != 8 or config.format.max_width < WIDTH:
            raise ValueError(f"the demo needs an 8-bit grey core, {WIDTH} or more wide")
        # A button sets the option that a core would measure.
        self._config, self._picture = config.without_measurements(), picture
        self._option, self._steps = adjustable(self._config)
        super().__init__({"buttons": In(BUTTONS), "words": Out(data.ArrayLayout(WORD_BITS, 3))})

    def elaborate(self, platform: object) -> Module:
        m, settings = Module(), self._config.settings
        m.submodules.raster = beam = Raster()
        m.submodules.controls = controls = Controls(
            settings=len(self._steps) or 1,
            first_setting=self._steps.index(settings[self._option.name]) if self._option else 0,
            salt="low" in settings,
        )
        m.d.comb += [controls.buttons.eq(self.buttons), controls.sample.eq(beam.blanking)]

        shown, filtered = self._sources(m, beam, controls)
        restored = self._restored(m, filtered, controls)
        on_right, on_picture = beam.x >= WIDTH, beam.active & within(beam.y, PICTURE_TOP, HEIGHT)
        m.d.comb += [
            shown.o.ready.eq(on_picture & ~on_right),
            restored.r_en.eq(on_picture & on_right),
        ]

        # One cycle on, when the caption has come out of its RAM.
        grey, pictured, active, syncs = Signal(8), Signal(), Signal(), Signal(2, init=0b11)
        m.d.sync += [
            grey.eq(Mux(on_right, restored.r_data, shown.o.payload.data)),
            pictured.eq(on_picture),
            active.eq(beam.active),
            syncs.eq(Cat(beam.hsync, beam.vsync)),
        ]
        inked = self._captions(m, beam, controls, on_right)
        colour = Mux(pictured, grey.replicate(3), Mux(inked, INK, BACKGROUND))
        for lane, name in enumerate(("blue", "green", "red")):
            m.submodules[name] = encoder = Encoder()
            m.d.comb += [
                encoder.active.eq(active),
                encoder.data.eq(colour.word_select(lane, 8)),
                encoder.control.eq(syncs if name == "blue" else 0),
                self.words[lane].eq(encoder.word),
            ]
        return m

    def _sources(self, m: Module, beam: Raster, controls: Controls) -> list[NoisySource]:
        samples = self._picture.ravel().tolist()
        m.submodules.picture = rom = memory.Memory(shape=8, depth=len(samples), init=samples)
        chances = Array(round(percent / 100 * 2**CHANCE_BITS) for percent in NOISE_PERCENTAGES)
        chance = Signal(CHANCE_BITS)
        m.d.sync += chance.eq(chances[controls.noise])
        sources = [NoisySource(rom.read_port()) for _ in range(2)]
        for name, source in zip(("shown", "filtered"), sources):
            m.submodules[name] = source
            m.d.comb += [source.chance.eq(chance), source.salt.eq(controls.salt)]
            m.d.sync += source.start.eq(beam.blanking)
        return sources

    def _restored(self, m: Module, source: NoisySource, controls: Controls) -> SyncFIFOBuffered:
        m.submodules.core = core = Core(self._config)
        m.submodules.line = line = SyncFIFOBuffered(width=8, depth=WIDTH)
        ports: dict[str, Value | int] = {**self._config.port_values}
        if option := self._option:
            values = Array(Const(option.port_value(step, 8)) for step in self._steps)
            ports[option.name] = values[controls.setting]
        m.d.comb += [getattr(core, name).eq(value) for name, value in ports.items()]
        m.d.comb += [
            core.frame_width.eq(WIDTH),
            core.frame_height.eq(HEIGHT),
            core.i.valid.eq(source.o.valid),
            # The mask, if the core takes one, is the top bit and so stays clear.
            core.i.payload.eq(source.o.payload.as_value()),
            source.o.ready.eq(core.i.ready),
            line.w_en.eq(core.o.valid),
            line.w_data.eq(core.o.payload.data),
            core.o.ready.eq(line.w_rdy),
        ]
        return line

    def _captions(self, m: Module, beam: Raster, controls: Controls, on_right: Value) -> Value:
        """Whether the pixel that the beam was on in the last cycle has ink."""
        kinds, name = ("random noise", "salt and pepper"), self._config.filter.name
        left = [f"{percent}% {kind}" for percent in NOISE_PERCENTAGES for kind in kinds]
        right = [f"{name} {self._option.name} {step}" for step in self._steps if self._option]
        bitmaps = np.array([caption(text) for text in left + (right or [name])])
        packed = np.packbits(bitmaps, bitorder="little").tolist()
        m.submodules.captions = rom = memory.Memory(shape=8, depth=len(packed), init=packed)
        port = rom.read_port()

        across, down = Signal(range(-WIDTH, 4 * WIDTH)), Signal(range(2 * CAPTION_HEIGHT))
        which = Mux(on_right, len(left) + controls.setting, Cat(controls.salt, controls.noise))
        place = Cat(across[1 : CAPTION_WIDTH.bit_length()], down[1:], which)
        bit, inside = Signal(3), Signal()
        m.d.comb += [
            across.eq(beam.x - Mux(on_right, WIDTH + CAPTION_LEFT, CAPTION_LEFT)),
            down.eq(beam.y - CAPTION_TOP),
            port.addr.eq(place[3:]),
        ]
        m.d.sync += [
            bit.eq(place[:3]),
            inside.eq(
                within(across, 0, 2 * CAPTION_WIDTH)
                & within(beam.y, CAPTION_TOP, 2 * CAPTION_HEIGHT)
            ),
        ]
        return inside & port.data.bit_select(bit, 1)
