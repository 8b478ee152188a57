"""`unspeck board`: build a bitstream, load it, and send pictures through it."""

import argparse
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from serial.tools.list_ports import comports
from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.base.signals import termination_as_interrupt
from unspeck.boards import programmer
from unspeck.boards.bitstream import (
    USUAL_WIDTH,
    Bitstream,
    MissesTiming,
    build_bitstream,
    build_to_fit,
    family_of,
    suffix_of,
)
from unspeck.boards.board import Board
from unspeck.boards.serial.link import TIMEOUT, connect, latency_advice
from unspeck.boards.serial.protocol import Identity, LinkError, describe_core
from unspeck.boards.serial.top import SerialTop
from unspeck.boards.serial.transfer import Transfer, for_ports
from unspeck.boards.serial.uart import can_make
from unspeck.boards.supported import BOARDS, find_board
from unspeck.boards.video import source
from unspeck.boards.video.demo import VideoDemo
from unspeck.boards.video.source import stored_picture
from unspeck.boards.video.top import VideoTop
from unspeck.boards.virtual.board import VirtualBoard
from unspeck.boards.virtual.screen import record, screens
from unspeck.cli.flags import BAYER_HELP, MASK_HELP, add_filter_options, given_options, positive
from unspeck.files import read_picture, write_picture
from unspeck.files.masks import mask_for, read_mask
from unspeck.files.output import output_files
from unspeck.files.stills import output_format, page_writer
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.tools import cache_folder
from unspeck.model.filter import Settings
from unspeck.model.operators.windows import Plane
from unspeck.model.options import flag_of
from unspeck.model.registry import STILL_FILTERS, find_filter
from unspeck.sim.toolchain import describe_simulator

USUAL_FILTER = "road"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, function: Callable[..., None], summary: str) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(action=function)
        if name in ("build", "load", "virtual"):
            added.add_argument("board", metavar="BOARD", help=", ".join(BOARDS))
        if name in ("build", "virtual", "preview"):
            add_help = f"{', '.join(STILL_FILTERS)} (default {USUAL_FILTER})"
            added.add_argument("--filter", default=USUAL_FILTER, metavar="NAME", help=add_help)
        if name not in ("list", "load"):
            add_filter_options(added)
        return added

    action("list", _list, "show the boards that are supported, and the serial ports")

    build = action("build", _build, "make a bitstream that fits a board and meets timing")
    build.add_argument(
        "--design",
        choices=("serial", "video"),
        default="serial",
        help="a core behind the USB serial port (default), or the HDMI demo",
    )
    build.add_argument("-o", "--output", type=Path, metavar="FILE", help="also save it here")
    _add_serial_flags(build)
    _add_picture_flag(build)

    load = action("load", _load, "load a bitstream with the board's usual programmer")
    load.add_argument("file", type=Path, nargs="?", metavar="FILE", help="default: the last built")

    add = action("clean", _clean, "filter a picture on a board").add_argument
    add("input", type=Path, metavar="IN")
    add("output", type=Path, metavar="OUT")
    add("--port", required=True, metavar="DEVICE", help="such as /dev/ttyUSB1 or COM4")
    add("--check", action="store_true", help="fail unless every sample equals the model's")
    add("--filter", metavar="NAME", help="fail unless the board holds this filter")
    add("--baud", type=positive, metavar="N", help="default: try each board's usual rate")
    add("--bits", type=int, metavar="N", help="sample width, if less than the file's")
    add("--bayer", action="store_true", help=BAYER_HELP)
    add("--mask", type=Path, metavar="FILE", help=MASK_HELP)
    add(
        "--timeout",
        type=_seconds,
        default=TIMEOUT,
        metavar="SECONDS",
        help=f"how long to wait for an answer before trying again (default {TIMEOUT:g})",
    )

    _add_serial_flags(action("virtual", _virtual, "simulate a board behind a pseudo-terminal"))

    preview = action("preview", _preview, "simulate the HDMI demo and save a frame of it")
    preview.add_argument("output", type=Path, metavar="OUT")
    _add_picture_flag(preview)


def _add_serial_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("serial design").add_argument
    add("--bits", type=int, metavar="N", help="bits a sample, 8 to 16 (default 8)")
    add("--bayer", action="store_true", default=None, help=BAYER_HELP)
    add(
        "--max-width",
        type=int,
        metavar="N",
        help=f"wider pictures go through in strips (default {USUAL_WIDTH}, or less to fit)",
    )
    add("--baud", type=positive, metavar="N", help="default: the fastest of the board's bridge")


def _add_picture_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--picture", type=Path, metavar="FILE", help="for the HDMI demo to show")


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 3600:
            return float(text)
    raise argparse.ArgumentTypeError(f"give seconds, above 0 and up to 3600, not {text!r}")


