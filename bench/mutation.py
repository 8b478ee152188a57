"""Plant each fault of `mutants` in a copy of the source, and see that `make test` catches it.

Only the test that the mutant names is run, as `make test` would run it.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from unspeck.base.threads import usable_cores


class Mutant(NamedTuple):
    kind: str
    #: Under hw/rtl.
    file: str
    old: str
    new: str
    #: The core of tests/support/tested_cores.py that must show it, or a test under tests/sim.
    core: str
    #: Why no bench can catch it, if it changes nothing.
    equivalent: str = ""


MEDIAN, ROAD3, ROAD = "narrow median", "small road", "road"
RANK_GAP, MEDIAN_MEAN, DIRECTIONAL, EXPANDING = (
    "rank-gap",
    "median-mean",
    "directional",
    "small expanding",
)
SMALL, LARGE, TABLE = "small sensor", "sensor", "sensor with a table"
IMPULSE, FILL, LANES, SCRATCH = "deep impulse", "colour fill", "two-lane fill", "compact scratch"
STREAMS, STORE = "film", "film with a store"
VIDEO = "test_camera.py::test_video_is_the_input_delayed_and_a_broken_frame_costs_the_next_nothing"
VIDEO, MARKS = f"{VIDEO}[video]", f"{VIDEO}[two-lane video]"
REELS = "test_film_cores.py::test_tramline_on_long_reels_under_stalls"
MODES = "test_camera.py::test_video_loses_nothing_when_the_width_and_the_line_period_change"
NOISE = "test_camera.py::test_video_recovers_from_any_noise_on_its_pins"
ENDS = "test_camera.py::test_a_broken_frame_costs_an_axi_output_nothing[free-running]"
SCAN = "test_camera.py::test_a_line_scan_flows_without_end_or_pause"
RESCAN = "test_camera.py::test_a_line_scan_takes_new_options_and_widths_and_gets_over_a_short_line"
PACKED = "test_camera.py::test_packed_bytes_and_a_crop[10-2]"
CLOCKS = "test_camera.py::test_an_input_clock_of_its_own"
GAIN = "test_sensor_cores.py::test_a_core_follows_the_gain_as_the_model_does"
LEARNING, TRANSIENT = "learning sensor", "transient with a store"
CROWDED = "test_sensor_cores.py::test_a_full_list_makes_way_for_stronger_defects_as_the_models_does"
NO_BASE = "test_transient_core.py::test_the_store_leaves_memory_alone_until_it_has_an_address"
QUEUE = "test_driver.py::test_the_queue_holds_a_frames_first_corrections_and_counts_the_rest[4]"
FREEZE = "test_driver.py::test_firmware_reads_the_noise_and_freezes_it"
CROSSED = "test_mosaic_cores.py::test_a_form_equals_its_model[stages=0 register_clock=True]"
GAPS = "test_benches.py::test_every_interface[RAW14 with gaps]"
SMALL_LINES = "cores/tramline_small.py"
# Every channel and lane reads a table at the first one's address.
_FIRST_PART = "schedule/emit.py", "table, a, lag", "table, operands[0].parts[0], lag"

_FAULTS: dict[str, list[tuple]] = {
    "comparison": [
        ("operators/arithmetic.py", "v >= threshold", "v > threshold", ROAD3),
        ("operators/arithmetic.py", "at_least(v, low + 1)", "at_least(v, low + 2)", EXPANDING),
        ("schedule/pipeline.py", "~carry if swapped else carry", "carry", ROAD3),
        (
            "schedule/pipeline.py",
            "carry = (x + y)[-1]",
            "carry = (x + y + 1)[len(x)]",
            MEDIAN,
            "it only changes which of two equal samples an exchange passes where",
        ),
        (
            "operators/unflagged.py",
            "at_least(n, needed[size])",
            "at_least(n, needed[size] + 1)",
            ROAD,
        ),
        (
            "operators/unflagged.py",
            "at_least(n, 9 - enough)",
            "at_least(n, 8 - enough)",
            EXPANDING,
        ),
        ("operators/road.py", "reversed(sort(distances[4:]))", "sort(distances[4:])", ROAD3),
        ("cores/rank_gap.py", "lambda a, b: a > b", "lambda a, b: a >= b", RANK_GAP),
        ("cores/median_mean.py", "apart <= span >> 2", "apart < span >> 2", MEDIAN_MEAN),
        ("cores/median_mean.py", "n.any() & ", "", MEDIAN_MEAN),
        ("cores/directional.py", "lambda a, b: b < a", "lambda a, b: b <= a", DIRECTIONAL),
        ("cores/directional.py", "weight > limit", "weight >= limit", DIRECTIONAL),
    ],
    "rounding": [
        ("operators/arithmetic.py", "Cat(1, x) + Cat(1, y)", "Cat(0, x) + Cat(1, y)", ROAD3),
        ("operators/arithmetic.py", "(d[:-1] + d[-1])", "(d[:-1] + 0)", ROAD3),
        ("operators/unflagged.py", "Mux(odd, b, a)", "a", ROAD3),
        ("operators/unflagged.py", "(~parity).replicate", "parity.replicate", ROAD),
        (
            "cores/rank_gap.py",
            "Cat(1, a) + Cat(1, b)",
            "Cat(0, a) + Cat(1, b)",
            "limited rank-gap",
        ),
        ("cores/median_mean.py", "t + n[1:]", "t + 0 * n", MEDIAN_MEAN),
        ("cores/expanding.py", "t + area // 2", "t + (area // 2 + 1)", EXPANDING),
    ],
    "border": [
        ("schedule/windows.py", "else 2 * edge - offset", "else edge", MEDIAN),
        (
            "schedule/windows.py",
            "return edge if border",
            "return 0 if border",
            "5x5 median",
        ),
        (
            "schedule/windows.py",
            "lanes - 1 - lane if side > 0 else lane",
            "lane",
            "colour median",
        ),
        (
            "schedule/windows.py",
            "(beats * lanes + beside) // stride",
            "beats * lanes + beside",
            "mosaic median",
        ),
        ("schedule/windows.py", "[~end for end in ends[:room]]", "[]", "5x5 median"),
        (
            "schedule/windows.py",
            "away = range(1, ",
            "away = range(abs(target) * stride, ",
            "mosaic median",
            "a flush is as deep as any window, so no window holds active lines of two frames",
        ),
        (
            "schedule/pipeline.py",
            "self.active.after_reset = 1, 0",
            "self.active.after_reset = 1, 1",
            ROAD3,
        ),
        (
            "schedule/pipeline.py",
            "self.active.after_reset = 1, 0",
            "self.active.after_reset = 0, 0",
            FILL,
        ),
        (
            "memory/delays.py",
            "ram.write.eq(valid)",
            "ram.write.eq(valid & ~beat.last)",
            MEDIAN,
        ),
    ],
    "own cores": [
        ("cores/impulse.py", "at_least(odds, SURE)", "at_least(odds, SURE - 1)", IMPULSE),
        ("cores/impulse.py", "d[shift + 5 :].any()", "d[shift + 5]", IMPULSE),
        ("cores/fill.py", "at_least(v, low + 1)", "at_least(v, low)", FILL),
        ("cores/fill.py", "s & ~m, solid", "s, solid", FILL),
        ("operators/interpolate.py", "Mux(r & ~s, f, n)", "Mux(r, f, n)", SCRATCH),
        ("operators/interpolate.py", "s + w[1:]", "s + 0 * w", FILL),
    ],
    "scheduler": [
        ("schedule/emit.py", "% (cycles - 1)", "% (cycles - 2)", FILL),
        ("schedule/emit.py", "stacked, depth, 0", "stacked, 0, 0", IMPULSE),
        (
            "schedule/expressions.py",
            "end >> value.start for",
            "end >> value.start + 1 for",
            SCRATCH,
        ),
        (*_FIRST_PART, FILL),
        (*_FIRST_PART, LANES),
        ("memory/ram.py", '"OUTREG"', '"NOREG"', LANES),
        ("schedule/counters.py", "init=lines - 1", "init=lines", FILL),
    ],
    "sensor": [
        ("sensor/view.py", "Const(3, 2), root", "Const(2, 2), root", SMALL),
        ("sensor/view.py", "value[0] & ~value[1:].all()", "value[0]", SMALL),
        ("sensor/settings.py", "cfa[0] ^ cfa[1]", "cfa[0]", SMALL),
        ("schedule/counters.py", "m.d.sync += row.eq(0)", "m.d.sync += row.eq(row)", SMALL),
        ("sensor/small.py", "reached(v, bad, HALF) & ~no", "reached(v, bad, HALF)", SMALL),
        ("sensor/surroundings.py", "v >= bound", "v > bound", "small dead band"),
        ("sensor/gate.py", "[proposal.known_bad, is_at", "[is_at", "dead band"),
        ("sensor/gate.py", "every(stands, opposite(is_kept))", "stands", SMALL),
        ("sensor/view.py", " + frame.graph.tuning.merge_steps", "", "sensor with merged steps"),
        ("operators/marks.py", "half[1:3], half[:2]", "half[1:3], half[1:3]", SMALL),
        ("sensor/arithmetic.py", "a.all() | b.all()", "a.all()", SMALL),
        ("sensor/network.py", "bias if adds else -bias", "bias + 1 if adds else -bias", SMALL),
        ("sensor/arithmetic.py", "negative == rising", "negative", SMALL),
        ("sensor/network.py", "lambda s: s + 2", "lambda s: s + 1", LARGE),
        ("sensor/refine.py", "Const(1 << bits - 1, bits)", "Const(0, bits)", LARGE),
        ("sensor/refine.py", "2, offset=-3)", "2, offset=-2)", LARGE),
        ("memory/sorted_walk.py", "Mux(moved, at_second, at_head)", "at_head", TABLE),
        ("shell/defect_table.py", "reads[3] & is_inside)", "reads[3])", TABLE),
        ("shell/defect_table.py", "start + size + 1", "start + size", TABLE),
    ],
    "film": [
        ("film/motion.py", "(down == 0).replicate", "(down == 15).replicate", STREAMS),
        ("film/motion.py", "FIRST_LINE + BLOCK), v, still", "FIRST_LINE), v, still", STREAMS),
        ("film/raster.py", "Mux(line == 0, 0,", "Mux(line == 0, 1,", STREAMS),
        ("film/motion.py", "Mux(active, 0, n + 1)", "Mux(active, 0, n + 2)", STREAMS),
        ("film/brightness.py", "as_signed() + 1 >> 1", "as_signed() >> 1", STREAMS),
        ("film/movers.py", "parts_of(alike[~x], ", "parts_of(alike[x], ", STREAMS),
        ("shell/multi_stream_core.py", "main.ready & ~ahead", "~ahead", STREAMS),
        ("shell/buffers.py", "Mux(skidded, skid, self.i.payload)", "self.i.payload", STREAMS),
    ],
    "frame store": [
        ("store/stored_core.py", "has_address = Signal()", "has_address = Signal(init=1)", NO_BASE),
        ("store/stored_core.py", "whole & same_size", "whole", STORE),
        ("store/stored_core.py", "writer.error | ~front.whole", "writer.error", STORE),
        ("store/stored_core.py", "writer.stored & free", "writer.stored", STORE),
        ("store/bursts.py", "& (filled == answered)", "& (filled == addressed)", STORE),
        ("store/bursts.py", "asked != used ^ AHEAD", "asked != (used - 1)[:3]", STORE),
        (
            "store/bursts.py",
            "inside & ~on_last_line",
            "inside",
            STORE,
        ),
    ],
    "camera": [
        ("camera/receiver.py", "now[0] ^ after[0]", "now[0] & ~after[0]", VIDEO),
        ("camera/receiver.py", "ended.eq(is_edge & ~de)", "ended.eq(0)", VIDEO),
        ("camera/retimer.py", "self.hurry & ~playing[-1].de", "self.hurry", MODES),
        ("camera/retimer.py", "must_wait & ~self.is_far_behind", "0", VIDEO),
        ("camera/retimer.py", "is_overdue | is_late", "is_late", MODES),
        ("camera/retimer.py", "~(head.first & next_is_on_its_way) & ", "", VIDEO),
        (
            "camera/retimer.py",
            "head.first & next_is_on_its_way",
            "head.first & ~leaving.de",
            "test_camera.py::test_results_that_have_missed_their_raster_are_dropped",
        ),
        ("camera/retimer.py", "Mux(starts_frame, 0, owed + move)", "owed + move", VIDEO),
        ("camera/receiver.py", "lost.eq(refused & ~out.end | drops)", "lost.eq(0)", ENDS),
        (
            "camera/receiver.py",
            "arriving & tail_follows & ~beat.first",
            "arriving & 0",
            "test_camera.py::test_the_rest_of_a_line_that_lost_a_beat_never_reaches_the_core",
        ),
        ("camera/unpack.py", "Mux(beat.last | beat.end, 1,", "Mux(beat.end, 1,", PACKED),
        ("camera/crop.py", "self.crop_top & even", "self.crop_top", PACKED),
        ("camera/crop.py", "x[:-1] <= last_x", "x[:-1] <= last_x + 1", PACKED),
        ("camera/receiver.py", "asked & ~was_asked", "asked & was_asked & 0", CLOCKS),
        (
            "shell/sequencer.py",
            "pending & ~has_beat & ~arriving",
            "pending",
            "test_camera.py::test_an_end_of_frame_waits_for_the_beats_that_a_stall_holds_up",
        ),
        ("shell/sequencer.py", "0 if self._line_scan else line", "line", SCAN),
        ("shell/sequencer.py", "has_begun.eq(0)", "has_begun.eq(has_begun)", RESCAN),
        (
            "shell/core.py",
            "changed.eq(Cat(each_pixel))",
            "changed.eq(Cat(each_pixel)[::-1])",
            MARKS,
        ),
        ("shell/collector.py", "dropped + lost", "dropped + lost.any()", QUEUE),
        ("shell/collector.py", "entry.y + was_last", "entry.y + beat.last", QUEUE),
        ("../interfaces/axi_lite.py", " & ~popped", "", QUEUE),
    ],
    "adapt": [
        ("sensor/tuning.py", "Mux(is_zero, darkest,", "Mux(0, darkest,", LEARNING),
        ("sensor/tuning.py", "x[0] ^ y[0], -v, v", "x[0] ^ y[0], v, -v", SMALL),
        ("sensor/runs.py", "counts & ~is_flat", "counts", LEARNING),
        ("operators/statistics.py", "ram.read_data + 1, 0", "ram.read_data + 1, 1", GAIN),
        ("shell/core.py", "max(cycles - 2, 0)", "cycles // 4", SMALL),
        ("sensor/learning.py", "n + model.RAISE", "n + model.RAISE + 3", LEARNING),
        ("sensor/learning.py", "old2.strength <= weakest", "old2.strength < weakest", CROWDED),
        ("sensor/learning.py", "is_stronger5 | ~is_contested", "1", CROWDED),
        ("datapath/frame.py", " & thawed", "", FREEZE),
    ],
    "transient": [
        ("cores/transient.py", "~(corner | above | left)", "~(corner | left)", TRANSIENT),
    ],
    "handshake": [
        ("shell/buffers.py", "empty = ~self.o.valid |", "empty = self.o.valid |", MEDIAN),
        ("shell/buffers.py", "empty | ~is_crowded", "1", MEDIAN),
        ("shell/buffers.py", "2 << ceil_log2(in_flight + 2)", "1 << ceil_log2(in_flight)", MEDIAN),
        ("shell/buffers.py", "reader.en.eq(advance)", "reader.en.eq(1)", MEDIAN),
        (
            "shell/sequencer.py",
            "ready.eq(advance | ~offered)",
            "ready.eq(advance | ~have_skid)",
            MEDIAN,
        ),
        ("shell/sequencer.py", "making.eq(self.not_almost_full & ", "making.eq(", ROAD3),
        (
            "shell/sequencer.py",
            "If(arriving & self.i.payload.first)",
            "If(self.i.payload.first)",
            ROAD3,
        ),
        ("shell/sequencer.py", "= idle & next_width", "= ~running & next_width", ROAD3),
        ("shell/sequencer.py", "running & ~skipping\n        is_", "running\n        is_", MEDIAN),
        ("shell/sequencer.py", "format.max_width + 1)", "format.max_width + 2)", MEDIAN),
        ("shell/sequencer.py", "start & beat.last\n", "start & 0\n", MEDIAN),
        ("shell/sequencer.py", " & (~making).replicate(format.beat_bits)", "", MEDIAN),
        ("shell/sequencer.py", " & (~making).replicate(width)", "", SMALL),
        ("shell/collector.py", "held.last | beat.padding", "held.last", MEDIAN),
        ("shell/collector.py", "self.drained & self.whole", "self.drained", MEDIAN),
    ],
    "sensor forms": [
        ("sensor/plain.py", "lambda a, b: a > b", "lambda a, b: a < b", "plain sensor"),
        ("sensor/plain.py", "Mux(no_corner, 0, 3)", "3", "plain sensor"),
        ("sensor/mosaic.py", "m.d.sync += y.eq(0)", "m.d.sync += y.eq(y)", "plain RGB-IR sensor"),
        ("sensor/mosaic.py", "sum(divmod(n, SIDE))", "n % SIDE", "plain RGB-IR sensor"),
        ("shell/defect_table.py", "(y & x).any() & on", "(y | x).any() & on", "eight-lane table"),
        ("../interfaces/axi_lite.py", "inner.wdata.eq(request.data)", "inner.wdata.eq(0)", CROSSED),
        ("camera/receiver.py", "out.last.eq(is_edge)", "out.last.eq(held.last)", GAPS),
    ],
    "tramline": [
        ("cores/tramline.py", old, new, f"{REELS}[colour tramline]")
        for old, new in [
            ("v - model.BEND", "v - 0"),
            ("Mux(d[-1], model.RIGHT, model.LEFT)", "Mux(d[-1], model.LEFT, model.RIGHT)"),
            ("Mux(same | n[0], 0,", "Mux(n[0], 0,"),
            ("Mux(n.all(), a, b)", "b"),
            ("model.OPAQUE)", "model.OPAQUE - 32)"),
        ]
    ],
    "small tramline": [
        ("film/columns.py", "was_whole.eq(frame.whole)", "was_whole.eq(1)", "tramline-small"),
        *(
            (file, old, new, f"{REELS}[small colour tramline]")
            for file, old, new in [
                ("film/columns.py", "(x <= columns)", "(x <= columns + 9)"),
                (SMALL_LINES, "limit - 1)", "limit)"),
                (SMALL_LINES, "n & ~(a & b)", "n"),
                (SMALL_LINES, "n.bit_count() < 2", "n.bit_count() < 1"),
                (SMALL_LINES, "(n & y[model.BAND])", "0"),
                (SMALL_LINES, "Mux(t.all(), Cat(new, old[:-1]), 0)", "Cat(new, old[:-1])"),
                (SMALL_LINES, "model.OPAQUE)", "model.OPAQUE - 256)"),
                (SMALL_LINES, "Mux(g[-1], -room, room)", "room"),
            ]
        ),
    ],
}
MUTANTS = [Mutant(kind, *fault) for kind, faults in _FAULTS.items() for fault in faults]


ROOT = Path(__file__).resolve().parents[1]
TEST = "tests/sim/test_cores.py::test_a_core_equals_its_model"
#: A fault that stops the export or the build shows nothing about the tests.
_NOT_BUILT = re.compile(r"^\S*unspeck/hw/\S+\.py:\d+", re.MULTILINE)


def mutated_source(mutant: Mutant) -> str:
    source = (ROOT / "hw/rtl" / mutant.file).read_text()
    if source.count(mutant.old) != 1:
        raise ValueError(f"{mutant.file} must hold {mutant.old!r} exactly once")
    return source.replace(mutant.old, mutant.new)


def _verdict(mutant: Mutant) -> str:
    with TemporaryDirectory() as name:
        copy = Path(name)
        for folder in ("unspeck", "tests", "bench"):
            shutil.copytree(ROOT / folder, copy / folder)
        for folder in ("model", "hw", "sim", "boards"):
            shutil.copytree(ROOT / folder, copy / "unspeck" / folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy / "unspeck/hw/rtl" / mutant.file).write_text(mutated_source(mutant))
        test = f"tests/sim/{mutant.core}" if "::" in mutant.core else f"{TEST}[{mutant.core}]"
        command = [sys.executable, "-m", "pytest", "-x", "--tb=short", "-m", "not sweep", test]
        environment = {**os.environ, "PYTHONPATH": name}
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode == 0:
        return "survived"
    is_caught = done.returncode == 1 and not _NOT_BUILT.search(done.stdout)
    return "caught" if is_caught else f"not judged:\n{done.stdout[-2000:]}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=range(len(MUTANTS)))
    numbers = parser.parse_args().numbers
    chosen, caught, unexpected = [MUTANTS[number] for number in numbers], 0, 0
    with ThreadPoolExecutor(usable_cores()) as pool:
        for number, mutant, verdict in zip(numbers, chosen, pool.map(_verdict, chosen)):
            caught += verdict == "caught"
            unexpected += verdict != ("survived" if mutant.equivalent else "caught")
            why = f" ({mutant.equivalent})" if mutant.equivalent else ""
            print(
                f"{number} {mutant.kind}, {mutant.file}, {mutant.old!r}: {verdict}{why}", flush=True
            )
    print(f"{len(chosen)} mutants, {caught} caught, {unexpected} not as expected")
    return int(unexpected > 0)


if __name__ == "__main__":
    sys.exit(main())
