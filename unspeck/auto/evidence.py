"""The grounds on which `auto` may change a sample. Each function reads a `Survey`.

It returns nothing if it sees nothing, and otherwise a `Finding`, which says whether the evidence is
positive or the data ambiguous. docs/auto.md has the four kinds of evidence.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from unspeck.model.filter import planes
from unspeck.model.filters.film import MOVER_REACH
from unspeck.model.filters.scratch import CONTRAST
from unspeck.model.operators.windows import Plane, distance, sampled, window
from unspeck.model.options import top_of
from unspeck.model.registry import FILTERS
from unspeck.pipeline.recipe import FIXED, HITS, NONE, TRANSIENTS, Recipe

from . import dust as dust_detector
from . import footage, outliers
from .clusters import Clusters
from .series import AMONG_SOURCES
from .survey import Survey

#: Up to this many lone outliers, or this share of samples, are rare. They are filled one by one.
FEW, RARE = 8, 0.0002
#: Defects are seldom more than about this share of a sensor.
CROWDED = 0.01
#: The least share of flat places that is impulse noise.
MIN_IMPULSES = 0.0005
#: In sigmas: a background that ranges less than this shows no scene.
FEATURELESS = 3
#: In levels. An 8-bit picture with less noise was compressed or denoised, which alters widths.
MIN_NOISE = 0.7
#: The denser the defects, the likelier a faint outlier is one of them: sigmas for each share.
SHARES, SIGMAS = (1e-5, 1e-4, 1e-3, 1e-2), (5, 4, 3, 2)
#: Across a narrower picture, a line of the scene can be straight and even by chance.
SHORTEST_LINE = 64
#: A scratch or blotch covers this many samples, and this share of its height is in one step.
MIN_MARK, HARD_EDGE = 12, 0.8


class Finding(NamedTuple):
    """`seen` completes "N% of samples", and `readings` completes "which may be".

    `recipe` has the corrections so far and this one. Unless the finding `is_proven`, its flags are
    only suggested. Without a `share`, that is measured by trying it. Every later correction
    spares the lines in `keep_edges`.
    """

    seen: str
    readings: str
    recipe: Recipe
    is_proven: bool
    share: float | None = None
    keep_edges: str | None = None
    #: A correction that changes no more than this share has found nothing.
    negligible: float = 0


def _with_fill(survey: Survey, find: str | None = None, **options: Any) -> Recipe:
    if survey.recipe.has_other_mosaic:
        return survey.recipe.then("sensor")
    if not survey.recipe.has_option("extremes"):
        options = {"extremes": "keep"} | survey.detail | options
    return survey.recipe.then("fill", options, find=find)


def given(survey: Survey) -> Finding | None:
    """The user says so, with a mask, `--find` or `--mend`."""
    mask = survey.frames[0].known_bad
    if mask is None and not survey.recipe.find:
        return Finding("were named", "", survey.recipe, True, 0) if survey.recipe.mend else None
    rows = survey.frames[0].fields[0]
    is_sound = mask is None or not _is_inverted(mask[rows], survey.levels[-1].values, survey.bayer)
    share = 0 if mask is None else float(mask.mean())
    readings = "the bad pixels or, in an inverted mask, the good ones"
    return Finding("are in the mask", readings, _with_fill(survey), is_sound, share)


def _is_inverted(mask: Plane, picture: Plane, bayer: bool) -> bool:
    """Whether a mask covers most pixels, and those that it leaves are too few or the outliers."""
    if not 0.5 < mask.mean() <= 0.95:
        return bool(mask.mean() > 0.95)
    plane, mask = (next(planes(sampled(each), bayer)) for each in (picture, mask))
    residuals = abs(plane - np.median(window(plane, 5, "reflect"), axis=0))
    return bool(0 < mask.mean() < 1 and residuals[~mask].mean() > 2 * residuals[mask].mean())


def fixed_defects(survey: Survey) -> Finding | None:
    if not (survey.series and survey.has_noise) or FIXED in survey.recipe.kinds_to_find:
        return None
    # Dense impulses hit some pixel in most frames by chance, and their filter takes it anyway.
    if survey.impulses.is_noise and survey.impulses.rate > 3 * CROWDED:
        return None
    readings = "a sensor's defects or fixed points of the scene"
    return Finding("are off in every frame", readings, _with_fill(survey, FIXED), True)


def bad_lines(survey: Survey) -> Finding | None:
    """A line at the frame's edge is often a border, covered pixels or a sensor's register values.

    Such lines are kept from every later correction.
    """
    if not (survey.has_noise and survey.lines):
        return None
    shape = survey.levels[-1].values.shape[:2]
    depths = np.array([line.depths(shape) for line in survey.lines])
    is_outer, places = depths.any(axis=1), [(line.axis, line.across[0]) for line in survey.lines]
    is_alone = np.count_nonzero(depths.any(axis=0)) == 1 and survey.background.is_plain
    is_replaced = np.array([line.is_replaced for line in survey.lines])
    own = [survey.levels[-1].values[line.where] for line in survey.lines]
    is_dead = np.array([any((each == end).all() for end in survey.ends) for each in own])
    if all((each == survey.no_data).all() for each in own):
        return None
    is_bad = ~is_outer | is_dead & is_alone | is_replaced & (is_replaced & ~is_outer).any()
    # One line may have been found in several ways, or in several colours.
    bad = {(e.axis, n) for e, chosen in zip(survey.lines, is_bad) if chosen for n in e.across}
    is_bad = np.array([place in bad for place in places])
    # Impulse noise falls on a border too, and must not be kept there.
    if is_outer.all() and survey.impulses.is_noise and survey.impulses.is_two_sided:
        return None
    is_long = all(shape[1 - line.axis] >= SHORTEST_LINE for line in survey.lines)
    fields, edges = len(survey.frames[0].fields), None
    if not is_bad.all():
        edges = ",".join(map(str, depths[~is_bad].max(axis=0) * (fields, fields, 1, 1)))
    recipe, readings = _with_fill(survey, "lines"), "bad lines, or lines of the scene"
    if is_bad.any():
        recipe = recipe.then(keep_edges=edges)
    else:
        readings = "bad lines, or a border, covered pixels or embedded data"
    seen, is_proven = "are in rows or columns that are off", bool(is_bad.any()) and is_long
    return Finding(seen, readings, recipe, is_proven, float(survey.in_lines.mean()), edges)


def stuck_samples(survey: Survey) -> Finding | None:
    """Salt and pepper."""
    found = survey.impulses
    low, high = found.stuck
    is_one_sided = low is None or high is None
    is_proven = found.is_noise and (
        not is_one_sided or (survey.has_noise and low != survey.no_data)
    )
    least = MIN_IMPULSES if is_proven and not is_one_sided else CROWDED / 3
    if found.stuck == (None, None) or found.rate < least:
        return None
    ends = {"low": low or 0, "high": top_of(survey.bits) if high is None else high}
    recipe = _with_fill(survey, None, extremes="fill", **ends)
    readings = "salt and pepper, or dither or the picture's own dots"
    return Finding(
        "are stuck at the least or greatest value", readings, recipe, is_proven, found.rate
    )


def random_samples(survey: Survey) -> Finding | None:
    found = survey.impulses
    is_proven = found.is_random and found.is_noise and found.rate >= MIN_IMPULSES
    is_proven &= found.is_two_sided or survey.has_noise
    # On raw data, a sensor's noise model judges a few outliers better than `impulse` does.
    if is_proven and found.rate < 3 * CROWDED:
        background = survey.background
        is_raw = survey.bayer or (background.is_plain and background.noise.floor > 4 * MIN_NOISE**2)
        is_proven = (found.is_two_sided or found.rate > CROWDED) and not is_raw
    if not is_proven and (found.rate < 3 * CROWDED or found.stuck != (None, None)):
        return None
    recipe = survey.recipe.then("impulse", survey.detail)
    readings = "impulse noise, or grain, speckle or dither"
    return Finding("are outliers", readings, recipe, is_proven, found.rate)


def transients(survey: Survey) -> Finding | None:
    """What one frame of a steady scene has, if it is narrower than the PSF."""
    if len(survey.series) != 1 or survey.recipe.mend or not survey.has_noise:
        return None
    if not survey.series[0].is_steady:
        return None
    if not survey.background.is_plain and survey.dirt:
        return None  # in a picture, `film` tells dirt from what moves
    sources = survey.sources or (survey.background.is_plain and survey.series[0].sources)
    fwhm = survey.fwhm or (
        sources.narrowest if sources and not survey.recipe.no_point_sources else None
    )
    if not survey.series[0].has_transients(survey.priors._replace(fwhm=fwhm)):
        return None
    recipe = survey.recipe.then(mend=TRANSIENTS, fwhm=fwhm)
    readings = "particle hits or flashes of the scene"
    return Finding("are in one frame of a steady scene", readings, recipe, True)


def line_scratches(survey: Survey) -> Finding | None:
    if not (survey.series and survey.has_noise) or survey.bayer:
        return None
    is_sky = survey.background.is_plain and survey.peaks.sources >= FEW
    height, width = survey.pictures[-1].shape[:2]
    if is_sky or _are_defects(survey) or height < SHORTEST_LINE / 3:
        return None
    recipe = footage.with_filter(survey.frames, survey.recipe, "tramline")
    seen, readings = (
        "are in lines that last",
        "scratches, the fine wear of a print, or part of the scene",
    )
    # Lines on an empty floor may be the very signal, as in a spectrum.
    is_proven = survey.is_lit and footage.has_scratches(survey.frames, survey.recipe)
    return Finding(seen, readings, recipe, is_proven, negligible=1 / 8 / width)


def dirt(survey: Survey) -> Finding | None:
    if (found := survey.dirt) is None:
        return None
    recipe = footage.with_filter(survey.frames, survey.recipe, "film", strength=found.strength)
    if recipe.options.get("refine"):
        # Tracks reach the ends of a shot, but only if the filter has taken the movers out.
        recipe = recipe.then("film", {"mover_reach": min(MOVER_REACH.choices)})
    readings = "dirt, or things that move fast, as a ball or snow does"
    recipe = recipe.then(keep_movers=True, spacing=found.spacing)
    is_proven = survey.has_noise and not found.moves
    return Finding("are in one frame only", readings, recipe, is_proven, found.share)


def _few(survey: Survey) -> float:
    return max(RARE * survey.size, FEW * len(survey.pictures))


def _are_defects(survey: Survey) -> bool:
    """Whether the narrow peaks are unlike any of the scene's own."""
    peaks, background, many = survey.peaks, survey.background, CROWDED * survey.size
    if survey.recipe.no_point_sources and peaks.sharp > _few(survey):
        return True
    # With no scene to compare them with, lone peaks may be single photons.
    has_scene = background.relief > FEATURELESS or survey.sources is not None
    # In a mosaic, `sensor` also finds those beside an edge, which the peak detector cannot judge.
    least = 2 * len(survey.pictures) if survey.bayer else _few(survey)
    if peaks.has_lone_kind and has_scene and peaks.lone > least:
        return True
    is_linear = background.noise.floor > MIN_NOISE**2 or survey.ends[1] > top_of(8)
    least = max(RARE * survey.size, FEW) / (1 + background.is_plain)
    return bool(
        is_linear
        and peaks.has_unresolved_kind
        and least < peaks.unresolved
        and peaks.sharp < 2 * many
    )


