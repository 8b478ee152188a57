"""HDF5 and NeXus, through h5py. Changed frames are put into a copy of the input."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .output import copy_into
from .picture import Picture, native
from .reading import MOST_CHANNELS, ReadOptions

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  (it registers detectors' compression filters)

#: A dataset with a shorter side than this is a table, unless something names it.
LEAST_SIDE = 8
MOST_CACHE_BYTES = 1 << 30
#: No filter packs real frames this tightly, so a larger dataset was never written.
MOST_PACKED = 10_000


@dataclass(frozen=True)
class Hdf5Source:
    path: Path
    dataset: str
    index: tuple[int, ...]
    samples: Plane


def _text(value: object) -> str:
    value = np.ravel(np.asarray(value))[0] if np.size(np.asarray(value)) else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _frame_axes(dataset: Any) -> int:
    return 3 if dataset.ndim > 2 and dataset.shape[-1] <= MOST_CHANNELS else 2


def _is_image(item: Any, least: int = 1) -> bool:
    if not isinstance(item, h5py.Dataset) or item.ndim < 2 or item.dtype.kind not in "uif":
        return False
    return bool(item.size and min(item.shape[-_frame_axes(item) :][:2]) >= least)


def _signal_of(group: Any) -> Any:
    name = _text(group.attrs.get("signal", ""))
    if name and (link := group.get(name, getlink=True)) and isinstance(link, h5py.ExternalLink):
        raise InputError(f"its signal lies in another file; clean {link.filename}")
    return group.get(name) if name else None


def _signals(file: Any) -> list[Any]:
    """By NeXus's chain of defaults; or all that NeXus marks as a signal; or all the images."""
    group = file
    for _ in range(8):
        if (name := _text(group.attrs.get("default", ""))) and name in group:
            group = group[name]
    if isinstance(group, h5py.Group) and _is_image(signal := _signal_of(group)):
        return [signal]
    marked, images = [], []

    def look(_: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            marked.append(_signal_of(item))
        elif _text(item.attrs.get("signal", "")) == "1":
            marked.append(item)
        images.extend([item] * _is_image(item, LEAST_SIDE))

    file.visititems(look)
    return list(dict.fromkeys(filter(_is_image, marked))) or images


def _chosen(file: Any, asked: Sequence[str]) -> list[Any]:
    for name in asked:
        if not _is_image(file.get(name)):
            raise InputError(f"it has no image data at {name!r}; check --dataset")
    found = list(dict.fromkeys(file[name] for name in asked)) or _signals(file)
    if not found:
        raise InputError("no image data was found in it; name it with --dataset")
    if len(found) > 1 and not asked:
        names = ", ".join(each.name for each in found[:12])
        raise InputError(f"it holds {len(found)} images; give --dataset with one of {names}")
    for dataset in found:
        # Writing through such a dataset would change the user's other files.
        if dataset.file != file or dataset.is_virtual or dataset.external:
            raise InputError(
                f"the samples of {dataset.name} lie elsewhere; clean the files that hold them"
            )
    return found


def _with_cache(file: Any, name: str) -> Any:
    """The dataset, with room to hold all the chunks that one frame touches."""
    dataset = file[name]
    if not dataset.chunks:
        return dataset
    axes = _frame_axes(dataset)
    count = math.prod(-(-n // c) for n, c in zip(dataset.shape[-axes:], dataset.chunks[-axes:]))
    size = count * math.prod(dataset.chunks) * dataset.dtype.itemsize
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(min(100 * count + 1, 1 << 20), min(size, MOST_CACHE_BYTES), 1)
    del dataset  # an open dataset keeps the cache that it has
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def _check(dataset: Any, path: Path, options: ReadOptions) -> None:
    height, width = dataset.shape[-_frame_axes(dataset) :][:2]
    options.check_size(width, height)
    if dataset.chunks:
        options.check_size(dataset.chunks[-1], math.prod(dataset.chunks[:-1]))
    if dataset.size > MOST_PACKED * path.stat().st_size + options.max_pixels:
        raise ValueError(f"its header claims the shape {dataset.shape}")
    pipeline = dataset.id.get_create_plist()
    for code, *_ in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"it needs HDF5 filter {code}; try pip install hdf5plugin")


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with h5py.File(path, "r", locking=False) as file:
        for name in [dataset.name for dataset in _chosen(file, options.datasets)]:
            _check(file[name], path, options)
            dataset = _with_cache(file, name)
            for index in np.ndindex(dataset.shape[: -_frame_axes(dataset)]):
                samples = native(dataset[index])
                yield Picture(samples, source=Hdf5Source(path, name, index, samples), series=name)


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
            output = stack.enter_context(
                h5py.File(file.name, "r+" if is_copy else "w", locking=False)
            )
        if isinstance(source, Hdf5Source):
            if source.dataset not in datasets:
                datasets.clear()
                datasets[source.dataset] = _with_cache(output, source.dataset)
            if samples.tobytes() != source.samples.tobytes():
                datasets[source.dataset][source.index] = samples
            return
        new = datasets[""] = datasets.get("") or _new_stack(output, samples)
        if (new.shape[1:], new.dtype) != (samples.shape, samples.dtype):
            raise InputError("the pages differ in size or type; write a .tif file")
        new.resize(len(new) + 1, axis=0)
        new[-1] = samples

    with ExitStack() as stack:
        yield add
