"""How close a restored picture is to the clean one, by every measure that the papers use."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from unspeck.base.errors import InputError

from ..operators.windows import Plane
from ..options import top_of, whole_number


def common_depth(pictures: Mapping[str, Plane], bits: int | None) -> int:
    """`bits`, or else the dtype's width, once the named pictures are known to match and to fit."""
    first_name, first = next(iter(pictures.items()))
    for name, picture in pictures.items():
        if picture.dtype.kind != "u" or picture.itemsize > 2:
            raise InputError(f"the {name} holds {picture.dtype}; convert it to uint8 or uint16")
        if picture.ndim not in (2, 3) or picture.size == 0:
            raise InputError(
                f"the {name} has shape {picture.shape}; "
                "it needs (height, width) or (height, width, channels), at least 1x1"
            )
        if (picture.shape, picture.itemsize) != (first.shape, first.itemsize):
            raise InputError(
                f"the {name} is {_described(picture)} but the {first_name} is "
                f"{_described(first)}; give pictures that match"
            )
    width = first.itemsize * 8
    bits = width if bits is None else whole_number("bits", bits, 1, width)
    for name, picture in pictures.items():
        if bits < width and (peak := int(picture.max())) > top_of(bits):
            raise InputError(
                f"the {name} holds {peak}, too much for {bits} bits; "
                f"raise bits to {peak.bit_length()}"
            )
    return bits


def _described(picture: Plane) -> str:
    height, width, *channels = picture.shape
    return f"{width}x{height} " + "".join(f"{n}-channel " for n in channels) + picture.dtype.name


#: Each measure by name. None stands for a measure that the pictures leave undefined.
Scores = dict[str, float | None]

SSIM_WINDOW = 7
IQI_WINDOW = 8


def score(
    clean: ArrayLike,
    restored: ArrayLike,
    *,
    damaged: ArrayLike | None = None,
    bits: int | None = None,
    true_mask: ArrayLike | None = None,
    flags: ArrayLike | None = None,
) -> Scores:
    """Measure a uint8 or uint16 picture against the clean one, over all samples of all channels.

    Always gives `mse`, `mae`, `psnr` (dB; infinite for equal pictures), `ssim`, `iqi`, `ber` and
    `correlation`. `ssim` and `iqi` are None for a picture smaller than their windows, and
    `correlation` for a flat one.

    Parameters
    ----------
    damaged
        The filter's input. Adds `damaged_psnr` and `ief`, its squared error over the result's.
    bits
        The sample width, which sets the peak. Defaults to the width of the dtype.
    true_mask
        The samples that were hit. Adds the counts `hits`, `missed` and `false_detections`, and
        `missed_rate` and `false_detection_rate`, as shares of the hit and the other samples.
    flags
        The samples that the filter flagged. Defaults to those that differ from `damaged`.
    """
    reference, result = np.asarray(clean), np.asarray(restored)
    before = result if damaged is None else np.asarray(damaged)
    bits = common_depth(
        {"clean picture": reference, "restored picture": result, "damaged picture": before}, bits
    )
    error = mean_squared_error(reference, result)
    scores: Scores = {
        "mse": error,
        "mae": mean_absolute_error(reference, result),
        "psnr": _decibels(error, bits),
        "ssim": structural_similarity(reference, result, bits),
        "iqi": quality_index(reference, result),
        "ber": float(np.bitwise_count(reference ^ result).mean()) / bits,
        "correlation": correlation(reference, result),
    }
    if damaged is not None:
        error_before = mean_squared_error(reference, before)
        scores["damaged_psnr"] = _decibels(error_before, bits)
        scores["ief"] = error_before / error if error else math.inf if error_before else None
    if true_mask is None:
        if flags is not None:
            raise InputError("flags are judged against a true mask; give that too")
        return scores
    if flags is None:
        if damaged is None:
            raise InputError("a true mask needs the damaged picture or the flags; give one of them")
        flags = result != before
    hit = _per_sample("true mask", true_mask, reference.shape)
    return scores | _detections(hit, _per_sample("flags", flags, reference.shape))


