"""Dirt on moving pictures: what is in one frame, and in neither of its neighbours."""

from amaranth import Cat, Mux

from unspeck.model.film.classifier import EVEN_STRENGTH, MIX_BITS, SIDES, WEIGHT_BITS
from unspeck.model.film.datapath import SEARCH_LINES
from unspeck.model.film.flicker import UNRELATED

from ..datapath.frame import Frame
from ..datapath.values import Timed, ahead, align, side_by_side, step
from ..film import brightness, classifier
from ..film.classifier import Guide, scores
from ..film.motion import compensate, halved, search
from ..film.movers import movers
from ..film.raster import Raster
from ..operators.arithmetic import at_least
from ..operators.codes import difference
from ..sensor.refine import as_weight, blend
from ..sensor.view import Scaled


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
    unmoved = [Guide.of(level) for level in guides(inputs)]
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

    push = (frame.option("strength") ^ EVEN_STRENGTH).as_signed()
    weight = step(lambda v: v + push, found["weight"], name="weight")
    fill = blend(frames[1], frames[2], as_weight(found["mix"], MIX_BITS), MIX_BITS)
    corrected = blend(frame.samples, fill, as_weight(weight, WEIGHT_BITS), WEIGHT_BITS)
    moving = movers(raster, present, neighbours, unmoved, frame.settings["mover_reach"])
    unrelated = step(lambda both: Cat(at_least(n, UNRELATED) for n in both).all(), mismatches)
    kept = step(lambda a, b: a | b, moving, unrelated, name="kept")
    return step(lambda keep, old, new: Mux(keep, old, new), kept, frame.samples, corrected)
