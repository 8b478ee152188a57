"""Cores behind sources that never wait. No bench here looks at `tready`."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from amaranth.sim import Simulator
from gain_video import shot
from numpy.testing import assert_array_equal
from tested_cores import CAMERAS, narrow

import unspeck
from bench.sensor_cores import from_reset
from unspeck.hw import CoreConfig
from unspeck.hw.rtl.camera.receiver import Gate, source_layout
from unspeck.hw.rtl.camera.retimer import Retimer
from unspeck.sim.camera import Timing, frames_in, raster
from unspeck.sim.design import Design, lint
from unspeck.sim.harness import Pins
from unspeck.sim.scenario import Scenario

SYNCS = ("vsync", "hsync", "de")
#: The manual's bound on the cycles of delay that a change of timing may leave, for these cores.
SPARE = 32


class Bench:
    """A core just after reset, with pictures for it and the model's results."""

    def __init__(self, config, size=(20, 48), seed=0, **ports):
        self.config, self.size, self.random = config, size, np.random.default_rng(seed)
        self.verilog = Design.exported(config).files["core.v"]
        self.pins, self.lanes = Pins(self.verilog), config.format.pixels_per_clock
        self.pins.set(frame_height=size[0], frame_width=size[1], **config.port_values, **ports)
        self.pins.set(**{f"vid_in_{name}": 1 for name in config.wrapping.inverted})
        self.pins.reset()

    def stated(self, what):
        return map(int, re.search(rf"{what}: (\d+) lines and (\d+)", self.verilog).groups())

    def least_blanking(self, line, title="Least blanking"):
        lines, cycles = self.stated(title)
        return lines * line + cycles

    def pictures(self, count, size=None):
        scenario = Scenario(self.config, self.random)
        return [scenario.random_plane(size or self.size) for _ in range(count)]

    def cleaned(self, picture):
        filter, bayer = self.config.filter, self.config.format.bayer
        settings = self.config.settings
        return filter.apply(picture, bayer=bayer, **settings).picture

    def beats(self, picture, bits=None):
        places = np.arange(self.lanes) * (bits or self.config.format.bits)
        return (picture.reshape(len(picture), -1, self.lanes).astype(np.int64) << places).sum(2)

    def broken(self, lines):
        """One of each way to break a frame."""
        lines, random = list(lines), self.random
        at, cut = random.integers(1, len(lines) - 1), random.integers(1, len(lines[0]))
        before, after = lines[:at], lines[at + 1 :]
        return [
            lines[:-1],
            lines[:1],
            [lines[0][:1]],
            [*before, lines[at][:1]],
            [*before, lines[at][:cut]],
            [*lines[:-1], lines[-1][:1]],
            [*lines, lines[0]],
            lines * 5,
            [*before, lines[at][:cut], *after],
            [*before, np.tile(lines[at], 3), *after],
            [*before, lines[at][:0], *after],
            [lines[0], lines[1][:0], *lines[2:]],
            [line[:cut] for line in lines],
            [np.tile(line, 2) for line in lines],
        ]

    def among_good_ones(self):
        """Frames as beats, and for each the model's result or None."""
        faults = self.broken(self.beats(self.pictures(1)[0]))
        self.random.shuffle(order := np.arange(len(faults)))
        sent, wanted = [], []
        for number, picture in zip(order, self.pictures(len(faults))):
            run = [faults[number], faults[order[0]]][: 1 + number % 2]
            sent += [*run, self.beats(picture)]
            wanted += [None] * len(run) + [self.beats(self.cleaned(picture))]
        return sent, wanted

    def through_video(self, frames, timing, watched=None):
        """The waves in and out, with time for the last frame to leave."""
        waves = raster([*frames, [np.zeros(1)]], timing)
        waves = {name: np.pad(wave[:-1], (0, SPARE), "edge") for name, wave in waves.items()}
        return waves, self.through_pins(waves, watched)

    def through_pins(self, waves, watched=None):
        inverted = {f"vid_in_{name}" for name in self.config.wrapping.inverted}
        seen = self.pins.run({n: wave ^ (n in inverted) for n, wave in waves.items()}, watched)
        for name in self.config.wrapping.inverted:
            if f"vid_out_{name}" in seen:
                seen[f"vid_out_{name}"] ^= 1
        return seen


