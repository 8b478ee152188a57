"""Which filters to run and how: what the API's keywords and the command's flags both describe."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple, cast

from unspeck.auto.refined import FILTERS
from unspeck.base.errors import InputError
from unspeck.model.defects import MAX_ENTRIES
from unspeck.model.filter import Filter, Settings
from unspeck.model.filters.sensor import MOSAIC, PHASE, with_mosaic
from unspeck.model.operators.windows import Plane
from unspeck.model.options import (
    AUTO,
    MASK,
    MIN_BITS,
    PREVIOUS,
    USUAL_BITS,
    Input,
    OptionValue,
    flag_of,
    top_of,
    whole_number,
)

from .levels import Levels, Range, fill_holes, is_plain, to_levels

ENGINES = ("model", "rtl")
NONE = "none"
JOINER = "+"
FIXED, HITS, TRANSIENTS = "fixed", "hits", "transients"
#: The kinds of damage that software finds, as a mask for a filter.
KINDS = {
    "specks": "lone samples far outside the noise, with no halo",
    "lines": "rows and columns that are dead, noisy or offset",
    "dust": "opaque specks with soft rims",
    "dots": "hot pixels that demosaicing has spread into coloured dots",
    FIXED: "pixels that are wrong in every frame of a sequence",
}
#: The kinds that it corrects by itself.
MENDED = {
    HITS: "peaks narrower than the point spread function, which the filters have left",
    TRANSIENTS: "what one frame of a steady scene has, and the frames beside it have not",
}


class Setting(NamedTuple):
    """A software option's help, the name of its value if it is no switch, and a number's limits."""

    help: str
    metavar: str | None = None
    limits: tuple[float, float] | None = None


def _setting(help: str, metavar: str | None = None, *, limits: Any = None) -> Any:
    return field(default=None if metavar else False, metadata={0: Setting(help, metavar, limits)})


def _listed(kinds: Mapping[str, str]) -> str:
    return "join several by commas. " + "; ".join(map(": ".join, kinds.items()))


def _has(filter: Filter, name: str) -> bool:
    return any(option.name == name for option in filter.options)


def _kinds(verb: str, text: str | None, known: Mapping[str, str]) -> list[str]:
    kinds = [] if text is None else str(text).split(",")
    for kind in kinds:
        if kind not in known:
            raise InputError(f"cannot {verb} {kind!r}; choose from {', '.join(known)}")
    return kinds


def _joined(*kinds: Iterable[str]) -> str | None:
    return ",".join(dict.fromkeys(kind for each in kinds for kind in each)) or None


def _chain(text: str) -> tuple[Filter, ...]:
    try:
        return () if text in (AUTO, NONE) else tuple(FILTERS[name] for name in text.split(JOINER))
    except KeyError as error:
        raise InputError(
            f"there is no filter {error.args[0]!r}; choose {AUTO}, {NONE}, or from "
            f"{', '.join(FILTERS)}, which {JOINER} joins into a chain"
        ) from None


def is_shared(name: str) -> bool:
    """Whether every filter has this option, so that it suits whatever "auto" picks."""
    return all(_has(filter, name) for filter in FILTERS.values())


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """A filter's name, several joined by "+", "none" or "auto"; and the settings to run it with.

    Each option goes to every filter of the chain that has it.
    """

    filter: str = AUTO
    engine: str = "model"
    bits: int | None = None
    bayer: bool = False
    value_range: Range | None = None
    options: Mapping[str, object] = field(default_factory=dict)
    defect_table: int = 0
    # These are the software's options. Their flags, keywords, checks and help come from here.
    find: str | None = _setting(f"add to the mask of fill or sensor; {_listed(KINDS)}", "KINDS")
    mend: str | None = _setting(f"have software correct these; {_listed(MENDED)}", "KINDS")
    keep_edges: str | None = _setting(
        "keep this many rows at the top and bottom, and columns at the left and right", "T,B,L,R"
    )
    sigma: float | None = _setting(
        "change only defects this far out of the noise; 0 keeps all changes", "N", limits=(0, 1000)
    )
    fwhm: float | None = _setting(
        "the width of the narrowest point sources, which are kept", "PIXELS", limits=(0.5, 100)
    )
    gain: float | None = _setting(
        "electrons for each unit of the samples", "ELECTRONS", limits=(1e-30, 1e30)
    )
    read_noise: float | None = _setting(
        "with a gain, replaces the noise that is measured", "ELECTRONS", limits=(0, 1e30)
    )
    bias: float | None = _setting(
        "with a gain, a sample with no light (default: the file's)", "VALUE", limits=(-1e30, 1e30)
    )
    spacing: float | None = _setting(
        "film compares frames this far apart, if each mark is in several", "N", limits=(1, 3)
    )
    shared_mask: bool = _setting("where scratch finds a mark in one channel, correct all of them")
    keep_nan: bool = _setting("leave even lone NaN and infinite samples as they are")
    skip_transparent: bool = _setting("keep transparent pixels from the filters, as auto does")
    separately: bool = _setting("take each page or frame as a still, and not as part of a sequence")
    no_point_sources: bool = _setting("the scene has no stars or spots, so round hits go too")
    flag_only: bool = _setting("change no sample, and only map the damage")
    keep_movers: bool = _setting("where film removes an object that follows a track, put it back")
    #: What the file says of options that would otherwise be measured.
    declared: Mapping[str, object] = field(default_factory=dict, repr=False)
    #: What a core's measurements settle at in the frame that was planned with.
    settled: Mapping[str, object] = field(default_factory=dict, repr=False, compare=False)
    #: If not, a result's flags may be left clear, which saves writing them.
    needs_flags: bool = field(default=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        for name, value in zip(("bayer", "options"), with_mosaic(self.bayer, self.options)):
            object.__setattr__(self, name, value)

    @property
    def has_other_mosaic(self) -> bool:
        """Whether the samples are a mosaic that is not laid out as Bayer's."""
        return MOSAIC.name in self.options

    @property
    def keeps_any_mosaic(self) -> bool:
        """Whether it has only `sensor`, or leaves the choice open. All else knows Bayer's alone."""
        is_sensor = all(_has(filter, MOSAIC.name) for filter in self.chain)
        return is_sensor and not (self.find or self.mend or self.sigma)

    @classmethod
    def of(cls, /, **keywords: Any) -> "Recipe":
        """Takes the settings that are no filter's out of some keywords."""
        own = {n: v for n, v in keywords.items() if n in _KEYWORDS}
        return cls(**own, options={n: v for n, v in keywords.items() if n not in own})

    @property
    def kinds_to_find(self) -> list[str]:
        return _kinds("find", self.find, KINDS)

    @property
    def kinds_to_mend(self) -> list[str]:
        return _kinds("mend", self.mend, MENDED)

    @property
    def does_nothing(self) -> bool:
        return self.filter == NONE and self.mend is None

    @property
    def compares_frames(self) -> bool:
        """Whether software, and no filter, needs several frames."""
        return TRANSIENTS in self.kinds_to_mend or FIXED in self.kinds_to_find

    @property
    def edges(self) -> list[int]:
        """How many rows at the top and the bottom, and columns at the left and the right, stay."""
        counts = str(self.keep_edges or "0,0,0,0").replace(" ", "").split(",")
        if len(counts) != 4 or not all(each.isdecimal() and len(each) < 9 for each in counts):
            raise InputError(
                f"keep_edges takes TOP,BOTTOM,LEFT,RIGHT, such as 2,0,0,0; not {self.keep_edges!r}"
            )
        return list(map(int, counts))

    @property
    def chain(self) -> tuple[Filter, ...]:
        return _chain(self.filter if isinstance(self.filter, str) else repr(self.filter))

    @property
    def possible_filters(self) -> tuple[Filter, ...]:
        return tuple(FILTERS.values()) if self.filter == AUTO else self.chain

    def has_option(self, name: str) -> bool:
        return any(_has(filter, name) for filter in self.chain)

    def takes(self, input: Input) -> bool:
        return any(input in filter.inputs for filter in self.chain)

    @property
    def takes_neighbours(self) -> bool:
        """Whether a filter needs a frame on each side."""
        return self.takes(PREVIOUS)

    def sees_others(self, filter: Filter) -> bool:
        is_model = self.engine == "model"
        return bool(filter.neighbours) or (is_model and filter.runs_over_frames(self.options))

    def parts(self) -> list["Recipe"]:
        """The chain in pieces: each filter that sees other frames alone, and the runs between."""
        pieces: list[list[str]] = []
        for needs_others, run in groupby(self.chain, self.sees_others):
            names = [filter.name for filter in run]
            pieces += [[name] for name in names] if needs_others else [names]
        return [replace(self, filter=JOINER.join(names)) for names in pieces] or [self]

    def pinned(self, levels: Levels) -> "Recipe":
        """A recipe that maps any other samples as those of `levels` were mapped."""
        spread = levels.spread
        if spread is None and not is_plain(levels.samples.dtype):
            spread = -levels.shift, top_of(levels.bits) - levels.shift
        return replace(self, bits=levels.bits, value_range=spread)

    @property
    def unmeasured(self) -> bool:
        """Whether the chain has an option that is still to be measured."""
        options = [option for filter in self.chain for option in filter.options if option.measured]
        left = (each for each in options if self.options.get(each.name) in (None, AUTO))
        return any(each.built_with(self._given).automatic for each in left)

    @property
    def _given(self) -> dict[str, object]:
        return {name: value for name, value in self.options.items() if value is not None}

    def check(self, masked: bool) -> None:
        """Refuse whatever is wrong for every picture, before one is read."""
        chain = self.chain
        if self.engine not in ENGINES:
            choices = ", ".join(ENGINES)
            raise InputError(f"there is no engine {self.engine!r}; choose from {choices}")
        if self.bits is not None:
            widest = min((filter.max_bits for filter in chain), default=USUAL_BITS)
            is_software = self.find or self.mend or self.sigma
            whole_number("bits", self.bits, MIN_BITS, USUAL_BITS if is_software else widest)
        if self.has_other_mosaic and not self.keeps_any_mosaic:
            raise InputError(
                "only sensor by itself keeps this mosaic's colours apart; name that alone"
            )
        for name in self.options:
            is_format = self.has_other_mosaic and name in (MOSAIC.name, PHASE.name)
            if not is_format and not is_shared(name) and not self.has_option(name):
                raise InputError(f"{self.filter} has no option {name}; {self._cure(name)}")
        if whole_number("defect_table", self.defect_table, 0, MAX_ENTRIES) and not masked:
            raise InputError("a defect table needs defects to hold; give a mask, or leave it out")
        takers = " or ".join(name for name, filter in FILTERS.items() if MASK in filter.inputs)
        if masked and self.filter != AUTO and not self.takes(MASK):
            raise InputError(f"{self.filter} takes no mask; use the filter {takers}")
        if self.kinds_to_find and self.filter != AUTO and not self.takes(MASK):
            raise InputError(f"{self.filter} cannot correct what is found; use the filter {takers}")
        if self.shared_mask and not any(filter.finds_marks for filter in chain):
            detectors = " or ".join(name for name, each in FILTERS.items() if each.finds_marks)
            raise InputError(f"{self.filter} has no marks to share; name the filter {detectors}")
        if self.separately and any(filter.needs_sequence for filter in chain):
            raise InputError(f"{self.filter} needs the frames beside each; leave out --separately")
        if self.keep_movers and self.filter != AUTO and not self.takes_neighbours:
            raise InputError(f"{self.filter} has no other frames to find movers in; name film")
        if self.compares_frames and self.separately:
            raise InputError(
                "fixed defects and transients need other frames; leave out --separately"
            )
        for name, setting in SETTINGS.items():
            value, (least, most) = getattr(self, name), setting.limits or (0, 0)
            is_number = isinstance(value, Real) and not isinstance(value, bool)
            if setting.limits and value is not None and not (is_number and least <= value <= most):
                raise InputError(
                    f"{name} must be a number from {least:g} to {most:g}, not {value!r}"
                )
        assert self.edges
        if self.fwhm and self.no_point_sources:
            raise InputError("fwhm is the width of point sources; leave out --no-point-sources")
        for filter in chain or FILTERS.values():
            for option in filter.options:
                if option.limits is None and self.options.get(option.name) is not None:
                    option.check(self.options[option.name], 16)

    def _cure(self, name: str) -> str:
        owners = [filter.name for filter in FILTERS.values() if _has(filter, name)]
        own = dict.fromkeys(option.name for filter in self.chain for option in filter.options)
        cures = [f"its options are {', '.join(own)}"] if own else []
        cures += [f"for this one name the filter {' or '.join(owners)}"] if owners else []
        return ", and ".join(cures) or "leave it out"

    def settings(self, filter: Filter, bits: int) -> Settings:
        own = {name: value for name, value in self.options.items() if _has(filter, name)}
        return filter.settings(bits, own)

    def measured(self, levels: Levels, mask: Plane | None, *, fixed: bool = True) -> "Recipe":
        """The recipe with what the file declares, and with what its measurements settle at.

        If `fixed`, those become its options, and no frame is measured again.
        """
        options, settled = dict(self.options), dict[str, object]()
        for filter in self.chain:
            if not (names := [option.name for option in filter.options if option.measured]):
                continue
            given = self.settings(filter, levels.bits)
            declared = self._declared(levels.bits).items()
            options |= {name: value for name, value in declared if given.get(name) == AUTO}
            given = replace(self, options=options).settings(filter, levels.bits)
            found = filter.estimated(given, levels.values, self.bayer, mask)
            settled |= {name: found[name] for name in names}
        return replace(self, options=options | settled if fixed else options, settled=settled)

    def _declared(self, bits: int) -> dict[str, object]:
        """A black level is in the samples' own units, so it holds only where those are levels."""
        declared = dict(self.declared)
        if self.value_range is not None or cast(int, declared.get("black", 0)) > top_of(bits):
            declared.pop("black", None)
        return declared

    def registers(self) -> list[str]:
        """Each measured option as its port or register takes it."""
        values = {**self.options, **self.settled}
        return [
            f"{option.name}={option.port_value(cast(OptionValue, value), self.bits or 16)}"
            for filter in self.chain
            for option in filter.options
            if option.measured and (value := values.get(option.name)) is not None
        ]

    def then(
        self,
        name: str | None = None,
        options: Mapping[str, object] = {},
        *,
        find: str | None = None,
        mend: str | None = None,
        **settings: Any,
    ) -> "Recipe":
        """This recipe and one more correction. The `settings` that it has already stay.

        An option goes to every filter that has it, so one on which two disagree is left at its
        default. Of two values of `used_bits`, the greater suits both.
        """
        names, merged = [each.name for each in self.chain], {**self.options, **options}
        if name:
            defaults = FILTERS[name].settings(self.bits or 16, {})
            for key in filter(self.has_option, defaults if name not in names else ()):
                both: list[Any] = [each.get(key, defaults[key]) for each in (self.options, options)]
                if both[0] != both[1] and not is_shared(key):
                    merged[key] = max(both) if key == "used_bits" else defaults[key]
            merged = {k: v for k, v in merged.items() if k not in defaults or v != defaults[k]}
        unset = {k: v for k, v in settings.items() if getattr(self, k) is getattr(Recipe, k)}
        return replace(
            self,
            filter=JOINER.join(dict.fromkeys(filter(None, [*names, name]))) or NONE,
            options=merged,
            find=_joined(self.kinds_to_find, filter(None, [find])),
            mend=_joined(self.kinds_to_mend, filter(None, [mend])),
            **unset,
        )

    def flags(self) -> list[str]:
        """The words that ask `unspeck clean` for this recipe."""
        words = ["--filter", self.filter]
        known = {option.name: option for each in FILTERS.values() for option in each.options}
        for name, value in self.options.items():
            words += known[name].words(value)
        if self.bits is not None:
            words += ["--bits", str(self.bits)]
        if self.value_range is not None:
            words.append("--range={!r}:{!r}".format(*map(float, self.value_range)))
        return (
            words
            + ["--bayer"] * (self.bayer and not self.has_other_mosaic)
            + self.setting_flags(SETTINGS)
        )

    def setting_flags(self, names: Iterable[str]) -> list[str]:
        words = []
        for name in names:
            flag, text = flag_of(name), str(value := getattr(self, name))
            if not SETTINGS[name].metavar:
                words += [flag] * bool(value)
            elif value is not None:
                words += [f"{flag}={text}"] if text[:1] == "-" else [flag, text]
        return words


