"""The demo's buttons, and the values that they step through."""

from amaranth import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.options import AUTO, Option, OptionValue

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
