"""The pages of stills and stacks as frames."""

from collections.abc import Iterable, Iterator
from functools import lru_cache, partial

from unspeck.files import Picture
from unspeck.files.masks import KnownBad, mask_for
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Frame
from unspeck.values.planar import FULL_SIZE


def page_frame(page: Picture, known_bad: Plane | None = None) -> Frame:
    chroma = page.chroma.planes if page.chroma else ()
    steps = [page.chroma.step] * len(chroma) if page.chroma else []
    return Frame(
        (page.samples, *chroma),
        steps=(FULL_SIZE, *steps),
        known_bad=known_bad,
        no_data=page.no_data,
        alpha=None if page.alpha is None else page.alpha[..., 0],
        bits=None if page.bits == page.samples.itemsize * 8 else page.bits,
        bayer=page.bayer,
        cfa=page.cfa,
        black=page.black,
        gain=page.gain,
        read_noise=page.read_noise,
        variances=page.variances,
        series=page.series,
        origin=page,
    )


def page_frames(pages: Iterable[Picture], known_bad: KnownBad | None) -> Iterator[Frame]:
    mask_of_size = lru_cache(maxsize=1)(partial(mask_for, known_bad))
    return (page_frame(page, mask_of_size(page.samples.shape[:2])) for page in pages)
