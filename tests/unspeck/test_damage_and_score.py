import json

import numpy as np
import pytest
from PIL import Image
from skimage import data

import unspeck
from unspeck.files import read_picture, write_picture
from unspeck.model.damage import KINDS

COLOUR = data.astronaut()[100:148, 200:264]
GREY = COLOUR[..., 1]


@pytest.fixture(autouse=True)
def folder(command):
    write_picture("grey.png", GREY)
    write_picture("colour.png", COLOUR)
    return command.folder


@pytest.fixture
def run(command):
    def run(line):
        assert command(*line.split()) == 0, command.err
        return command.out

    return run


def samples(name):
    return read_picture(name).samples


@pytest.mark.parametrize("name", ["grey.png", "colour.png"])
@pytest.mark.parametrize("kind", KINDS)
def test_damage_writes_what_the_api_gives(run, kind, name):
    run(f"damage {name} out.png --kind {kind} --density 0.03 --seed 7 --mask-out mask.png")
    expected = unspeck.damage(samples(name), kind, 0.03, 7)
    assert expected.mask.any()
    np.testing.assert_array_equal(samples("out.png"), expected.picture)
    np.testing.assert_array_equal(samples("mask.png"), 255 * expected.mask)


def test_damage_keeps_alpha(run):
    Image.fromarray(np.dstack([COLOUR, GREY])).save("alpha.png")
    run("damage alpha.png out.png --kind salt")
    np.testing.assert_array_equal(np.asarray(Image.open("out.png"))[..., 3], GREY)


def test_damage_is_not_held_to_a_palette(run):
    Image.fromarray(COLOUR).quantize(8).save("palette.png")
    run("damage palette.png out.png --kind random")
    expected = unspeck.damage(samples("palette.png"), "random").picture
    np.testing.assert_array_equal(samples("out.png"), expected)


def test_depth_comes_from_the_file_or_the_flag(run, folder):
    (folder / "ten.pgm").write_bytes(b"P5 4 4 1023\n" + bytes(32))
    write_picture("sixteen.png", np.zeros((4, 4), np.uint16))
    for name, flag in (("ten.pgm", ""), ("sixteen.png", "--bits 10")):
        run(f"damage {name} out-{name} --kind salt --density 1 {flag}")
        assert set(samples(f"out-{name}").flat) == {0, 1023}
        scores = json.loads(run(f"score {name} out-{name} --json {flag}"))
        assert scores["psnr"] == pytest.approx(-10 * np.log10(scores["ber"]))


def test_score_prints_what_the_api_gives(run):
    run("damage colour.png noisy.png --kind random --mask-out true.png")
    restored, flags = unspeck.restore(samples("noisy.png"), "road")
    write_picture("out.png", restored)
    write_picture("flags.png", flags * np.uint8(255))
    expected = unspeck.score(
        COLOUR, restored, damaged=samples("noisy.png"), true_mask=samples("true.png"), flags=flags
    )
    command = "score colour.png out.png --damaged noisy.png --true-mask true.png --flags flags.png"
    assert json.loads(run(f"{command} --json")) == pytest.approx(expected)
    lines = [" ".join(line.split()) for line in run(command).splitlines()]
    assert len(lines) == len(expected)
    assert {f"PSNR {expected['psnr']:.2f} dB", f"missed {expected['missed']}"} < set(lines)


def test_identical_pictures_give_valid_json(run):
    command = "score grey.png grey.png --damaged grey.png"
    scores = json.loads(run(f"{command} --json"), parse_constant=pytest.fail)
    assert (scores["mse"], scores["psnr"], scores["ief"], scores["ssim"]) == (0, None, None, 1)
    assert {"infinite", "undefined"} < set(run(command).split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("damage grey.png out.png --kind salt --density 20", "density must be from 0 to 1"),
        ("damage grey.png out.png --kind salt --seed -1", "seed must be"),
        ("damage grey.png out.png --kind salt --mask-out out.png", "would be written over"),
        ("damage grey.png out.png --kind salt --mask-out grey.png", "would be written over"),
        ("damage grey.png out.png --kind salt --mask-out mask.jpg", "write a .png"),
        ("damage grey.png out.png --kind salt --mask-out no/mask.png", "no folder"),
        ("damage colour.png out.png --kind salt --mask-out mask.pgm", "cannot hold colour"),
        ("damage none.png out.png --kind salt", "none.png"),
        ("damage float.npy out.npy --kind salt", "convert it to uint8 or uint16"),
        ("score grey.png colour.png", "give pictures that match"),
        ("score grey.png grey.png --true-mask grey.png", "needs the damaged picture"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(command, line, message):
    np.save("float.npy", GREY / 255)
    assert message in command.refuses(*line.split())
