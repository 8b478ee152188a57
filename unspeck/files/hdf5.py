"""HDF5 and NeXus, through h5py. Changed frames are written into a copy of the input."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from . import gaps
from .output import DeferredFailure, copy_into
from .picture import Metadata, Picture, native
from .reading import MAX_CHANNELS, ReadOptions

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  (it registers detectors' compression filters)

#: A dataset with a shorter side than this is a table, unless something names it.
MIN_SIDE = 8
MAX_CACHE_BYTES = 1 << 30
#: No filter packs real frames this tightly, so a larger dataset was never written.
MAX_PACKED = 10_000
PIXEL_MASK = "entry/instrument/detector/pixel_mask"
#: The attributes by which netCDF and others name the value that stands for no data.
FILL_VALUES = ("_FillValue", "missing_value")
#: What a detector stores beside its frames.
HOUSEKEEPING = re.compile(
    r"detectorspecific/|(mask|flat_?field|bad_?pix|correction|calibration|gain_?map|pedestal)[^/]*$",
    re.IGNORECASE,
)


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
    return 3 if dataset.ndim > 2 and dataset.shape[-1] <= MAX_CHANNELS else 2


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

    def look(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            marked.append(_signal_of(item))
        elif _text(item.attrs.get("signal", "")) == "1":
            marked.append(item)
        if _is_image(item, MIN_SIDE) and not HOUSEKEEPING.search(name):
            images.append(item)

    file.visititems(look)
    if signals := list(dict.fromkeys(filter(_is_image, marked))):
        return signals
    links: list[Any] = []
    file.visititems_links(
        lambda name, link: None if HOUSEKEEPING.search(name) else links.append(link)
    )
    if others := [link.filename for link in links if isinstance(link, h5py.ExternalLink)]:
        if not images:
            raise InputError(f"its frames lie in other files; clean those, such as {others[0]}")
        raise InputError(f"it links to {others[0]}; clean that, or give --dataset {images[0].name}")
    return images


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


def with_cache(file: Any, name: str) -> Any:
    """The dataset, with room to hold all the chunks that one frame touches."""
    dataset = file[name]
    if not dataset.chunks:
        return dataset
    axes = _frame_axes(dataset)
    count = math.prod(-(-n // c) for n, c in zip(dataset.shape[-axes:], dataset.chunks[-axes:]))
    size = count * math.prod(dataset.chunks) * dataset.dtype.itemsize
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(min(100 * count + 1, 1 << 20), min(size, MAX_CACHE_BYTES), 1)
    del dataset  # an open dataset keeps the cache that it has
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def _check(dataset: Any, path: Path, options: ReadOptions) -> None:
    height, width = dataset.shape[-_frame_axes(dataset) :][:2]
    options.check_size(width, height)
    if dataset.chunks:
        options.check_size(dataset.chunks[-1], math.prod(dataset.chunks[:-1]))
    if dataset.size > MAX_PACKED * path.stat().st_size + options.max_pixels:
        raise ValueError(f"its header claims the shape {dataset.shape}")
    pipeline = dataset.id.get_create_plist()
    for code, *_ in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"it needs HDF5 filter {code}; try pip install hdf5plugin")


def _fill_values(dataset: Any) -> list[float]:
    """The values that stand for no data. Zero as the dataset's own fill value is only a default."""
    named = [dataset.attrs[name] for name in FILL_VALUES if name in dataset.attrs]
    named += [dataset.fillvalue] if dataset.fillvalue else []
    return [v for each in named if np.asarray(each).dtype.kind in "uif" for v in np.ravel(each)]


def _undefined(samples: Plane, values: list[float], is_counter: bool) -> Plane | None:
    marks = gaps.marked_in(samples, is_detectors=is_counter)
    for found in (gaps.declared_in(samples, value) for value in values):
        marks = found if marks is None else marks | found
    return marks if marks is not None and marks.any() else None


def read(path: Path, options: ReadOptions) -> Iterator[Picture]:
    with h5py.File(path, "r", locking=False) as file:
        for name in [dataset.name for dataset in _chosen(file, options.datasets)]:
            _check(file[name], path, options)
            dataset = with_cache(file, name)
            # A 16-bit camera saturates at that value too, so this goes by a sign of a counter.
            is_counter = dataset.dtype.itemsize >= 4 or PIXEL_MASK in file
            values = _fill_values(dataset)
            metadata = Metadata(no_data_value=values[0] if values else None)
            for index in np.ndindex(dataset.shape[: -_frame_axes(dataset)]):
                samples = native(dataset[index])
                source = Hdf5Source(path, name, index, samples)
                no_data = _undefined(samples, values, is_counter)
                yield Picture(
                    samples, metadata=metadata, source=source, no_data=no_data, series=name
                )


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