def frames_out(seen, port="data"):
    return frames_in(*(seen[f"vid_out_{name}"] for name in ("vsync", "de", port)))


def axi_frames(seen):
    taken = seen["m_axis_tvalid"] > 0
    data, first, last = (seen[f"m_axis_t{name}"][taken] for name in ("data", "user", "last"))
    starts = np.flatnonzero(first)
    return [
        np.split(beats, np.flatnonzero(ends)[:-1] + 1)
        for beats, ends in zip(np.split(data, starts)[1:], np.split(last, starts)[1:])
    ]


def as_axi(waves):
    """The same pixels at the same times, with `end_of_frame` after each frame's last."""
    de = waves["vid_in_de"]
    edges = np.diff(waves["vid_in_vsync"], prepend=0) != 0
    frame = np.cumsum(edges)
    first = np.zeros_like(de)
    first[np.flatnonzero(de)[np.diff(frame[de > 0], prepend=-1) != 0]] = 1
    ports = {"tvalid": de, "tdata": waves["vid_in_data"], "tuser": first}
    ports["tlast"] = de & ~np.roll(de, -1)
    return {f"s_axis_{n}": wave for n, wave in ports.items()} | {"end_of_frame": edges & (de == 0)}


def assert_good_ones(found, wanted):
    assert len(found) == len(wanted)
    for number, (lines, result) in enumerate(zip(found, wanted)):
        if result is not None:
            assert_array_equal(lines, result, err_msg=f"frame {number}")


def assert_delayed_raster(bench, waves, seen, line, start, extra=0):
    """From the cycle `start` of the input on."""
    lines, cycles = bench.stated("Latency")
    last_in, last_out = (np.flatnonzero(de)[-1] for de in (waves["vid_in_de"], seen["vid_out_de"]))
    delay = last_out - last_in
    assert 0 <= delay - (lines * line + cycles) <= extra
    for name in SYNCS:
        assert_array_equal(
            seen[f"vid_out_{name}"][start + delay :], waves[f"vid_in_{name}"][start:-delay]
        )


def runs(level):
    """The length of each run of ones."""
    return np.diff(np.flatnonzero(np.diff(level, prepend=0, append=0)))[::2].tolist()


def assert_same_lines_and_edges(waves, seen):
    assert runs(seen["vid_out_de"]) == runs(waves["vid_in_de"])
    for name in ("vsync", "hsync"):
        assert len(runs(seen[f"vid_out_{name}"])) == len(runs(waves[f"vid_in_{name}"]))


def assert_nothing_lost(bench, pictures, waves, seen):
    assert_same_lines_and_edges(waves, seen)
    assert_good_ones(frames_out(seen), [bench.beats(bench.cleaned(each)) for each in pictures])
    assert not seen["overflow"].any() and not seen["stream_error"].any()


every_video_core = pytest.mark.parametrize(
    "name",
    [
        "video",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("two-lane video", "sensor on video")),
    ],
)


@every_video_core
def test_video_is_the_input_delayed_and_a_broken_frame_costs_the_next_nothing(name):
    for seed, (width, gap) in enumerate(
        [(48, 1), (64, 2), (64, 7), (16, 1), (16, 300), (64, 90)] * 2
    ):
        bench = Bench(CAMERAS[name], (20, width), seed)
        line = width // bench.lanes + gap
        timing = Timing(line, bench.least_blanking(line), frame_valid=seed >= 6)
        first, second = bench.pictures(2)
        waves, seen = bench.through_video([bench.beats(first), bench.beats(second)], timing)
        assert_nothing_lost(bench, [first, second], waves, seen)
        assert_delayed_raster(bench, waves, seen, line, timing.blanking)
        if bench.config.wrapping.mark_changed:
            marks = bench.beats(bench.cleaned(second) != second, bits=1)
            assert_array_equal(frames_out(seen, "changed")[-1], marks)

        sent, wanted = bench.among_good_ones()
        waves, seen = bench.through_video(sent, timing)
        assert_good_ones(frames_out(seen), wanted)
        assert runs(seen["vid_out_de"]) == runs(waves["vid_in_de"])
        assert seen["overflow"][-1]


