"""Print the figures of the `sensor` cores: UNSPECK_DATA=FOLDER python -m bench.sensor_cores

Each core's exported Verilog is simulated from reset with every option at "auto", and must equal
the model. With --model, the model alone gives the same figures in a few seconds.
"""

import argparse
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data as photographs

from unspeck import damage
from unspeck.files import read_picture
from unspeck.hw import CoreConfig
from unspeck.model.damage.mosaic import exposed, tiled_exposure, wide_exposure
from unspeck.model.operators.windows import Plane
from unspeck.model.sensor.mosaic import Mosaic
from unspeck.model.state import WholeFrame
from unspeck.sim.design import Design
from unspeck.sim.harness import Harness

from . import exposures, route
from .markdown import table
from .sensor import GROUPS, Case, cases, scores

#: A core has measured all that it needs by this frame.
SETTLED = 6
PHOTOGRAPHS = ("astronaut", "chelsea", "coffee", "rocket")
#: The electrons at full scale, for gains of 1, 4 and 16.
ELECTRONS = (16000, 4000, 1000)
#: For each kind of sensor: how it records a photograph, its bits, and the options that it needs.
OTHER_SENSORS: dict[str, tuple[Callable[..., Plane], int, dict[str, Any]]] = {
    **{
        name: (partial(tiled_exposure, rows=Mosaic.named(name).rows), 12, {"mosaic": name})
        for name in ("quad-bayer", "rgb-ir")
    },
    "companded": (partial(wide_exposure, bits=20, companded=True), 12, {}),
    "20 bits": (partial(wide_exposure, bits=20), 20, {}),
}


@cache
def _harness(options: tuple[tuple[str, Any], ...]) -> Harness:
    return Harness(Design.exported(CoreConfig.make("sensor", **dict(options))), optimisation="-O1")


def from_reset(frames: Iterable[Plane], *, simulate: bool = False, **options: Any) -> Plane:
    """What a core with these options makes of the first frames that it is sent."""
    config = CoreConfig.make("sensor", **options)
    results: list[Plane] = []
    kept = config.filter.initial_state()
    if harness := simulate and _harness(tuple(sorted(options.items()))):
        harness.reset()
    for frame in frames:
        seen = WholeFrame(frame, config.format.bayer)
        (result, _), kept = config.filter.step(kept, config.settings, seen)
        if harness and not np.array_equal(
            harness.filter_frame(frame, config.port_values)[0], result
        ):
            raise SystemExit(f"{config.flags()} differs from its model in frame {len(results)}")
        results.append(result)
    return np.array(results)


def on_case(case: Case, **options: Any) -> tuple[float, float, float]:
    """PSNR, and the percentages of good samples that are visibly moved, and changed at all."""
    result = from_reset([case.damaged] * SETTLED, bits=case.bits, bayer=case.bayer, **options)[-1]
    changed = 100 * np.mean((result != case.damaged)[case.clean == case.damaged])
    return *scores(case.clean, case.damaged, result, case.bits), changed


def on_exposures(case: Mapping[str, Plane], first: int, **options: Any) -> tuple[float, ...]:
    """The scores from the frame numbered `first`, counting from 1. A lone frame is repeated."""
    frames, skipped = case["frames"].astype(np.uint16), first - 1
    if len(frames) == 1:
        return exposures.scores(case, from_reset([frames[0]] * first, **options)[-1:])
    later = {name: each[skipped:] for name, each in case.items()}
    later["stars"] = case["stars"][case["stars"][:, 0] >= skipped] - (skipped, 0, 0)
    return exposures.scores(later, from_reset(frames, **options)[skipped:])


def shot(
    photograph: str, electrons: int, seed: int, shape: tuple[int, int] = (288, 384)
) -> tuple[Plane, Plane]:
    """A frame of a slow pan on a 12-bit Bayer sensor, clean and with hot pixels."""
    scene = getattr(photographs, photograph)()[seed % 9 :, 60 + seed % 7 :][: shape[0], : shape[1]]
    clean = exposed(scene, bits=12, black=64, electrons=electrons, seed=seed)
    return clean, damage(clean, "hot-pixels", 0.002, seed, bits=12).picture


