"""The values of a filter's main setting that are worth a look."""

from unspeck.base.errors import InputError
from unspeck.model.filter import Filter, Settings
from unspeck.model.options import AUTO, Option, OptionValue

MOST_STEPS = 8
#: An option with no more values than this is swept evenly from end to end.
FEW_VALUES = 32


def _candidates(option: Option, bits: int) -> list[OptionValue]:
    if option.limits is None:
        return list(option.choices)
    (least, most), default = option.limits(bits), option.default_for(bits)
    span = most - least
    if isinstance(default, str) or span <= FEW_VALUES:
        gaps = max(min(span, MOST_STEPS - 1), 1)
        numbers = [least + round(span * step / gaps) for step in range(gaps + 1)]
    elif default == least:
        numbers = [least + (span + 2) * share // 256 for share in (0, 8, 16, 32)]
    elif default == most:
        numbers = [most - (span + 2) * share // 256 for share in (0, 8, 16, 32)]
    else:
        numbers = [min(max(default * halves // 2, least), most) for halves in (1, 2, 3, 4, 8)]
    return [*([AUTO] if option.automatic else []), *numbers]


def sweep(filter: Filter, settings: Settings) -> list[OptionValue]:
    """Values for the filter's first option, in order, the one in `settings` among them."""
    option, bits = filter.own_options[0], settings["bits"]
    others = {name: value for name, value in settings.items() if name != "bits"}
    values = []
    for value in dict.fromkeys([*_candidates(option, bits), settings[option.name]]):
        try:
            filter.settings(bits, {**others, option.name: value})
        except InputError:
            continue  # it clashes with another option that the user gave
        values.append(value)
    return sorted(values, key=lambda value: -1 if isinstance(value, str) else value)