@pytest.mark.parametrize("frame_valid", [False, True])
def test_a_camera_that_takes_one_exposure_gets_it_whole(frame_valid):
    bench = Bench(CAMERAS["video"])
    (picture,) = bench.pictures(1)
    waves = raster([picture], Timing(240, 300, frame_valid=frame_valid))
    waves = {name: np.pad(wave, (0, 600)) for name, wave in waves.items()}
    assert_nothing_lost(bench, [picture], waves, bench.pins.run(waves))


@every_video_core
def test_video_loses_nothing_when_the_width_and_the_line_period_change(name):
    bench = Bench(CAMERAS[name])
    for width, gap in ((48, 12), (64, 140), (64, 2), (16, 1), (64, 9), (24, 200), (64, 20)):
        bench.pins.set(frame_width=width)
        line, pictures = width // bench.lanes + gap, bench.pictures(3, (20, width))
        timing = Timing(line, bench.least_blanking(264), front_porch=1)
        waves, seen = bench.through_video(list(map(bench.beats, pictures)), timing)
        assert_good_ones(frames_out(seen), [bench.beats(bench.cleaned(p)) for p in pictures])
        assert runs(seen["vid_out_de"]) == runs(waves["vid_in_de"])
        assert not seen["overflow"].any()
        frame = timing.blanking + 20 * line
        assert_delayed_raster(bench, waves, seen, line, 2 * frame + timing.blanking - line, SPARE)


