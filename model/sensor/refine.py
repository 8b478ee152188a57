"""The large datapath: stages that each predict from the last estimate, and judge afresh."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ..operators.tables import Tables
from ..operators.windows import Plane, within
from .arithmetic import Arithmetic, Window
from .network import FLAG, Layout, judge
from .predict import SensorPrediction, predict
from .robust import Medians
from .view import View

STAGES = 3
#: A replacement is taken in eighths, and the background mixed into it in quarters.
WEIGHT_BITS, MIX_BITS = 3, 2
#: A verdict of this much is an even chance, and a note of 11.
EVEN, NOTE_OFFSET, NOTE_TOP = 4, 40, 15

_ALWAYS = (
    "residual", "up", "level", "excess", "span", "smoothest", "roughest", "slant", "boost",
    "height", "foot", "skirt", "saturated", "sharpness", "eagerness",
)  # fmt: skip
_NOTES = ("doubt", "doubt_3x3", "doubt_5x5", "misfit_3x3", "misfit_5x5")
_GREY_NOTES = ("removed", "removed_3x3", "removed_5x5", "removed_most", "doubt_most")
_LINES = ("over_down", "over_across", "line_down", "line_across")


def layout(kind: str, stage: int) -> Layout:
    """Only grey data has its background follow lines, and only the first stage picks it."""
    lines = kind == "grey" and stage == 0
    features = _ALWAYS + (("green", "curve") if kind == "bayer" else ("ridge",))
    features += (_NOTES + _GREY_NOTES * (kind == "grey")) * (stage > 0) + _LINES * lines
    verdicts = ("final", "mix") + ("weight",) * (stage < STAGES - 1) + ("down", "across") * lines
    return Layout(f"{kind}.{stage}", features, verdicts)


class StageOutcome(NamedTuple):
    """A stage's findings. `final` weighs `replacement` if no stage follows."""

    predicted: Plane
    background: Plane
    replacement: Plane
    verdicts: dict[str, Plane]


def blend(do: Arithmetic, old: Plane, new: Plane, weight: Plane, bits: int) -> Plane:
    return within(old + do.floor(weight * (new - old) + (1 << bits - 1), bits), old, new)


def weight_of(do: Arithmetic, view: View, verdict: Plane) -> Plane:
    whole = 1 << WEIGHT_BITS
    return do.xp.where(view.codes > view.top, whole, do.share(verdict, whole))


def _ring(do: Arithmetic, at: Window, green: Plane | None) -> list[Plane]:
    """The eight nearest samples of the centre's colour."""
    step = 1 if green is None else 2
    corners = [at(step * y, step * x) for y in (-1, 1) for x in (-1, 1)]
    if green is not None:
        close = [at(y, x) for y in (-1, 1) for x in (-1, 1)]
        corners = [do.xp.where(green, a, b) for a, b in zip(close, corners)]
    return [*corners, at(0, -step), at(0, step), at(-step, 0), at(step, 0)]


def _note(do: Arithmetic, view: View, difference: Plane) -> Plane:
    """The size of a difference in half octaves, in four bits."""
    return do.floor(do.log(do.size(difference), view.noise), 1).clip(0, NOTE_TOP)


def _box_sums(do: Arithmetic, note: Plane) -> tuple[Plane, Plane]:
    """The sums of a note over 3x3 and 5x5, scaled to six bits."""
    at = do.window(note, 2)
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
    up, ring = residual >= 0, _ring(do, at, view.green)
    high, low = do.most(*ring), do.least(*ring)
    nearest, farthest = do.xp.where(up, high, low), do.xp.where(up, low, high)
    across, down, falling, rising = prediction.roughness
    features = view.features() | {
        "residual": do.log(do.size(residual), noise),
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
    notes: dict[str, Plane] = {}
    doubt: Any = 0
    for stage in range(STAGES):
        shape, at = layout(view.kind, stage), do.window(estimate, 2)
        prediction = predict(do, view, at, doubt, tables[f"{shape.name}.weights"])
        features = _features(do, view, at, prediction, background) | notes
        lines = {"down": medians.down, "across": medians.across} if "down" in shape.verdicts else {}
        for name, line in lines.items():
            up = features["up"] > 0
            features[f"over_{name}"] = do.log(do.along(view.codes - line, up), view.noise)
            features[f"line_{name}"] = do.signed_log(line - background, up, view.noise)
        verdicts = judge(do, tables, shape, features)
        if lines:
            rises = [do.share(verdicts[n], 1) * (line - background) for n, line in lines.items()]
            background = (background + rises[0] + rises[1]).clip(0, view.top + 1)
        mix = do.share(verdicts["mix"], 1 << MIX_BITS)
        replacement = blend(do, prediction.value, background, mix, MIX_BITS)
        yield StageOutcome(prediction.value, background, replacement, verdicts)
        if "weight" not in verdicts:
            return

        weight = weight_of(do, view, verdicts["weight"])
        estimate = blend(do, view.codes, replacement, weight, WEIGHT_BITS)
        own = do.floor(verdicts["weight"] + NOTE_OFFSET, 2).clip(0, NOTE_TOP)
        sums = (*_box_sums(do, own), *_box_sums(do, _note(do, view, estimate - prediction.value)))
        notes = dict(zip(_NOTES, (2 * own, *sums), strict=True))
        doubt = (do.floor(sums[0], 2) - 3).clip(0, 3)
        if not view.bayer:
            removed = _note(do, view, view.codes - estimate)
            most = [2 * do.most(*_ring(do, do.window(each, 1), None)) for each in (removed, own)]
            notes |= zip(_GREY_NOTES, (2 * removed, *_box_sums(do, removed), *most), strict=True)
