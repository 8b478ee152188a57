import base64
import html
import io
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from skimage.metrics import peak_signal_noise_ratio
from small_files import noise, scene, seen, write_y4m

from unspeck import clean, damage
from unspeck.files import write_picture
from unspeck.model.registry import STILL_FILTERS

CLEAN = scene(40, 48)
NOISY = damage(CLEAN, "random", 0.1).picture


def page_data(path="report.html"):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(path).read_text("utf-8"))[1])


def picture_at(address):
    return seen(io.BytesIO(base64.b64decode(address.partition(",")[2])))


def compared(command, *words):
    assert command("compare", *words, "-o", "report.html") == 0, command.err
    return page_data()


def steps_of(data):
    return [step for entry in data["filters"] for step in entry["steps"]]


def test_every_step_is_what_its_command_gives(command):
    write_picture("my scan.png", NOISY)
    write_picture("clean.png", CLEAN)
    data = compared(command, "my scan.png", "--reference", "clean.png", "--max-window", "5")
    assert [entry["name"] for entry in data["filters"]] == ["auto", *STILL_FILTERS]
    for entry in data["filters"][1:]:
        assert (len(entry["steps"]) > 1) == bool(STILL_FILTERS[entry["name"]].own_options)
    assert data["input"]["psnr"] == pytest.approx(peak_signal_noise_ratio(CLEAN, NOISY))
    for step in steps_of(data):
        assert command(*shlex.split(step["clean"])[1:]) == 0
        result, changes = seen("my scan-clean.png", None), picture_at(step["changes"])
        assert_array_equal(np.where(changes[..., 3], changes[..., 0], NOISY), result)
        assert_array_equal(changes[..., 3] == 255, result != NOISY)
        assert step["changed"] == pytest.approx((result != NOISY).mean())
        assert step["psnr"] == pytest.approx(peak_signal_noise_ratio(CLEAN, result))


def test_the_verilog_command_runs(command):
    write_picture("in.png", np.dstack([NOISY] * 3))
    data = compared(command, "in.png", "--filters", "median+road", "--max-window", "3")
    first, second = data["filters"][0]["steps"][0]["verilog"]
    shape = "--max-width 48 --bits 8 --channels 3"
    assert first == f"unspeck verilog median -o unspeck_median.v --size 3 {shape}"
    assert second == f"unspeck verilog road -o unspeck_road.v --max-window 3 {shape}"
    assert command(*shlex.split(first)[1:]) == 0, command.err
    assert "module unspeck_median" in Path("unspeck_median.v").read_text()


@pytest.mark.parametrize(
    "array",
    [
        NOISY.astype(">u2") * 13,
        NOISY.astype("i2") * 5 - 300,
        np.where(np.eye(40, 48), np.nan, NOISY * 1e-3 - 1).astype("f4"),
    ],
)
def test_deep_signed_and_float_dumps(command, array):
    array.tofile("in.raw")
    order = "big" if array.dtype.byteorder == ">" else "little"
    layout = ["--raw", "48x40", "--dtype", array.dtype.name, "--byte-order", order]
    data = compared(command, "in.raw", *layout, "--filters", "auto,road")
    assert np.ptp(np.percentile(picture_at(data["input"]["picture"])[..., 0], (25, 75))) > 60
    for step in steps_of(data):
        assert command(*shlex.split(step["clean"])[1:]) == 0, command.err
        result = np.fromfile("in-clean.raw", array.dtype).reshape(array.shape)
        assert_array_equal(
            picture_at(step["changes"])[..., 3] == 255, (result != array) & ~np.isnan(result)
        )