@every_video_core
@pytest.mark.parametrize("slow_line", [150, 700, 6000])
def test_video_loses_nothing_when_the_line_period_falls_a_long_way(name, slow_line):
    """The old delay then spans many lines of blanking, whose edges all have to be sent."""
    bench = Bench(CAMERAS[name], (20, 64))
    for line in (slow_line, 64 // bench.lanes + 20):
        pictures, timing = bench.pictures(2), Timing(line, bench.least_blanking(slow_line))
        _, seen = bench.through_video(list(map(bench.beats, pictures)), timing)
        assert_good_ones(frames_out(seen), [bench.beats(bench.cleaned(p)) for p in pictures])
        assert not seen["overflow"].any()


@every_video_core
@pytest.mark.parametrize("jitter", [2, 9, 40, 700])
def test_video_loses_nothing_under_line_jitter(name, jitter):
    for seed, (width, gap) in enumerate([(48, 12), (64, 2), (64, 30), (16, 2)]):
        bench = Bench(CAMERAS[name], (20, width), seed)
        line, pictures = width // bench.lanes + gap, bench.pictures(4)
        timing = Timing(line, bench.least_blanking(line + jitter))
        waves = raster([*map(bench.beats, pictures), [np.zeros(0)]], timing)
        repeats = np.ones(len(waves["vid_in_de"]), int)
        after_lines = np.flatnonzero(np.diff(waves["vid_in_de"]) < 0) + 1
        repeats[after_lines] += bench.random.integers(0, jitter + 1, len(after_lines))
        repeats[-1] += timing.blanking
        waves = {port: np.repeat(wave, repeats) for port, wave in waves.items()}
        seen = bench.through_pins(waves)
        assert_nothing_lost(bench, pictures, waves, seen)
        if jitter == 2:
            assert (np.array(runs(seen["vid_out_hsync"])) >= runs(waves["vid_in_hsync"])).all()


@pytest.mark.parametrize("name", ["video", "video to AXI"])
def test_pixels_after_a_reset_in_mid_frame_are_reported_and_never_shown(name):
    bench = Bench(CAMERAS[name], **{"m_axis_tready": 1} if "AXI" in name else {})
    torn, whole = bench.pictures(2)
    waves = raster([torn, whole, [np.zeros(0)]], Timing(60, 400))
    seen = bench.pins.run({port: wave[1000:] for port, wave in waves.items()})
    found = axi_frames(seen) if "AXI" in name else frames_out(seen)
    assert_good_ones(found, [bench.cleaned(whole)])
    assert np.bitwise_or.reduce(seen["stream_error"]) == 8


def test_every_pixel_of_the_raster_that_has_no_result_raises_overflow():
    bench = Bench(CAMERAS["video"])
    bench.pins.set(frame_width=4000)
    waves, seen = bench.through_video(bench.pictures(1), Timing(60, 400))
    assert runs(seen["vid_out_de"]) == runs(waves["vid_in_de"])
    assert seen["size_error"].any() and seen["overflow"][-1]


def test_video_recovers_from_any_noise_on_its_pins():
    bench = Bench(CAMERAS["video"])
    timing = Timing(60, bench.least_blanking(60))
    for rate in (0.5, 0.1, 0.02, 0.003) * 20:
        noise = np.cumsum(bench.random.random((4, 5000)) < rate, axis=1) & 1
        bench.pins.run(dict(zip((f"vid_in_{name}" for name in (*SYNCS, "data")), noise)))
        pictures = bench.pictures(4)
        _, seen = bench.through_video(list(map(bench.beats, pictures)), timing)
        assert_array_equal(frames_out(seen)[-2:], [bench.cleaned(each) for each in pictures[2:]])


@pytest.mark.slow
def test_the_least_blanking_leaves_sensor_time_to_measure():
    options = {"stages": 1, "bayer": True, "bits": 12}
    bench = Bench(narrow("sensor", interface="video", **options))
    frames, line = bench.pictures(12), 50
    waves, seen = bench.through_video(frames, Timing(line, bench.least_blanking(line)))
    assert_array_equal(frames_out(seen), from_reset(frames, **options))
    assert_delayed_raster(bench, waves, seen, line, 20 * line + bench.least_blanking(line))
    assert not seen["overflow"].any()


@pytest.mark.slow
def test_1080p60_through_the_camera_core():
    config = CoreConfig.make("sensor", stages=1, bayer=True, bits=12, interface="video")
    bench, line, random = Bench(config, (1080, 1920)), 2200, np.random.default_rng(0)
    light = 300 + np.add.outer(np.arange(1080), np.arange(1920))
    frames = [
        unspeck.damage(
            (random.poisson(light / 4) * 4).astype("u2"), "hot-pixels", 0.002, n, bits=12
        ).picture
        for n in range(3)
    ]
    timing = Timing(line, 45 * line + 280, front_porch=4 * line + 88)
    watched = [f"vid_out_{name}" for name in (*SYNCS, "data")] + ["overflow"]
    waves, seen = bench.through_video(frames, timing, watched)
    wanted = from_reset(frames, stages=1, bayer=True, bits=12)
    assert_array_equal(frames_out(seen), wanted)
    assert_delayed_raster(bench, waves, seen, line, 1125 * line)
    assert not seen["overflow"].any() and (wanted[2] != frames[2]).any()


@pytest.mark.parametrize("name", ["free-running", "video to AXI"])
def test_a_broken_frame_costs_an_axi_output_nothing(name):
    for seed, gap in enumerate((1, 2, 9, 70)):
        bench = Bench(CAMERAS[name], seed=seed, m_axis_tready=1)
        beats = bench.size[1] // bench.lanes
        timing = Timing(beats + gap, bench.least_blanking(beats, "After a broken frame"))
        sent, wanted = bench.among_good_ones()
        waves = raster([*sent, [np.zeros(0)]], timing)
        seen = bench.pins.run(waves if name == "video to AXI" else as_axi(waves))
        assert_good_ones(axi_frames(seen), wanted)
        assert seen["overflow"][-1] and (name == "video to AXI" or seen["s_axis_tready"][1:].all())


@pytest.mark.parametrize("name", ["free-running", "plain"])
@pytest.mark.parametrize("missing", [0, 1])
def test_the_least_blanking_is_exact(name, missing):
    bench = Bench(CAMERAS.get(name, narrow("median")), m_axis_tready=1)
    beats, pictures = bench.size[1] // bench.lanes, bench.pictures(3)
    timing = Timing(beats + 1, bench.least_blanking(beats) - missing)
    waves = as_axi(raster([*map(bench.beats, pictures), [np.zeros(0)]], timing))
    seen = bench.pins.run(
        {n: np.pad(w, (0, 9)) for n, w in waves.items() if n in bench.pins.inputs}
    )
    refused = (waves["s_axis_tvalid"] > seen["s_axis_tready"][:-9]).any()
    assert seen.get("overflow", [refused])[-1] == missing
    if not missing:
        assert_good_ones(axi_frames(seen), [bench.beats(bench.cleaned(each)) for each in pictures])


def test_a_sink_that_stalls_too_long_loses_whole_lines_and_raises_overflow():
    bench = Bench(CAMERAS["free-running"])
    pictures = bench.pictures(2)
    waves = as_axi(raster([*map(bench.beats, pictures), [np.zeros(0)]], Timing(30, 400)))
    stalled = (np.arange(len(waves["s_axis_tvalid"])) - 500) // 250 == 0
    seen = bench.pins.run(waves | {"m_axis_tready": ~stalled})
    seen["m_axis_tvalid"] &= ~stalled
    torn, whole = axi_frames(seen)
    assert seen["overflow"][-1] and not seen["overflow"][500] and len(torn) < 20
    assert_array_equal(whole, bench.beats(bench.cleaned(pictures[1])))


def line_scan_waves(lines):
    last = np.concatenate([np.arange(len(line)) == len(line) - 1 for line in lines])
    ports = {"tdata": np.concatenate(lines), "tlast": last, "tvalid": np.ones(len(last))}
    return {f"s_axis_{name}": wave for name, wave in ports.items()}


def test_a_line_scan_flows_without_end_or_pause():
    bench = Bench(CAMERAS["line scan"], (0, 16), m_axis_tready=1)
    bench.pins.run({"s_axis_tvalid": [0, 0]})
    # More lines than any counter of a frame's rows holds, after the tail of one.
    picture = np.tile(bench.pictures(1, (997, 16))[0], (67, 1))
    waves = line_scan_waves([picture[0, :5], *picture])
    waves["s_axis_tuser"] = np.arange(len(waves["s_axis_tlast"])) % (16 * 100) == 5 + 16 * 7
    seen = bench.pins.run(waves)
    (lines,) = axi_frames(seen)
    assert len(lines) > len(picture) - 9 and not seen["overflow"].any()
    assert_array_equal(lines[:-1], bench.cleaned(picture)[: len(lines) - 1])


def test_a_line_scan_takes_new_options_and_widths_and_gets_over_a_short_line():
    bench = Bench(CAMERAS["line scan"], (0, 16), m_axis_tready=1)
    bench.pins.run({"s_axis_tvalid": [0, 0]})
    for width, threshold, cut in (
        (16, 40, 16),
        (16, 300, 16),
        (40, 40, 40),
        (40, 40, 3),
        (99, 0, 9),
        (24, 9, 24),
    ):
        picture = bench.pictures(1, (60, width))[0]
        bench.pins.set(frame_width=width, threshold=threshold)
        seen = bench.pins.run(line_scan_waves([picture[0, :cut], *picture[1:]]))
        if width <= 64:
            found = seen["m_axis_tdata"][seen["m_axis_tvalid"] > 0].astype("u1").tobytes()
            wanted = unspeck.clean(picture, "road", max_window=3, threshold=threshold)
            assert wanted[20:50].tobytes() in found


def mipi_bytes(picture, bits, lanes):
    """As the CSI-2 specification lays them out, padded to whole beats."""
    low_bits = bits - 8
    groups = picture.reshape(len(picture), -1, 8 // low_bits).astype(int)
    lows = ((groups & (1 << low_bits) - 1) << np.arange(0, 8, low_bits)).sum(2)
    lines = np.dstack([groups >> low_bits, lows]).reshape(len(picture), -1)
    return np.pad(lines, ((0, 0), (0, -lines.shape[1] % lanes)), constant_values=0xEE)


@pytest.mark.parametrize(
    ("bits", "lanes"),
    [
        (10, 2),
        pytest.param(12, 4, marks=pytest.mark.slow),
        *(
            pytest.param(*each, marks=pytest.mark.sweep)
            for each in ((10, 1), (10, 4), (12, 1), (12, 2))
        ),
    ],
)
def test_packed_bytes_and_a_crop(bits, lanes):
    options = {"bits": bits, "packing": f"raw{bits}", "pixels_per_clock": lanes, "bayer": True}
    config = narrow("median", **options, crop=True, free_running=True)
    assert lint(Design.exported(config)) == ""
    for seed, (left, top, right) in enumerate([(0, 0, 0), (9, 3, 4), (4, 6, 12)]):
        bench = Bench(config, (18, 32), seed, m_axis_tready=1, crop_left=left, crop_top=top)
        left, top = left - left % max(lanes, 2), top - top % 2  # the colour order stays
        pictures = bench.pictures(3, (top + 18 + seed, left + 32 + right))
        whole = [bench.beats(mipi_bytes(each, bits, lanes), bits=8) for each in pictures]
        sent = [whole[0], [*whole[1][:9], whole[1][9][:7]], whole[2], [np.zeros(0)]]
        timing = Timing(
            whole[0].shape[1] + 1, bench.least_blanking(32 // lanes, "After a broken frame") + 8
        )
        waves = as_axi(raster(sent, timing))
        seen = bench.pins.run({name: np.pad(wave, (0, 50)) for name, wave in waves.items()})
        wanted = [bench.beats(bench.cleaned(p[top : top + 18, left : left + 32])) for p in pictures]
        assert_good_ones(axi_frames(seen), [wanted[0], None, wanted[2]])
        assert not seen["overflow"].any()


def test_a_crop_on_video_narrows_de_and_keeps_the_syncs():
    bench = Bench(
        narrow("median", bayer=True, crop=True, interface="video"),
        (16, 32),
        crop_left=5,
        crop_top=2,
    )
    pictures, timing = bench.pictures(3, (21, 44)), Timing(50, bench.least_blanking(50))
    waves, seen = bench.through_video(pictures, timing)
    assert_array_equal(frames_out(seen), [bench.cleaned(p[2:18, 4:36]) for p in pictures])
    inside = np.zeros((21, 44), int)
    inside[2:18, 4:36] = 1
    waves["vid_in_de"] = np.pad(
        raster([inside] * 3 + [[np.zeros(1)]], timing)["vid_in_data"][:-1], (0, SPARE)
    )
    assert_delayed_raster(bench, waves, seen, 50, timing.blanking + 21 * 50)
    assert not seen["overflow"].any() and not seen["stream_error"].any()


def on_two_clocks(pins, waves, ratio):
    """`aclk` runs `ratio` times as fast as the input's clock. Returns the outputs at its edges."""
    cycles = len(waves["vid_in_de"])
    own = np.arange(2 * cycles) / 2 + 0.123
    core = np.arange(int(2 * cycles * ratio)) / 2 / ratio
    times = np.sort(np.r_[own, core])
    half, core_half = (np.searchsorted(each, times, "right") - 1 for each in (own, core))
    given = {name: wave[half.clip(0) // 2] for name, wave in waves.items()}
    seen = pins.run(given | {"vid_in_clk": half.clip(0) % 2, "aclk": core_half % 2}, clocked=False)
    before_edge = np.flatnonzero(np.diff(core_half % 2) > 0)
    return {name: wave[before_edge] for name, wave in seen.items()}


@pytest.mark.parametrize("ratio", [1.0007, 1.37, 3.141, 0.83, 0.3])
def test_an_input_clock_of_its_own(ratio):
    bench = Bench(CAMERAS["two clocks"], m_axis_tready=1)
    pictures = bench.pictures(3)
    sent = [pictures[0], pictures[1][:-1], pictures[2], [np.zeros(0)]]
    seen = on_two_clocks(bench.pins, raster(sent, Timing(64, 400)), ratio)
    # A slower core keeps up if the blanking makes up for it.
    assert seen["overflow"][-1] == (ratio < 48 / 64)
    if ratio > 48 / 64:
        assert_good_ones(
            axi_frames(seen), [bench.cleaned(pictures[0]), None, bench.cleaned(pictures[2])]
        )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("iverilog"), reason="needs Icarus Verilog")
def test_no_x_leaves_a_video_core_in_a_simulator_of_four_states(tmp_path):
    config = narrow("sensor", stages=1, bayer=True, bits=12, adapt=True, interface="video")
    bench = Bench(config, (16, 64))
    frames = [shot(1000, n, shape=(16, 64))[1] for n in range(3)]
    waves, seen = bench.through_video(frames, Timing(70, bench.least_blanking(70)))
    words = sum(wave << place for place, wave in enumerate(waves.values()))
    (tmp_path / "in.hex").write_text("\n".join(f"{word:x}" for word in words))
    values = {"frame_width": 64, "frame_height": 16, **config.port_values}
    ties = ", ".join(f".{name}({value})" for name, value in values.items())
    (tmp_path / "core.v").write_text(bench.verilog)
    (tmp_path / "bench.v").write_text(f"""
        module bench;
          reg clock = 0, running = 0; reg [14:0] words [0:{len(words) - 1}], now = 0; integer n;
          wire [11:0] data; wire de, lost;
          unspeck_sensor core(.aclk(clock), .aresetn(running), .vid_in_vsync(now[0]),
            .vid_in_hsync(now[1]), .vid_in_de(now[2]), .vid_in_data(now[14:3]), .vid_out_de(de),
            .vid_out_data(data), .overflow(lost), {ties});
          initial begin
            $readmemh("in.hex", words);
            #1 clock = 1; #1 clock = 0; running = 1;
            for (n = 0; n < {len(words)}; n = n + 1) begin
              now = words[n]; #1 $display("%d", {{lost, de, data}}); clock = 1; #1 clock = 0;
            end
          end
        endmodule""")
    subprocess.run(["iverilog", "bench.v", "core.v"], cwd=tmp_path, check=True, capture_output=True)
    printed = subprocess.check_output(["vvp", "-n", "a.out"], cwd=tmp_path, text=True).split()
    assert printed == list(map(str, seen["vid_out_de"] << 12 | seen["vid_out_data"]))


@pytest.mark.slow
@pytest.mark.parametrize("name", CAMERAS)
def test_lint(name):
    assert lint(Design.exported(CAMERAS[name])) == ""


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("film", {"interface": "video"}, "other frames"),
        ("median", {"interface": "hdmi"}, "axi, video"),
        ("median", {"interface": "video", "line_scan": True}, "video-to-axi"),
        ("median", {"interface": "video", "active_low": "href"}, "vsync, hsync, de"),
        ("median", {"active_low": "de"}, "no syncs"),
        ("median", {"packing": "raw10"}, "bits 10"),
        ("median", {"corrections": 64}, "add axi_lite"),
        ("median", {"corrections": 100, "axi_lite": True}, "power of two"),
        ("sensor", {"line_scan": True, "adapt": True}, "leave out adapt"),
        ("impulse", {"line_scan": True}, "give strength"),
    ],
)
def test_what_cannot_be_built_is_refused(name, options, cause):
    with pytest.raises(unspeck.InputError, match=cause):
        Design.exported(narrow(name, **options))


def test_the_rest_of_a_line_that_lost_a_beat_never_reaches_the_core():
    gate, passed = Gate(layout := source_layout(8)), []

    async def bench(context):
        for column in range(16):
            beat = {"data": column, "last": column % 8 == 7}
            context.set(gate.i.valid, 1)
            context.set(gate.i.payload, layout.const(beat))
            context.set(gate.o.ready, column != 3)
            if context.get(gate.o.valid & gate.o.ready):
                passed.append(context.get(gate.o.payload.data))
            await context.tick()

    simulator = Simulator(gate)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert passed == [0, 1, *range(8, 15)]


def test_an_end_of_frame_waits_for_the_beats_that_a_stall_holds_up():
    bench = Bench(CAMERAS["free-running"])
    picture, tried = bench.pictures(1)[0], 0
    waves = as_axi(raster([bench.beats(picture), [np.zeros(0)]], Timing(60, 600, front_porch=0)))
    last, cycles = (
        np.flatnonzero(waves["s_axis_tvalid"])[-1],
        np.arange(len(waves["s_axis_tvalid"])),
    )
    waves["end_of_frame"] = cycles == last
    for start in range(last - 150, last + 6):
        bench.pins.reset()
        stalled = (cycles >= start) & (cycles < last + 30)
        seen = bench.pins.run(waves | {"m_axis_tready": ~stalled})
        seen["m_axis_tvalid"] &= ~stalled
        if not seen["overflow"][-1]:
            assert_good_ones(axi_frames(seen), [bench.beats(bench.cleaned(picture))])
            tried += 1
    assert tried > 6


def test_results_that_have_missed_their_raster_are_dropped():
    retimer = Retimer(layout := source_layout(8), lines=1)

    async def bench(context):
        context.set(retimer.i.valid, 1)
        context.set(retimer.i.payload, layout.const({"first": 1}))
        await context.tick()
        assert context.get(retimer.i.ready)
        context.set(retimer.starts_frame, 1)
        await context.tick()
        context.set(retimer.starts_frame, 0)
        await context.tick().repeat(2)
        assert not context.get(retimer.i.ready)

    simulator = Simulator(retimer)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
