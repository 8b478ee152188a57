"""`unspeck verilog`."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from unspeck.base.errors import InputError
from unspeck.hw.devices import DEVICES, find_device
from unspeck.hw.export import export
from unspeck.hw.names import check_module_name
from unspeck.jobs.export import EXTRAS, USUAL_MHZ, ExportJob, write_core
from unspeck.model.options import flag_of

from .core_flags import add_core_arguments, core_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_core_arguments(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="the Verilog file, or - for stdout; with --axi-lite, a C driver goes beside it",
    )
    add(
        "--package",
        type=Path,
        metavar="FOLDER",
        help="the Verilog and every file below, with a clock constraint, licence and datasheet",
    )
    parser.add_argument("--name", metavar="TOP", help="the module's name (default unspeck_FILTER)")
    add = parser.add_argument_group("beside the Verilog").add_argument
    add("--testbench", action="store_true", help="a testbench in plain Verilog, as _tb.v")
    add(
        "--testbench-picture",
        type=Path,
        metavar="FILE",
        help="one that sends this picture or stack",
    )
    add("--ip-xact", action="store_true", help="component.xml, for Vivado's catalogue")
    add("--vhdl", action="store_true", help="a VHDL package with the component, as _pkg.vhd")
    add("--systemrdl", action="store_true", help="with --axi-lite, the registers, as .rdl")
    add("--fusesoc", action="store_true", help="a FuseSoC file, as .core")
    add(
        "--clock",
        type=float,
        metavar="MHZ",
        help=f"for a package's constraint (default {USUAL_MHZ})",
    )
    add("--device", help=f"measure the core for a package's datasheet, on {', '.join(DEVICES)}")


def _job(arguments: argparse.Namespace) -> ExportJob:
    config, folder = core_config(arguments), arguments.package
    name = f"unspeck_{config.filter.identifier}" if arguments.name is None else arguments.name
    check_module_name(name)
    wanted = {extra for extra in EXTRAS if getattr(arguments, extra)}
    wanted |= {"testbench"} if arguments.testbench_picture else set()
    if "systemrdl" in wanted and not config.axi_lite:
        raise InputError("this core has no registers to describe; add --axi-lite")
    for flag in ("clock", "device"):
        if folder is None and getattr(arguments, flag) is not None:
            raise InputError(f"--{flag} is for a package; give --package FOLDER in place of -o")
    mhz = USUAL_MHZ if arguments.clock is None else arguments.clock
    if not 0.1 <= mhz <= 2000:
        raise InputError(f"--clock is in MHz, from 0.1 to 2000, not {mhz:g}")
    return ExportJob(
        config=config,
        name=name,
        verilog=Path(arguments.output) if folder is None else folder / f"{name}.v",
        wanted=wanted if folder is None else {*EXTRAS, "package"},
        picture=arguments.testbench_picture,
        mhz=mhz,
        device=None if arguments.device is None else find_device(arguments.device),
        read=[arguments.defects] if arguments.defects else [],
    )


def run(arguments: argparse.Namespace) -> None:
    job, folder = _job(arguments), arguments.package
    if arguments.output == "-":
        if job.wanted:
            flag = flag_of(min(job.wanted))
            raise InputError(f"{flag} writes a file beside the Verilog; give -o a file, not -")
        sys.stdout.write(export(job.config, job.name).verilog)
        return
    if is_new := folder is not None and not folder.is_dir():
        folder.mkdir(parents=True)
    try:
        core, paths, removed = write_core(job)
    finally:
        with suppress(OSError):
            if is_new:
                folder.rmdir()  # only if it has stayed empty
    written = ", ".join(map(str, paths)) if folder is None else f"{len(paths)} files in {folder}"
    names = ", ".join(path.name for path in removed)
    gone = f"; removed the earlier core's {names}" if removed else ""
    print(
        f"{core.name}: latency {core.latency_lines} lines and {core.latency_cycles} cycles; "
        f"wrote {written}{gone}",
        file=sys.stderr,
    )
