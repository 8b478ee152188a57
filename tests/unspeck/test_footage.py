"""`film` through the API and the command: reels, stacks, numbered stills and video."""

import gc
import subprocess
import sys
import tracemalloc
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest
import tifffile
from drawn_film import SHAPE, cleaned, dirty, disc, gain, grainy, reel, under
from numpy.testing import assert_array_equal
from PIL import Image
from small_files import decoded_planes, write_y4m

import unspeck
from unspeck.model.state import WholeFrame

CLEAN = reel(7, (1, 4))
DIRTY = dirty(CLEAN)
WANTED = cleaned(DIRTY)
AS_AUTO = {"strength": 13, "refine": True, "keep_movers": True, "mover_reach": 16}
BY_AUTO = cleaned(DIRTY, **AS_AUTO)


def test_each_frame_is_filtered_between_its_neighbours_and_the_ends_stay():
    film = unspeck.FILTERS["film"]
    kept, inner = film.initial_state(), []
    for a, b, c in zip(DIRTY, DIRTY[1:], DIRTY[2:]):
        result, kept = film.step(kept, film.settings(8, {}), WholeFrame(b, False, None, a, c))
        inner.append(result.picture)
    assert_array_equal(WANTED, [DIRTY[0], *inner, DIRTY[-1]])
    assert gain(CLEAN, DIRTY, WANTED) > 7


@pytest.mark.parametrize("filter", ["auto", "film", "none", "median", "median+film+road"])
@pytest.mark.parametrize("length", range(5))
def test_as_many_frames_come_out_as_went_in(filter, length):
    assert len(list(unspeck.clean_frames(DIRTY[:length], filter))) == length


def test_a_chain_runs_in_order():
    wanted = cleaned(cleaned(cleaned(DIRTY, "road"), "film"), "median")
    assert_array_equal(cleaned(DIRTY, "road+film+median"), wanted)


def test_the_frames_beside_a_change_of_size_stay():
    frames = [*DIRTY[:4], *DIRTY[3:, :50]]
    results = list(unspeck.clean_frames(frames, "film"))
    same = [np.array_equal(frame, result) for frame, result in zip(frames, results, strict=True)]
    assert same == [True, False, False, True] * 2


def test_an_endless_source_that_reuses_its_array():
    buffer, taken = np.empty(SHAPE, np.uint8), count()

    def camera():
        for number in taken:
            buffer[:] = DIRTY[number % 7]
            yield buffer

    assert_array_equal(list(islice(unspeck.clean_frames(camera(), "film"), 4)), WANTED[:4])
    assert next(taken) == 4 + 5


@pytest.mark.slow
def test_memory_does_not_grow_with_length():
    def peak(length):
        tracemalloc.start()
        for n, _ in enumerate(unspeck.clean_frames((DIRTY[n % 7] for n in range(length)), "film")):
            if n % 10 == 0:
                gc.collect()  # which empties Python's own stocks of spare tuples
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(50)  # compiles the model
    assert peak(80) < peak(20) + 10 * DIRTY[0].nbytes


@pytest.mark.parametrize(
    "convert", [lambda f: f / 255, lambda f: f * 3.0 - 500, lambda f: f * np.int16(120) - 900]
)
def test_other_sample_types(convert):
    result = cleaned(convert(DIRTY))
    assert result.dtype == convert(DIRTY).dtype and gain(convert(CLEAN), convert(DIRTY), result) > 6


@pytest.mark.parametrize("showings", [(2,), (1, 1, 1, 2), (2, 3)], ids=str)
def test_a_speck_that_is_shown_again_goes(showings):
    shown = np.repeat(range(7), np.resize(showings, 7))
    frames = grainy(DIRTY[shown], 0.7, np.random.default_rng(0))
    inner = (shown > 0) & (shown < 6)
    for clean, damaged, result in zip(CLEAN[shown][inner], frames[inner], cleaned(frames)[inner]):
        assert gain(*(np.array([each] * 3) for each in (clean, damaged, result))) > 4


def test_a_light_that_is_on_for_two_frames_of_a_still_scene_stays():
    frames = reel(7)
    frames[3:5] = [under(frame, disc(SHAPE, (40, 40), 8), 255) for frame in frames[3:5]]
    assert abs(cleaned(frames) - frames.astype(int)).max() <= 12


def test_auto_picks_film_for_dirt_alone():
    assert_array_equal(cleaned(DIRTY, "auto"), BY_AUTO)
    assert_array_equal(cleaned(CLEAN, "auto"), CLEAN)
    salted = [unspeck.damage(frame, "salt", 0.2, n).picture for n, frame in enumerate(CLEAN)]
    assert_array_equal(cleaned(salted, "auto"), cleaned(salted, "fill"))
    assert gain(CLEAN * 4.0, DIRTY * 4.0, cleaned(DIRTY * np.uint16(4), "auto")) > 7


def test_video_cleaner_answers_each_frame_at_once_so_it_has_no_film():
    video = unspeck.VideoCleaner()
    assert video.clean(DIRTY[0]).shape == SHAPE and "film" not in video.recipe.filter
    with pytest.raises(unspeck.InputError, match="clean_frames"):
        unspeck.VideoCleaner("film")
    with pytest.raises(unspeck.InputError, match="no option"):
        unspeck.clean_frames([], "film", threshold=3)


