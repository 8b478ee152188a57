"""The boards, by name. Each module here lists one board, or its variants, in `BOARDS`."""

import importlib
import pkgutil

from unspeck.base.errors import InputError

from ..board import Board

BOARDS: dict[str, Board] = {
    board.name: board
    for module in pkgutil.iter_modules(__path__)
    for board in importlib.import_module(f"{__name__}.{module.name}").BOARDS
}


def find_board(name: str) -> Board:
    if name not in BOARDS:
        variants = [known for known in BOARDS if known.startswith(f"{name}-")]
        problem = f"{name} comes with several FPGAs" if variants else f"there is no board {name!r}"
        raise InputError(f"{problem}; choose from {', '.join(variants or BOARDS)}")
    return BOARDS[name]
