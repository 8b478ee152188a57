import pytest

from unspeck import ToolError
from unspeck.hw import CoreConfig
from unspeck.sim.design import Design, poisoned
from unspeck.sim.harness import Harness
from unspeck.sim.soak import soak

pytestmark = pytest.mark.slow

# Four lanes make the shortest line, of four beats.
SHORTEST = CoreConfig.make("median", pixels_per_clock=4, max_width=16)


def soaked(config, **how):
    return soak(Harness(poisoned(Design.exported(config), **how), optimisation="-O0"), 40, seed=1)


@pytest.mark.parametrize(
    "config",
    [
        SHORTEST,
        CoreConfig.make("fill", compact=True, extremes="keep", max_width=32, mask_in_tuser=True),
        pytest.param(
            CoreConfig.make("sensor", stages=2, max_width=32, defect_table=4, defects=(1, 0x30000)),
            marks=pytest.mark.sweep,
        ),
    ],
    ids=lambda config: config.filter.name,
)
def test_a_collision_may_read_anything(config):
    assert soaked(config)["good"]


def test_the_poison_works():
    with pytest.raises((AssertionError, ToolError)):
        soaked(SHORTEST, every_read=True)