def psnr(clean: Plane, restored: Plane, bits: int | None = None) -> float:
    """The `psnr` of `score` alone, which is much quicker."""
    bits = common_depth({"clean picture": clean, "restored picture": restored}, bits)
    return _decibels(mean_squared_error(clean, restored), bits)


def mean_squared_error(clean: Plane, restored: Plane) -> float:
    from skimage import metrics  # scikit-image is slow to import, and filtering never needs it

    # As float32, its choice for narrow samples, 16-bit squares would be rounded.
    return float(metrics.mean_squared_error(clean.astype(np.float64), restored))


def mean_absolute_error(clean: Plane, restored: Plane) -> float:
    return float(np.abs(clean.astype(np.int32) - restored).mean())


def structural_similarity(clean: Plane, restored: Plane, bits: int) -> float | None:
    from skimage import metrics

    if min(clean.shape[:2]) < SSIM_WINDOW:
        return None
    return float(
        metrics.structural_similarity(
            np.atleast_3d(clean),
            np.atleast_3d(restored),
            win_size=SSIM_WINDOW,
            data_range=top_of(bits),
            channel_axis=2,
        )
    )


def correlation(clean: Plane, restored: Plane) -> float | None:
    """Pearson's coefficient."""
    from skimage.measure import pearson_corr_coeff

    if np.ptp(clean) == 0 or np.ptp(restored) == 0:
        return None
    return float(pearson_corr_coeff(clean.astype(np.float64), restored.astype(np.float64))[0])


def quality_index(clean: Plane, restored: Plane) -> float | None:
    """Wang and Bovik's universal index: its mean over every 8x8 window inside the picture."""
    if min(clean.shape[:2]) < IQI_WINDOW:
        return None
    channels = (np.moveaxis(np.atleast_3d(picture), 2, 0) for picture in (clean, restored))
    return float(np.mean([_window_qualities(x, y).mean() for x, y in zip(*channels)]))


def _window_qualities(x: Plane, y: Plane) -> Plane:
    # Whole-number sums keep a flat window's variance at exactly zero.
    x, y = x.astype(np.int64), y.astype(np.int64)
    sum_x, sum_y = _window_sums(x), _window_sums(y)
    product, squares = sum_x * sum_y, sum_x**2 + sum_y**2
    covariance = IQI_WINDOW**2 * _window_sums(x * y) - product
    variances = IQI_WINDOW**2 * _window_sums(x * x + y * y) - squares
    return _agreement(covariance, variances) * _agreement(product, squares)


def _agreement(product: Plane, squares: Plane) -> Plane:
    """2ab / (a² + b²), taking two zeros to agree."""
    return np.divide(2 * product, squares, out=np.ones(product.shape), where=squares != 0)


def _window_sums(plane: Plane) -> Plane:
    for _ in range(2):
        running = np.pad(plane, ((1, 0), (0, 0))).cumsum(axis=0)
        plane = (running[IQI_WINDOW:] - running[:-IQI_WINDOW]).T
    return plane


def _decibels(squared_error: float, bits: int) -> float:
    return 10 * math.log10(top_of(bits) ** 2 / squared_error) if squared_error else math.inf


def _detections(hit: Plane, flagged: Plane) -> Scores:
    hits, missed, false = (int(part.sum()) for part in (hit, hit & ~flagged, flagged & ~hit))
    return {
        "hits": hits,
        "missed": missed,
        "false_detections": false,
        "missed_rate": missed / hits if hits else None,
        "false_detection_rate": false / (hit.size - hits) if hits < hit.size else None,
    }


def _per_sample(name: str, mask: ArrayLike, shape: tuple[int, ...]) -> Plane:
    """A mask of samples, or of whole pixels, as one boolean a sample."""
    marked = np.asarray(mask) != 0
    if marked.shape not in (shape, shape[:2]):
        raise InputError(f"the {name} must have the pictures' shape, {shape}, not {marked.shape}")
    return np.broadcast_to(marked.T, shape[::-1]).T
