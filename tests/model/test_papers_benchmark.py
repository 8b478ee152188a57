import subprocess
import sys

import numpy as np
import pytest
from skimage import data

import unspeck
from unspeck.files import write_picture


def run(config, *arguments):
    command = [sys.executable, "-m", "bench.papers", *map(str, arguments)]
    return subprocess.run(command, cwd=config.rootpath, capture_output=True, text=True, check=False)


@pytest.mark.slow
def test_a_folder_gets_every_comparison_and_a_plot(pytestconfig, tmp_path):
    pictures = [
        data.camera()[100:132, 200:232],
        data.astronaut()[100:132, 200:232] * np.uint16(257),
    ]
    for index, picture in enumerate(pictures):
        write_picture(tmp_path / f"{index}.png", picture)
    (tmp_path / "notes.txt").write_text("not a picture")
    plot = tmp_path / "plot.svg"
    output = run(pytestconfig, tmp_path, "--seeds", 1, "--claims", "--plot", plot).stdout

    def psnr(seed, clean):
        noisy = unspeck.damage(clean, "salt", 0.2, seed).picture
        return unspeck.score(clean, unspeck.clean(noisy, "rank-gap"))["psnr"]

    expected = np.mean([psnr(*each) for each in enumerate(pictures)])
    assert f"| PSNR | `rank-gap` | {expected:.2f} |" in output
    assert output.count("###") == 6
    assert "<svg" in plot.read_text()


def test_an_empty_folder_gets_one_line(pytestconfig, tmp_path):
    result = run(pytestconfig, tmp_path)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "holds no pictures" in result.stderr