def narrow_peaks(survey: Survey) -> Finding | None:
    """Hot and dead pixels and particle hits."""
    recipe, seen, readings = survey.recipe, "are narrow peaks", "hot pixels or undersampled stars"
    if "impulse" in recipe.filter or ("fill" in recipe.filter and "extremes" not in recipe.options):
        return None
    if "film" not in recipe.filter and survey.dirt:
        return None  # the specks were left, since they may be moving things
    specks = Finding(seen, readings, _with_fill(survey, "specks"), True)
    if not survey.has_noise:
        # The detector takes outliers on a noiseless tone only if the frame has nothing else.
        some = sampled(survey.pictures[-1])
        return (
            specks
            if np.sum(some != np.median(some, (0, 1))) <= max(FEW, RARE * some.size)
            else None
        )
    peaks, background, few = survey.peaks, survey.background, _few(survey)
    # What each frame shows by itself holds too, after the fixed defects have been taken out.
    is_proven = _are_defects(survey) or (
        survey.earlier is not None and _are_defects(survey.earlier)
    )
    # After a filter that judges samples for itself, `--sigma` would undo some of its work.
    is_open = recipe.filter in (NONE, "fill")
    # A sample of a large picture can miss its few outliers.
    may_have_few = 0 < peaks.lone <= few or (
        not peaks.lone and survey.size < survey.pictures[-1].size
    )
    if (
        may_have_few
        and peaks.has_lone_kind
        and not ((is_proven or survey.missed_outliers) and is_open)
    ):
        return specks
    count = max(peaks.isolated * (not survey.fwhm), peaks.lone, survey.missed_outliers)
    if is_open and (is_proven or count > few / 2 * (not background.is_plain)):
        share = None if is_proven else max(peaks.sharp, count) / survey.size
        return Finding(seen, readings, _with_sensor(survey), is_proven, share)
    return None


