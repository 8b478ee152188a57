"""Line scratches: thin, near-vertical, partly transparent, and in frame after frame."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..filter import Filter, OverFrames, Restored, Settings, planes
from ..operators.tables import USED_BITS
from ..operators.windows import Plane
from ..options import Option
from ..state import State, WholeFrame
from ..tramlines import stream, tracks
from ..tramlines.stream import Columns
from ..tramlines.tracing import Traced
from . import film

STEADY = Option(
    name="steady",
    help="what to do with a line that does not change from frame to frame, as a pole does not",
    default="keep",
    choices=("keep", "mend"),
    runtime=True,
)
REFINE = replace(
    film.REFINE, help="trace and fit each line, and judge it by the frames before and after"
)


def _after(kept: list[Columns] | None, seen: WholeFrame, settings: Settings) -> list[Columns]:
    own, bits, shift = list(planes(*seen[:2])), settings["bits"], settings["used_bits"] - 8
    return [
        stream.after(np.ascontiguousarray(plane), kept[n] if kept else None, bits, shift)
        for n, plane in enumerate(own)
    ]


def _without_any(picture: Plane, bits: int, lit: int) -> Plane:
    traced = Traced(picture, bits, lit)
    return traced.without(traced.lines)


def _refined(pictures: Iterable[Plane], settings: Settings, lit: int) -> Iterator[Plane]:
    if settings["steady"] == "mend":
        return (_without_any(each, settings["used_bits"], lit) for each in pictures)
    return tracks.mended(pictures, settings["used_bits"], lit)


def restore(
    picture: Plane,
    *,
    bits: int,
    used_bits: int,
    bayer: bool,
    border: str,
    steady: str,
    refine: bool,
    columns: list[Columns] | None,
) -> Restored:
    """The `border` is always the edge, repeated."""
    result = picture.copy()
    for number, plane in enumerate(planes(result, bayer)):
        if refine:
            plane[:] = next(_refined([plane], {"steady": steady, "used_bits": used_bits}, 1))
        elif columns:
            kept = Columns.fitted(columns[number], plane.shape[1])
            trusted = kept.trusted(steady_too=steady == "mend")
            plane[:] = stream.mended(np.ascontiguousarray(plane), trusted, bits, used_bits - 8)
    return Restored(result, result != picture)


FILTER = Filter(
    name="tramline",
    summary="takes the scratches that run down a film, frame after frame, out of moving pictures",
    own_options=(STEADY, USED_BITS, REFINE),
    restore=restore,
    vertical_radius=lambda settings: 0,
    together=True,
    single_lane=True,
    state=(
        State(
            name="columns",
            bits=0,
            initial=None,
            update=_after,
            frames=stream.LIVELY_FRAMES + 1,
            in_ram=True,
        ),
    ),
    over_frames=OverFrames(REFINE.name, tracks.REACH, _refined),
)
