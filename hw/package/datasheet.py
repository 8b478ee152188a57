"""A page of Markdown about one exported core."""

import re
from itertools import groupby

from ..export import Exported, ports_of
from ..interfaces.buses import buses_of
from ..registers import markdown_table
from ..rtl.config import CoreConfig
from ..tools import MARK


def _table(head: tuple[str, ...], rows: list[tuple[object, ...]]) -> str:
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [head, ("---",) * len(head), *rows]
    )


def _ports(core: Exported) -> str:
    bus_of = {port: bus for bus in buses_of(core.ports) for port in bus.pins}

    def kind(name: str) -> str:
        bus = bus_of.get(name)
        if bus is None or bus.library == "signal":
            return "plain" if bus is None else bus.kind
        protocol = {"axis": "AXI4-Stream", "vid_io": "video", "aximm": "AXI4"}[bus.kind]
        return f"{protocol}{'-Lite' * (bus.name == 's_axi')}, `{bus.name}`"

    rows: list[tuple[object, ...]] = []
    for group, members in groupby(ports_of(core.ports), lambda port: kind(port.name)):
        listed = [
            (way, f"`{name}" + f"[{bits - 1}:0]" * (bits > 1) + "`") for name, way, bits in members
        ]
        rows.append(
            (group, *(", ".join(t for w, t in listed if w == way) for way in ("in", "out")))
        )
    return _table(("interface", "inputs", "outputs"), rows)


def datasheet(config: CoreConfig, core: Exported, files: dict[str, str], cost: str | None) -> str:
    """`files` has what each file is for, by its name. `cost` is what `unspeck synth` prints."""
    facts = re.findall(r"// (.+)", core.verilog.partition("\n//\n")[2].partition("\n\n")[0])
    values = config.settings | {
        name: f"auto, from {value}" for name, value in config.first_measurements.items()
    }
    options: list[tuple[object, ...]] = [
        (f"`{each.flag}`", values[each.name], each.help) for each in config.filter.options
    ]
    unmeasured = "Not measured. `--device` with `--package` builds the core, and puts them here."
    parts = [
        f"<!-- {MARK} -->\n# `{core.name}`",
        f"This streaming core {config.filter.summary}.",
        "\n".join("- " + re.sub("unspeck verilog .*", r"`\g<0>`", fact) for fact in facts),
        _table(("option", "value", "meaning"), options),
        "## Size and clock rate",
        unmeasured if cost is None else f"```\n{cost}\n```",
        "## Ports",
        _ports(core),
        "`aresetn` is synchronous and active low. On AXI4-Stream, `tuser` starts a frame and\n"
        "`tlast` ends a line. Samples are packed with no gaps, the leftmost lowest, and RGB as\n"
        "green, blue, red.",
        *(["## Registers", markdown_table(config)] if config.axi_lite else []),
        "## Files",
        _table(("file", "holds"), [(f"`{name}`", use) for name, use in files.items()]),
        "No vendor's tool and no board has run this core. Its testbench shows that it equals the "
        "model in your simulator.",
    ]
    return "\n\n".join(parts) + "\n"
