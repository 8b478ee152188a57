"""The large datapath: stages that each predict from the last estimate, and classify afresh."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..operators.tables import Tables
from ..operators.windows import Plane, within
from .arithmetic import Arithmetic, Medians, Window
from .network import Layout, SensorPrediction, classify, predict, predict_tiled
from .view import FLAG, View

STAGES = 3
#: A replacement is taken in eighths, and the background mixed into it in quarters.
WEIGHT_BITS, MIX_BITS = 3, 2
#: A score of this much is an even chance, and an uncertainty of 11.
EVEN, MAP_OFFSET, MAP_TOP = 4, 40, 15

_ALWAYS = (
    "residual", "up", "level", "excess", "span", "smoothest", "roughest", "slant", "boost",
    "height", "foot", "skirt", "saturated", "sharpness", "eagerness",
)  # fmt: skip
_MAPS = ("uncertainty", "uncertainty_3x3", "uncertainty_5x5", "misfit_3x3", "misfit_5x5")
_GREY_MAPS = ("removed", "removed_3x3", "removed_5x5", "removed_most", "uncertainty_most")
_LINES = ("over_down", "over_across", "line_down", "line_across")


def layout(kind: str, stage: int) -> Layout:
    """Only grey data has its background follow lines, and only the first stage picks it."""
    lines = kind == "grey" and stage == 0
    features = _ALWAYS + (("green", "curve") if kind == "bayer" else ("ridge",))
    features += (_MAPS + _GREY_MAPS * (kind == "grey")) * (stage > 0) + _LINES * lines
    scores = ("final", "mix") + ("weight",) * (stage < STAGES - 1) + ("down", "across") * lines
    return Layout(f"{kind}.{stage}", features, scores)


class StageOutcome(NamedTuple):
    """A stage's findings. `final` weighs `replacement` if no stage follows."""

    predicted: Plane
    background: Plane
    replacement: Plane
    scores: dict[str, Plane]
    #: The estimate that it started from.
    estimate: Plane


def blend(do: Arithmetic, old: Plane, new: Plane, weight: Plane, bits: int) -> Plane:
    return within(old + do.floor(weight * (new - old) + (1 << bits - 1), bits), old, new)


def weight_of(do: Arithmetic, view: View, score: Plane) -> Plane:
    whole = 1 << WEIGHT_BITS
    return do.xp.where(view.codes > view.top, whole, do.clamp(score, whole))


def _ring(do: Arithmetic, at: Window, green: Plane | None) -> list[Plane]:
    """The eight nearest samples of the centre's colour."""
    step = 1 if green is None else 2
    corners = [at(step * y, step * x) for y in (-1, 1) for x in (-1, 1)]
    if green is not None:
        close = [at(y, x) for y in (-1, 1) for x in (-1, 1)]
        corners = [do.xp.where(green, a, b) for a, b in zip(close, corners)]
    return [*corners, at(0, -step), at(0, step), at(-step, 0), at(step, 0)]


def _log_distance(do: Arithmetic, view: View, difference: Plane) -> Plane:
    """The size of a difference in half octaves, in four bits."""
    return do.floor(do.log(do.abs(difference), view.noise), 1).clip(0, MAP_TOP)


def _box_sums(do: Arithmetic, feature_map: Plane) -> tuple[Plane, Plane]:
    """The sums of a feature map over 3x3 and 5x5, scaled to six bits."""
    at = do.window(feature_map, 2)
    three = at(-1, 0) + at(0, 0) + at(1, 0)
    near, far = do.window(three, 1), do.window(three + at(-2, 0) + at(2, 0), 2)
    return (
        do.floor(near(0, -1) + near(0, 0) + near(0, 1), 2),
        do.floor(far(0, -2) + far(0, -1) + far(0, 0) + far(0, 1) + far(0, 2), 3),
    )


