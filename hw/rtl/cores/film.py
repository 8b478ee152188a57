"""Dirt on moving pictures: what is in one frame, and in neither of its neighbours."""

from dataclasses import replace

from amaranth import Cat, Mux

from unspeck.model.film.evidence import SIDES
from unspeck.model.film.flicker import UNRELATED
from unspeck.model.film.judge import EVEN_STRENGTH, MIX_BITS, WEIGHT_BITS

from ..datapath.frame import Frame
from ..datapath.pipeline import Lag, Timed, align, step, wire
from ..film import brightness, evidence, nearby
from ..film.compensation import compensate
from ..film.evidence import Guide
from ..film.judge import verdicts
from ..film.motion import halved, search
from ..film.movers import movers
from ..film.raster import Places, side_by_side
from ..operators.arithmetic import at_least
from ..operators.codes import difference
from ..sensor.network import Scaled
from ..sensor.refine import blend, share


def build(frame: Frame) -> Timed:
    pipeline = frame.samples.pipeline
    pipeline.format = replace(pipeline.format, border="replicate")
    pipeline.delay_in_ram(from_cycles=5, from_beats=5)
    raster, inputs = Places(frame), [frame.samples, *(frame.inputs[side] for side in SIDES)]

    def guides(frames: list[Timed], lag: Lag) -> list[Timed]:
        return align(*(brightness.guide(frame, each.at(lag)) for each in frames))

    cells = halved(raster, side_by_side(guides(inputs, Lag(cycles=1))))
    motions = search(raster, cells)
    entering = motions[0].cost.lag._replace(lines=0)
    unmoved = [Guide.of(level) for level in guides(inputs, entering)]
    moved, edges = zip(*(compensate(raster, *pair) for pair in zip(inputs[1:], motions)))

    own, *others = guides([frame.samples, *moved], moved[0].lag)
    differences = [difference(own, other) for other in others]
    surge, *unlike = align(brightness.surge(differences), *map(brightness.unlike, differences))
    frames = [frame.samples]
    frames += [brightness.brightened(frame, *pair) for pair in zip(moved, differences)]
    start = Lag(surge.lag.lines, surge.lag.beats, frames[1].lag.cycles)
    present, *neighbours = (Guide.of(level) for level in guides(frames, start))
    matches = [
        wire(Cat, evidence.log(wire(lambda c: c[2:], motion.cost)), edge, name="match")
        for motion, edge in zip(motions, edges)
    ]

    def at_the_pixel(lag: Lag) -> dict[str, Scaled]:
        return evidence.at_the_pixel(*guides(frames, lag))

    first = evidence.at_the_pixel(present.level, *(each.level for each in neighbours))
    up = first["up"].value
    assert isinstance(up, Timed)
    first |= evidence.around(present, neighbours, matches, surge, nearby.ranges(raster, cells), up)
    first |= {f"unlike_{side}": Scaled(each) for side, each in zip(SIDES, unlike)}
    found = verdicts(first, at_the_pixel)

    push = (frame.option("strength") ^ EVEN_STRENGTH).as_signed()
    weight = step(lambda v: v + push, found["weight"], name="weight")
    before, after = (each.at(found["mix"].lag) for each in frames[1:])
    fill = blend(before, after, share(found["mix"], MIX_BITS), MIX_BITS)
    mended = blend(frame.samples.at(fill.lag), fill, share(weight, WEIGHT_BITS), WEIGHT_BITS)
    # In step, these share a line buffer while they wait for the movers.
    samples, mended = align(frame.samples, mended)
    moving = movers(raster, present, neighbours, unmoved)
    unrelated = step(lambda both: Cat(at_least(n, UNRELATED) for n in both).all(), unlike)
    kept = step(lambda a, b: a | b, moving, unrelated, name="kept")
    return step(lambda keep, old, new: Mux(keep, old, new), kept, samples, mended)
