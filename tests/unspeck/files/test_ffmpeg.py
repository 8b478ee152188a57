"""Files as FFmpeg's own program writes them, with each output read back by it."""

import json
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs FFmpeg")
PICTURE = "-f lavfi -i testsrc2=s={}:r=25:d={}"
#: The first frames stay, so the writer has to go back for them.
CHANGE = "--filter", "fill", "--extremes", "keep", "--mask", "bad.csv", "--leave", "0-1"
X265 = "libx265 -x265-params log-level=0"

LOSSLESS = [
    "mkv libx264 -qp 0",
    "mp4 libx264 -qp 0 -pix_fmt yuv422p10le -c:a aac",
    f"mp4 {X265}:lossless=1",
    "webm libvpx-vp9 -lossless 1 -c:a libopus",
    "mov jpeg2000 -pred 1",
    f"mkv {X265}:lossless=1",
    "mkv libvpx-vp9 -lossless 1",
    "mkv libaom-av1 -cpu-used 8 -aom-params lossless=1",
    "mp4 libaom-av1 -cpu-used 8 -aom-params lossless=1",
    "mkv libx264rgb -qp 0",
    "mkv ffv1 -level 3 -pix_fmt yuv422p10le -c:a flac",
    "mkv ffv1 -pix_fmt gray16le",
    "mkv jpegls -pix_fmt rgb24",
    "m4v libx264 -qp 0",
    "ts libx264 -qp 0",
    "mxf jpeg2000 -pred 1 -pix_fmt yuv422p -c:a pcm_s16le",
    "mov png",
    "mov qtrle",
    "mov v210",
    "mov rawvideo -pix_fmt uyvy422",
    "avi huffyuv -c:a pcm_s16le",
    "avi utvideo",
    "avi ljpeg -strict -1 -pix_fmt yuvj420p",
    "avi rawvideo -pix_fmt yuyv422",
    "avi rawvideo -pix_fmt bgr24",
    "avi libx264 -qp 0",
    "nut ffv1 -c:a flac",
    "nut rawvideo -pix_fmt nv12",
]
LOSSY = [
    "mp4 libx264 -c:a aac",
    "mpg mpeg2video -bf 2 -aspect 16:9 -c:a ac3",
    "avi mjpeg -c:a pcm_s16le",
    f"mp4 {X265} -pix_fmt yuv420p10le",
    "mp4 libx264 -pix_fmt yuvj420p",
    "mp4 mpeg4",
    "mp4 libaom-av1 -cpu-used 8",
    "m4v libx264",
    "mkv libx264 -c:a aac",
    "mkv libvpx-vp9",
    "mov prores_ks -c:a pcm_s16le",
    "mov prores_ks -profile:v 4444 -pix_fmt yuv444p10le",
    "mov dnxhd -s 256x128 -profile:v dnxhr_hq -pix_fmt yuv422p",
    "mov jpeg2000",
    "mov dvvideo -s 720x576 -pix_fmt yuv420p",
    "avi mpeg4 -bf 2 -c:a libmp3lame",
    "avi libx264",
    "webm libvpx -c:a libvorbis",
    "webm libvpx-vp9 -c:a libopus",
    "nut mpeg4",
    "mxf mpeg2video -c:a pcm_s16le",
    "mxf dnxhd -s 256x128 -profile:v dnxhr_hq -pix_fmt yuv422p",
    "mpg mpeg1video -c:a mp2",
    "mpeg mpeg2video -flags +ildct -top 1 -c:a mp2",
    "mpg libx264",
    "ts mpeg2video -c:a mp2",
    "ts libx264 -c:a aac",
    f"ts {X265}",
    "mts libx264 -c:a ac3",
    "m2ts libx264 -c:a ac3",
]


def some_quick(kinds, count):
    return [*kinds[:count], *(pytest.param(k, marks=pytest.mark.sweep) for k in kinds[count:])]


