"""The API reference, from the signatures and docstrings."""

import inspect
import re
import textwrap
from pkgutil import resolve_name

from .markdown import table

LISTED = {
    "unspeck": "clean restore clean_frames map_damage VideoCleaner VideoCleaner.clean "
    "VideoCleaner.restore "
    "damage score UnspeckError InputError ToolError AmbiguousDataWarning",
    "unspeck.files": "read_picture read_pages write_picture read_defects",
    "unspeck.model.filter": "Restored Filter Filter.apply",
    "unspeck.hw": "CoreConfig.make Core",
    "unspeck.hw.export": "export",
    "unspeck.hw.litex_core": "LiteXCore",
    "unspeck.hw.rtl.blocks": "LineBuffer Window SortingNetwork RoadSum ThresholdComparator "
    "UnflaggedMedian",
}
#: Public names that other pages of the manual describe.
ELSEWHERE = {
    "unspeck.model.options": "Option top_of",
    "unspeck.model.state": "State",
    "unspeck.model.operators.windows": "distance ranked window",
    "unspeck.model.measures.baselines": "BASELINES",
    "unspeck.model.damage.mosaic": "exposed",
    "unspeck.hw.rtl.datapath.values": "step wire align",
    "unspeck.hw.rtl.datapath.window": "window column row across inner ring window_total",
    "unspeck.hw.rtl.operators.sorting": "sort select merge select_across window_median",
    "unspeck.hw.rtl.operators.arithmetic": "exchange minimum maximum distance midpoint total "
    "count choose clamp divide look_up reaches is_extreme at_least",
    "unspeck.hw.rtl.operators.road": "road_sum",
    "unspeck.hw.rtl.operators.unflagged": "unflagged_middle",
    "unspeck.hw.rtl.shell.multi_stream_core": "MultiStreamCore",
    "unspeck.hw.rtl.store.stored_core": "StoredCore",
    "unspeck.boards.virtual.board": "VirtualBoard",
}


def _call(name: str, thing: object) -> str:
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    given = inspect.signature(
        thing.__init__ if inspect.isclass(thing) and not issubclass(thing, tuple) else thing
    )
    words = []
    for each in given.parameters.values():
        words += ["*"] * (each.kind is each.KEYWORD_ONLY and "*" not in words)
        default = (
            "..." if callable(each.default) or " " in repr(each.default) else repr(each.default)
        )
        stars = str(each)[: str(each).index(each.name)]
        words.append(stars + each.name + f"={default}" * (each.default is not each.empty))
    text = f"{name}({', '.join(word for word in words if word != 'self')})"
    return textwrap.fill(text, 96, subsequent_indent="    ")


def _prose(docstring: str) -> str:
    """A docstring in NumPy's style, with each of its sections as a table."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring)
    for title, body in zip(sections[::2], sections[1::2]):
        entries = re.findall(r"^(\S.*)\n((?: .*\n?)+)", body, re.MULTILINE)
        rows = ([f"`{name}`", " ".join(meaning.split())] for name, meaning in entries)
        text += "\n\n" + table([title.lower(), ""], rows)
    return text


def reference() -> str:
    parts = []
    for module, names in LISTED.items():
        parts.append(f"## `{module}`")
        for name in names.split():
            thing = resolve_name(f"{module}:{name}")
            parts += [f"### `{name}`", f"```py\n{_call(name, thing)}\n```"]
            parts += [_prose(inspect.cleandoc(thing.__doc__))] if thing.__doc__ else []
    rows = (
        [f"`{module}`", ", ".join(f"`{name}`" for name in names.split())]
        for module, names in ELSEWHERE.items()
    )
    return "\n\n".join([*parts, "## Described elsewhere", table(["module", "names"], rows)])
