import io
import subprocess
import sys
import tracemalloc
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from small_files import decoded_planes, median_of, noise, scene, write_y4m

from unspeck import VideoCleaner
from unspeck.model.registry import STILL_FILTERS

TIMES = [0, 40, 80, 200, 240, 400, 440, 480]  # milliseconds, with gaps


def frames_of(chroma, bits=8, count=2, shape=(10, 12), alpha=False):
    shapes = [shape] + [chroma] * (2 if chroma else 0) + [shape] * alpha
    dtype = np.uint8 if bits == 8 else "<u2"
    return [
        [noise(each, dtype, 2**bits - 1, seed=4 * n + i) for i, each in enumerate(shapes)]
        for n in range(count)
    ]


def write_container(path, codec, pixel_format, audio=None, times=TIMES, **settings):
    with av.open(path, "w") as file:
        file.metadata["title"] = "Bobine n°1"
        video = file.add_stream(codec, 25, width=64, height=48, time_base=Fraction(1, 1000))
        video.pix_fmt = pixel_format
        for name, value in settings.items():
            setattr(video.codec_context, name, value)
        if path.endswith(".mp4"):
            video.set_display_rotation(90)
        if audio:
            sound = file.add_stream(audio, 48000, layout="mono")
            sound.metadata["language"] = "fra"
            wave = av.AudioFrame.from_ndarray(noise((1, 24000), np.int16), "s16", "mono")
            wave.sample_rate, wave.pts = 48000, 0
            file.mux([*sound.encode(wave), *sound.encode()])
        for number, time in enumerate(times):
            colours = np.dstack([np.roll(scene(48, 64), number + shift) for shift in (0, 9, 30)])
            colours[5 + number % 30, 9] = 255
            frame = av.VideoFrame.from_ndarray(colours)
            frame.pts, frame.duration, frame.time_base = time, 40, Fraction(1, 1000)
            file.mux(video.encode(frame))
        file.mux(video.encode())


def timing_and_sound(path):
    with av.open(path) as file:
        times = [frame.pts * frame.time_base for frame in file.decode(video=0)]
    with av.open(path) as file:
        packets = [p for p in file.demux() if p.stream.type == "audio" and p.size]
        return times, [(p.pts * p.time_base, bytes(p), p.stream.language) for p in packets]


@pytest.mark.parametrize(
    ("tags", "frames"),
    [
        ("F30000:1001 Ip A16:15 C420mpeg2 XCOLORRANGE=LIMITED", frames_of((5, 6))),
        ("F25:1", frames_of((5, 6), shape=(9, 11))),
        ("F25:1 C411", frames_of((10, 3))),
        ("F25:1 C422p10 XCOLORRANGE=FULL", frames_of((10, 6), 10)),
        ("F25:1 XYSCSS=420P12", frames_of((5, 6), 12)),
        ("F25:1 C444p16", frames_of((10, 12), 16)),
        ("F25:1 C444alpha", frames_of((10, 12), alpha=True)),
        ("F25:1 Cmono", frames_of(None)),
        ("F25:1 Cmono12", frames_of(None, 12)),
    ],
)
def test_y4m_keeps_its_header_and_alpha(command, tags, frames):
    write_y4m("in.y4m", tags, frames)
    command.median("in.y4m", "out.y4m")
    expected = [[*map(median_of, planes[:3]), *planes[3:]] for planes in frames]
    write_y4m("expected.y4m", tags, expected)
    assert Path("out.y4m").read_bytes() == Path("expected.y4m").read_bytes()
    np.testing.assert_equal(decoded_planes("out.y4m"), expected)


def test_interlaced_video_is_filtered_by_field(command):
    frames = frames_of(None, count=1)
    write_y4m("in.y4m", "F25:1 It Cmono", frames)
    command.median("in.y4m", "out.y4m")
    for field in (0, 1):
        result = decoded_planes("out.y4m")[0][0][field::2]
        assert_array_equal(result, median_of(frames[0][0][field::2]))


