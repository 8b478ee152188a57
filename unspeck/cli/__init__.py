"""The `unspeck` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from unspeck import UnspeckError, __version__
from unspeck.base.signals import termination_as_interrupt

COMMANDS = {
    "demo": "restore a photograph and a Bayer frame in simulated hardware, and route a core",
    "clean": "filter pictures or video",
    "calibrate": "list a sensor's hot, dead and flickering pixels, rows and columns",
    "damage": "add seeded noise, hot pixels, tracks, stripes, scratches or blotches to a picture",
    "score": "measure a restored picture against the clean one",
    "compare": "write an HTML page that compares the filters on a picture",
    "verilog": "export a core as one Verilog file",
    "synth": "place and route a core, and report its size and clock rate",
    "board": "build, load and talk to a board design",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"unspeck: {message}; see '{self.prog} --help'\n")


def _parser(arguments: Sequence[str]) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="unspeck",
        description="Take impulse noise, hot pixels, stripes, scratches and blotches "
        "out of pictures, in software or in FPGA cores.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"unspeck {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported, which keeps start-up quick.
        if name in arguments[:1]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def describe(error: BaseException) -> str:
    """An error as one line."""
    text = str(error)
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(text.splitlines())


def output_failure(error: OSError) -> OSError:
    """For a failed write to stdout. Python would otherwise complain again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return OSError(error.errno, error.strerror, "standard output")


def _flush_output() -> None:
    try:
        sys.stdout.flush()
    except OSError as error:
        raise output_failure(error) from error


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a file's name may have any character
            stream.reconfigure(errors="backslashreplace")
    try:
        with termination_as_interrupt():
            parsed = _parser(arguments).parse_args(arguments)
            status = parsed.run(parsed) or 0
            _flush_output()
            return status
    except (UnspeckError, OSError) as error:
        print(f"unspeck: {describe(error)}", file=sys.stderr)
        return 1
    except MemoryError:
        print("unspeck: there is not enough memory; free some", file=sys.stderr)
        return 1
    except (ImportError, SystemError) as error:
        # A library that cannot be mapped into memory fails so.
        lines = str(error).strip().splitlines() or [type(error).__name__]
        cure = "free some memory, or install it again"
        print(f"unspeck: a library does not load ({lines[-1]}); {cure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("unspeck: interrupted", file=sys.stderr)
        return 130