def run(arguments: argparse.Namespace) -> None:
    name = getattr(arguments, "filter", None)
    if name and name not in STILL_FILTERS and find_filter(name):
        needs = "a frame store" if find_filter(name).neighbours else "a film's whole frames"
        raise InputError(f"{name} needs {needs}, which no board design has; use another filter")
    with termination_as_interrupt():
        arguments.action(arguments)


def _list(arguments: argparse.Namespace) -> None:
    row = "{:16}{:27}{:12}{:12}{}".format
    print(row("board", "", "FPGA", "baud", "designs"))
    for board in BOARDS.values():
        designs = "serial, video" if board.hdmi else "serial"
        print(row(board.name, board.summary, board.platform.device, f"{board.baud:,}", designs))
    ports = [f"{port.device} ({port.description})" for port in sorted(comports()) if port.vid]
    print(f"\nUSB serial ports: {', '.join(ports) or 'none'}")


def _core_options(arguments: argparse.Namespace) -> dict[str, Any]:
    built_in = {name: getattr(arguments, name) for name in ("bits", "max_width")}
    # For any other filter the host sends a mosaic's colours one by one, through a grey core.
    if find_filter(arguments.filter).together:
        built_in["bayer"] = arguments.bayer
    return given_options(arguments) | {k: v for k, v in built_in.items() if v is not None}


def _last_built(board: Board) -> Path:
    return cache_folder("boards") / f"{board.name}{suffix_of(board)}"


def _demo_picture(path: Path | None) -> Plane:
    if path is None:
        return stored_picture()
    picture = read_picture(path)
    if picture.bits is None or picture.channels not in (1, 3):
        raise InputError(f"the demo cannot show {path}; give a grey or RGB picture of 8 to 16 bits")
    samples = (picture.samples >> picture.bits - 8).astype(np.uint8)
    return stored_picture(samples if picture.channels == 3 else np.atleast_3d(samples)[..., 0])


def _check_design(board: Board, arguments: argparse.Namespace) -> None:
    if arguments.design == "video" and not board.hdmi:
        able = ", ".join(name for name, other in BOARDS.items() if other.hdmi)
        raise InputError(f"{board.name} has no HDMI connector; build the video demo for {able}")
    serial_flags = ("bits", "bayer", "max_width", "baud")
    for name in serial_flags if arguments.design == "video" else ("picture",):
        if getattr(arguments, name) is not None:
            raise InputError(
                f"{flag_of(name)} is not for --design {arguments.design}; leave it out"
            )


def _build(arguments: argparse.Namespace) -> None:
    board, given = find_board(arguments.board), _core_options(arguments)
    _check_design(board, arguments)
    baud, video = arguments.baud or board.baud, arguments.design == "video"
    hertz = board.clock_for(baud)
    if video:
        given["max_width"], picture = source.WIDTH, _demo_picture(arguments.picture)
    paths = [_last_built(board), *filter(None, [arguments.output])]
    status = tqdm(bar_format="{desc} [{elapsed}]", leave=False, disable=None)

    def build(config: CoreConfig) -> Bitstream:
        top = VideoTop(board, config, picture) if video else SerialTop(board, config, baud)
        return build_bitstream(board, top, status.set_description_str)

    with status, output_files(*paths) as files:
        try:
            config, bitstream = build_to_fit(board, arguments.filter, given, build, tqdm.write)
        except MissesTiming as error:
            cure = "choose a smaller filter"
            if not video and hertz > board.clocks[0]:
                cure = f"--baud {baud // 2} lets its clock run slower"
            raise MissesTiming(f"{arguments.filter} misses timing: {error}; {cure}") from error
        for file in files:
            file.write(bitstream.content)
    print(f"{Identity(board.name, config)}, {'HDMI demo' if video else f'{baud:,} baud'}")
    print(f"{bitstream.cells} {family_of(board).cell_word}, {bitstream.rams} block RAMs")
    print(f"timing from nextpnr: {', '.join(map(str, bitstream.clocks))}")
    print(f"wrote {paths[-1]}; load it with: unspeck board load {board.name}")


def _load(arguments: argparse.Namespace) -> None:
    board = find_board(arguments.board)
    path = arguments.file or _last_built(board)
    if not arguments.file and not path.exists():
        raise InputError(
            f"nothing is built for {board.name}; run: unspeck board build {board.name}"
        )
    programmer.load(board, path)
    print(f"loaded {path}")


