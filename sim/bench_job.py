"""What `runner.run_benches` has asked for, and how every bench starts."""

import json
import os
from typing import Any

import numpy as np

from unspeck.hw.rtl.config import CoreConfig

from .driver import Driver, pauses
from .reels import scenario_for
from .scenario import Scenario

JOB = json.loads(os.environ["UNSPECK_BENCH"])
CONFIG = CoreConfig.make(JOB["filter"], **JOB["options"])

# A core that hangs fails after 400,000 cycles.
LIMIT: dict[str, Any] = {"timeout_time": 4, "timeout_unit": "ms"}


async def start(dut: Any, *, idle: bool, stall: bool, seed: int) -> tuple[Driver, Scenario]:
    random = np.random.default_rng([JOB["seed"], seed])
    driver = Driver(dut, CONFIG)
    await driver.reset(3)
    paused: list[Any] = [driver.source, *driver.side_sources] if idle else []
    if stall:
        paused += [driver.sink, *(driver.memory.channels if CONFIG.has_store else ())]
    for port in paused:
        port.set_pause_generator(pauses(random.spawn(1)[0]))
    return driver, scenario_for(CONFIG, random)
