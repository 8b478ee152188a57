import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from small_files import median_of, noise, scene, seen, write_y4m

from unspeck import damage

MEDIAN = ["--filter", "median", "--border", "replicate"]
NAMES = ["a.png", "b é.TIF", "c.bmp"]


@pytest.fixture
def scans(command):
    Path("scans").mkdir()
    for seed, name in enumerate(NAMES):
        Image.fromarray(noise(seed=seed)).save(f"scans/{name}")


def visible(folder):
    files = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return sorted(str(path.relative_to(folder)) for path in files)


@pytest.mark.parametrize("processes", [1, 2])
def test_a_bad_file_is_reported_and_the_rest_go_on(command, scans, processes):
    Path("scans/bad.png").write_bytes(Path("scans/a.png").read_bytes()[:60])
    Path("scans/notes.txt").write_text("not a picture")
    assert command("clean", "scans", "out", *MEDIAN, "--jobs", processes) == 1
    error, count = command.err.splitlines()
    assert error.startswith("unspeck: scans/bad.png: ") and " of 429 samples " in count
    assert command.out == "3 of 4 files cleaned, 1 failed, 1 of other kinds passed over\n"
    assert visible("out") == NAMES
    for name in NAMES:
        assert_array_equal(seen(f"out/{name}", "L"), median_of(seen(f"scans/{name}", "L")))


def test_several_files_one_of_them_missing(command, scans):
    words = "scans/a.png scans/z.png scans/c.bmp out --format pgm --jobs 1"
    assert command("clean", *words.split(), *MEDIAN) == 1
    assert "scans/z.png: there is no such file" in command.err
    assert visible("out") == ["a.pgm", "c.pgm"]


def test_subfolders_video_and_masks(command, scans):
    Path("scans/reel").mkdir()
    write_y4m("scans/reel/d.y4m", "F25:1 Cmono", [[noise()]])
    command.median("scans", "flat", "--jobs", 1)
    assert visible("flat") == NAMES and "--recursive" in command.out
    for _ in range(2):  # the second run must not take the first one's output for input
        command.median("scans", "scans/out", "--recursive", "--mask-out", "masks", "--jobs", 1)
        assert visible("scans/out") == visible("masks") == [*NAMES, "reel/d.y4m"]


def test_auto_says_what_it_chose_for_each_file(command):
    Image.fromarray(scene()).save("a.png")
    Image.fromarray(damage(scene(), "random").picture).save("b.png")
    command.clean("a.png", "b.png", "out", "--jobs", 1)
    first, second, _ = command.out.splitlines()
    assert first.startswith("a.png: auto found no") and second.startswith("b.png: auto chose")


def test_resume_does_again_only_what_is_missing_or_stale(command, scans):
    def cleaned(*flags):
        command.median("scans", "out", "--jobs", 1, *flags)
        return int(command.out.split()[0])

    assert [cleaned("--resume"), cleaned("--resume"), cleaned()] == [3, 0, 3]
    Path("out/a.png").unlink()
    Image.fromarray(noise((5, 5))).save("scans/c.bmp")
    assert [cleaned("--resume"), cleaned("--resume", "--size", 5)] == [2, 3]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("scans scans", "is an input"),
        ("scans other/a.png", "not a folder"),
        ("scans/a.png scans/c.bmp out.png", "needs a folder"),
        ("scans absent/out", "no folder absent"),
        ("scans other out", "two outputs"),
        ("empty out", "no pictures"),
        ("scans out --mask absent.png", "absent.png"),
        ("scans out --filter median --passes 2", "no option passes"),
    ],
)
def test_a_mistake_in_the_whole_batch_is_one_line(command, scans, words, cause):
    for folder in ("other", "empty"):
        Path(folder).mkdir()
    Path("other/a.png").touch()
    assert cause in command.refuses("clean", *words.split())


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@pytest.fixture
def stalled(scans):
    """A batch in its own process, with every file done but one that never arrives."""
    os.mkfifo("scans/0.y4m")
    words = [sys.executable, "-m", "unspeck", "clean", "scans", "out", *MEDIAN, "--jobs", "2"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        journal = Path("out/.unspeck-done")
        try:
            wait_for(lambda: journal.exists() and len(journal.read_text().split()) == len(NAMES))
            wait_for(lambda: list(Path("out").glob(".*.y4m")))
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_batch_leaves_no_partial_file_and_resumes(command, stalled, stop):
    stalled.send_signal(stop)
    said = stalled.stderr.read()  # to its end, which is when the workers have gone too
    if stop == signal.SIGTERM:
        assert said == "unspeck: interrupted with 1 of 4 files to do; add --resume to go on\n"
    assert sorted(path.name for path in Path("out").iterdir()) == [".unspeck-done", *NAMES]
    Path("scans/0.y4m").unlink()
    write_y4m("scans/0.y4m", "F25:1 Cmono", [[noise()]])
    command.median("scans", "out", "--resume")
    assert command.out == "1 of 4 files cleaned, 3 done before\n"


def test_a_worker_that_dies_costs_only_its_own_file(stalled):
    children = Path(f"/proc/{stalled.pid}/task/{stalled.pid}/children")
    if not children.exists():
        pytest.skip("this system does not list a process's children")
    for child in children.read_text().split():
        if b"spawn_main" in Path(f"/proc/{child}/cmdline").read_bytes():
            os.kill(int(child), signal.SIGKILL)
    assert stalled.stderr.read().startswith("unspeck: scans/0.y4m: its process died")
    assert stalled.wait() == 1 and visible("out") == NAMES
