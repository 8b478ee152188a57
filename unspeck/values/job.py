"""One file to clean, and what there is to say afterwards."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from unspeck.base.errors import InputError
from unspeck.base.version import __version__
from unspeck.files import ReadOptions
from unspeck.files.frames import Encoding
from unspeck.files.masks import KnownBad, read_mask
from unspeck.model.options import AUTO

from .plan import Plan
from .recipe import NONE, Recipe

#: Takes a line that tells the user what "auto" chose, or what was measured.
Tell = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class Job:
    input: Path
    output: Path
    recipe: Recipe
    mask: Path | None = None
    mask_out: Path | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    encoding: Encoding = field(default_factory=Encoding)
    #: What the user called the mask, if `mask` is no longer that.
    mask_name: str | None = None

    @property
    def outputs(self) -> list[Path]:
        return [self.output, self.mask_out] if self.mask_out else [self.output]

    def absolute(self) -> "Job":
        """The same job, for a process that works in another folder."""
        paths = {name: getattr(self, name) for name in ("input", "output", "mask", "mask_out")}
        moved = {name: path and path.absolute() for name, path in paths.items()}
        return replace(self, **moved, mask_name=self.mask_name or str(self.mask))

    def check_names(self) -> None:
        """The output may replace the input, but nothing else may be written over."""
        for path, others in ((self.mask_out, (self.input, self.output)), (self.mask, self.outputs)):
            if path and any(path.resolve() == other.resolve() for other in others):
                raise InputError(f"{path} would be written over; give each file its own name")

    def read_mask(self) -> KnownBad | None:
        return None if self.mask is None else read_mask(self.mask, self.reading)

    def command_line(self) -> str:
        """The settings, for a file's own record of what was done to it."""
        words = [*self.recipe.flags(), *self.reading.extra_flags()]
        words += ["--mask", self.mask.name] if self.mask else []
        return f"unspeck {__version__}: clean {shlex.join(words)}"

    def choice_lines(self, plan: Plan | None) -> list[str]:
        """What the user left open, and how it was settled."""
        if plan is None:
            return []
        recipe = plan.recipe
        lines = [self.choice_line(recipe)] if self.recipe.filter == AUTO else []
        if self.recipe.unmeasured:
            lines.append(f"measured: {shlex.join(recipe.flags())}")
        if lines and (registers := recipe.registers()):
            lines.append(f"ports or registers: {' '.join(registers)}")
        return lines

    def choice_line(self, recipe: Recipe) -> str:
        words = recipe.flags()
        if self.reading.raw and recipe.bits != self.reading.raw.bits:
            words += ["--dtype", self.reading.raw.dtype.name]  # which --bits would imply otherwise
        if self.mask and recipe.filter != NONE:
            words += ["--mask", self.mask_name or str(self.mask)]
        return (
            f"auto {'found no damage' if recipe.filter == NONE else 'chose'}: {shlex.join(words)}"
        )
