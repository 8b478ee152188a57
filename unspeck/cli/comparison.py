"""The page of `unspeck compare`: every filter, at several settings, on a part of one picture."""

import base64
import html
import json
import math
import shlex
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple, Self

import imagecodecs
import numpy as np
from tqdm import tqdm

from unspeck.auto.scale import used_bits
from unspeck.base.errors import InputError
from unspeck.base.threads import usable_cores
from unspeck.files import Picture
from unspeck.model.filter import Filter, Settings
from unspeck.model.measures.metrics import psnr, structural_similarity
from unspeck.model.operators.windows import Plane, distance, ranked, window
from unspeck.model.options import AUTO, MASK, Option, OptionValue
from unspeck.model.registry import FILTERS
from unspeck.pipeline.engines import Runner
from unspeck.pipeline.frame import in_any_channel
from unspeck.pipeline.levels import to_levels
from unspeck.pipeline.recipe import JOINER, Recipe, is_shared, levels_of
from unspeck.pipeline.sources import page_frame
from unspeck.pipeline.stream import cleaned

NARROWEST_CORE = 16


def shell_path(path: Path) -> str:
    """The name alone, since a page gets passed on; and one that no command takes for a flag."""
    return f"./{path.name}" if path.name.startswith("-") else path.name


def clean_command(path: Path, recipe: Recipe, file_flags: Sequence[str]) -> str:
    output = path.with_name(f"{path.stem}-clean{path.suffix}")
    words = ["unspeck", "clean", shell_path(path), shell_path(output)]
    return shlex.join([*words, *recipe.flags(), *file_flags])


def verilog_commands(recipe: Recipe, bits: int, width: int, channels: int) -> list[str]:
    """One command for each core of the chain, in order."""
    commands = []
    for filter in recipe.chain:
        words = ["unspeck", "verilog", filter.name, "-o", f"unspeck_{filter.identifier}.v"]
        for option in filter.options:
            if option.name in recipe.options:
                words += [option.flag, str(recipe.options[option.name])]
        words += ["--max-width", str(max(width, NARROWEST_CORE)), "--bits", str(bits)]
        words += ["--channels", "3"] * (channels == 3) + ["--bayer"] * recipe.bayer
        commands.append(shlex.join(words))
    return commands


def port_values(recipe: Recipe, bits: int) -> list[str]:
    """What to drive on the ports of the chain's run-time options."""
    return [
        f"{option.name} = {option.port_value(recipe.settings(filter, bits)[option.name], bits)}"
        for filter in recipe.chain
        for option in filter.ported_options(recipe.options)
    ]


def upright(array: Plane, orientation: int) -> Plane:
    """Turn an array as Exif's orientation, from 1 to 8, says."""
    if orientation > 4:
        array = array.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        array = array[:, ::-1]
    return array[::-1] if orientation in (3, 4, 7, 8) else array


@dataclass(frozen=True)
class Display:
    """Shows levels from `black` to `white`."""

    black: int
    white: int
    cmyk: bool
    orientation: int

    @classmethod
    def suiting(cls, picture: Picture, values: Plane) -> Self:
        """Deep pictures often use little of their range, so they are stretched, hits aside."""
        black, white = 0, 255
        if picture.samples.dtype != np.uint8 or values.dtype != np.uint8:
            smooth = FILTERS["median"].apply(values).picture
            black, white = map(int, np.percentile(smooth, (0.1, 99.9)))
            if black == white:
                black, white = int(values.min()), max(int(values.max()), black + 1)
        return cls(black, white, picture.cmyk, picture.metadata.orientation)

    def _tones(self, values: Plane) -> Plane:
        share = (np.atleast_3d(values).astype(np.float32) - self.black) / (self.white - self.black)
        share = share.clip(0, 1)
        if self.cmyk:
            share = (1 - share[..., :3]) * (1 - share[..., 3:])
        elif share.shape[2] != 3:
            share = share.mean(axis=2, keepdims=True)
        return np.rint(share * 255).astype(np.uint8)

    def address(self, values: Plane, only: Plane | None = None) -> str:
        """A PNG of the levels; with `only`, one that is transparent at all other pixels."""
        tones = self._tones(values)
        if only is not None:
            tones = np.dstack([tones * only[..., None], only * np.uint8(255)])
        # Prediction pays on a photograph, but only spreads scattered pixels about.
        rows = imagecodecs.PNG.FILTER.NONE if only is not None and only.mean() < 0.7 else None
        png = imagecodecs.png_encode(upright(tones, self.orientation).copy(), filter=rows)
        return "data:image/png;base64," + base64.b64encode(png).decode()


# The page holds some forty results of this many samples.
MAX_SAMPLES = 1_200_000


