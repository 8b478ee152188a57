"""The shell commands that repeat a choice: on the file, and as hardware."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from unspeck.values.recipe import Recipe

NARROWEST_CORE = 16


def shell_path(path: Path) -> str:
    """The name alone, since a page gets passed on; and one that no command takes for a flag."""
    return f"./{path.name}" if path.name.startswith("-") else path.name


def clean_command(path: Path, recipe: Recipe, file_flags: Sequence[str]) -> str:
    output = path.with_name(f"{path.stem}-clean{path.suffix}")
    words = ["unspeck", "clean", shell_path(path), shell_path(output)]
    return shlex.join([*words, *recipe.flags(), *file_flags])


def verilog_commands(recipe: Recipe, bits: int, width: int, channels: int) -> list[str]:
    """One command for each core of the chain, in order."""
    commands = []
    for filter in recipe.chain:
        words = ["unspeck", "verilog", filter.name, "-o", f"unspeck_{filter.identifier}.v"]
        for option in filter.options:
            if option.name in recipe.options:
                words += [option.flag, str(recipe.options[option.name])]
        words += ["--max-width", str(max(width, NARROWEST_CORE)), "--bits", str(bits)]
        words += ["--channels", "3"] * (channels == 3) + ["--bayer"] * recipe.bayer
        commands.append(shlex.join(words))
    return commands


def port_values(recipe: Recipe, bits: int) -> list[str]:
    """What to drive on the ports of the chain's run-time options."""
    return [
        f"{option.name} = {option.port_value(recipe.settings(filter, bits)[option.name], bits)}"
        for filter in recipe.chain
        for option in filter.ported_options(recipe.options)
    ]
