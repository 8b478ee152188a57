"""Fill in the parts of the manual that are generated: those between a pair of marks."""

import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from unspeck.base.files import write_text
from unspeck.hw import CoreConfig
from unspeck.hw.interfaces.axi_stream import AxiCore
from unspeck.hw.registers import FIRST_OPTION, NAME, markdown_table, register_map
from unspeck.model.options import Option
from unspeck.model.registry import FILTERS
from unspeck.pipeline.recipe import SETTINGS
from unspeck.sim.design import Design
from unspeck.sim.sampling import default_config

from . import route
from .markdown import table
from .performance import DOCS, routed_rows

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


def _option_row(option: Option) -> list[object]:
    limits = option.limits and "{} to {}".format(*option.limits(8))
    if option.limits and option.limits(8) != option.limits(16):
        limits = f"{option.limits(8)[0]} to `--bits`" if option.limits(16)[1] == 16 else limits
    values = "on or off" if option.is_switch else limits or ", ".join(map(str, option.choices))
    default = ("off", "on")[bool(option.default)] if option.is_switch else option.default_for(8)
    default = "`--bits`" if (default, option.default_for(16)) == (8, 16) else default
    when = "at run time" if option.runtime else "at export"
    when += ", with registers or a number at export" * option.optional
    return [f"`{option.flag}`", values, default, when, option.help]


def options(name: str) -> str:
    rows = map(_option_row, FILTERS[name].options)
    return table(["option", "values at 8 bits", "default", "set", "meaning"], rows)


def ports(name: str) -> str:
    verilog = Design.exported(default_config(name)).files["core.v"]
    groups: dict[tuple[str, str], list[str]] = {}
    for port, way, bits in re.findall(r"\.(\w+)\(.*// (in|out), (\d+) bit", verilog):
        groups.setdefault((way, bits), []).append(f"`{port}`")
    rows = ([way, bits, ", ".join(each)] for (way, bits), each in groups.items())
    return table(["direction", "bits", "ports"], sorted(rows, key=lambda r: (r[0], int(r[1]))))


def registers(name: str) -> str:
    """Those that not every core has."""
    more: dict[str, Any] = {"axi_lite": True, **({"learn": 4096} if name == "sensor" else {})}
    return _registers(CoreConfig.make(name, **more), CoreConfig.make("median"))


def camera_registers() -> str:
    """Those that the options for a camera add."""
    camera = CoreConfig.make("median", interface="video", crop=True, axi_lite=True, corrections=512)
    return _registers(camera, CoreConfig.make("median"))


def _registers(config: CoreConfig, plain: CoreConfig) -> str:
    every = {(r.offset, f.name) for r in register_map(plain) for f in r.fields}
    rows = [
        [
            f"0x{register.offset:02X}",
            f"`{field.name}`",
            f"{field.low + field.bits - 1}:{field.low}",
            field.access,
            field.reset,
            "as the option" if FIRST_OPTION <= register.offset < NAME else field.help,
        ]
        for register in register_map(config)
        for field in register.fields
        if (register.offset, field.name) not in every
    ]
    head = ["offset", "field", "bits", "access", "after reset", "meaning"]
    return table(head, rows) if rows else "It has no others."


def cost(name: str) -> str:
    rows = (row for row in routed_rows(route.results()) if re.match(f"`{name}[ `]", str(row[0])))
    head = ["core", "device", "MHz", "cells", "flip-flops", "RAMs", "latency, lines + cycles"]
    return table(head, ([*row[:6], row[7]] for row in rows))


SIDE = 16
PORTS = [f"{side}_axis_t{name}" for side in "sm" for name in ("valid", "ready", "user", "last")]
#: The cycles in which the source has nothing new, and those in which the sink is not ready.
IDLE, STALLED = (0, 1, 7, 8), range(46, 50)


def trace() -> list[dict[str, int]]:
    """The ports at each rising edge, as two frames go in back to back."""
    m, cycles = Module(), []
    m.submodules.core = core = AxiCore(CoreConfig.make("median", max_width=SIDE))
    m.domains.bench = clock = ClockDomain()
    m.d.comb += [core.aclk.eq(clock.clk), core.aresetn.eq(1)]
    m.d.comb += [core.frame_width.eq(SIDE), core.frame_height.eq(SIDE)]

    async def bench(ctx: Any) -> None:
        sent = 0
        for cycle in count():
            ctx.set(core.s_axis_tvalid, cycle not in IDLE)
            ctx.set(core.s_axis_tuser, cycle not in IDLE and sent % SIDE**2 == 0)
            ctx.set(core.s_axis_tlast, cycle not in IDLE and sent % SIDE == SIDE - 1)
            ctx.set(core.m_axis_tready, cycle not in STALLED)
            cycles.append(now := {port: ctx.get(getattr(core, port)) for port in PORTS})
            if not now["m_axis_tvalid"]:  # they mean nothing then
                now.update(m_axis_tuser=0, m_axis_tlast=0)
            sent += now["s_axis_tvalid"] & now["s_axis_tready"]
            if sent > SIDE * (SIDE + 3):
                return
            for level in (1, 0):
                ctx.set(clock.clk, level)
                await ctx.delay(1e-9)

    simulator = Simulator(m)
    simulator.add_testbench(bench)
    simulator.run()
    return cycles


def drawn(cycles: Sequence[dict[str, int]], shown: range) -> str:
    ruler = "".join(f"{cycle:<10}" for cycle in shown[::10]).rstrip()
    lines = (f"{port:<15}" + "".join("_█"[cycles[n][port]] for n in shown) for port in PORTS)
    return "\n".join(["```", f"{'cycle':<15}{ruler}", *lines, "```"])


def waveforms() -> str:
    cycles = trace()
    return f"{drawn(cycles, range(70))}\n\n{drawn(cycles, range(250, 330))}"


_MAKERS: dict[str, Callable[..., str]] = {
    "api": reference,
    "waveforms": waveforms,
    "options": options,
    "ports": ports,
    "registers": registers,
    "camera-registers": camera_registers,
    "register-map": lambda name: markdown_table(CoreConfig.make(name)),
    "cost": cost,
    "settings": lambda: table(["keyword", ""], ([f"`{n}`", s.help] for n, s in SETTINGS.items())),
}
_GENERATED = re.compile(r"(<!-- bench\.manual: (.*) -->\n)(?s:.*?)(<!-- end -->)")


def pages() -> list[Path]:
    return [path for path in sorted(DOCS.rglob("*.md")) if _GENERATED.search(path.read_text())]


def filled(page: Path) -> str:
    def part(found: re.Match[str]) -> str:
        maker, *arguments = found[2].split()
        return f"{found[1]}\n{_MAKERS[maker](*arguments)}\n\n{found[3]}"

    return _GENERATED.sub(part, page.read_text())


if __name__ == "__main__":
    for page in pages():
        write_text(page, filled(page))
