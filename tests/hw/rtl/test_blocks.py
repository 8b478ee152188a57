import numpy as np
import pytest
from amaranth_sim import stream_through, through_kernel, through_window

from unspeck.hw.rtl import blocks
from unspeck.hw.rtl.config import VideoFormat
from unspeck.model.operators.windows import grow_median, window


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_line_buffer_gives_the_lines_above(random):
    wide, flags = random.integers(0, 4096, (6, 5)), random.integers(0, 2, (6, 5))
    dut = blocks.LineBuffer({"wide": (12, 3), "flag": (1, 1)}, max_length=5)
    beats = [
        {"fields": {"wide": int(wide[at]), "flag": int(flags[at])}, "last": at[1] == 4}
        for at in np.ndindex(6, 5)
    ]
    for (y, x), out in list(zip(np.ndindex(6, 5), stream_through(dut, beats)))[15:]:
        assert list(out.fields.wide) == [wide[y - n, x] for n in range(4)]
        assert list(out.fields.flag) == [flags[y, x], flags[y - 1, x]]
        assert out.last == (x == 4)


@pytest.mark.parametrize("border", ["reflect", "replicate"])
@pytest.mark.parametrize(("size", "lanes"), [(3, 1), (5, 4), (7, 2)])
def test_window_equals_numpy_padding(random, size, lanes, border):
    plane = random.integers(0, 1024, (8, 16))
    format = VideoFormat(bits=10, max_width=16, border=border, pixels_per_clock=lanes)
    taps = through_window(blocks.Window(size=size, format=format), lanes, samples=plane)
    assert np.array_equal(taps, window(plane, size, border))


def test_bayer_window_keeps_to_one_phase_in_an_odd_frame(random):
    plane = random.integers(0, 256, (7, 17))
    dut = blocks.Window(size=5, format=VideoFormat(max_width=17, bayer=True))
    taps = through_window(dut, samples=plane)
    for y, x in np.ndindex(2, 2):
        assert np.array_equal(taps[:, y::2, x::2], window(plane[y::2, x::2], 5, "reflect"))


@pytest.mark.parametrize("bits", [2, 8, 16])
def test_sorting_network(random, bits):
    windows = random.integers(0, 1 << bits, (60, 9))
    assert np.array_equal(
        through_kernel(blocks.SortingNetwork(bits=bits), windows), np.sort(windows)
    )
    median = through_kernel(blocks.SortingNetwork(bits=bits, ranks=[4]), windows)
    assert np.array_equal(median[:, 0], np.median(windows, axis=1))


def test_road_sum_of_the_papers_example_and_the_largest():
    windows = [[225, 99, 167, 163, 139, 157, 109, 151, 159], [0] * 4 + [255] + [0] * 4]
    assert through_kernel(blocks.RoadSum(), windows).tolist() == [[74], [1020]]


def test_road_sum(random):
    windows = random.integers(0, 4096, (60, 9))
    expected = np.sort(abs(windows - windows[:, 4:5]))[:, :5].sum(axis=1)
    assert np.array_equal(through_kernel(blocks.RoadSum(bits=12), windows)[:, 0], expected)


def test_threshold_is_inclusive():
    flags = through_kernel(blocks.ThresholdComparator(), [[0], [39], [40], [1023]], threshold=40)
    assert flags[:, 0].tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("needed", [{3: 1}, {3: 3, 5: 1}, {3: 3, 5: 7, 7: 13}], ids=str)
def test_unflagged_median(random, needed):
    plane = random.integers(0, 256, (8, 16)).astype(np.uint8)
    flags = random.random(plane.shape) < np.linspace(0.4, 1.1, 16)
    dut = blocks.UnflaggedMedian(needed=needed, format=VideoFormat(max_width=16))
    expected, unserved = grow_median(plane, flags, needed, "reflect")
    assert 0 < unserved.sum() < flags.sum()
    assert np.array_equal(through_window(dut, samples=plane, flags=flags)[0], expected)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: blocks.Window(size=4, format=VideoFormat()), "must be odd"),
        (lambda: blocks.Window(size=17, format=VideoFormat()), "radius is 0 to 7"),
        (lambda: blocks.SortingNetwork(ranks=[9]), "are 0 to 8"),
        (lambda: blocks.LineBuffer({"a": (8, 0)}, max_length=9), "one line"),
        (lambda: blocks.LineBuffer({"a": (8, 1)}, max_length=2), "at least 3 beats"),
        (lambda: blocks.UnflaggedMedian(needed={5: 1}, format=VideoFormat()), "3, 5 and 7"),
    ],
)
def test_impossible_blocks_say_why(make, reason):
    with pytest.raises(ValueError, match=reason):
        make()
