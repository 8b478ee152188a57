"""The video demo in a simulator, and a display's view of its TMDS words."""

import re
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from unspeck.hw.tools import run_tool, scratch_folder
from unspeck.hw.verilog import to_verilog
from unspeck.model.operators.windows import Plane
from unspeck.sim.toolchain import build, simulator

from ..video.demo import BUTTONS, VideoDemo
from ..video.dvi import ACROSS, CONTROL_WORDS, DOWN, WORD_BITS

BLANK = -1


def record(demo: VideoDemo, held: Sequence[Sequence[str]]) -> Plane:
    """The words from power-on, with shape (cycles, lanes), for a frame of each set of buttons.

    A button takes effect in the frame after the one in which it is first held.
    """
    verilog = to_verilog(demo, "demo", keep_ram_contents=True)
    verilog, contents = _contents_apart(verilog) if simulator() == "verilator" else (verilog, {})
    sources = {
        "demo.v": verilog,
        "recorder.cpp": files("unspeck.boards.video").joinpath("recorder.cpp").read_text(),
    }
    buttons = [BUTTONS.const(dict.fromkeys(names, 1)).as_bits() for names in held]
    command = [build(sources, "demo"), ACROSS.total * DOWN.total, *buttons]
    with scratch_folder() as folder:
        for name, text in contents.items():
            (folder / name).write_text(text)
        run_tool(list(map(str, command)), folder)
        packed = np.fromfile(folder / "words.bin", np.uint32)
    return packed[:, None] >> WORD_BITS * np.arange(3) & (1 << WORD_BITS) - 1


def _contents_apart(verilog: str) -> tuple[str, dict[str, str]]:
    """Move RAM contents into files. As one statement a pixel, they take minutes to compile."""
    contents = {}

    def loader(block: re.Match[str]) -> str:
        contents[f"{block[1]}.hex"] = "\n".join(re.findall(r"'h(\w+);", block[0])) + "\n"
        return f'initial $readmemh("{block[1]}.hex", {block[1]});'

    return re.sub(r"initial begin\s+(\w+)\[0\] =.*?\send\b", loader, verilog, flags=re.S), contents


class Symbols(NamedTuple):
    """For each word, its byte and its control bits. Whichever it does not carry is `BLANK`."""

    data: Plane
    control: Plane


def decode(words: Plane) -> Symbols:
    every = np.arange(1 << WORD_BITS)
    bits = np.where(every & 0x200, ~every, every)
    data = (bits ^ bits << 1 ^ np.where(every & 0x100, 0, 0xFE)) & 0xFF
    control = np.full_like(every, BLANK)
    data[list(CONTROL_WORDS)], control[list(CONTROL_WORDS)] = BLANK, range(len(CONTROL_WORDS))
    return Symbols(data[words], control[words])


def screens(words: Plane) -> list[Plane]:
    """The RGB picture after each vertical sync."""
    data, control = decode(words)
    in_vsync = control[:, 0] & 2 == 0
    starts = np.flatnonzero(in_vsync[1:] & ~in_vsync[:-1])
    return [
        frame[frame[:, 0] != BLANK, ::-1].astype(np.uint8).reshape(DOWN.active, ACROSS.active, 3)
        for frame in np.split(data, starts)[1:]
    ]