def ffmpeg(line):
    done = subprocess.run(["ffmpeg", "-v", "error", "-y", *line.split()], capture_output=True)
    if b"Unknown encoder" in done.stderr:
        pytest.skip("this FFmpeg lacks the encoder")
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def made(kind, size="96x64", seconds=0.24):
    suffix, coding = kind.split(" ", 1)
    sound = f"-f lavfi -i sine=d={seconds}:r=48000" * ("-c:a" in coding)
    ffmpeg(f"{PICTURE.format(size, seconds)} {sound} -c:v {coding} in.{suffix}")
    Path("bad.csv").write_text("x,y\n" + "".join(f"{x},21\n" for x in range(8, 88, 4)))
    return f"in.{suffix}"


def probed(name):
    words = f"ffprobe -v error -show_streams -count_frames -of json {name}".split()
    return json.loads(subprocess.check_output(words))["streams"]


def samples(name, like=None):
    """A row for each frame, in the pixel format of the file `like`."""
    stream = probed(like or name)[0]
    layout, own = stream["pix_fmt"], probed(name)[0]["pix_fmt"]
    layout = own if layout.replace("yuvj", "yuv") == own.replace("yuvj", "yuv") else layout
    data = ffmpeg(f"-i {name} -map 0:v -vsync 0 -vf setpts=N/TB -pix_fmt {layout} -f rawvideo -")
    return np.frombuffer(data, "u1").reshape(int(stream["nb_read_frames"]), -1)


def assert_only_corrections(name, output):
    before = samples(name)
    changed = (before != samples(output, name)).sum(axis=1)
    assert not changed[:2].any() and changed[2:].any() and changed.max() <= 20 * 8
    assert_same_streams(name, output)


def assert_same_streams(name, output):
    (old, *old_sound), (new, *new_sound) = probed(name), probed(output)
    assert [s["codec_name"] for s in new_sound] == [s["codec_name"] for s in old_sound]
    for key, default in (("nb_read_frames", 0), ("sample_aspect_ratio", "1:1")):
        assert new.get(key, default) == old.get(key, default)
    assert new.get("color_range") == "pc" or not old["pix_fmt"].startswith("yuvj")


@pytest.mark.parametrize("kind", some_quick(LOSSLESS, 5))
def test_lossless_video_stays_lossless(command, kind):
    name = made(kind)
    command.clean(name, output := name.replace("in", "out", 1), *CHANGE)
    assert "lossy" not in command.err
    assert_only_corrections(name, output)


@pytest.mark.parametrize("kind", some_quick(LOSSY, 3))
def test_lossy_video_is_copied_or_kept_exact_unless_its_container_is_for_delivery(command, kind):
    name = made(kind)
    command.clean(name, same := name.replace("in", "out", 1), "--filter", "none")
    assert Path(same).read_bytes() == Path(name).read_bytes() and not command.err
    command.clean(name, "copy.mkv", "--filter", "none")
    assert_array_equal(samples("copy.mkv", name), samples(name))
    command.clean(name, "exact.mkv", *CHANGE)
    assert_only_corrections(name, "exact.mkv")
    command.clean(name, same, *CHANGE)
    assert_same_streams(name, same)
    if name.endswith((".mkv", ".avi", ".nut")) or "4444" in kind:
        assert_only_corrections(name, same)
    else:
        assert "is lossy" in command.err
        assert np.median(np.abs(samples(same, name).astype(int) - samples(name))) <= 2


@pytest.mark.parametrize("suffix", some_quick(["mkv", "avi", "mov", "nut", "ts", "mpg", "mxf"], 2))
def test_a_stream_with_nothing_to_correct_keeps_its_samples_in_another_container(command, suffix):
    name = made("mp4 libx264")
    command.clean(name, f"out.{suffix}", "--filter", "none")
    if suffix not in ("mxf", "mpg"):
        assert_array_equal(samples(f"out.{suffix}", name), samples(name))
    assert (probed(f"out.{suffix}")[0]["codec_name"] == "h264") == (suffix not in ("avi", "mpg"))


def test_only_a_named_codec_may_replace_the_only_copy_with_a_lossy_one(command):
    name = made("mp4 libx264")
    assert "without loss" in command.refuses("clean", name, name, *CHANGE)
    command.clean(name, name, *CHANGE, "--codec", "libx264")
    command.clean(name, "out.mkv", *CHANGE, "--codec", "libx264")
    assert "is lossy" in command.err


