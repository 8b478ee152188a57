"""`unspeck verilog`: write a core and the files that go beside it, all of them or none."""

import argparse
import re
import sys
from collections.abc import Collection, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

from unspeck.base.errors import InputError
from unspeck.base.files import check_written, replacing
from unspeck.cli.core_flags import add_core_arguments, core_config
from unspeck.files.reading import ReadOptions
from unspeck.files.stills import read_pages
from unspeck.hw import constraints
from unspeck.hw.devices import DEVICES, Device, find_device
from unspeck.hw.driver import c_driver, for_linux
from unspeck.hw.export import Exported, export
from unspeck.hw.interfaces.buses import buses_of
from unspeck.hw.names import check_module_name
from unspeck.hw.package.datasheet import datasheet
from unspeck.hw.package.fusesoc import ecp5_ram_stand_in, fusesoc_core, vivado_script
from unspeck.hw.package.ipxact import component_xml, dialog
from unspeck.hw.package.registers import systemrdl, vhdl_package
from unspeck.hw.registers import c_header
from unspeck.hw.report import measure, summary
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.tools import MARK
from unspeck.model.options import flag_of
from unspeck.sim.testbench import testbench
from unspeck.sim.testbench.vectors import FRAMES, fitted_frames

USUAL_MHZ = 148.5


class _Kind(NamedTuple):
    #: {} is the stem of the Verilog's name.
    name: str
    #: What must be asked for, or hold of the core.
    needs: tuple[str, ...]
    use: str


_KINDS = {
    "testbench": _Kind("{}_tb.v", ("testbench",), "a testbench; its first lines say how to run it"),
    "vectors": _Kind("{}_tb.mem", ("picture",), "the testbench's vectors"),
    "header": _Kind("{}.h", ("axi_lite",), "the registers, for C"),
    "driver_header": _Kind("{}_driver.h", ("axi_lite",), "the C driver's interface"),
    "driver": _Kind("{}_driver.c", ("axi_lite",), "the C driver"),
    "device_tree": _Kind("{}.dtsi", ("package", "axi_lite"), "a device-tree node, for Linux"),
    "uio": _Kind("{}_uio.c", ("package", "axi_lite"), "a Linux program that drives the core"),
    "systemrdl": _Kind("{}.rdl", ("systemrdl", "axi_lite"), "the registers, in SystemRDL"),
    "vhdl": _Kind("{}_pkg.vhd", ("vhdl",), "the component and any registers, for VHDL"),
    "ip_xact": _Kind("component.xml", ("ip_xact",), "IP-XACT, for Vivado's catalogue"),
    "dialog": _Kind("{}_xgui.tcl", ("ip_xact",), "the core's dialog in Vivado"),
    "clock_xdc": _Kind("{}_ooc.xdc", ("package",), "the clock of the core alone, for Vivado"),
    "clock_sdc": _Kind("{}_ooc.sdc", ("package",), "the clock of the core alone, for other tools"),
    "crossing_xdc": _Kind("{}.xdc", ("crossing",), "the clock crossing, for Vivado"),
    "crossing_sdc": _Kind("{}.sdc", ("crossing",), "the clock crossing, for Quartus"),
    "fusesoc": _Kind("{}.core", ("fusesoc",), "the FuseSoC core"),
    "vivado_script": _Kind(
        "{}_xdc.tcl", ("fusesoc", "crossing"), "the crossing's scope and order, for FuseSoC"
    ),
    "primitives": _Kind("{}.lint.v", ("fusesoc", "ecp5"), "an empty block RAM, for FuseSoC's lint"),
    "licence": _Kind("LICENSE", ("package",), "the licence"),
    "datasheet": _Kind("{}.md", ("package",), "this page"),
}
#: The flags that each add files. A package has them all.
EXTRAS = ("testbench", "ip_xact", "vhdl", "systemrdl", "fusesoc")
#: How our files open: those with the mark, and those that earlier releases wrote without it.
_OURS = re.compile(
    rf"{re.escape(MARK)}|^// Made by unspeck |\ABSD 2-Clause License\s+.* the unspeck authors$"
    r"""|\A/\* AXI4-Lite registers of \w+\. Writes take|\ACAPI=2:\s+name: "unspeck:cores:"""
    r"|\A// For lint only: the ECP5's block RAM",
    re.MULTILINE,
)


@dataclass(frozen=True, kw_only=True)
class ExportJob:
    """`wanted` has any of `EXTRAS`, and "package". `read` has any other inputs."""

    config: CoreConfig
    name: str
    verilog: Path
    wanted: Collection[str] = ()
    picture: Path | None = None
    mhz: float = USUAL_MHZ
    device: Device | None = None
    read: Iterable[Path] = ()

    def companions(self) -> dict[str, str]:
        """The names of the files that go beside the Verilog, by their kinds."""
        config = self.config
        facts = {
            "axi_lite": config.axi_lite,
            "crossing": config.wrapping.has_crossing,
            "ecp5": config.format.ram == "ecp5",
            "picture": self.picture is not None,
        }
        holds = {*self.wanted, *(fact for fact, is_so in facts.items() if is_so)}
        names = _names_beside(self.verilog)
        return {key: names[key] for key, kind in _KINDS.items() if holds >= {*kind.needs}}


class Written(NamedTuple):
    core: Exported
    paths: list[Path]
    #: The files of the core that this one has replaced, for which it has no use.
    removed: list[Path]


