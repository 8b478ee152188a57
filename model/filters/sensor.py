"""A sensor's own faults, judged against its noise and against what its optics can do."""

from collections.abc import Callable

from ..filter import Filter
from ..inputs import MASK, SAMPLES
from ..options import AUTO, Option, top_of
from ..sensor import tracking
from ..sensor.datapath import COLOUR_ORDERS, MOST_DEAD_BAND, reach_of, restore
from ..sensor.scene import MOST_EAGERNESS, MOST_SHARPNESS
from ..sensor.settings import MOST_NOISE, measure, most_floor
from ..state import State


def _measured(name: str, help: str, most: Callable[[int], int], unmeasured: int) -> Option:
    return Option(
        name=name,
        help=help,
        default=AUTO,
        limits=lambda bits: (0, most(bits)),
        runtime=True,
        unmeasured=unmeasured,
    )


EAGERNESS = _measured(
    "eagerness",
    "how common defects are: 8 is one sample in 512, and each step doubles that",
    lambda bits: MOST_EAGERNESS,
    6,
)
SHARPNESS = _measured(
    "sharpness",
    "how far the scene's finest detail rises above the noise, in thirds of an octave",
    lambda bits: MOST_SHARPNESS,
    4,
)
NOISE = _measured(
    "noise",
    "shot noise: 16 if full scale is 4,096 electrons, and 2 less each time that doubles",
    lambda bits: MOST_NOISE,
    14,
)
NOISE_FLOOR = _measured(
    "noise_floor", "read noise, as the signal that has as much shot noise", most_floor, 8
)
BLACK = _measured("black", "the black level", top_of, 0)
CFA = Option(
    name="cfa",
    help="the colours of a Bayer mosaic's first two pixels, and of the two below them",
    default=AUTO,
    choices=COLOUR_ORDERS,
    runtime=True,
    unmeasured=COLOUR_ORDERS[0],
)
STAGES = Option(
    name="stages",
    help="more mend more; 1 is the small core, with no multiplier",
    default=4,
    choices=(1, 2, 3, 4),
)
ADAPT = Option(
    name="adapt",
    help="measure the noise in each frame, and use it on the next; --noise is where it starts",
    default=False,
    choices=(False, True),
)
DEAD_BAND = Option(
    name="dead_band",
    help="leave a sample that is under this many sigmas from its estimate; 0 is off",
    default=0,
    limits=lambda bits: (0, MOST_DEAD_BAND),
    runtime=True,
    optional=True,
)
MEASURED_NOISE = State(
    name="measured_noise",
    help=f"the noise that the present frame is filtered with; {tracking.UNMEASURED} until measured",
    bits=tracking.STATE_BITS,
    initial=tracking.UNMEASURED,
    update=tracking.next_noise,
    frames=-(-MOST_NOISE // tracking.SLEW),
    switch=ADAPT.name,
)

FILTER = Filter(
    name="sensor",
    summary="mends hot and dead pixels, clusters and particle tracks in raw sensor data",
    own_options=(EAGERNESS, SHARPNESS, NOISE, NOISE_FLOOR, BLACK, CFA, STAGES, ADAPT, DEAD_BAND),
    state=(MEASURED_NOISE,),
    restore=restore,
    is_fused=True,
    vertical_radius=lambda settings: reach_of(settings["stages"]),
    measure=measure,
    inputs=(SAMPLES, MASK),
    together=True,
    fill_depth=lambda options: 1 if options.get("stages") == 1 else 2,
)
