"""A testbench in plain Verilog, for a user's own simulator."""

import shlex
from collections.abc import Sequence

import numpy as np

from unspeck.hw.export import Exported, Port, ports_of
from unspeck.hw.registers import IDENTITY, register_map
from unspeck.hw.rtl.config import CoreConfig
from unspeck.hw.rtl.store.layout import ALIGNMENT, StoreLayout
from unspeck.hw.tools import MARK, filled
from unspeck.model.operators.windows import Plane

from ..beats import pack
from ..design import ram_model
from . import vectors
from .vectors import Trial, drawn_frames, neighbours_of, trial_of

#: A word has room for the masks and the marks of this many pixels.
_TAGGED_LANES = 4
_STORE_BASE = 3 * ALIGNMENT
#: A line scan holds back its last lines, and so many more for the datapath's length.
_TRAILING_LINES = 8


def _sources(config: CoreConfig, core: Exported, trial: Trial) -> dict[str, Plane]:
    """The words for each input, by how its ports' names start."""
    sent, lines = zip(*(vectors.sent_beats(config, frame, trial.mask) for frame in trial.frames))
    if config.source_cannot_wait:
        period = sent[0].length // lines[0] + vectors.GAP
        cycles = core.latency_cycles + core.recovery_cycles
        blanking = (core.latency_lines + 2) * period + cycles + 4 * vectors.GAP
        prefix = "s_axis" if config.wrapping.interface == "axi" else "vid_in"
        return {prefix: vectors.with_blanking(config, list(sent), lines[0], blanking)}
    streams = {"s_axis": list(sent)}
    for number in range(0 if config.has_store else len(sent)):
        for name, frame in neighbours_of(config, trial.frames, number).items():
            streams.setdefault(f"s_axis_{name}", []).append(pack(frame, config.format))
    return {
        name: vectors.with_stalls(config, each, n) for n, (name, each) in enumerate(streams.items())
    }


def _expected(config: CoreConfig, core: Exported, trial: Trial) -> Plane:
    frames = []
    for frame, result in zip(trial.frames, trial.results):
        changed = np.atleast_3d(frame != result).max(axis=2) & config.wrapping.mark_changed
        if config.wrapping.line_scan:
            rows = max(len(result) - core.latency_lines - _TRAILING_LINES, 1)
            result, changed = result[:rows], changed[:rows]
        frames.append(vectors.as_words(config, pack(result, config.format, changed)))
    return np.concatenate(frames[config.wrapping.interface == "video" :])


def _controls(config: CoreConfig, trial: Trial) -> dict[str, int]:
    height, width = trial.frames[0].shape[:2]
    controls = {"frame_width": width, "frame_height": min(height, config.max_height)}
    for option in config.runtime_options:
        controls[option.name] = option.port_value(trial.settings[option.name], config.format.bits)
    if config.wrapping.crop:
        controls["crop_top"], controls["crop_left"] = vectors.crop_margins(config)
    return controls | ({"store_base": _STORE_BASE} if config.has_store else {})


def _accesses(config: CoreConfig, trial: Trial) -> dict[str, object]:
    """What is read and written over AXI4-Lite: before the frames, and then after them."""
    registers = {each.name: each for each in register_map(config)}

    def access(name: str, value: int | str, verb: str = "WRITE") -> str:
        if isinstance(value, str):
            value = next(field.mask for field in registers[name].fields if field.name == value)
        return f"{{{verb}, 8'h{registers[name].offset:02X}, 32'h{value:08X}}};  // {name}"

    steps = [
        access("id", IDENTITY, "READ"),
        *(access(*each) for each in _controls(config, trial).items()),
    ]
    if trial.entries:
        steps.append(access("defect_control", "begin"))
        steps += [access("defect_entry", entry) for entry in trial.entries]
        steps.append(access("defect_control", "commit"))
    steps.append(access("frame_width", trial.frames[0].shape[1], "READ"))
    set_up = len(steps)
    steps += [access("control", "flush")] if config.has_store else []
    cases = (f"      {number}: access = {step}" for number, step in enumerate(steps))
    return {"accesses": "\n".join(cases), "set_up": set_up, "steps": len(steps)}


def _source(
    config: CoreConfig, prefix: str, ports: dict[str, Port], start: int, words: Plane
) -> str:
    lanes, tags = config.format.pixels_per_clock, f"{prefix}_tags"
    if prefix == "vid_in":
        places, inverted = {"vsync": 0, "hsync": 1, "de": 2}, config.wrapping.inverted
        pins = {f"vid_in_{n}": f"{'~' * (n in inverted)}{tags}[{at}]" for n, at in places.items()}
        data, clock, waits = "vid_in_data", "vid_in_clk", "1'b0"
    else:
        places, mask = {"tuser": 0, "tlast": 1, "tvalid": 2}, f"{tags}[4 +: {lanes}]"
        mask = mask if lanes <= _TAGGED_LANES else f"{lanes}'d0"
        pins = {f"{prefix}_{name}": f"{tags}[{at}]" for name, at in places.items()}
        if prefix == "s_axis":
            pins |= {"s_axis_mask": mask, "end_of_frame": f"{tags}[3]"}
        if config.mask_in_tuser:
            pins["s_axis_tuser"] = f"{{{mask}, {tags}[0]}}"
        data, clock, waits = (
            f"{prefix}_tdata",
            "s_axis_aclk",
            f"{prefix}_tvalid && !{prefix}_tready",
        )
    pins[data] = f"{prefix}_data_now[{ports[data].bits - 1}:0]"
    facts = {
        "s": prefix,
        "clock": clock if clock in ports else "aclk",
        "waits": "1'b0" if config.source_cannot_wait else waits,
        "start": start,
        "end": start + len(words),
        "first_tags": words[0, 1],
        "pins": "\n".join(
            f"  assign {port} = {pin};" for port, pin in pins.items() if port in ports
        ),
    }
    return filled(__name__, "source.v", facts, {})