@pytest.mark.parametrize("name", STILL_FILTERS)
def test_each_plane_is_a_stream_of_its_own_at_the_files_depth(command, name):
    frames = frames_of((5, 6), 10, count=3)
    write_y4m("in.y4m", "F25:1 C420p10", frames)
    command.clean("in.y4m", "out.y4m", "--filter", name, "--mask-out", "mask.y4m")
    cleaners = [VideoCleaner(name, bits=10) for _ in range(3)]
    for planes, results, (mask,) in zip(frames, *map(decoded_planes, ("out.y4m", "mask.y4m"))):
        luma, *chroma = expected = [each.restore(plane) for each, plane in zip(cleaners, planes)]
        np.testing.assert_equal(results, [each.picture for each in expected])
        flags = luma.flags | np.kron(chroma[0].flags | chroma[1].flags, np.ones((2, 2), bool))
        assert_array_equal(mask, flags * 255)


def test_a_pipe_gets_each_frame_before_the_next_is_sent(command):
    write_y4m("in.y4m", "F25:1 Cmono", frames_of(None))
    command.median("in.y4m", "out.y4m")
    source, expected = Path("in.y4m").read_bytes(), Path("out.y4m").read_bytes()
    words = "-m unspeck clean - - --filter median --border replicate".split()  # noqa: SIM905
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, *words], **pipes) as process:
        second = source.rindex(b"FRAME\n")
        process.stdin.write(source[:second])
        process.stdin.flush()
        assert process.stdout.read(second) == expected[:second]
        process.stdout.close()  # as `head` would
        process.stdin.write(source[second:])
        process.stdin.close()
        assert process.stderr.read() == b"unspeck: standard output: Broken pipe\n"
    assert process.returncode == 1


def test_something_else_on_standard_input(command, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"\x89PNG\r\n")))
    assert "-f yuv4mpegpipe" in command.refuses("clean", "-", "out.y4m", "--filter", "median")


def test_frames_are_let_go(command):
    def peak(count):
        write_y4m("in.y4m", "F25:1 Cmono", [[scene(96, 96)]] * count)
        tracemalloc.start()
        command.median("in.y4m", "out.y4m")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(100) < peak(10) + 20 * 96 * 96


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "audio"),
    [
        ("in.mkv", "ffv1", "yuv422p10le", "flac"),
        ("in.mkv", "ffv1", "gray16le", None),
        ("in.mkv", "ffv1", "gbrp12le", None),
        ("in.nut", "ffv1", "yuva420p", "pcm_s16le"),
    ],
)
def test_a_lossless_container_is_exact(command, name, codec, pixel_format, audio):
    write_container(name, codec, pixel_format, audio)
    output = name.replace("in", "out")
    command.median(name, output)
    assert (timing_and_sound(output), command.err) == (timing_and_sound(name), "")
    expected = [[*map(median_of, planes[:3]), *planes[3:]] for planes in decoded_planes(name)]
    np.testing.assert_equal(decoded_planes(output), expected)


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format"),
    [("in.mov", "png", "rgb24"), ("in.mkv", "ffv1", "bgra"), ("in.avi", "rawvideo", "bgr24")],
)
def test_packed_rgb_is_exact(command, name, codec, pixel_format):
    write_container(name, codec, pixel_format)
    command.median(name, "out" + name[2:])
    with av.open(name) as old, av.open("out" + name[2:]) as new:
        for before, after in zip(old.decode(), new.decode(), strict=True):
            assert after.format.name == before.format.name
            assert_array_equal(after.to_ndarray(), median_of(before.to_ndarray()))


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format", "audio"),
    [
        ("in.mp4", "libx264", "yuv420p", "aac"),
        ("in.mp4", "libx264", "yuv444p10le", None),
        ("in.webm", "libvpx-vp9", "yuv420p", "libopus"),
        ("in.ts", "libx264", "yuv420p", "aac"),
        ("in.mov", "mjpeg", "yuvj422p", "pcm_s16le"),
        ("in.mov", "prores_ks", "yuv422p10le", None),
    ],
)
def test_a_lossy_container_keeps_timing_sound_and_tags(command, name, codec, pixel_format, audio):
    tags = {"colorspace": 1, "color_primaries": 1, "sample_aspect_ratio": Fraction(4, 3)}
    write_container(name, codec, pixel_format, audio, **tags)
    output = name.replace("in", "out")
    command.median(name, output)
    assert "lossy" in command.err and command.err.count("\n") == 1
    assert timing_and_sound(output) == timing_and_sound(name)

    def facts(path):
        with av.open(path) as file:
            frame, stream = next(file.decode(video=0)), file.streams.video[0]
            colour = frame.format.name, frame.color_range, frame.colorspace, frame.color_primaries
            shape = frame.rotation, stream.sample_aspect_ratio
            return stream.name, colour, shape, file.duration, file.metadata.get("title")

    assert facts(output) == facts(name)
    for before, after in zip(decoded_planes(name), decoded_planes(output), strict=True):
        top = 255 if before[0].dtype == np.uint8 else 1023
        assert np.abs(after[0].astype(int) - median_of(before[0])).mean() < top / 128


