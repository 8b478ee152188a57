"""Plant each fault of `mutants` in the hardware, and see that the checks in CI catch it.

Each mutant is built in a process of its own, from source that is altered as it is imported. It
meets the benches' branch frames and a short soak, both against the model.
"""

import argparse
import subprocess
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from .mutants import MUTANTS, Mutant

RTL = Path(__file__).parents[1].resolve() / "hw" / "rtl"


def mutated_source(mutant: Mutant) -> str:
    source = (RTL / mutant.file).read_text()
    if source.count(mutant.old) != 1:
        raise ValueError(f"{mutant.file} must hold {mutant.old!r} exactly once")
    return source.replace(mutant.old, mutant.new)


def _plant(mutant: Mutant) -> None:
    source, load = mutated_source(mutant), SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> Any:
        if Path(loader.path).resolve() == RTL / mutant.file:
            return compile(source, loader.path, "exec")
        return load(loader, name)

    SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]


def _verdict(mutant: Mutant) -> str:
    """A fault that stops the export is no test of the benches, so that is left to raise."""
    _plant(mutant)
    import numpy as np

    from unspeck.base.errors import ToolError
    from unspeck.hw.export import export
    from unspeck.hw.rtl.config import CoreConfig
    from unspeck.sim.design import Design
    from unspeck.sim.frames import branch_frames
    from unspeck.sim.harness import Harness
    from unspeck.sim.reels import scenario_for
    from unspeck.sim.sampling import TEST_WIDTH
    from unspeck.sim.soak import play, soak

    config = CoreConfig.make(mutant.filter, max_width=TEST_WIDTH, **mutant.options)
    core = export(config)
    harness = Harness(Design.of(config, core.name, core.verilog), optimisation="-O0")
    scenario = scenario_for(config, np.random.default_rng(0))
    for plane in branch_frames(mutant.filter, config.settings):
        scenario.add(scenario.fitted(plane))
    stage = "the branch frames"
    try:
        play(harness, scenario)
        stage = "the soak"
        soak(harness, 300)
    except (AssertionError, ToolError):
        return f"caught by {stage}"
    return "survived"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=range(len(MUTANTS)))
    parser.add_argument("--here", action="store_true", help="judge one mutant in this process")
    arguments = parser.parse_args()
    if arguments.here:
        print(_verdict(MUTANTS[arguments.numbers[0]]))
        return 0

    unexpected = 0
    for number in arguments.numbers:
        mutant = MUTANTS[number]
        command = [sys.executable, "-m", "bench.mutation", "--here", str(number)]
        verdict = subprocess.check_output(command, text=True).strip()
        unexpected += (verdict == "survived") != bool(mutant.equivalent)
        why = f" ({mutant.equivalent})" if mutant.equivalent else ""
        print(f"{number} {mutant.kind}, {mutant.file}, {mutant.old!r}: {verdict}{why}", flush=True)
    print(f"{len(arguments.numbers)} mutants, {unexpected} not as expected")
    return int(unexpected > 0)


if __name__ == "__main__":
    sys.exit(main())