def _sink(config: CoreConfig, ports: dict[str, Port]) -> dict[str, object]:
    def level(sync: str) -> str:
        return "!" * (sync in config.wrapping.inverted) + f"vid_out_{sync}"

    def widened(value: str, bits: int, wanted: int) -> str:
        return value if bits == wanted else f"{{{wanted - bits}'d0, {value}}}"

    marks = next((port for port in ports.values() if port.name.endswith("_changed")), None)
    first_marks = (marks.name, marks.bits) if marks else ("", 0)
    if first_marks[1] > _TAGGED_LANES:
        first_marks = f"{first_marks[0]}[3:0]", _TAGGED_LANES
    faults = ("stream_error", "size_error", "overflow", "store_error")
    bits = config.format.beat_bits
    return {
        "de": level("de"),
        "vsync": level("vsync"),
        "video_data": widened("vid_out_data", bits, bits + -bits % 8),
        "changed": widened(*first_marks, 4) if marks else "4'd0",
        "faults": "\n".join(
            f'      if ({name} !== 0) fail_on("{name} is set");' for name in faults if name in ports
        ),
    }


def _own_counts(config: CoreConfig, trial: Trial) -> dict[str, str]:
    """Each of the filter's counts must at some time show the greatest that any frame has."""
    watches, checks = [], []
    for name, _, count_of in config.filter.counts:
        most = max(map(count_of, trial.frames, trial.results))
        watches.append(f"  reg {name}_seen = 0;")
        watches.append(f"  always @(posedge aclk) if ({name} === {most}) {name}_seen <= 1;")
        checks.append(f'        if (!{name}_seen) fail_on("{name} is wrong");')
    return {"count_watches": "\n".join(watches), "count_checks": "\n".join(checks)}


def testbench(
    config: CoreConfig, core: Exported, files: dict[str, str], frames: Sequence[Plane] | None = None
) -> dict[str, str]:
    """The text of the "testbench". With a user's `frames`, the "vectors" are apart."""
    ports, format = {port.name: port for port in ports_of(core.ports)}, config.format
    has_mask = "s_axis_mask" in ports or config.mask_in_tuser
    has_mask = has_mask and format.pixels_per_clock <= _TAGGED_LANES
    trial = trial_of(
        config, list(frames or drawn_frames(config)), drawn=not frames, has_mask=has_mask
    )
    sources, expected = _sources(config, core, trial), _expected(config, core, trial)
    starts = np.cumsum([len(expected), *map(len, sources.values())])
    rows = vectors.hex_rows(np.concatenate([expected, *sources.values()]))
    word_bits, (height, width) = 8 * expected.shape[1], trial.frames[0].shape[:2]
    if frames:
        loading = f'    $readmemh("{files["vectors"]}", vectors);'
    else:
        size = vectors.WORDS_A_ROW * word_bits
        loading = "\n".join(f"    vectors[{n}] = {size}'h{row};" for n, row in enumerate(rows))

    on_video, store = config.wrapping.interface == "video", StoreLayout(config)
    has = {
        "registers": config.axi_lite,
        "ports": not config.axi_lite,
        "video": on_video,
        "stream": not on_video,
        "store": config.has_store,
        "counts": bool(config.filter.counts),
        "input_clock": config.wrapping.input_clock,
        "register_clock": config.wrapping.register_clock,
        "frames": not config.wrapping.line_scan,
        "ecp5": format.ram == "ecp5",
    }
    ties = _controls(config, trial).items()
    words = {
        "core": core.name,
        # A name that starts with a dash would be taken for a flag.
        "files": " ".join(
            shlex.quote("./" * n.startswith("-") + n)
            for n in (files["testbench"], files["verilog"])
        ),
        "width": width,
        "height": height,
        "lanes": format.pixels_per_clock,
        "pixel_bits": format.bits * format.channels,
        "word_bits": word_bits,
        "rows": len(rows),
        "beats": len(expected),
        "first_frame": int(on_video),
        "changed_count": np.count_nonzero(trial.frames[-1] != trial.results[-1]),
        "patience": 8 * ((core.latency_lines + 4) * (width + vectors.GAP) + core.latency_cycles)
        + 8 * (config.defect_table + core.recovery_cycles)
        + 1000,
        "stalls_a_line": vectors.GAP // 4 if config.source_cannot_wait else 1 << 30,
        "wires": "\n".join(
            f"  wire {f'[{p.bits - 1}:0] ' * (p.bits > 1)}{p.name};" for p in ports.values()
        ),
        "connections": ",\n".join(f"    .{name}({name})" for name in ports),
        "ties": "\n".join(f"  assign {name} = {value};" for name, value in ties),
        "input_clock": "vid_in_clk" if "vid_in_clk" in ports else "s_axis_aclk",
        "sources": "\n".join(
            _source(config, n, ports, at, w) for (n, w), at in zip(sources.items(), starts)
        ),
        "all_sent": " && ".join(f"{name}_done" for name in sources),
        "sending": " || ".join(f"{name}_moves" for name in sources),
        "store_base": _STORE_BASE,
        "store_bits": store.word_bits,
        "store_bytes": store.size(width, height),
        "loading": loading,
        "ram": ram_model().rstrip(),
        **_sink(config, ports),
        **_own_counts(config, trial),
        **(_accesses(config, trial) if config.axi_lite else {}),
    }
    texts = {"testbench": filled(__name__, "testbench.v", words, has)}
    return texts | ({"vectors": "\n".join([f"// {MARK}", *rows, ""])} if frames else {})