def _with_sensor(survey: Survey) -> Recipe:
    """`--sigma` judges whole clusters, so it takes the place of the core's own guards."""
    peaks, fwhm = survey.peaks, survey.fwhm
    # A mosaic's own detail gives many sharp peaks, but no lone ones.
    count = min(peaks.sharp, 3 * peaks.lone) if survey.bayer else peaks.sharp
    count *= 1 if peaks.has_lone_kind else 3  # a track or a cluster has several samples
    share = max(max(count, survey.missed_outliers) / survey.size, SHARES[0])
    sigma = max(
        float(np.interp(math.log(share), np.log(SHARES), SIGMAS)), AMONG_SOURCES * bool(fwhm)
    )
    # Fine detail is as sharp as a defect, so the filter's own judgement must stand there.
    background = survey.background
    is_sky = background.is_plain and background.relief < 3 * FEATURELESS
    is_detailed = survey.bayer and not (fwhm or is_sky)
    # With no other narrow peaks to measure, the core would take clusters for point sources.
    has_others = survey.bayer and 3 * peaks.lone < 2 * peaks.narrow
    options = {} if fwhm or has_others else {"psf": 0}
    is_crowded = share > CROWDED / 2 or not background.is_plain
    is_fine = not (fwhm or survey.bayer) and background.noise.floor > MIN_NOISE**2
    if is_fine and (is_crowded or survey.recipe.no_point_sources):
        options["dead_band"] = 0
    if survey.recipe.no_point_sources and background.is_plain:
        options["sharpness"] = 0  # the core would take round hits for detail
    return survey.recipe.then(
        "sensor",
        options,
        mend=None if is_detailed else HITS,
        sigma=round(sigma, 1),
        fwhm=fwhm,
        no_point_sources=is_detailed,
    )