def _names_beside(verilog: Path) -> dict[str, str]:
    names = {key: kind.name.format(verilog.stem) for key, kind in _KINDS.items()}
    # A simulator may open only the plainest names.
    return names | {"vectors": re.sub(r"[^A-Za-z0-9_.-]", "_", names["vectors"])}


def _stale(job: ExportJob, verilog: str) -> list[Path]:
    """What an export of another core to the same name has left, and this one does not write."""
    if not job.verilog.is_file() or job.verilog.read_bytes() == verilog.encode():
        return []
    unused = _names_beside(job.verilog).keys() - job.companions().keys() - {"licence"}
    paths = {kind: job.verilog.with_name(_names_beside(job.verilog)[kind]) for kind in unused}
    paths = {kind: path for kind, path in paths.items() if path.is_file() and _is_ours(path)}
    # Its name is the same for every core, so it may be that of another in the folder.
    if (
        "ip_xact" in paths
        and f">{escape(job.verilog.name)}<".encode() not in paths["ip_xact"].read_bytes()
    ):
        del paths["ip_xact"]
    return sorted(set(paths.values()) - {job.verilog})


def _check_names(job: ExportJob, paths: dict[str, Path]) -> None:
    verilog = job.verilog
    if verilog.suffix.lower() in (".vhd", ".vhdl"):
        raise InputError("the core is Verilog; name a .v file, and add --vhdl for its component")
    for kind, path in paths.items():
        if kind == "verilog" and "package" not in job.wanted:
            continue  # the user has named this one
        if kind != "verilog" and (path == verilog or (verilog.exists() and not verilog.is_file())):
            raise InputError(f"{path.name} cannot go beside {verilog}; name a .v file")
        if not verilog.name.isprintable():
            raise InputError(f"other files cannot name {verilog.name!r}; give it a plainer name")
        if path.exists() and not path.is_dir() and not (path.is_file() and _is_ours(path)):
            raise InputError(f"{path} is not unspeck's own; move it, or write the core elsewhere")
    check_written(
        [*job.read, *filter(None, [job.picture])], ((path, None) for path in paths.values())
    )


def _is_ours(path: Path) -> bool:
    with path.open(encoding="utf-8", errors="replace") as file:
        return bool(_OURS.search(file.read(500)))


def _texts(job: ExportJob, names: dict[str, str]) -> tuple[Exported, dict[str, str]]:
    config, name, frames = job.config, job.name, None
    if job.picture is not None:
        pages = islice(read_pages(job.picture, ReadOptions()), FRAMES)
        frames = fitted_frames(config, [page.samples for page in pages])
    core = export(config, name)
    clock_ports = [bus.name for bus in buses_of(core.ports) if bus.kind == "clock"]
    clocks = constraints.clocks(clock_ports, job.mhz)

    def page() -> str:
        uses = {"verilog": "the core"} | {key: kind.use for key, kind in _KINDS.items()}
        cost = job.device and summary(measure(config, job.device, seeds=[1]), job.device)
        return datasheet(config, core, {names[kind]: uses[kind] for kind in names}, cost)

    makers = {
        "verilog": lambda: core.verilog,
        "header": lambda: c_header(config, name),
        "driver_header": lambda: c_driver(config, name, names["header"], names["driver_header"])[0],
        "driver": lambda: c_driver(config, name, names["header"], names["driver_header"])[1],
        "device_tree": lambda: for_linux("node.dtsi", name, names),
        "uio": lambda: for_linux("uio.c", name, names),
        "systemrdl": lambda: systemrdl(config, name),
        "vhdl": lambda: vhdl_package(config, core),
        "ip_xact": lambda: component_xml(config, core, names),
        "dialog": dialog,
        "clock_xdc": lambda: clocks,
        "clock_sdc": lambda: clocks,
        "crossing_xdc": lambda: constraints.xdc(name, clock_ports),
        "crossing_sdc": lambda: constraints.sdc(clock_ports),
        "fusesoc": lambda: fusesoc_core(
            config,
            name,
            names["verilog"],
            names.get("header"),
            names.get("primitives"),
            testbench_file=names.get("testbench"),
            vectors_file=names.get("vectors"),
            xdc_file=names.get("crossing_xdc"),
            sdc_file=names.get("crossing_sdc"),
            vivado_script=names.get("vivado_script"),
        ),
        "vivado_script": lambda: vivado_script(name, names["crossing_xdc"]),
        "primitives": lambda: ecp5_ram_stand_in(core.verilog),
        "licence": lambda: files("unspeck.hw.package").joinpath("LICENSE.txt").read_text(),
        "datasheet": page,
    }
    texts = testbench(config, core, names, frames) if "testbench" in names else {}
    return core, texts | {kind: make() for kind, make in makers.items() if kind in names}


def write_core(job: ExportJob) -> Written:
    names = {"verilog": job.verilog.name, **job.companions()}
    paths = {kind: job.verilog.parent / name for kind, name in names.items()}
    _check_names(job, paths)
    # A path that cannot be written is found before the slow work.
    with ExitStack() as stack:
        scratch = {kind: stack.enter_context(replacing(path)) for kind, path in paths.items()}
        core, texts = _texts(job, names)
        stale = _stale(job, texts["verilog"])
        for kind, path in scratch.items():
            path.write_text(texts[kind], encoding="utf-8", newline="\n")
    for path in stale:
        path.unlink()
    return Written(core, list(paths.values()), stale)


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
