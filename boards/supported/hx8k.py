from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform

from ..board import Board, ice40_pll
from ..programmer import INSTALL_ICEPROG

BOARDS = [
    Board(
        name="hx8k",
        summary="iCE40-HX8K breakout board",
        platform=ICE40HX8KBEVNPlatform,
        baud=12_000_000,  # FT2232H
        clocks=(12_000_000, 24_000_000, 48_000_000),
        pll=ice40_pll,
        install_programmer=INSTALL_ICEPROG,
        max_window=5,
    )
]
