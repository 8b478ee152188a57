"""Dirt on moving pictures: what is in one frame, and in neither of its neighbours."""

from amaranth import Cat, Mux, Signal, signed

from unspeck.model.film import datapath as model
from unspeck.model.film.classifier import EVEN_STRENGTH, MIX_BITS, SIDES, WEIGHT_BITS
from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.flicker import UNRELATED

from ..datapath.frame import Frame
from ..datapath.storage import is_active, running_count
from ..datapath.values import Timed, ahead, align, side_by_side, step
from ..datapath.window import row
from ..film import brightness, classifier
from ..film.classifier import Guide, scores
from ..film.motion import compensate, halved, search
from ..film.movers import grades
from ..film.raster import Raster
from ..operators.arithmetic import at_least, distance, total, truth_table
from ..operators.codes import difference, limited
from ..sensor.refine import as_weight, blend
from ..sensor.view import Scaled


def _confidence(may_be_dirt: Timed, gap: Timed) -> Timed:
    """What to add to the score, by how well the fill matches the clean pixels nearby."""
    residual = step(
        lambda dirt, v: Mux(dirt, model.USUAL_RESIDUAL, v),
        *(may_be_dirt, limited(gap, model.MAX_RESIDUAL.bit_length())),
    )
    left, *_, right = row(total(row(residual, model.RESIDUAL_RADIUS)), model.RESIDUAL_RADIUS)
    return step(
        lambda v: truth_table(
            lambda n: int(model.CONFIDENCE[n]), v[model.RESIDUAL_SHIFT :], signed(4)
        ),
        total([left, right]),
        name="confidence",
    )


def _level(frame: Frame, may_be_dirt: Timed, gap: Timed) -> Timed:
    """A bit for each level of dirt that this frame so far, or the whole one before, reaches."""
    is_dirt = step(lambda dirt, v: dirt & at_least(v, model.DIRTY_GAP), may_be_dirt, gap)
    dirty = running_count(is_dirt, frame.started)
    pixels = running_count(
        align(is_active(frame.graph), is_dirt)[0], frame.started, model.CLEAN_START - 1
    )
    reached = [
        step(lambda n, all, bits=bits: n > all[bits:], dirty, pixels)
        for bits in model.DIRTY_SHARE_BITS
    ]
    beats, last = frame.watch(reached, 1), Signal(2, reset_less=True, name="last_level")
    with frame.m.If(beats.is_beat):
        frame.m.d.sync += last.eq(sum(beats.values))
    frame.keep("dirt", last)
    before = frame.state["dirt"]
    return step(lambda now: Cat(now) | Cat(before.any(), before[1]), reached, name="level")


def build(frame: Frame) -> Timed:
    frame.graph.border = "replicate"
    frame.graph.tune(lut_ram_from=5)
    raster, inputs = Raster(frame), [frame.samples, *(frame.inputs[side] for side in SIDES)]

    def guides(
        frames: list[Timed],
    ) -> list[Timed]:
        """Worked out afresh for each use, since the frames themselves must be kept anyway."""
        return align(*(brightness.guide(frame, each) for each in frames))

    cells = halved(raster, side_by_side(guides(inputs)))
    motions = search(raster, cells)
    moved, edges = zip(*(compensate(raster, *pair) for pair in zip(inputs[1:], motions)))

    own, *others = guides([frame.samples, *moved])
    differences = [difference(own, other) for other in others]
    surge, *mismatches = brightness.surge(differences), *map(brightness.mismatches, differences)
    frames = [frame.samples]
    frames += [brightness.brightened(frame, *pair) for pair in zip(moved, differences)]
    present, *neighbours = (Guide.of(level) for level in guides(frames))
    costs = [ahead(motion.cost, lines=SEARCH_LINES) for motion in motions]

    def at_the_pixel() -> dict[str, Scaled]:
        return classifier.at_the_pixel(*guides(frames))

    first = classifier.at_the_pixel(present.level, *(each.level for each in neighbours))
    up = first["up"].value
    assert isinstance(up, Timed)
    first |= classifier.around(present, neighbours, surge, classifier.ranges(raster, cells), up)
    first |= classifier.of_vectors(costs, edges)
    first |= {f"mismatches_{side}": Scaled(each) for side, each in zip(SIDES, mismatches)}
    found = scores(first, at_the_pixel)

    unrelated = step(lambda both: Cat(at_least(n, UNRELATED) for n in both).all(), mismatches)
    score = step(lambda v, no: Mux(no, -model.LOWEST, v), found["weight"], unrelated, name="score")
    fill = blend(frames[1], frames[2], mix := as_weight(found["mix"], MIX_BITS), MIX_BITS)
    own, *others = guides(frames)
    is_own_guide = frame.format.beat_bits == 8
    gap = distance(own, fill if is_own_guide else blend(others[0], others[1], mix, MIX_BITS))
    may_be_dirt = step(lambda s: ~s[-1] & at_least(s[:-1], model.DIRTY_SCORE), score)
    level = _level(frame, may_be_dirt, gap)
    push = (frame.option("strength") ^ EVEN_STRENGTH).as_signed()
    pushed = step(lambda v: v + push, _confidence(may_be_dirt, gap), name="pushed")
    pushed = step(lambda v, dirt: v + Mux(dirt[-1], model.BOOST, 0), pushed, level)
    weight = as_weight(step(lambda a, b: a + b, score, pushed, name="weight"), WEIGHT_BITS)
    corrected = blend(frame.samples, fill, weight, WEIGHT_BITS)
    moving = grades(raster, present.level, neighbours, cells, frame.settings["mover_reach"])
    kept = step(
        lambda bits, dirt: Mux(dirt[1], bits[2], Mux(dirt[0], bits[1], bits[0])),
        moving,
        level,
        name="kept",
    )
    return step(lambda keep, old, new: Mux(keep, old, new), kept, frame.samples, corrected)