def _features(
    do: Arithmetic, view: View, at: Window, prediction: SensorPrediction, background: Plane
) -> dict[str, Any]:
    """Each difference is counted in the direction in which the sample misses its prediction."""
    codes, noise, residual = view.codes, view.noise, view.codes - prediction.value
    up, ring = residual >= 0, view.tiling.ring(at) if view.tiling else _ring(do, at, view.green)
    high, low = do.most(*ring), do.least(*ring)
    nearest, farthest = do.xp.where(up, high, low), do.xp.where(up, low, high)
    across, down, falling, rising = prediction.roughness
    features = view.features() | {
        "residual": do.log(do.abs(residual), noise),
        "up": up * FLAG,
        "level": do.log(prediction.value, noise),
        "excess": do.log(do.along(codes - nearest, up), noise),
        "span": do.log(do.along(codes - farthest, up), noise),
        "smoothest": do.least(across, down),
        "roughest": do.most(across, down),
        "slant": do.least(falling, rising),
        "boost": do.signed_log(prediction.value - prediction.mean, up, noise),
        "height": do.log(do.along(codes - background, up), noise),
        "foot": do.signed_log(farthest - background, up, noise),
        "skirt": do.signed_log(prediction.far_mean - background, up, noise),
    }
    if view.bayer:
        features["curve"] = do.signed_log(prediction.curve, up, noise)
    else:
        pairs = (at(0, -1), at(0, 1)), (at(-1, 0), at(1, 0))
        flanks = do.least(*(do.most(*pair) for pair in pairs))
        banks = do.most(*(do.least(*pair) for pair in pairs))
        features["ridge"] = do.log(do.along(codes - do.xp.where(up, flanks, banks), up), noise)
    return features


def refine(
    do: Arithmetic, view: View, estimate: Plane, medians: Medians, tables: Tables
) -> Iterator[StageOutcome]:
    """Each stage's outcome in turn, from a first estimate with the worst samples clipped off."""
    background = medians.both
    feature_maps: dict[str, Plane] = {}
    uncertainty: Any = 0
    for stage in range(STAGES):
        shape = layout(view.kind, stage)
        if view.tiling:
            prediction = predict_tiled(do, view, view.tiling, at := view.tiling.window(estimate))
        else:
            at = do.window(estimate, 2)
            prediction = predict(do, view, at, uncertainty, tables[f"{shape.name}.weights"])
        features = _features(do, view, at, prediction, background) | feature_maps
        lines = {"down": medians.down, "across": medians.across} if "down" in shape.scores else {}
        for name, line in lines.items():
            up = features["up"] > 0
            features[f"over_{name}"] = do.log(do.along(view.codes - line, up), view.noise)
            features[f"line_{name}"] = do.signed_log(line - background, up, view.noise)
        scores = classify(do, tables, shape, features)
        if lines:
            rises = [do.clamp(scores[n], 1) * (line - background) for n, line in lines.items()]
            background = (background + rises[0] + rises[1]).clip(0, view.top + 1)
        mix = do.clamp(scores["mix"], 1 << MIX_BITS)
        replacement = blend(do, prediction.value, background, mix, MIX_BITS)
        yield StageOutcome(prediction.value, background, replacement, scores, estimate)
        if "weight" not in scores:
            return

        weight = weight_of(do, view, scores["weight"])
        estimate = blend(do, view.codes, replacement, weight, WEIGHT_BITS)
        own = do.floor(scores["weight"] + MAP_OFFSET, 2).clip(0, MAP_TOP)
        sums = (
            *_box_sums(do, own),
            *_box_sums(do, _log_distance(do, view, estimate - prediction.value)),
        )
        feature_maps = dict(zip(_MAPS, (2 * own, *sums), strict=True))
        uncertainty = (do.floor(sums[0], 2) - 3).clip(0, 3)
        if not view.bayer:
            removed = _log_distance(do, view, view.codes - estimate)
            most = [2 * do.most(*_ring(do, do.window(each, 1), None)) for each in (removed, own)]
            feature_maps |= zip(
                _GREY_MAPS, (2 * removed, *_box_sums(do, removed), *most), strict=True
            )