def coloured_dots(survey: Survey) -> Finding | None:
    """Fewer than `FEW` may be lamps."""
    found = outliers.dots(sampled(survey.pictures[-1]))
    if "impulse" in survey.recipe.filter or (count := np.count_nonzero(found) // 9) < 3:
        return None
    readings = "hot pixels that demosaicing has spread, or small lights"
    recipe = _with_fill(survey, "dots")
    return Finding(
        "are in dots of one colour", readings, recipe, bool(count >= FEW), float(found.mean())
    )


def marks(survey: Survey) -> Finding | None:
    """One frame cannot tell a scratch or a blotch from the scene."""
    if survey.bayer or survey.recipe.sigma or survey.recipe.has_option("refine"):
        return None
    picture, shift = sampled(survey.pictures[-1]), survey.used_bits - 8
    options: dict[str, Any] = {
        "used_bits": shift + 8,
        "contrast": int(CONTRAST.default_for(8)) << shift,
    }
    before = list(planes(picture))[picture.shape[2:] == (3,)]
    after = FILTERS["scratch"].apply(before, bits=survey.bits, **options).picture
    places = np.flatnonzero((moves := distance(before, after)) > options["contrast"])
    groups, around = Clusters.of(places, before.shape[1]), window(before, 3, "reflect")[1::2]
    steps = np.max([distance(before, each) for each in around], axis=0).take(places)
    is_hard = steps > HARD_EDGE * moves.take(places)
    is_mark = (groups.sum() >= MIN_MARK) & (groups.sum(is_hard) > groups.sum() / 3)
    if is_mark.sum() < max(len(places) / 2, 3 * MIN_MARK):
        return None
    recipe = survey.recipe.then("scratch", options, shared_mask=picture.shape[2:] == (3,))
    readings = "scratches and blotches, or lines and spots of the scene"
    return Finding(
        "are in marks with hard edges", readings, recipe, False, len(places) / before.size
    )


def dust(survey: Survey) -> Finding | None:
    """Nor can it tell dust from holes, beads or saturated stars."""
    if survey.series or survey.bayer or survey.recipe.sigma:
        return None
    found = dust_detector.find(next(planes(sampled(survey.pictures[-1]))))
    if Clusters.of(np.flatnonzero(found), found.shape[1]).total < FEW / 2:
        return None
    recipe, readings = _with_fill(survey, "dust"), "dust or part of the picture"
    return Finding("are in small opaque spots", readings, recipe, False, float(found.mean()))


def mosaic_outliers(survey: Survey) -> Finding | None:
    """A mosaic that was named is raw data, and `sensor` measures its point sources itself."""
    if survey.recipe.chain:
        return None
    readings = "hot pixels or fine detail"
    return Finding("are outliers in their colour", readings, survey.recipe.then("sensor"), True)


#: All other evidence takes a mosaic to be Bayer's.
IN_OTHER_MOSAICS = given, mosaic_outliers
#: In the order in which they are corrected. Each sees the frames as those before it leave them.
EVIDENCE: tuple[Callable[[Survey], Finding | None], ...] = (
    *(given, bad_lines, fixed_defects, stuck_samples, random_samples, transients),
    *(line_scratches, dirt, narrow_peaks, coloured_dots, marks, dust),
)
