"""`unspeck verilog`."""

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path

from unspeck.base.atomic import replacing
from unspeck.base.errors import InputError
from unspeck.hw.export import ecp5_ram_stand_in, export, fusesoc_core
from unspeck.hw.names import check_module_name
from unspeck.hw.registers import c_header

from .core_flags import add_core_arguments, core_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_core_arguments(parser)
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the Verilog file, or - for stdout; with --axi-lite, a C header goes beside it as .h",
    )
    add("--name", metavar="TOP", help="the module's name (default unspeck_FILTER)")
    add("--fusesoc", action="store_true", help="also write a FuseSoC file beside it, as .core")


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
    # All the files appear or none does, and a path that cannot be written is found at once.
    with ExitStack() as stack:
        scratch = {verilog: stack.enter_context(replacing(verilog))}
        header, description = verilog.with_suffix(".h"), verilog.with_suffix(".core")
        stand_in = verilog.with_suffix(".lint.v")
        has_stand_in = arguments.fusesoc and config.format.ram == "ecp5"
        extras = [header] * config.axi_lite + [description] * arguments.fusesoc
        for path in extras + [stand_in] * has_stand_in:
            if path == verilog or (verilog.exists() and not verilog.is_file()):
                raise InputError(f"{path.suffix} cannot go beside {verilog}; name a .v file")
            scratch[path] = stack.enter_context(replacing(path))
        core = export(config, arguments.name)
        header_name = header.name if config.axi_lite else None
        texts = {
            header: c_header(config, core.name),
            description: fusesoc_core(
                config,
                core.name,
                verilog.name,
                header_name,
                stand_in.name if has_stand_in else None,
            ),
            stand_in: ecp5_ram_stand_in(core.verilog) if has_stand_in else "",
            verilog: core.verilog,
        }
        for path, unfinished in scratch.items():
            unfinished.write_text(texts[path], encoding="utf-8", newline="\n")
    print(
        f"{core.name}: latency {core.latency_lines} lines and {core.latency_cycles} cycles; "
        f"wrote {', '.join(map(str, scratch))}",
        file=sys.stderr,
    )
