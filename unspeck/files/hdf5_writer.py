"""Writing HDF5. Changed frames are put into a copy of the input."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .hdf5 import Hdf5Source, with_cache
from .output import DeferredFailure, copy_into
from .picture import Picture

#: Deflate, shuffle, Fletcher32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle and Zstandard.
LOSSLESS = {1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015}


def _put(dataset: Any, source: Hdf5Source, samples: Plane) -> None:
    pipeline, index = dataset.id.get_create_plist(), source.index
    count = pipeline.get_nfilters()
    if all(pipeline.get_filter(n)[0] in LOSSLESS for n in range(count)):
        dataset[index] = samples
        return
    # Coding a chunk again would move all its samples, so it is stored as it is, past the filters.
    changed = (samples != source.samples) & ~(np.isnan(samples) & np.isnan(source.samples))
    whole = (*(slice(n, n + 1) for n in index), *(slice(0, n) for n in samples.shape))
    for part in dataset.iter_chunks(whole):
        if changed[own := part[len(index) :]].any():
            corner = [each.start // side * side for each, side in zip(part, dataset.chunks)]
            stored = dataset[tuple(slice(at, at + n) for at, n in zip(corner, dataset.chunks))]
            stored[tuple(n - at for n, at in zip(index, corner))] = samples[own]
            chunk = np.zeros(dataset.chunks, dataset.dtype)
            chunk[tuple(map(slice, stored.shape))] = stored
            dataset.id.write_direct_chunk(corner, chunk.tobytes(), (1 << count) - 1)


def _new_stack(output: Any, first: Plane) -> Any:
    output.attrs["default"] = "entry"
    output.create_group("entry").attrs.update(NX_class="NXentry", default="data")
    output["entry"].create_group("data").attrs.update(NX_class="NXdata", signal="data")
    sizes = {"maxshape": (None, *first.shape), "chunks": (1, *first.shape)}
    return output.create_dataset("entry/data/data", (0, *first.shape), first.dtype, **sizes)


@contextmanager
def writing(file: BinaryIO) -> Iterator[Callable[[Picture], None]]:
    output: Any = None
    datasets: dict[str, Any] = {}

    def add(picture: Picture) -> None:
        nonlocal output
        source, samples = picture.source, picture.interleaved()
        if output is None:
            if is_copy := isinstance(source, Hdf5Source):
                copy_into(file, source.path)
            output = stack.enter_context(h5py.File(plain, "r+" if is_copy else "w"))
        plain.check()
        if isinstance(source, Hdf5Source):
            if source.dataset not in datasets:
                datasets.clear()
                datasets[source.dataset] = with_cache(output, source.dataset)
            if samples.tobytes() != source.samples.tobytes():
                _put(datasets[source.dataset], source, samples)
            return
        new = datasets[""] = datasets.get("") or _new_stack(output, samples)
        if not len(new) and picture.metadata.no_data_value is not None:
            new.attrs["_FillValue"] = picture.metadata.no_data_value
        if (new.shape[1:], new.dtype) != (samples.shape, samples.dtype):
            raise InputError("the pages differ in size or type; write a .tif file")
        new.resize(len(new) + 1, axis=0)
        new[-1] = samples

    with Path(file.name).open("rb+") as opened:
        plain = DeferredFailure(opened)
        try:
            with ExitStack() as stack:
                yield add
        finally:
            plain.check()
