from functools import partial

from amaranth_boards.icebreaker import ICEBreakerPlatform

from ..board import Board, ice40_pll
from ..programmer import INSTALL_ICEPROG

BOARDS = [
    Board(
        name="icebreaker",
        summary="iCEBreaker",
        platform=ICEBreakerPlatform,
        baud=12_000_000,  # FT2232H
        clocks=(12_000_000, 24_000_000, 48_000_000),
        pll=partial(ice40_pll, on_pad=True),
        install_programmer=INSTALL_ICEPROG,
        max_window=3,
    )
]
