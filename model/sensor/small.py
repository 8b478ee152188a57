"""The small datapath: one 5x5 window, a fixed predictor, and no multiplier."""

from ..operators.tables import Tables
from ..operators.windows import Plane
from .arithmetic import Arithmetic, Bounds
from .network import Layout, classify, predict_tiled
from .view import FLAG, View

#: From these scores up, a sample moves half way to its replacement, and all the way.
HALF, WHOLE = 4, 8


def layout(kind: str) -> Layout:
    seen = ("residual", "up", "excess", "spread", "curve", "level")
    features = (*seen, "noise", "sharpness", "eagerness")
    return Layout(f"{kind}.small", features + ("green",) * (kind == "bayer"), ("final",))


def _predict(do: Arithmetic, view: View) -> tuple[Plane, Plane]:
    """The prediction, and how the other colours or the nearest neighbours peak there."""
    if view.tiling:
        found = predict_tiled(do, view, view.tiling, view.tiling.window(view.codes))
        return found.value, found.curve
    at = do.window(view.codes, 2)
    near = at(0, -1) + at(0, 1) + at(-1, 0) + at(1, 0)
    corners = at(-1, -1) + at(-1, 1) + at(1, -1) + at(1, 1)
    if view.green is None:
        curve = near - corners
        return do.floor(near + do.floor(curve, 1), 2), do.floor(curve, 1)
    knights = sum(at(y, x) + at(x, y) for y in (-1, 1) for x in (-2, 2))
    curve = 2 * near - knights
    far = at(0, -2) + at(0, 2) + at(-2, 0) + at(2, 0)
    total = do.xp.where(view.green, corners + do.floor(curve, 2), far + do.floor(curve, 1))
    return do.floor(total, 2), do.floor(curve, 3)


def propose(do: Arithmetic, view: View, bounds: Bounds, tables: Tables) -> tuple[Plane, Plane]:
    """A replacement for each sample, and the score on using it."""
    predicted, curve = _predict(do, view)
    predicted = do.xp.where(view.codes > view.top, bounds.stand_in, predicted.clip(0, view.top + 1))
    residual = view.codes - predicted
    up = residual >= 0
    excess = view.codes - do.xp.where(up, bounds.high, bounds.low)
    # To give the classifier the noise costs less logic than to take it off each feature.
    features = view.features() | {
        "noise": view.noise,
        "residual": do.log(do.abs(residual), 0),
        "up": up * FLAG,
        "excess": do.log(do.along(excess, up), 0),
        "spread": do.log(bounds.high - bounds.low, 0),
        "curve": do.signed_log(curve, up, 0),
        "level": do.log(bounds.high, 0),
    }
    score = classify(do, tables, layout(view.kind), features)["final"]
    if not view.bayer:
        return predicted.clip(bounds.low, bounds.high), score
    # Past the bounds, a mosaic's prediction is more often a true highlight than a second defect.
    return do.xp.where((view.codes > view.top) & (predicted == 0), bounds.low, predicted), score
