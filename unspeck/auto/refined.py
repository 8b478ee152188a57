"""The filters as software runs them: each core's model, and `--refine` for `film` and `tramline`.

No core equals a refined form, since those fit in floating point and look several frames ahead.
"""

from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from unspeck.model import registry
from unspeck.model.film.datapath import SampleFormat
from unspeck.model.filter import OverFrames, Restored, Settings, planes
from unspeck.model.filters import film, tramline
from unspeck.model.operators.windows import Plane
from unspeck.model.options import Option

from . import refill, scratch_tracks
from .scratch_fit import Traced

REFINE = Option(
    name="refine",
    help="in software, fit the fill or the scratch by least squares, with more frames in view",
    default=False,
    choices=(False, True),
)


class _Refilling(film.Cleaner):
    def corrected(
        self, frames: list[Plane], format: SampleFormat, scale: int, in_use: Settings
    ) -> Restored:
        if not in_use[REFINE.name]:
            return super().corrected(frames, format, scale, in_use)
        return refill.correct(frames, format, in_use["strength"], scale, in_use["mover_reach"])


def _without_scratches(pictures: Iterable[Plane], settings: Settings, lit: int) -> Iterator[Plane]:
    if settings["steady"] == "mend":
        traced = (Traced(each, settings["used_bits"], lit) for each in pictures)
        return (each.without(each.lines) for each in traced)
    return scratch_tracks.corrected(pictures, settings["used_bits"], lit)


def _tramline(picture: Plane, *, refine: bool, **settings: Any) -> Restored:
    if not refine:
        return tramline.restore(picture, **settings)
    result = picture.copy()
    for plane in planes(result, settings["bayer"]):
        plane[:] = next(_without_scratches([plane], settings, 1))
    return Restored(result, result != picture)


REFINED = {
    "film": replace(
        film.FILTER,
        own_options=(*film.FILTER.own_options[:-1], REFINE, film.MOVER_REACH),
        observer=_Refilling,
    ),
    "tramline": replace(
        tramline.FILTER,
        own_options=(*tramline.FILTER.own_options, REFINE),
        restore=_tramline,
        over_frames=OverFrames(REFINE.name, scratch_tracks.REACH, _without_scratches),
    ),
}
FILTERS = ChainMap(REFINED, registry.FILTERS)