SETTINGS: dict[str, Setting] = {f.name: f.metadata[0] for f in fields(Recipe) if f.metadata}
_KEYWORDS = {each.name for each in fields(Recipe)} - {
    "options",
    "declared",
    "settled",
    "needs_flags",
}


def levels_of(picture: Plane, recipe: Recipe) -> tuple[Levels, Plane | None]:
    """What the filters see of a picture, and the holes that were filled to get it."""
    if recipe.bayer and picture.ndim == 3 and picture.shape[2] > 1:
        raise InputError(f"Bayer data has one channel, not {picture.shape[2]}; leave bayer out")
    native = picture.astype(picture.dtype.newbyteorder("="), copy=False)
    samples, holes = fill_holes(native, recipe.bayer)
    levels = to_levels(samples, recipe.bits, recipe.value_range)
    if levels.bits > levels.values.itemsize * 8:
        raise InputError(
            f"{picture.dtype} samples cannot hold {levels.bits} bits; "
            f"lower bits to {levels.values.itemsize * 8}"
        )
    is_narrower = levels.bits < levels.values.itemsize * 8
    if is_narrower and (peak := int(levels.values.max())) > top_of(levels.bits):
        raise InputError(
            f"the picture holds {peak}, too much for {levels.bits} bits; "
            f"raise bits to {peak.bit_length()}"
        )
    return levels, holes
