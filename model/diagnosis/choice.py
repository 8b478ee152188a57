"""What "auto" makes of a picture."""

from dataclasses import dataclass, field

from ..options import OptionValue


@dataclass(frozen=True)
class Choice:
    """The filters to run in order, options for those that have them, and the sample width.

    Attributes
    ----------
    find
        The kinds of damage that software finds first, as a mask for the filters.
    mend
        The kinds that software corrects by itself.
    sigma, fwhm, no_point_sources
        Which of the filters' changes are sure enough to stand, as for `Criteria`.
    found_mosaic
        The picture is a Bayer mosaic, though it was not said to be.
    shared_mask
        A mark in one channel is corrected in all.
    damaged
        The share of samples that were seen to be damaged, if the filters could change others.
    warnings
        What the user should be warned of.
    evidence
        For each filter, and each kind of damage to find, what was seen.
    left
        What was seen and left, with the flags that would correct it.
    account
        The survey's measurements, and what each rule made of them.
    """

    filters: tuple[str, ...]
    options: dict[str, OptionValue] = field(default_factory=dict)
    bits: int = 8
    find: tuple[str, ...] = ()
    found_mosaic: bool = False
    shared_mask: bool = False
    mend: tuple[str, ...] = ()
    sigma: float | None = field(default=None, compare=False)
    fwhm: float | None = field(default=None, compare=False)
    no_point_sources: bool = field(default=False, compare=False)
    damaged: float | None = field(default=None, compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    evidence: tuple[str, ...] = field(default=(), compare=False)
    left: tuple[str, ...] = field(default=(), compare=False)
    account: tuple[str, ...] = field(default=(), compare=False)
