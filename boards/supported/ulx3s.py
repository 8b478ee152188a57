from functools import partial

from amaranth import Module
from amaranth.build import Platform
from amaranth.lib import io
from amaranth_boards import ulx3s

from ..board import Board
from ..programmer import INSTALL_OPENFPGALOADER

#: For each revision's suffix: its name, and the platform's name for the pin that has the ESP32's
#: GPIO0. The platform describes the older boards, where that is L2; on the newer it is F1.
REVISIONS = {"": ("before v3.1.6", "gpio0"), "-v316": ("from v3.1.6", "en")}


def _keep_esp32_quiet(m: Module, platform: Platform, gpio0: str) -> None:
    """With its GPIO0 low, the ESP32's stock firmware may take the FPGA over."""
    port = getattr(platform.request("esp32", dir="-"), gpio0)
    m.submodules.esp32_gpio0 = pin = io.Buffer("o", port)
    m.d.comb += pin.o.eq(1)


BOARDS = [
    Board(
        name=f"ulx3s-{size}f{suffix}",
        summary=f"ULX3S {size}F {revision}",
        platform=getattr(ulx3s, f"ULX3S_{size}F_Platform"),
        baud=3_000_000,  # FT231X
        clocks=(25_000_000,),
        install_programmer=INSTALL_OPENFPGALOADER,
        tie_off=partial(_keep_esp32_quiet, gpio0=gpio0),
        hdmi=True,
    )
    for suffix, (revision, gpio0) in REVISIONS.items()
    for size in (12, 25, 45, 85)
]