@pytest.mark.parametrize("orientation", range(1, 9))
def test_pictures_are_shown_upright(command, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(noise((5, 7, 3))).save("in.png", exif=exif)
    data = compared(command, "in.png", "--filters", "median")
    with Image.open("in.png") as image:
        upright = np.array(ImageOps.exif_transpose(image))
    assert_array_equal(picture_at(data["input"]["picture"])[..., :3], upright)


def test_a_large_picture_is_cut_to_its_roughest_part(command, monkeypatch):
    monkeypatch.setattr("unspeck.cli.comparison.MAX_SAMPLES", 24 * 36)
    picture = scene(72, 108)
    picture[24:48, 72:] = noise((24, 36))
    write_picture("in.png", picture)
    data = compared(command, "in.png", "--filters", "median")
    assert "--crop 36x24+72+24" in data["facts"][1]
    assert_array_equal(picture_at(data["input"]["picture"])[..., 0], picture[24:48, 72:])
    data = compared(command, "in.png", "--filters", "median", "--crop", "10x6+3+2")
    assert_array_equal(picture_at(data["input"]["picture"])[..., 0], picture[2:8, 3:13])


def test_a_frame_of_a_video_and_a_single_pixel(command):
    write_y4m("in.y4m", "F25:1 Cmono", [[CLEAN], [NOISY]])
    data = compared(command, "in.y4m", "--page", "2", "--filters", "median")
    assert_array_equal(picture_at(data["input"]["picture"])[..., 0], NOISY)
    write_picture("dot.png", CLEAN[:1, :1])
    steps = steps_of(compared(command, "dot.png", "--reference", "dot.png"))
    assert {(step["changed"], step["psnr"], step["ssim"]) for step in steps} == {(0, "exact", None)}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--reference small.png", "must match the input, 48x40"),
        ("--reference absent.png", "no such file"),
        ("--filters median --threshold 9", "no option threshold"),
        ("--filters median,nothing", "no filter 'nothing'"),
        ("--filters none", "nothing to compare"),
        ("--threshold 9999", "0 to 1023"),
        ("--crop 48x40+1+0", "outside"),
        ("--page 2", "no page"),
        ("-o in.png", ".html"),
        ("-o absent/report.html", "no folder"),
    ],
)
def test_mistakes(command, words, cause):
    write_picture("in.png", NOISY)
    write_picture("small.png", NOISY[:9])
    assert cause in command.refuses("compare", "in.png", "-o", "report.html", *words.split())


def on_screen(address):
    """The part of the viewer that the picture covers, and its left edge."""
    view = picture_at(address)
    rows, columns = np.nonzero(view[..., 3])
    return view[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1, :3], columns.min()


def test_the_page_works_in_a_browser(command):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    name = "-<!--<script><b>$title & 'é\".png"
    write_picture(name, NOISY)
    write_picture("clean.png", CLEAN)
    compared(command, f"./{name}", "--reference", "clean.png", "--filters", "median,road")
    driver = Path(__file__).with_name("drive_page.js").read_text()
    with Path("report.html").open("a") as page:
        page.write(f"<script>{driver}</script>")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    flags += " --window-size=1300,800 --virtual-time-budget=60000 --user-data-dir=profile"
    words = [browser, *flags.split(), Path("report.html").resolve().as_uri()]
    dom = subprocess.run(words, capture_output=True, text=True, timeout=300, check=True).stdout
    found = json.loads(html.unescape(re.findall(r'<pre id="seen">(\{.*?)</pre>', dom)[0]))

    assert (found["errors"], found["fetched"], found["heading"]) == ([], [], name)
    assert found["filters"] == ["median", "road"]
    assert found["sweep"] == ["20", "40", "60", "80", "160"]
    result = clean(NOISY, "road", threshold=80)
    figures = [f"{(result != NOISY).mean():.2%}", f"{peak_signal_noise_ratio(CLEAN, result):.2f}"]
    assert found["row"][:3] == ["road--threshold 80", *figures]
    cleaning, export = map(shlex.split, found["commands"])
    assert cleaning[2] == f"./{name}" and cleaning[-2:] == export[5:7] == ["--threshold", "80"]

    assert found["ports"].endswith("threshold = 80.")

    expected = {
        "before": NOISY,
        "reference": CLEAN,
        "after": result,
        "halves": np.hstack([NOISY[:, :24], result[:, 24:]]),
        "zoomed": result.repeat(2, 0).repeat(2, 1),
    }
    for view, picture in expected.items():
        assert_array_equal(on_screen(found[view])[0][..., 0], picture, view)
    assert on_screen(found["panned"])[1] == on_screen(found["zoomed"])[1] + 10
    assert found["wheeled"] == "400%"
    assert_array_equal(np.ptp(on_screen(found["marked"])[0], axis=2) > 0, result != NOISY)
