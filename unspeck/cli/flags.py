"""The flags that several commands share: how to read a file, and the filters' options."""

import argparse
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from unspeck.auto.refined import FILTERS
from unspeck.base.errors import InputError
from unspeck.files import MAX_PIXELS, RawLayout, ReadOptions
from unspeck.model.operators.mipi import PACKINGS
from unspeck.model.options import Option, OptionValue, dtype_for
from unspeck.pipeline.levels import Range

RAW_DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
BAYER_HELP = "the samples are a colour mosaic, as a raw sensor gives them"
MASK_HELP = "known bad pixels: a picture that is not zero at them, or a list of them"


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number from 1 up, not {text!r}")
    return int(text)


def _size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([1-9]\d*)[xX\u00d7]([1-9]\d*)", text)):
        raise argparse.ArgumentTypeError(f"give WIDTHxHEIGHT, such as 1920x1080, not {text!r}")
    return int(match[1]), int(match[2])


def _range(text: str) -> Range:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"give LOW:HIGH, such as 0:1.5, not {text!r}") from None
    return low, high


def _frames(text: str) -> int | str:
    return text if text == "all" else positive(text)


def add_file_options(parser: argparse.ArgumentParser, *, mask: bool = True) -> None:
    samples = parser.add_argument_group("samples")
    samples.add_argument(
        "--bits",
        type=int,
        metavar="N",
        help="sample width, 8 to 16, or to 24 for sensor: 12 for 12-bit data in a 16-bit file "
        "(default: the file's)",
    )
    samples.add_argument("--bayer", action="store_true", help=BAYER_HELP)
    samples.add_argument(
        "--range",
        type=_range,
        metavar="LOW:HIGH",
        help="the values that are black and white; write --range=-1:1 if LOW is negative",
    )
    if mask:
        samples.add_argument("--mask", type=Path, metavar="FILE", help=MASK_HELP)
    add_reading_options(parser)


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    """With `--bits` and `--range`, these are what `read_options` takes."""
    samples = parser.add_argument_group("reading")
    samples.add_argument(
        "--max-pixels",
        type=positive,
        default=MAX_PIXELS,
        metavar="N",
        help=f"refuse a larger page or frame (default {MAX_PIXELS})",
    )
    samples.add_argument(
        "--dataset",
        "--hdu",
        action="append",
        default=[],
        metavar="NAME",
        help="an HDF5 dataset's path, or a FITS image's number or name; may be repeated "
        "(default: the signal, or the science images)",
    )
    samples.add_argument(
        "--axes",
        choices=("stack", "bands"),
        help="whether a .npy of three axes is (frames, height, width) or (height, width, bands)",
    )
    samples.add_argument(
        "--salvage",
        action="store_true",
        help="read a file that fails its own checksum or has holes, and record that in the output",
    )
    raw = parser.add_argument_group("headerless raw input")
    raw.add_argument("--raw", type=_size, metavar="WxH", help="frame size; needs --bits or --dtype")
    raw.add_argument(
        "--dtype",
        choices=RAW_DTYPES,
        metavar="TYPE",
        help=f"{', '.join(RAW_DTYPES)} (default: the unsigned type that holds --bits)",
    )
    raw.add_argument(
        "--packing", choices=PACKINGS, type=str.lower, help="MIPI CSI-2's, in place of --bits"
    )
    raw.add_argument("--stride", type=positive, metavar="BYTES", help="from one line to the next")
    raw.add_argument("--byte-order", choices=("little", "big"), help="default little")
    raw.add_argument("--channels", type=positive, metavar="N", help="interleaved (default 1)")
    raw.add_argument("--frames", type=_frames, metavar="N|all", help="in the file (default 1)")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(
        max_pixels=arguments.max_pixels,
        raw=_raw_layout(arguments),
        datasets=tuple(arguments.dataset),
        axes=arguments.axes,
        salvage=arguments.salvage,
    )


def _raw_layout(arguments: argparse.Namespace) -> RawLayout | None:
    if arguments.raw is None:
        for name in ("dtype", "byte_order", "channels", "frames", "packing", "stride"):
            if getattr(arguments, name):
                flag = "--" + name.replace("_", "-")
                raise InputError(
                    f"{flag} describes a headerless file; give its size with --raw too"
                )
        return None
    if arguments.packing and (arguments.dtype not in (None, "uint16") or arguments.byte_order):
        raise InputError("--packing gives the samples' layout; leave --dtype and --byte-order out")
    if not (arguments.dtype or arguments.bits or arguments.packing):
        raise InputError("a headerless file needs its depth; give --bits or --dtype with --raw")
    dtype = np.dtype(
        arguments.dtype
        or ("uint16" if arguments.packing else dtype_for(min(max(arguments.bits, 8), 32)))
    )
    return RawLayout(
        width=arguments.raw[0],
        height=arguments.raw[1],
        dtype=dtype.newbyteorder(">" if arguments.byte_order == "big" else "<"),
        channels=arguments.channels or 1,
        bits=None if arguments.range else arguments.bits,
        frames=None if arguments.frames == "all" else arguments.frames or 1,
        packing=arguments.packing,
        stride=arguments.stride,
    )


def reading_flags(options: ReadOptions) -> list[str]:
    """The flags, apart from --bits, that `read_options` would make these options from."""
    words = ["--max-pixels", str(options.max_pixels)] * (options.max_pixels != MAX_PIXELS)
    if raw := options.raw:
        words += ["--raw", f"{raw.width}x{raw.height}", "--dtype", raw.dtype.name]
        words += ["--byte-order", "big"] * raw.dtype.str.startswith(">")
        words += ["--channels", str(raw.channels)] * (raw.channels > 1)
        words += ["--frames", str(raw.frames or "all")] * (raw.frames != 1)
    return words + options.extra_flags()


def _declared() -> dict[str, dict[Option, list[str]]]:
    """For each option name, its declarations and the filters that share each."""
    declared: dict[str, dict[Option, list[str]]] = defaultdict(lambda: defaultdict(list))
    for filter in FILTERS.values():
        for option in filter.options:
            declared[option.name][option].append(filter.name)
    return declared


def _number_or_word(text: str) -> OptionValue:
    try:
        return int(text)
    except ValueError:
        return text


def _help(option: Option, filters: list[str]) -> str:
    who = "every filter" if len(filters) == len(FILTERS) else ", ".join(filters)
    if option.is_switch:
        return f"{who}: {option.help}"
    choices = f"{', '.join(map(str, option.choices))}; " if option.choices else ""
    depth = " at 8 bits" if callable(option.default) else ""
    text = f"{who}: {option.help} ({choices}default {option.default_for(8)}{depth})"
    return text.replace("%", "%%")


def add_filter_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("filter options")
    for declarations in _declared().values():
        first = next(iter(declarations))
        help = ". ".join(_help(option, filters) for option, filters in declarations.items())
        if first.is_switch:
            action: Any = argparse.BooleanOptionalAction if first.default else "store_true"
            group.add_argument(first.flag, action=action, default=None, help=help)
        else:
            metavar = "N" if first.limits or isinstance(first.default, int) else "WORD"
            kind: Any = str if first.spelling else _number_or_word
            group.add_argument(first.flag, type=kind, metavar=metavar, help=help)


def given_options(arguments: argparse.Namespace) -> dict[str, OptionValue]:
    values = {name: getattr(arguments, name) for name in _declared()}
    return {name: value for name, value in values.items() if value is not None}