def _wanted_settings(identity: Identity, arguments: argparse.Namespace, bits: int) -> Settings:
    """The loaded core's settings with the user's run-time options, if it is the core they want."""
    filter, built = identity.config.filter, identity.config.settings

    def wrong(has: str, flag: str, wanted: object) -> LinkError:
        return LinkError(
            f"{identity.board} holds {has}; build and load it with {flag} {wanted} for this"
        )

    if arguments.filter not in (None, filter.name):
        raise wrong(filter.name, "--filter", arguments.filter)
    if bits != built["bits"]:
        raise wrong(f"a core for {built['bits']} bits, and the picture has {bits}", "--bits", bits)
    kept = {option.name: built[option.name] for option in filter.options}
    settings = filter.settings(bits, kept | given_options(arguments))
    for option in filter.options:
        is_built_in = option.name not in identity.config.port_widths
        if is_built_in and settings[option.name] != built[option.name]:
            has = f"{filter.name} {option.flag} {built[option.name]}"
            raise wrong(has, option.flag, settings[option.name])
    return settings


def _clean(arguments: argparse.Namespace) -> None:
    format, picture = output_format(arguments.output), read_picture(arguments.input)
    if picture.bits is None:
        raise InputError(
            f"{arguments.input} holds {picture.samples.dtype}, and a board takes 8 to 16 unsigned "
            "bits; convert it, or use 'unspeck clean'"
        )
    samples, bits = picture.samples, picture.bits if arguments.bits is None else arguments.bits
    mask = mask_for(arguments.mask and read_mask(arguments.mask), samples.shape)
    usual_rates = sorted({board.baud for board in BOARDS.values()}, reverse=True)
    rates = [arguments.baud] if arguments.baud else usual_rates
    if not any(can_make(fastest, rates[0]) for fastest in usual_rates):
        raise InputError(f"no board's USB bridge can make {rates[0]} baud; give the build's rate")
    with output_files(arguments.output) as (file,):
        with connect(arguments.port, rates, arguments.timeout) as link:
            core = link.identity.config
            settings = _wanted_settings(link.identity, arguments, bits)
            core.filter.check(samples, bits, arguments.bayer, mask)
            settings = for_ports(core, settings, samples, arguments.bayer, mask)
            running = describe_core(
                CoreConfig(filter=core.filter, settings=settings, format=core.format)
            )
            print(f"{running} on {link.identity.board}, {link.port.baudrate:,} baud", flush=True)
            started = time.monotonic()
            with tqdm(total=samples.size, unit_scale=True, leave=False, disable=None) as bar:
                transfer = Transfer(link, bar.update)
                result = transfer.clean(samples, settings, bayer=arguments.bayer, mask=mask)
            seconds, sent = (
                time.monotonic() - started,
                samples.nbytes + samples.size * (mask is not None),
            )
            advice = latency_advice(sent, seconds, link.port.baudrate)
        summary = f"{samples.size:,} samples in {seconds:.2f} s"
        if arguments.check:
            model = core.filter.apply(samples, bayer=arguments.bayer, mask=mask, **settings)
            _check_equal(result, model.picture)
            summary += ", all equal to the model's"
        with page_writer(file, arguments.output, format) as add:
            add(picture.with_samples(result))
    if transfer.faults:
        count, last = len(transfer.faults), transfer.faults[-1]
        print(f"unspeck: warning: retries: {count}; the last because {last}", file=sys.stderr)
    if advice:
        print(f"unspeck: warning: {advice}", file=sys.stderr)
    print(summary)


def _check_equal(result: Plane, model: Plane) -> None:
    if len(wrong := np.argwhere(result != model)):
        raise LinkError(
            f"{len(wrong):,} samples differ from the model's, the first in row {wrong[0][0]}, "
            f"column {wrong[0][1]}; build and load the board again, and report it if it stays"
        )


def _virtual(arguments: argparse.Namespace) -> None:
    board = find_board(arguments.board)
    config = CoreConfig.make(
        arguments.filter, **{"max_width": USUAL_WIDTH, **_core_options(arguments)}
    )
    with VirtualBoard(board, config, arguments.baud) as virtual, suppress(KeyboardInterrupt):
        baud = f" --baud {arguments.baud}" if arguments.baud else ""
        print(f"simulating {Identity(board.name, config)}; Ctrl-C stops it")
        print(f"unspeck board clean IN OUT --port {virtual.port}{baud}", flush=True)
        print(f"unspeck: {describe_simulator()}", file=sys.stderr)
        virtual.wait()


def _preview(arguments: argparse.Namespace) -> None:
    output_format(arguments.output)
    options: dict[str, Any] = given_options(arguments)
    config = CoreConfig.make(arguments.filter, max_width=source.WIDTH, **options)
    demo = VideoDemo(config, _demo_picture(arguments.picture))
    write_picture(arguments.output, screens(record(demo, [()]))[0])
