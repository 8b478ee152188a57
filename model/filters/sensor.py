"""A sensor's own faults, judged against its noise and against what its optics can do."""

from collections.abc import Callable, Mapping
from typing import Any

from unspeck.base.errors import InputError

from ..defects import MAX_ENTRIES
from ..filter import Filter, Settings
from ..options import AUTO, MASK, MAX_BITS, NONE, SAMPLES, Option, top_of
from ..sensor import noise_curve, tuning
from ..sensor.datapath import (
    COLOUR_ORDERS,
    MAX_DEAD_BAND,
    MAX_EAGERNESS,
    MAX_SHARPNESS,
    mosaic_of,
    reach_of,
)
from ..sensor.learning import Learnt
from ..sensor.mosaic import NAMED, SIDE, Mosaic
from ..sensor.surroundings import MAX_PSF
from ..state import State

ADAPT = Option(
    name="adapt",
    help="measure each setting that is auto in every frame, and use it on the next",
    default=True,
    choices=(False, True),
)


def _measured(
    name: str,
    help: str,
    most: Callable[[int], int],
    unmeasured: int,
    least: int = 0,
    optional: bool = False,
) -> Option:
    return Option(
        name=name,
        help=help,
        default=AUTO,
        limits=lambda bits: (least, most(bits)),
        runtime=True,
        automatic=True,
        switch=ADAPT.name,
        unmeasured=unmeasured,
        optional=optional,
    )


EAGERNESS = _measured(
    "eagerness",
    "how common defects are: 8 is one sample in 512, and each step doubles that",
    lambda bits: MAX_EAGERNESS,
    6,
)
SHARPNESS = _measured(
    "sharpness",
    "how far the scene's finest detail rises above the noise, in thirds of an octave",
    lambda bits: MAX_SHARPNESS,
    4,
)
NOISE = _measured(
    "noise",
    "shot noise: 16 if full scale is 4,096 electrons, and 2 less each time that doubles",
    lambda bits: noise_curve.MAX_NOISE,
    14,
    least=noise_curve.MIN_NOISE,
)
NOISE_FLOOR = _measured(
    "noise_floor",
    "read noise, as the signal that has as much shot noise",
    noise_curve.most_floor,
    8,
)
BLACK = _measured("black", "the black level", top_of, 0)
#: The options that describe the noise, in the units of one sample width.
NOISE_CURVE = (NOISE.name, NOISE_FLOOR.name, BLACK.name)
CFA = Option(
    name="cfa",
    help="the colours of a Bayer mosaic's first two pixels, and of the two below them",
    default=AUTO,
    choices=COLOUR_ORDERS,
    runtime=True,
    automatic=True,
    switch=ADAPT.name,
    unmeasured=COLOUR_ORDERS[0],
)
STAGES = Option(
    name="stages",
    help="more correct more; 1 is the small core, and 0 one plain rule that takes no settings",
    default=4,
    choices=(0, 1, 2, 3, 4),
)
DETECT = Option(
    name="detect",
    help="look for defects; without it, a core of 0 stages fills only the known ones",
    default=True,
    choices=(False, True),
)
MOSAIC = Option(
    name="mosaic",
    help=f"the colour filter array: {', '.join(NAMED)}, or its rows, such as {NAMED['rgb-ir']}",
    default=NONE,
    spelling=lambda text: str(Mosaic.named(text)),
)
PHASE = Option(
    name="phase",
    help=f"where in the mosaic's tile the frame starts, as {SIDE} times the row plus the column",
    default=0,
    limits=lambda bits: (0, SIDE**2 - 1),
    runtime=True,
    needs=MOSAIC.name,
)
DEAD_BAND = Option(
    name="dead_band",
    help="leave a sample that is under this many sigmas from its estimate; auto goes by the "
    "eagerness, and 0 is off",
    default=AUTO,
    limits=lambda bits: (0, MAX_DEAD_BAND),
    runtime=True,
    automatic=True,
    optional=True,
)
PSF = _measured(
    "psf",
    "keep whatever is as wide as a point source of this FWHM, in tenths of a pixel; 0 is off",
    lambda bits: MAX_PSF,
    0,
    optional=True,
)
LEARN = Option(
    name="learn",
    help="learn the pixels that are off in frame after frame, in a list of this many entries",
    default=0,
    limits=lambda bits: (0, MAX_ENTRIES),
)


def _state(name: str, bits: int | Callable[[int], int], help: str = "", **roles: Any) -> State:
    return State(
        name=name,
        help=help or f"the measured `{name}`",
        bits=bits,
        initial=(tuning.FIRST_CURVE | tuning.FIRST_SCENE)[name],
        frames=tuning.SETTLING,
        switch=ADAPT.name,
        **roles,
    )


STATE = (
    _state("measured_noise", 6, "the measured `noise`; bit 5 is its sign", stands_for=NOISE.name),
    _state("noise_floor", lambda bits: bits - 4),
    _state("black", lambda bits: bits),
    _state("eagerness", 4),
    _state("sharpness", 3),
    _state("psf", 6),
    _state("cfa", 1, "1 if a mosaic's first pixel was measured to be green"),
    _state("has_sources", 1, "1 if the last frame had point sources", serves=(PSF.name,)),
    _state(
        "darkest",
        lambda bits: bits,
        "the last frame's darkest level; 0 until there has been one",
        serves=(*NOISE_CURVE, EAGERNESS.name, SHARPNESS.name, PSF.name),
    ),
    _state(
        "depth",
        noise_curve.DEPTH_BITS,
        "how far under that the noise would vanish, as 4 + 4 log2",
        serves=(*NOISE_CURVE, EAGERNESS.name, SHARPNESS.name),
    ),
    State(
        name="learnt",
        bits=0,
        initial=Learnt(),
        frames=tuning.SETTLING,
        switch=LEARN.name,
        in_ram=True,
        is_banked=True,
    ),
)


def _check(settings: Settings) -> None:
    if settings["learn"] and not settings["stages"]:
        raise InputError("learning needs 1 stage or more; leave out learn or stages")
    if settings["stages"] and not settings["detect"]:
        raise InputError("only the smallest core can do without detection; give stages 0")
    if settings["phase"] and mosaic_of(settings) is None:
        raise InputError("phase is for a mosaic other than Bayer's; give mosaic, or cfa")


def with_mosaic(bayer: bool, options: Mapping[str, Any]) -> tuple[bool, dict[str, Any]]:
    """Any `mosaic` implies `bayer`. One that is laid out as Bayer's is no more than that."""
    others = {name: value for name, value in options.items() if name != MOSAIC.name}
    if options.get(MOSAIC.name) in (None, NONE):
        return bayer, others
    mosaic = Mosaic.named(str(options[MOSAIC.name]))
    return True, others if mosaic.is_bayer else others | {MOSAIC.name: str(mosaic)}


FILTER = Filter(
    name="sensor",
    summary="corrects hot and dead pixels, clusters and particle tracks in raw sensor data",
    own_options=(
        *(EAGERNESS, SHARPNESS, NOISE, NOISE_FLOOR, BLACK, CFA),
        *(STAGES, ADAPT, DEAD_BAND, PSF, LEARN, DETECT, MOSAIC, PHASE),
    ),
    state=STATE,
    observer=tuning.Observer,
    vertical_radius=reach_of,
    inputs=(SAMPLES, MASK),
    together=True,
    fill_depth=lambda options: 1 if options.get("stages") in (0, 1) else 2,
    max_bits=MAX_BITS,
    check_settings=_check,
    uses_state=lambda options: options.get("stages") != 0,
)
