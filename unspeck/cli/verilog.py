"""`unspeck verilog`."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from unspeck.base.atomic import replacing
from unspeck.base.errors import InputError
from unspeck.hw.constraints import sdc, xdc
from unspeck.hw.driver import MARK, c_driver
from unspeck.hw.export import Exported, ecp5_ram_stand_in, export, fusesoc_core
from unspeck.hw.names import check_module_name
from unspeck.hw.registers import c_header
from unspeck.hw.rtl.config import CoreConfig

from .core_flags import add_core_arguments, core_config

#: A user may well have files of these names, so only those that carry the mark are replaced.
_MARKED = ("_driver.h", "_driver.c", ".xdc", ".sdc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_core_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the Verilog file, or - for stdout; with --axi-lite, a C driver goes beside it",
    )
    add("--name", metavar="TOP", help="the module's name (default unspeck_FILTER)")
    add("--fusesoc", action="store_true", help="also write a FuseSoC file beside it, as .core")


def _beside(config: CoreConfig, arguments: argparse.Namespace) -> list[str]:
    """The files that go beside the Verilog, by how their names end."""
    kinds = [".h", "_driver.h", "_driver.c"] * config.axi_lite
    kinds += [".xdc", ".sdc"] * config.wrapping.input_clock
    return kinds + [".core", *[".lint.v"] * (config.format.ram == "ecp5")] * arguments.fusesoc


def _texts(
    config: CoreConfig, core: Exported, verilog: str, names: dict[str, str]
) -> dict[str, str]:
    texts = {".h": c_header(config, core.name), ".xdc": xdc(core.name), ".sdc": sdc()}
    texts[".core"] = fusesoc_core(config, core.name, verilog, names.get(".h"), names.get(".lint.v"))
    if ".lint.v" in names:
        texts[".lint.v"] = ecp5_ram_stand_in(core.verilog)
    if config.axi_lite:
        driver = c_driver(config, core.name, names[".h"], names["_driver.h"])
        texts["_driver.h"], texts["_driver.c"] = driver
    return texts


def run(arguments: argparse.Namespace) -> None:
    config = core_config(arguments)
    if arguments.name is not None:
        check_module_name(arguments.name)
    if arguments.output == "-":
        if arguments.fusesoc:
            raise InputError("a FuseSoC file names the Verilog file; give -o a file, not -")
        sys.stdout.write(export(config, arguments.name).verilog)
        return

    verilog = Path(arguments.output)
    paths = {kind: verilog.with_name(verilog.stem + kind) for kind in _beside(config, arguments)}
    # All the files appear or none does, and a path that cannot be written is found at once.
    with ExitStack() as stack:
        scratch = {verilog: stack.enter_context(replacing(verilog))}
        for kind, path in paths.items():
            if path == verilog or (verilog.exists() and not verilog.is_file()):
                raise InputError(f"{kind} cannot go beside {verilog}; name a .v file")
            if kind in _MARKED and path.is_file() and MARK.encode() not in path.read_bytes()[:200]:
                raise InputError(f"{path} is not unspeck's own; move it, or give -o another name")
            scratch[path] = stack.enter_context(replacing(path))
        core = export(config, arguments.name)
        texts = _texts(
            config, core, verilog.name, {kind: path.name for kind, path in paths.items()}
        )
        scratch[verilog].write_text(core.verilog, encoding="utf-8", newline="\n")
        for kind, path in paths.items():
            scratch[path].write_text(texts[kind], encoding="utf-8", newline="\n")
    print(
        f"{core.name}: latency {core.latency_lines} lines and {core.latency_cycles} cycles; "
        f"wrote {', '.join(map(str, scratch))}",
        file=sys.stderr,
    )