@pytest.mark.parametrize(
    ("aspect", "middle"), [("0:0", "a.mkv"), ("16:15", "a.mp4 --codec-option qp=0")]
)
def test_y4m_to_a_container_and_back(command, aspect, middle):
    tags = f"F30000:1001 Ib A{aspect} C420p10 XCOLORRANGE=FULL"
    write_y4m("in.y4m", tags, frames_of((16, 16), 10, 8, (32, 32)))
    command.clean("in.y4m", *middle.split(), "--filter", "none")
    assert command.err == ""
    command.clean(middle.split()[0], "out.y4m", "--filter", "none")
    assert Path("out.y4m").read_bytes() == Path("in.y4m").read_bytes()


@pytest.mark.parametrize("output", ["out.avi", "out.mp4"])
def test_reordered_frames_in_avi_come_out_in_step(command, output):
    with av.open("in.avi", "w") as file:
        video = file.add_stream("libx264", 25, {"bf": "2", "b_strategy": "0"}, width=64, height=48)
        for number in range(12):
            frame = av.VideoFrame.from_ndarray(scene(48, 64) + 3 * number, "gray")
            file.mux(video.encode(frame))
        file.mux(video.encode())
    command.median("in.avi", output)
    brightness = [planes[0].mean() for planes in decoded_planes(output)]
    assert len(brightness) == 12 and brightness == sorted(brightness)
    if output == "out.mp4":
        assert set(np.diff(timing_and_sound(output)[0])) == {Fraction(1, 25)}


def test_a_pixel_aspect_that_a_named_codec_loses_is_named(command):
    write_y4m("in.y4m", "F25:1 A16:15 Cmono", frames_of(None))
    command.median("in.y4m", "out.mkv", "--codec", "ffv1")
    assert "pixel aspect of 16/15" in command.err


def test_sound_that_y4m_cannot_hold_is_named(command):
    write_container("in.mkv", "ffv1", "yuv420p", "flac")
    command.median("in.mkv", "out.y4m")
    assert "audio" in command.err and command.err.count("\n") == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("out.ts", "flac audio"),
        ("out.webm", "yuv420p10le"),
        ("out.mkv --codec nothing", "no encoder"),
        ("out.mkv --codec mpeg4", "yuv420p10le"),
        ("out.mkv --codec-option nothing=1", "no option nothing"),
        ("out.mkv --codec libx264 --codec-option crf=fine", "codec's options"),
        ("out.y4m --codec ffv1", "uncompressed"),
        ("out.png", "cannot write video"),
        ("out.mkv --max-pixels 100", "--max-pixels"),
    ],
)
def test_video_that_cannot_be_written(command, words, cause):
    write_container("in.mkv", "ffv1", "yuv420p10le", "flac")
    assert cause in command.refuses("clean", "in.mkv", *words.split(), "--filter", "median")


@pytest.mark.parametrize(
    ("name", "codec"), [("in.mkv", "ffv1"), ("in.mp4", "libx264"), ("in.avi", "ffv1")]
)
def test_a_container_that_is_cut_short(command, name, codec):
    write_container(name, codec, "yuv420p", times=range(0, 1200, 40))
    Path(name).write_bytes(Path(name).read_bytes()[: Path(name).stat().st_size * 2 // 3])
    assert "cut short" in command.refuses("clean", name, "out.mkv", "--filter", "median")


def test_without_pyav_the_cure_is_named(command, monkeypatch):
    write_container("in.mkv", "ffv1", "gray")
    monkeypatch.setitem(sys.modules, "av", None)
    assert "video extra" in command.refuses("clean", "in.mkv", "out.y4m", "--filter", "median")
