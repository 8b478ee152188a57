"""Command-line flags for the filters' options, made from their declarations."""

import argparse
from collections import defaultdict
from typing import Any

from unspeck.model.options import Option, OptionValue
from unspeck.model.registry import FILTERS


def _declared() -> dict[str, dict[Option, list[str]]]:
    """For each option name, its declarations and the filters that share each."""
    declared: dict[str, dict[Option, list[str]]] = defaultdict(lambda: defaultdict(list))
    for filter in FILTERS.values():
        for option in filter.options:
            declared[option.name][option].append(filter.name)
    return declared


def _number_or_word(text: str) -> OptionValue:
    try:
        return int(text)
    except ValueError:
        return text


def _help(option: Option, filters: list[str]) -> str:
    who = "every filter" if len(filters) == len(FILTERS) else ", ".join(filters)
    if option.is_switch:
        return f"{who}: {option.help}"
    choices = f"{', '.join(map(str, option.choices))}; " if option.choices else ""
    depth = " at 8 bits" if callable(option.default) else ""
    text = f"{who}: {option.help} ({choices}default {option.default_for(8)}{depth})"
    return text.replace("%", "%%")


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filter options")
    for declarations in _declared().values():
        first = next(iter(declarations))
        help = ". ".join(_help(option, filters) for option, filters in declarations.items())
        if first.is_switch:
            action: Any = argparse.BooleanOptionalAction if first.default else "store_true"
            group.add_argument(first.flag, action=action, default=None, help=help)
        else:
            metavar = "N" if first.limits or isinstance(first.default, int) else "WORD"
            group.add_argument(first.flag, type=_number_or_word, metavar=metavar, help=help)


def given_options(arguments: argparse.Namespace) -> dict[str, OptionValue]:
    values = {name: getattr(arguments, name) for name in _declared()}
    return {name: value for name, value in values.items() if value is not None}
