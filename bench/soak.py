"""Soak each core with small frames, stalls, stream faults and resets, against its model."""

import argparse

import numpy as np

from unspeck.hw.devices import ECP5, ICE40
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.registry import FILTERS, find_filter
from unspeck.sim.design import Design, lint, poisoned, synthesised
from unspeck.sim.harness import Harness
from unspeck.sim.sampling import TEST_WIDTH, random_config
from unspeck.sim.soak import recover_from_garbage, soak

FAMILIES = {family.name: family for family in (ICE40, ECP5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", default=list(FILTERS), metavar="FILTER")
    add("--frames", type=int, default=10_000, help="for each core")
    add("--seed", type=int, default=1)
    add("--sweep", type=int, metavar="N", help="N random configurations in place of the defaults")
    add("--netlist", choices=FAMILIES, help="simulate the synthesised cells, 1,920 wide")
    add("--collisions", action="store_true", help="spoil each read of an address being written")
    arguments = parser.parse_args()

    for name in arguments.filters:
        configs = [CoreConfig.make(name, max_width=1920 if arguments.netlist else TEST_WIDTH)]
        if arguments.sweep:
            random = np.random.default_rng([arguments.seed, *name.encode()])
            fixed = {"ram": "inferred"} if arguments.netlist == "ice40" else {}
            configs = [
                random_config(find_filter(name), random, **fixed) for _ in range(arguments.sweep)
            ]
        for config in configs:
            design = Design.exported(config)
            if warnings := lint(design):
                raise SystemExit(f"{config.flags()}:\n{warnings}")
            if arguments.netlist:
                design = synthesised(design, FAMILIES[arguments.netlist])
            if arguments.collisions:
                design = poisoned(design)
            # A short run is over before an optimising compiler would be.
            harness = Harness(design, optimisation="-Og" if arguments.frames > 1000 else "-O0")
            kinds = soak(harness, arguments.frames, arguments.seed)
            harness.reset()
            recover_from_garbage(harness, arguments.frames // 10, arguments.seed)
            counts = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
            print(f"{config.flags()}\n  passed: {counts}", flush=True)


if __name__ == "__main__":
    main()