class Region(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    def of(self, picture: Plane) -> Plane:
        return picture[self.top : self.top + self.height, self.left : self.left + self.width]

    def check(self, picture: Plane) -> None:
        if self.of(picture).shape[:2] != (self.height, self.width):
            height, width = picture.shape[:2]
            raise InputError(f"the crop reaches outside the {width}x{height} picture; move it in")


def _roughness(values: Plane) -> int:
    """The squared distance of a sparse grid of samples from their neighbours' median."""
    plane = np.atleast_3d(values)[..., 0]
    around = [shifted[::3, ::3] for shifted in window(plane, 3, "reflect")]
    return int(np.square(distance(around[4], ranked(around)[4]), dtype=np.int64).sum())


def most_damaged(values: Plane) -> Region:
    """The whole picture if it is small enough, or else its roughest tile."""
    rows, columns, channels = np.atleast_3d(values).shape
    pixels = max(MAX_SAMPLES // channels, 1)
    height = min(rows, max(math.isqrt(pixels * 2 // 3), pixels // columns, 1))
    width = min(columns, pixels // height)
    # Even corners keep the phases of a Bayer mosaic.
    tiles = [
        Region(min(left, columns - width) & ~1, min(top, rows - height) & ~1, width, height)
        for top in range(0, rows, height)
        for left in range(0, columns, width)
    ]
    return max(tiles, key=lambda tile: _roughness(tile.of(values)))


MAX_STEPS = 8
#: An option with no more values than this is swept evenly from end to end.
FEW_VALUES = 32


def _candidates(option: Option, bits: int) -> list[OptionValue]:
    if option.limits is None:
        return list(option.choices)
    (least, most), default = option.limits(bits), option.default_for(bits)
    span = most - least
    if isinstance(default, str) or span <= FEW_VALUES:
        gaps = max(min(span, MAX_STEPS - 1), 1)
        numbers = [least + round(span * step / gaps) for step in range(gaps + 1)]
    elif default == least:
        numbers = [least + (span + 2) * share // 256 for share in (0, 8, 16, 32)]
    elif default == most:
        numbers = [most - (span + 2) * share // 256 for share in (0, 8, 16, 32)]
    else:
        numbers = [min(max(default * halves // 2, least), most) for halves in (1, 2, 3, 4, 8)]
    return [*([AUTO] if option.automatic else []), *numbers]


def sweep(filter: Filter, settings: Settings) -> list[OptionValue]:
    """Values for the filter's first option, in order, the one in `settings` among them."""
    option, bits = filter.own_options[0], settings["bits"]
    others = {name: value for name, value in settings.items() if name != "bits"}
    values = []
    for value in dict.fromkeys([*_candidates(option, bits), settings[option.name]]):
        try:
            filter.settings(bits, {**others, option.name: value})
        except InputError:
            continue  # it clashes with another option that the user gave
        values.append(value)
    return sorted(values, key=lambda value: -1 if isinstance(value, str) else value)


Json = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Subject:
    """The picture to try the filters on. `file_flags` tell `unspeck clean` how to read it."""

    path: Path
    picture: Picture
    reference: Picture | None = None
    mask: Plane | None = None
    mask_path: Path | None = None
    region: Region | None = None
    file_flags: Sequence[str] = ()


def _check_reference(picture: Picture, reference: Picture) -> None:
    def described(each: Picture) -> str:
        height, width = each.samples.shape[:2]
        depth = f"{each.bits} bits" if each.bits else each.samples.dtype.name
        return f"{width}x{height} with {each.channels} x {depth} a pixel"

    if (reference.samples.shape, reference.samples.dtype) != (
        picture.samples.shape,
        picture.samples.dtype,
    ):
        raise InputError(
            f"the reference is {described(reference)}; "
            f"it must match the input, {described(picture)}"
        )


class Trials:
    """Scores are taken at the width that the file or the user gives, whatever a filter runs at."""

    def __init__(self, subject: Subject, recipe: Recipe) -> None:
        self._subject, picture = subject, subject.picture
        if subject.reference:
            _check_reference(picture, subject.reference)
        levels = levels_of(picture.samples, recipe)[0]
        self._scale, self._bits = recipe.pinned(levels), levels.bits
        shared = {name: value for name, value in recipe.options.items() if is_shared(name)}
        frame = page_frame(picture, subject.mask)
        ((result, plan),) = cleaned([frame], replace(recipe, options=shared))
        assert plan is not None
        self._auto, self._left, self._auto_result = plan.recipe, plan.left, result.planes[0]
        # What auto finds, such as how much of their range the samples use, serves every filter.
        self._options = {**self._auto.options, **recipe.options}
        self._running = self._auto.pinned(levels_of(picture.samples, self._auto)[0])
        self._levels = levels_of(picture.samples, self._running)[0]
        if self._auto.chain and "used_bits" not in self._options:
            bits = self._levels.bits
            if (used := used_bits(self._levels.values, bits, recipe.bayer)) < bits:
                self._options["used_bits"] = used
        self._region = subject.region or most_damaged(levels.values)
        self._region.check(picture.samples)
        self._samples = self._region.of(picture.samples)
        self._before = self._values(self._samples)
        self._reference: Plane | None = None
        if subject.reference:
            self._reference = self._values(self._region.of(subject.reference.samples))
        self._display = Display.suiting(picture, self._before)

    def _values(self, samples: Plane) -> Plane:
        return to_levels(samples, self._scale.bits, self._scale.value_range).values

    def _scores(self, values: Plane) -> Json:
        if self._reference is None:
            return {}
        decibels = psnr(self._reference, values, self._bits)
        return {
            "psnr": decibels if math.isfinite(decibels) else "exact",
            "ssim": structural_similarity(self._reference, values, self._bits),
        }

    def _trial(self, recipe: Recipe) -> Json:
        subject, flags = self._subject, list(self._subject.file_flags)
        mask = None
        if recipe.takes(MASK) and subject.mask_path and subject.mask is not None:
            mask = self._region.of(subject.mask)
            flags += ["--mask", shell_path(subject.mask_path)]
        pinned = replace(self._running, filter=recipe.filter, options=recipe.options)
        if recipe is self._auto:  # it judges the whole picture, as in `unspeck clean`
            result = self._region.of(np.asarray(self._auto_result))
        else:
            result = Runner(pinned, mask).restore(self._samples).picture
        changed = (result != self._samples) & ~np.isnan(result)
        values, picture = self._values(result), subject.picture
        assert pinned.bits is not None
        return {
            "changed": float(changed.mean()),
            "changes": self._display.address(values, in_any_channel(changed)),
            "clean": clean_command(subject.path, recipe, flags),
            "verilog": verilog_commands(
                recipe, pinned.bits, picture.samples.shape[1], picture.channels
            ),
            "ports": port_values(recipe, pinned.bits),
            **self._scores(values),
        }

    def _entry(self, name: str) -> Json:
        """A row of the page, with a recipe for each step of its sweep."""
        if name == AUTO:
            picked = self._auto.filter if self._auto.chain else "no filter"
            steps = [{"value": AUTO, "recipe": self._auto}]
            summary = "; left: ".join([f"picks {picked}", *self._left])
            return {"name": name, "summary": summary, "start": 0, "steps": steps}
        recipe = replace(
            self._auto, filter=name, sigma=None, mend=None, fwhm=None, no_point_sources=False
        )
        known = {option.name for filter in recipe.chain for option in filter.options}
        options = {key: value for key, value in self._options.items() if key in known}
        recipe, first = replace(recipe, options=options), recipe.chain[0]
        if recipe.unmeasured:
            recipe = recipe.measured(self._levels, self._subject.mask)
            options = dict(recipe.options)
        summary = first.summary if name in FILTERS else name.replace(JOINER, ", then ")
        entry = {"name": name, "summary": summary, "start": 0}
        if not first.own_options:
            return entry | {"steps": [{"value": "", "recipe": recipe}]}
        assert self._running.bits is not None
        option, settings = first.own_options[0], recipe.settings(first, self._running.bits)
        values = sweep(first, settings)
        return entry | {
            "setting": {"flag": option.flag, "help": option.help},
            "start": values.index(settings[option.name]),
            "steps": [
                {"value": value, "recipe": replace(recipe, options={**options, option.name: value})}
                for value in values
            ],
        }

    def run(self, names: Sequence[str]) -> Json:
        """Everything that the page shows."""
        entries = [self._entry(name) for name in names]
        steps = [step for entry in entries for step in entry["steps"]]
        pool = ThreadPoolExecutor(usable_cores())
        try:
            results = pool.map(self._trial, [step.pop("recipe") for step in steps])
            shown = tqdm(results, total=len(steps), unit=" trials", leave=False, disable=None)
            for result, step in zip(shown, steps):
                step.update(result)
        finally:
            pool.shutdown(cancel_futures=True)
        return {
            "name": self._subject.path.name,
            "facts": self._facts(),
            "input": {"picture": self._display.address(self._before), **self._scores(self._before)},
            "reference": None
            if self._reference is None
            else self._display.address(self._reference),
            "filters": entries,
        }

    def _facts(self) -> list[str]:
        picture, region = self._subject.picture, self._region
        height, width = picture.samples.shape[:2]
        colour = {1: "grey", 3: "RGB"}.get(picture.channels, f"{picture.channels} channels")
        depth = f"{self._bits}-bit" if picture.bits else picture.samples.dtype.name
        facts = [f"{width}x{height}, {depth}, {'CMYK' if picture.cmyk else colour}."]
        if self._running.bits != self._bits:
            facts.append(f"Its samples fit {self._running.bits} bits, so the filters run at that.")
        if (region.width, region.height) != (width, height):
            facts.append(
                f"Pictures and figures are for the part --crop {region.width}x{region.height}"
                f"+{region.left}+{region.top}."
            )
        if (self._display.black, self._display.white) != (0, 255):
            facts.append("The contrast is stretched for display.")
        if picture.channels not in (1, 3):
            facts.append("In hardware each channel needs a core of its own.")
        return facts


def render(data: Json) -> str:
    def asset(name: str) -> str:
        return files(__package__).joinpath(name).read_text(encoding="utf-8")

    return Template(asset("page.html")).substitute(
        title=html.escape(data["name"].encode(errors="replace").decode()),
        style=asset("page.css"),
        # With no "<" in it, a file's name cannot end the script element.
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        script=asset("viewer.js") + asset("page.js"),
    )
