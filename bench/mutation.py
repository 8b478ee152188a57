"""Plant each fault of `mutants` in a copy of the source, and see that `make test` catches it.

Only the test that the mutant names is run, as `make test` would run it.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from unspeck.base.threads import usable_cores

from .mutants import MUTANTS, Mutant

ROOT = Path(__file__).resolve().parents[1]
TEST = "tests/sim/test_cores.py::test_a_core_equals_its_model"
#: A fault that stops the export or the build shows nothing about the tests.
_NOT_BUILT = re.compile(r"^\S*unspeck/hw/\S+\.py:\d+", re.MULTILINE)


def mutated_source(mutant: Mutant) -> str:
    source = (ROOT / "hw/rtl" / mutant.file).read_text()
    if source.count(mutant.old) != 1:
        raise ValueError(f"{mutant.file} must hold {mutant.old!r} exactly once")
    return source.replace(mutant.old, mutant.new)


def _verdict(mutant: Mutant) -> str:
    with TemporaryDirectory() as name:
        copy = Path(name)
        for folder in ("unspeck", "tests", "bench"):
            shutil.copytree(ROOT / folder, copy / folder)
        for folder in ("model", "hw", "sim", "boards"):
            shutil.copytree(ROOT / folder, copy / "unspeck" / folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy / "unspeck/hw/rtl" / mutant.file).write_text(mutated_source(mutant))
        test = f"tests/sim/{mutant.core}" if "::" in mutant.core else f"{TEST}[{mutant.core}]"
        command = [sys.executable, "-m", "pytest", "-x", "--tb=short", "-m", "not sweep", test]
        environment = {**os.environ, "PYTHONPATH": name}
        done = subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True)
    if done.returncode == 0:
        return "survived"
    is_caught = done.returncode == 1 and not _NOT_BUILT.search(done.stdout)
    return "caught" if is_caught else f"not judged:\n{done.stdout[-2000:]}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=range(len(MUTANTS)))
    numbers = parser.parse_args().numbers
    chosen, caught, unexpected = [MUTANTS[number] for number in numbers], 0, 0
    with ThreadPoolExecutor(usable_cores()) as pool:
        for number, mutant, verdict in zip(numbers, chosen, pool.map(_verdict, chosen)):
            caught += verdict == "caught"
            unexpected += verdict != ("survived" if mutant.equivalent else "caught")
            why = f" ({mutant.equivalent})" if mutant.equivalent else ""
            print(
                f"{number} {mutant.kind}, {mutant.file}, {mutant.old!r}: {verdict}{why}", flush=True
            )
    print(f"{len(chosen)} mutants, {caught} caught, {unexpected} not as expected")
    return int(unexpected > 0)


if __name__ == "__main__":
    sys.exit(main())
