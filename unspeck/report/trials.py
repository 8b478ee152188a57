"""Running every filter, at several settings, on one picture."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from unspeck.auto.scale import used_bits
from unspeck.base.errors import InputError
from unspeck.files import Picture
from unspeck.jobs.workers import usable_cores
from unspeck.model.measures.metrics import psnr, structural_similarity
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO, MASK
from unspeck.model.registry import FILTERS
from unspeck.pipeline.stream import cleaned
from unspeck.run.runner import Runner
from unspeck.source.pages import page_frame
from unspeck.values.frame import in_any_channel
from unspeck.values.levels import to_levels
from unspeck.values.recipe import JOINER, Recipe, is_shared, levels_of

from .commands import clean_command, port_values, shell_path, verilog_commands
from .display import Display
from .region import Region, most_damaged
from .sweep import sweep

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
