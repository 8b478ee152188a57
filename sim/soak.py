"""Many small frames with random sizes, options, stalls, stream faults and resets."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from unspeck.hw.rtl.config import MIN_SIZE

from .beats import FIRST, LAST
from .harness import Harness, flush_cycles
from .reels import check_counts, scenario_for
from .scenario import FAULTS, Scenario, Seen


def play(harness: Harness, scenario: Scenario, until_cycle: int | None = None) -> None:
    """Send a scenario to a core that has just been reset, and fail if it answers wrongly."""
    tally = harness.tally
    for transfer in scenario.transfers:
        harness.run(transfer.sent, transfer.controls, until_cycle=until_cycle)
        if transfer.then_flush:
            harness.flush()
    harness.flush()
    harness.run(until_received=scenario.expected_length, until_cycle=until_cycle)
    if until_cycle is None:
        # Wait for anything that should not come.
        harness.run(until_received=tally.received + 1, until_cycle=tally.cycles + 300)
        counts = harness.take_changed_counts()
        errors = list(tally.stream_errors)
        scenario.check(Seen(harness.take(), errors, tally.size_error_starts, counts))
        own = (each.name for each in harness.config.filter.counts)
        check_counts(scenario, {name: harness.take_counts(name) for name in own})
    else:
        scenario.check_beats(harness.take())
    assert not tally.violations, "a rule of the stream or of the memory's bus was broken"


def soak(
    harness: Harness, frames: int, seed: int = 0, *, until: Collection[str] = ()
) -> Counter[str]:
    """Check at least `frames` frames against the model, and go on `until` some kinds have come up.

    Returns the number of each kind.
    """
    random = np.random.default_rng(seed)
    kinds: Counter[str] = Counter()
    while kinds["frames"] < frames or not kinds.keys() >= set(until):
        harness.reset(cycles=random.choice([1, 1, 5]), seed=int(random.integers(1 << 32)))
        harness.idle_percent, harness.stall_percent = random.choice([0, 0, 10, 50, 80], 2)
        if harness.config.has_store:
            harness.set_memory(*map(int, random.choice([0, 0, 10, 40, 85], 2) * (3, 1)))
        scenario = scenario_for(harness.config, random)
        if random.random() < 0.3:
            # The next reset comes at any cycle of these two frames.
            scenario.add_random((None, *FAULTS)[random.integers(len(FAULTS) + 1)])
            scenario.add_random()
            play(
                harness, scenario, until_cycle=int(random.integers(1, 2 * scenario.expected_length))
            )
            kinds["resets in mid-stream"] += 1
            continue
        for remaining in reversed(range(random.integers(2, 12))):
            fault = str(random.choice(FAULTS)) if remaining and random.random() < 0.4 else None
            fault = fault if scenario.can_follow(fault) else None
            scenario.add_random(fault)
            kinds.update(["frames", fault or "good"])
        play(harness, scenario)
    return kinds


def recover_from_garbage(harness: Harness, rounds: int, seed: int = 0) -> None:
    """Send beats with random tags and sizes, and check that the good frame after them is right."""
    random, config = np.random.default_rng(seed), harness.config
    harness.set_memory()
    widths = (
        0,
        4,
        config.format.min_width,
        config.format.min_width,
        config.format.max_width,
        config.format.max_width + 4,
        0xFFFF,
    )
    flush = flush_cycles(config) + 15_000 * config.has_store
    # Garbage can pass for a whole frame, so the good one is not left to a noise estimate.
    options = {
        o.name: o.value_of(1, config.format.bits) for o in config.runtime_options if o.automatic
    }
    for _ in range(rounds):
        if any(state.name not in options for state in config.filter.state_for(config.settings)):
            harness.reset(seed=int(random.integers(1 << 32)))
        scenario = scenario_for(config, random)
        scenario.add(scenario.fitted(scenario.random_plane((MIN_SIZE, MIN_SIZE))), dict(options))
        good = scenario.transfers[0]
        harness.idle_percent, harness.stall_percent = random.choice([0, 0, 30, 80], 2)
        for _ in range(random.integers(1, 8)):
            garbage = good.sent.take(np.arange(random.choice([1, 1, 2, 3, 17, 60])))
            starts, ends = random.random((2, garbage.length)) < random.random((2, 1)) ** 3
            starts[0] |= random.random() < 0.7
            garbage.tags[:] = starts * FIRST + ends * LAST
            size = {
                "frame_width": random.choice(widths),
                "frame_height": random.choice([0, 16, 99]),
            }
            harness.run(garbage, good.controls | size)
        harness.run(good.sent, good.controls)
        harness.flush()
        harness.stall_percent = 0
        harness.run(until_received=1 << 62, until_cycle=harness.tally.cycles + flush)
        beats = harness.take()
        assert beats.length >= good.expected.length, "the good frame did not come out whole"
        scenario.check_beats(beats.take(slice(-good.expected.length, None)))
