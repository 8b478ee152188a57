"""`--scheduler` on a local Dask cluster gives the bytes of a run without one."""

import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from drawn_film import dirty, reel
from PIL import Image

import unspeck
from unspeck.pipeline import cluster as clusters
from unspeck.pipeline import stacks

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

# Two frames are shown twice, so that some neighbours are further off.
FRAMES = dirty(reel(44, (0, 2), (48, 64)))[sorted([*range(44), 11, 24])]
SPECKLED = np.array(
    [unspeck.damage(f, "random", 0.3 * (n % 3), n).picture for n, f in enumerate(FRAMES)]
)


@pytest.fixture(scope="module")
def cluster():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("UNSPECK_COMPILE", "always")
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as running:
            yield running


@pytest.fixture
def on_cluster(cluster):
    return "--scheduler", cluster.scheduler_address


def write_stills(frames):
    Path("scan").mkdir()
    for number, frame in enumerate(frames, 7):
        Image.fromarray(frame).save(f"scan/{number:04d}.png")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("[!.]*")}


def test_a_batch_with_a_bad_file(command, on_cluster):
    write_stills(SPECKLED[:6])
    Path("scan/bad.png").write_bytes(b"\x89PNG")
    assert command("clean", "scan", "here", "--jobs", 1) == 1
    told = sorted(command.out.splitlines())
    assert command("clean", "scan", "there", *on_cluster) == 1
    assert sorted(command.out.splitlines()) == told and "bad.png" in command.err
    assert contents("there") == contents("here") and len(contents("here")) == 6
    Path("there/0008.png").unlink()
    command("clean", "scan", "there", "--resume", *on_cluster)
    assert "1 of 7 files cleaned, 1 failed, 5 done before" in command.out


@pytest.mark.parametrize(
    ("filter", "frames"),
    [("auto", FRAMES), ("impulse+film", SPECKLED), ("road", SPECKLED)],
    ids=range(3),
)
def test_numbered_stills(command, on_cluster, filter, frames):
    write_stills(frames)
    said = []
    for folder, flags in (("here", ()), ("there", on_cluster)):
        masks = "--mask-out", f"{folder}-masks"
        command.clean("scan/%04d.png", folder, "--filter", filter, *masks, *flags)
        said.append((command.out, command.err))
    assert said[0] == said[1] and (filter != "auto" or "film" in command.out)
    assert contents("there") == contents("here") != contents("scan")
    assert contents("there-masks") == contents("here-masks")


def test_a_worker_is_killed_midway(command, cluster, on_cluster):
    write_stills(FRAMES)
    command.clean("scan/%04d.png", "here", "--filter", "film")
    victim, written = cluster.workers[0].pid, []

    def kill():
        while len(list(Path().glob("there/0*"))) < 4:
            time.sleep(0.001)
        os.kill(victim, signal.SIGKILL)
        written.append(len(list(Path().glob("there/0*"))))

    threading.Thread(target=kill, daemon=True).start()
    command.clean("scan/%04d.png", "there", "--filter", "film", *on_cluster)
    assert written[0] < len(FRAMES)
    assert contents("there") == contents("here")
    cluster.wait_for_workers(2)


@pytest.mark.parametrize("spread", [False, True])
def test_resuming_redoes_what_is_missing_and_what_a_new_frame_bears_on(command, on_cluster, spread):
    write_stills(FRAMES)
    words = "--filter", "film", *(on_cluster if spread else ())
    command.clean("scan/%04d.png", "out", *words)
    Path("out/0020.png").unlink()
    Image.fromarray(FRAMES[0]).save("scan/0044.png")
    command.clean("scan/%04d.png", "out", *words, "--resume")
    assert "14 of 46 frames cleaned, 32 done before" in command.out
    command.clean("scan/%04d.png", "afresh", "--filter", "film")
    assert contents("out") == contents("afresh")
    assert "written over" in command.refuses("clean", "scan/%04d.png", "scan", *words, "--resume")


@pytest.mark.parametrize(("filter", "dtype"), [("film+impulse", "u1"), ("auto", ">f4")])
def test_a_stack(command, on_cluster, filter, dtype):
    tifffile.imwrite("in.tif", SPECKLED[:30].astype(dtype), photometric="minisblack")
    command.clean("in.tif", "here.tif", "--filter", filter, "--mask-out", "here-mask.tif")
    told = command.out
    command.clean("in.tif", "there.tif", "--filter", filter, "--mask-out", "mask.tif", *on_cluster)
    files = contents(".")
    assert (files["there.tif"], files["mask.tif"]) == (files["here.tif"], files["here-mask.tif"])
    assert command.out == told and not list(Path().glob(".unspeck*"))


def test_an_interrupted_stack_resumes(command, on_cluster, monkeypatch):
    tifffile.imwrite("in.tif", FRAMES, photometric="minisblack")
    command.clean("in.tif", "here.tif", "--filter", "film")
    each, done, read_pages, readings = clusters.Cluster.each, [], stacks.read_pages, []

    def counted(*given):
        for number, result in enumerate(each(*given)):
            yield result
            done.extend([number] * (result is not None))
            if done == [0, 1] and len(readings) == 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(clusters.Cluster, "each", counted)
    monkeypatch.setattr(
        stacks, "read_pages", lambda *given: readings.append(1) or read_pages(*given)
    )
    words = "clean", "in.tif", "there.tif", "--filter", "film", *on_cluster
    assert command(*words) == 130 and not Path("there.tif").exists()
    assert command(*words, "--resume") == 0
    assert done == [0, 1, 2, 3] and len(readings) == 2  # once for each command
    assert Path("there.tif").read_bytes() == Path("here.tif").read_bytes()


def test_what_is_refused(command, on_cluster, monkeypatch):
    write_stills(FRAMES[:2])
    Path("in.y4m").write_bytes(b"YUV4MPEG2 ")
    assert "one video" in command.refuses("clean", "in.y4m", "out.y4m", *on_cluster)
    assert "--jobs" in command.refuses("clean", "scan", "out", "--jobs", 2, *on_cluster)
    monkeypatch.setattr(clusters, "__version__", "0.0.1")
    assert f"lacks unspeck 0.0.1 (it has {unspeck.__version__})" in command.refuses(
        "clean", "scan", "out", *on_cluster
    )
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*deaf.getsockname())
        assert "no Dask scheduler" in command.refuses(
            "clean", "scan", "out", "--scheduler", address
        )
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "unspeck[dask]" in command.refuses("clean", "scan", "out", *on_cluster)


def test_a_cluster_with_no_workers_says_so_and_waits_for_one(command, monkeypatch):
    monkeypatch.setattr(clusters, "POLL_SECONDS", 0.05)
    tifffile.imwrite("in.tif", FRAMES[:2], photometric="minisblack")
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **addresses) as empty:
        warn = clusters.log.warning
        monkeypatch.setattr(
            clusters.log, "warning", lambda *a, **k: (warn(*a, **k), empty.scale(1))
        )
        command.median("in.tif", "out.tif", "--scheduler", empty.scheduler_address)
    assert "has no workers" in command.err
