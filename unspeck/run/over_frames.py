"""Running the form of a filter that takes a whole sequence as a stream."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from unspeck.model.filter import Restored
from unspeck.model.operators.windows import Plane
from unspeck.values.frame import Cleaned
from unspeck.values.levels import Levels
from unspeck.values.recipe import Recipe, levels_of

from .runner import as_samples


def over_frames(frames: Iterable[Cleaned], recipe: Recipe) -> Iterator[tuple[Cleaned, Restored]]:
    """Each frame, and the result for its planes as one picture. Each field is a sequence."""
    (filter,), held = recipe.chain, deque[tuple[Cleaned, Plane, Levels, Plane | None]]()
    assert filter.over_frames is not None

    def arriving() -> Iterator[Plane]:
        for cleaned in frames:
            picture = cleaned.frame.picture(cleaned.planes, recipe.skip_transparent)
            held.append((cleaned, picture, *levels_of(picture, recipe)))
            yield held[-1][2].values

    pictures = arriving()
    if (first := next(pictures, None)) is None:
        return
    frame, settings = held[0][0].frame, recipe.settings(filter, held[0][2].bits)
    lit = 1 if frame.is_yuv else min(np.atleast_3d(first).shape[2], 3)
    phases = [np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1)]
    parts = phases if recipe.bayer else [np.s_[rows, :] for rows in frame.fields]
    # Unlike `tee`, which keeps dozens at a time, these let each picture go at once.
    queues = [deque([first]) for _ in parts]

    def feed(number: int) -> Iterator[Plane]:
        while True:
            if not queues[number]:
                if (picture := next(pictures, None)) is None:
                    return
                for queue in queues:
                    queue.append(picture)
            yield queues[number].popleft()[parts[number]]

    for results in zip(
        *(filter.over_frames.run(feed(n), settings, lit) for n in range(len(parts)))
    ):
        cleaned, picture, levels, holes = held.popleft()
        values = np.empty_like(levels.values)
        for part, result in zip(parts, results):
            values[part] = result
        yield (
            cleaned,
            as_samples(Restored(values, values != levels.values), picture, levels, holes, recipe),
        )