def changed_if_clean(frames: list[Plane], **options: Any) -> float:
    return 100 * float(np.mean(from_reset(frames, **options)[-1] != frames[-1]))


def _sets(sets: list[list[Case]], simulate: bool) -> Iterator[list[str]]:
    for stages in (4, 3, 2, 1, 0):
        found = (
            np.mean([on_case(case, stages=stages, simulate=simulate) for case in group], axis=0)
            for group in sets
        )
        flag = f"--stages {stages} " * (stages < 4)
        yield [
            f"`--stages {stages}`",
            f"{route.results()[f'sensor {flag}--bayer --bits 12 on amd-7series']['cells']:,}",
            *("{:.1f} / {:.3f} / {:.3f}".format(*each) for each in found),
        ]


def _other_sensors(data: Path, simulate: bool) -> Iterator[list[str]]:
    paths = (data / "classic" / f"{name}_rgb.png" for name in ("lena", "peppers"))
    scenes = [read_picture(path).samples[:384, :448, :3] for path in paths]
    for stages in (4, 1, 0):
        cells = [f"`--stages {stages}`"]
        for expose, bits, options in OTHER_SENSORS.values():
            frames = (expose(scene, seed=n) for n, scene in enumerate(scenes))
            cases = (Case(each, _with_hot_pixels(each, bits), bits, True) for each in frames)
            found = [on_case(case, stages=stages, simulate=simulate, **options) for case in cases]
            cells.append("{:.1f} / {:.3f}".format(*np.mean(found, axis=0)))
        yield cells


def _with_hot_pixels(clean: Plane, bits: int) -> Plane:
    """One pixel in 500 is too high, by a fiftieth of full scale or more."""
    random = np.random.default_rng(0)
    excess = (random.random(clean.shape) < 0.002) * 50 ** -random.random(clean.shape) * 2**bits
    return np.asarray(np.minimum(clean + excess, 2**bits - 1), clean.dtype)


def _real(data: Path, simulate: bool) -> Iterator[list[str]]:
    transit, mosaic = (dict(np.load(data / "real" / f"{n}.npz")) for n in ("transit", "mosaic"))
    for stages in (4, 1):
        given: dict[str, Any] = {"stages": stages, "bits": 16, "simulate": simulate}
        found = (
            on_exposures(transit, SETTLED, **given),
            on_exposures(transit, 5, learn=4096, **given),
            on_exposures(mosaic, SETTLED, bayer=True, **given),
        )
        yield [
            f"`--stages {stages}`",
            *("{:.1f} / {:.3f} / {:.1f}".format(*each) for each in found),
        ]


def _clean(sets: list[list[Case]], simulate: bool) -> Iterator[list[str]]:
    for stages in (4, 1):
        given: dict[str, Any] = {"stages": stages, "simulate": simulate}
        worst = [
            max(
                changed_if_clean([c.clean] * SETTLED, bits=c.bits, bayer=c.bayer, **given)
                for c in each
            )
            for each in sets
        ]
        for name in PHOTOGRAPHS:
            pans = ([shot(name, each, n)[0] for n in range(SETTLED)] for each in ELECTRONS)
            worst.append(max(changed_if_clean(pan, bits=12, bayer=True, **given) for pan in pans))
        yield [f"`--stages {stages}`", *(f"{each:.3f}" for each in worst)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", action="store_true", help="do not simulate the Verilog")
    simulate, data = not parser.parse_args().model, Path(os.environ.get("UNSPECK_DATA", ""))
    sets = [cases(data, group) for group in GROUPS]
    print(
        table(["PSNR / harm / changed", "LUTs", *GROUPS], _sets(sets, simulate)),
        end="\n\n",
        flush=True,
    )
    print(table(["PSNR / harm", *OTHER_SENSORS], _other_sensors(data, simulate)), end="\n\n")
    head = ["left / changed / moved", "transit", "transit, `--learn 4096`", "mosaic"]
    print(table(head, _real(data, simulate)), end="\n\n", flush=True)
    print(table(["most changed, %", *GROUPS, *PHOTOGRAPHS], _clean(sets, simulate)))


if __name__ == "__main__":
    main()
