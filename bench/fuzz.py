"""Feed our own parsers seeded mutations of good files: python -m bench.fuzz [--seconds N] [NAME]...

A parser may accept an input, or refuse it with an `InputError`. Its own slips are reported even if
the reader would have turned them into such an error. Memory is capped, and so is each input's time.
"""

import argparse
import faulthandler
import itertools
import logging
import resource
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from unspeck import InputError
from unspeck.files import Picture, RawLayout, ReadOptions, read_defects, read_pages, write_picture
from unspeck.files.videos import open_video
from unspeck.model.operators.mipi import PACKINGS

Random = np.random.Generator
MAX_BYTES, MAX_SECONDS = 2 << 30, 10
WORDS = [
    b'"',
    b"#",
    b",",
    b";",
    b" " * 3000,
    b"\r",
    b"\n",
    b"\t",
    b"all",
    b"x",
    b"y",
    b"1e7",
    b"-1",
]
WORDS += [b"\xff" * 4, bytes(4), b"\x7f\xff\xff\xff", b"9" * 30, b"FRAME\n", b" C444alpha", b":"]
LISTS = (
    b"# unspeck defects version 1\n# frame 64x48\nx,y,kind\n4,all,dead\nall,7,hot\n12,15,hot\n",
    b'Title\nid;Row;Column;note\n#1;3;4;"two\nlines"\n#2;5;6;\nTotal;2;2;\n',
    b"# x y value\n1.0e+01 2.0e+01 3\n",
    b"10 20 0\n30 40 1028350000 # dcraw\n",
    "x pos  y pos\n1 2\n".encode("utf-16"),
)


def mutated(data: bytes, random: Random) -> bytes:
    for _ in range(random.integers(1, 5)):
        # The fields of a header matter most.
        spans = (0, len(data)), (0, 80), (768, 820)
        at = min(int(random.integers(*spans[random.integers(3)], endpoint=True)), len(data))
        word = WORDS[random.integers(len(WORDS))] if random.random() < 0.5 else random.bytes(1)
        cut = (0, len(word), len(word), 1, int(random.integers(200)), len(data))[random.integers(6)]
        data = data[:at] + word + data[at + cut :]
    return data


def _list(path: Path, random: Random) -> None:
    path.write_bytes(mutated(LISTS[random.integers(len(LISTS))], random))
    read_defects(path).mask((48, 64))


def _dpx(path: Path, random: Random) -> None:
    bits, channels = int(random.choice((8, 10, 12, 16))), int(random.choice((1, 3)))
    samples = random.integers(0, 1 << bits, (5, 7, channels)).astype("u1" if bits == 8 else "u2")
    write_picture(path := path.with_suffix(".dpx"), Picture(samples.squeeze(), maxval=2**bits - 1))
    path.write_bytes(data := mutated(path.read_bytes(), random))
    for page in read_pages(path) if data.startswith(b"SDPX") else ():
        write_picture(path, page)
        assert path.read_bytes() == data


def _y4m(path: Path, random: Random) -> None:
    colour = random.choice(["mono", "420jpeg", "422p10", "411", "444alpha"])
    head = f"YUV4MPEG2 W6 H4 F25:1 Im A1:1 C{colour} XCOLORRANGE=FULL\n".encode()
    size = {"mono": 24, "420jpeg": 36, "422p10": 96, "411": 40, "444alpha": 96}[colour]
    (path := path.with_suffix(".y4m")).write_bytes(
        mutated(head + (b"FRAME\n" + bytes(size)) * 2, random)
    )
    with open_video(path, ReadOptions()) as video:
        deque(video.items, maxlen=0)


def _raw(path: Path, random: Random) -> None:
    def some(*values: object) -> Any:
        return values[random.integers(len(values))]

    packing = some(None, None, *PACKINGS)
    layout = RawLayout(
        width=some(1, 3, 4, 8, 1 << 40),
        height=some(1, 2, 6, 1 << 20),
        dtype=np.dtype("<u2" if packing else some("u1", "<u2", ">u2", "<i4", ">f4")),
        channels=some(1, 1, 3, 1000),
        bits=some(None, 8, 10, 16),
        frames=some(None, None, 1, 2),
        packing=packing,
        stride=some(None, None, 1, 15, 16, 1 << 50),
    )
    (path := path.with_suffix(".raw")).write_bytes(data := random.bytes(some(1, 30, 96, 960, 97)))
    pages = list(read_pages(path, ReadOptions(raw=layout)))
    if len(pages) == 1:
        write_picture(path, pages[0])
        assert path.read_bytes() == data


PARSERS: dict[str, Callable[[Path, Random], None]] = {
    "lists": _list,
    "dpx": _dpx,
    "y4m": _y4m,
    "raw": _raw,
}


def trials(name: str, folder: Path) -> Iterator[bool]:
    """For each seed in turn, whether the input was accepted."""
    for seed in itertools.count():
        try:
            PARSERS[name](folder / "input", np.random.default_rng(seed))
        except Exception as error:
            if not isinstance(error, InputError) or not isinstance(
                error.__cause__, ValueError | None
            ):
                raise AssertionError(f"{name} fails with seed {seed}") from error
            yield False
        else:
            yield True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(PARSERS), metavar="NAME")
    parser.add_argument("--seconds", type=float, default=600, help="for each parser")
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    logging.disable()
    for name in arguments.names:
        end, outcomes = time.monotonic() + arguments.seconds, []
        with TemporaryDirectory() as folder:
            for accepted in trials(name, Path(folder)):
                faulthandler.dump_traceback_later(MAX_SECONDS, exit=True)
                outcomes.append(accepted)
                if time.monotonic() > end:
                    break
        faulthandler.cancel_dump_traceback_later()
        print(f"{name}: {len(outcomes):,} inputs, {sum(outcomes):,} accepted", flush=True)


if __name__ == "__main__":
    main()