HOLED = [
    "mkv ffv1 -c:a flac",
    "avi ffv1",
    "mkv ffv1 -write_crc32 0",
    "nut ffv1 -level 3",
    "mov prores_ks",
    "mp4 libx264 -qp 0",
    "ts mpeg2video -q:v 1",
    "mpg mpeg2video -q:v 1",
    "mxf mpeg2video -q:v 1",
]


@pytest.mark.parametrize("kind", some_quick(HOLED, 2))
def test_a_hole_is_refused_and_a_salvage_is_recorded(command, kind):
    data = bytearray(Path(name := made(kind, seconds=2)).read_bytes())
    data[len(data) // 2 : len(data) // 2 + 8192] = bytes(8192)
    Path(name).write_bytes(data)
    assert "--salvage" in command.refuses("clean", name, "out.mkv", "--filter", "none")
    command.clean(name, "out.mkv", "--filter", "none", "--salvage")
    assert "salvaged" in command.err and b"unspeck salvaged" in Path("out.mkv").read_bytes()
    assert 25 <= len(samples("out.mkv")) <= 50


def test_a_y4m_that_is_cut_short_is_salvaged_and_a_sound_one_has_no_record(command):
    data = Path(name := made("y4m wrapped_avframe")).read_bytes()
    command.clean(name, "out.y4m", "--filter", "none", "--salvage")
    assert Path("out.y4m").read_bytes() == data
    Path(name).write_bytes(data[:-9])
    command.clean(name, "out.y4m", "--filter", "none", "--salvage")
    assert len(samples("out.y4m")) == 5 and b" XSALVAGED\n" in Path("out.y4m").read_bytes()
    assert "cannot record" in command.refuses("clean", name, "out.ts", "--salvage")


def test_a_recording_that_starts_between_key_frames_is_not_damaged(command):
    data = Path(name := made("ts libx264 -g 10", seconds=2)).read_bytes()
    Path(name).write_bytes(data[188 * 25 :])
    command.clean(name, "out.mkv", *CHANGE)
    assert "before the first key frame" in command.err and len(samples("out.mkv")) in (30, 40)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["mkv", "avi"])
def test_a_full_disk_is_one_line(command, suffix):
    name = made("y4m wrapped_avframe", "256x256", 2)
    done = subprocess.run(
        [sys.executable, "-m", "unspeck", "clean", name, f"out.{suffix}", "--filter", "none"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40960, 40960)),
    )
    assert (done.returncode, done.stderr) == (1, f"unspeck: out.{suffix}: File too large\n")


STILLS = [
    "tif tiff -pix_fmt yuv420p",
    "tif tiff -pix_fmt yuv422p -compression_algo lzw -s 95x63",
    "tif tiff -pix_fmt yuv420p -compression_algo deflate -s 95x64",
    "tif tiff -pix_fmt yuv420p -compression_algo raw",
    *(f"tif tiff -pix_fmt {each}" for each in ("yuv444p", "yuv440p", "yuv411p", "yuv410p")),
    *(f"tif tiff -pix_fmt {each}" for each in ("rgb24", "rgb48le", "rgba", "gray16le", "ya8")),
    *(f"png png -pix_fmt {each}" for each in ("rgb24", "rgba64be", "gray")),
    *(f"dpx dpx -pix_fmt {each}" for each in ("rgb24", "gbrp10le", "gbrp12le", "rgb48be")),
    "bmp bmp",
    "ppm ppm",
]


@pytest.mark.parametrize("kind", some_quick(STILLS, 2))
def test_stills_change_only_where_they_are_corrected(command, kind):
    name = made(f"{kind} -frames:v 1")
    command.clean(name, output := name.replace("in", "out", 1), *CHANGE[:-2])
    assert probed(output)[0]["pix_fmt"] == probed(name)[0]["pix_fmt"]
    assert 0 < (samples(name) != samples(output)).sum() <= 20 * 8


def test_a_ycbcr_tiff_becomes_rgb_in_another_format(command):
    name = made("tif tiff -pix_fmt yuv444p -frames:v 1")
    assert tifffile.TiffFile(name).pages.first.photometric == tifffile.PHOTOMETRIC.YCBCR
    command.clean(name, "out.png", "--filter", "none")
    assert np.abs(samples("out.png").astype(int) - samples(name, "out.png")).max() <= 3
