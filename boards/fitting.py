"""Choosing what the user left open, so that a core fits its board."""

from collections.abc import Callable, Mapping
from typing import Any

from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.synthesis import DoesNotFit
from unspeck.model.options import flag_of

from .bitstream import Bitstream
from .board import Board

#: Wider pictures go through in strips, so a wider core would save only their overlap.
USUAL_WIDTH, LEAST_WIDTH = 1024, 256
#: The options that buy quality with logic, in the order in which they are given up.
COSTLY = ("max_window", "passes", "size", "stages")


def smaller(config: CoreConfig, fixed: Mapping[str, object], lacks_ram: bool) -> dict[str, Any]:
    """One option that is not `fixed`, a step lower. It is empty when there is no such step."""
    if lacks_ram and "max_width" not in fixed and config.format.max_width > LEAST_WIDTH:
        return {"max_width": config.format.max_width // 2}
    choices = {option.name: option.choices for option in config.filter.options}
    for name in COSTLY:
        lower = [choice for choice in choices.get(name, ()) if choice < config.settings[name]]
        if lower and name not in fixed:
            return {name: max(lower)}
    return {}


def build_to_fit(
    board: Board,
    filter: str,
    given: Mapping[str, Any],
    build: Callable[[CoreConfig], Bitstream],
    tell: Callable[[str], object] = lambda line: None,
) -> tuple[CoreConfig, Bitstream]:
    """Build with the `given` options, lowering the others from their defaults until it fits."""
    chosen: dict[str, Any] = {"max_width": USUAL_WIDTH, **given}
    usual = CoreConfig.make(filter, **chosen).settings
    if "max_window" not in given and usual.get("max_window", 0) > board.max_window:
        chosen["max_window"] = board.max_window
        tell(f"{board.name} has room for no more than --max-window {board.max_window}")
    while True:
        config = CoreConfig.make(filter, **chosen)
        try:
            return config, build(config)
        except DoesNotFit as error:
            if not (step := smaller(config, given, error.lacks_ram)):
                cure = "choose another filter or board"
                if possible := smaller(config, {}, error.lacks_ram):
                    cure = f"try {_flag(possible)}"
                message = f"{filter} does not fit: {error}; {cure}"
                raise DoesNotFit(message, lacks_ram=error.lacks_ram) from error
            tell(f"{error}; trying {_flag(step)}")
            chosen |= step


def _flag(step: Mapping[str, object]) -> str:
    ((name, value),) = step.items()
    return f"{flag_of(name)} {value}"