def test_a_pipe_with_no_flags(command):
    write_y4m("in.y4m", "F24:1 Cmono", [[frame] for frame in DIRTY])
    words = [sys.executable, "-m", "unspeck", "clean", "-", "-"]
    done = subprocess.run(words, input=Path("in.y4m").read_bytes(), capture_output=True, check=True)
    Path("out.y4m").write_bytes(done.stdout)
    assert_array_equal([planes[0] for planes in decoded_planes("out.y4m")], BY_AUTO)
    assert b"--filter film" in done.stderr


@pytest.mark.parametrize("interlacing", ["Ip", "It"])
def test_chroma_is_corrected_where_luma_is(command, interlacing):
    chroma = np.full((7, SHAPE[0] // 2, SHAPE[1] // 2), 90, np.uint8)
    luma, tinted = CLEAN.copy(), chroma.copy()
    luma[3], tinted[3, 18:22, 28:32] = under(luma[3], disc(SHAPE, (39.5, 59.5), 14), 0), 128
    tinted[3, 40, 10] = 200
    write_y4m("in.y4m", f"F24:1 {interlacing} C420", list(zip(luma, tinted, tinted)))
    command.clean("in.y4m", "out.y4m", "--filter", "film", "--mask-out", "mask.y4m")
    y, u, v = decoded_planes("out.y4m")[3]
    assert abs(y - CLEAN[3].astype(int))[35:45, 55:65].mean() < 6
    assert_array_equal(u, v)
    assert abs(u[18:22, 28:32] - 90.0).max() <= 5 and u[40, 10] == 200
    assert decoded_planes("mask.y4m")[3][0][36:44, 56:64].all()


def test_fields_are_followed_apart(command):
    fields = reel(14, (0, 9), (48, 144))
    clean = np.stack([fields[::2], fields[1::2]], 2).reshape(7, *SHAPE)
    damaged = dirty(clean)
    write_y4m("in.y4m", "F25:1 It Cmono", [[frame] for frame in damaged])
    command.clean("in.y4m", "out.y4m", "--filter", "film")
    result = np.array([planes[0] for planes in decoded_planes("out.y4m")])
    for field in (0, 1):
        assert_array_equal(result[:, field::2], cleaned(damaged[:, field::2]))
    assert gain(clean, damaged, result) > 4


def test_a_stack(command):
    tifffile.imwrite("in.tif", DIRTY)
    command.clean("in.tif", "out.tif", "--filter", "film")
    assert_array_equal(tifffile.imread("out.tif"), WANTED)


def specked(tone, opacity):
    frames = CLEAN.copy()
    for n, frame in enumerate(frames):
        for spot in np.random.default_rng(n).uniform(10, 80, (3, 2)):
            frame[:] = under(frame, disc(SHAPE, spot, 9) * opacity, tone)
    return frames


def test_auto_takes_dark_specks_out_of_a_stack(command):
    tifffile.imwrite("in.tif", frames := specked(0, 0.8))
    command.clean("in.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), cleaned(frames, **AS_AUTO))


def test_auto_leaves_a_stack_its_bright_flashes(command):
    tifffile.imwrite("in.tif", specked(255, 0.5))
    command.clean("in.tif", "out.tif")
    assert "film" not in command.out


def write_numbered(name="scan/f%04d.png"):
    Path(name).parent.mkdir()
    for number, frame in enumerate(DIRTY, 9998):
        Image.fromarray(frame).save(name % number)


@pytest.mark.parametrize(("output", "written"), [("out/%d.tif",) * 2, ("out", "out/f%04d.png")])
def test_numbered_stills_keep_their_numbers(command, output, written):
    write_numbered()
    Image.fromarray(CLEAN[0]).save("scan/f09999.png")  # another way to write a number is not taken
    command.clean("scan/f%04d.png", output, "--mask-out", "masks/%06d.png")
    flags = "--filter film --strength 13 --refine --mover-reach 16 --bits 8 --keep-movers"
    assert command.out.splitlines()[1:] == [f"auto chose: {flags}"]
    assert_array_equal([Image.open(written % n) for n in range(9998, 10005)], BY_AUTO)
    assert len(list(Path("out").glob("[!.]*"))) == len(list(Path("masks").iterdir())) == 7


def test_mistakes_with_numbered_stills(command):
    write_numbered()
    assert "no file has such a name" in command.refuses("clean", "scan/%04d.png", "out/%d.png")
    assert "a name like" in command.refuses("clean", "scan/f%04d.png", "out.tif")
    assert "no folder" in command.refuses("clean", "scan/f%04d.png", "a/b/%d.png")
    Path("scan/f10001.png").write_bytes(b"\x89PNG\r\n\x1a\n broken")
    Path("out").mkdir()
    assert "f10001.png" in command.refuses("clean", "scan/f%04d.png", "out")


def test_one_picture_is_left_with_a_warning_and_boards_refuse(command):
    Image.fromarray(DIRTY[0]).save("in.png")
    command.clean("in.png", "out.png", "--filter", "film")
    assert "before and after" in command.err
    assert_array_equal(Image.open("out.png"), DIRTY[0])
    assert "frame store" in command.refuses("board", "build", "hx8k", "--filter", "film")
    assert "three" in command.refuses("compare", "in.png", "-o", "a.html", "--filters", "film")
