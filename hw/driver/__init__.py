"""The C driver that goes with a core's registers."""

import re
from collections.abc import Mapping

from unspeck.base.errors import InputError

from ..registers import Field, register_map
from ..rtl.config import MIN_SIZE, CoreConfig
from ..rtl.defect_entries import LINE_RUN, pattern_side
from ..tools import filled


def _settings(config: CoreConfig) -> list[Field]:
    """The writable fields that have a register to themselves."""
    fields = (each.fields[0] for each in register_map(config) if len(each.fields) == 1)
    return [field for field in fields if field.access == "rw"]


def _faults(field: Field, config: CoreConfig) -> list[str]:
    """What must not hold of a setting, in C."""
    format, value = config.format, f"settings->{field.name}"
    least, most, step = {
        "frame_width": (format.min_width, format.max_width, format.pixels_per_clock),
        "frame_height": (MIN_SIZE * (not config.wrapping.line_scan), config.max_height, 1),
    }.get(field.name, (0, (1 << field.bits) - 1, 1))
    faults = {f"{value} < {least}u": least, f"{value} > {most}u": most < 0xFFFFFFFF}
    for option in config.runtime_options:
        if option.name == field.name and option.automatic:
            ends = option.limits(format.bits) if option.limits else option.choices[-1:]
            highest = max(option.port_value(end, format.bits) for end in ends)
            faults[f"{value} > {highest}u && {value} != {most}u"] = highest + 1 < most
    return [
        text for text, applies in (faults | {f"{value} % {step}u": step > 1}).items() if applies
    ]


def _write(field: Field) -> str:
    write = f"WRITE({field.name.upper()}, settings->{field.name});"
    if field.name == "store_base":
        return f"if (settings->store_base) {write} /* 0 gives no address; 1 gives address 0 */"
    return write


def c_driver(config: CoreConfig, name: str, register_header: str, header: str) -> tuple[str, str]:
    """The driver's header and source, which includes the two headers by these file names."""
    for included in (register_header, header):
        if re.search(r"""["'\\\x00-\x1f]|\?\?|/\*""", included):
            raise InputError(f"C cannot include a file called {included!r}; give it a plainer name")
    fields, prefix = _settings(config), name.upper()
    has = {"table": config.defect_table, "queue": config.queue_depth, "state": config.state}
    has |= {"learnt": config.learnt_entries, "patterns": config.defect_patterns}
    names = {field.name for field in fields}
    lines = {
        "measurements": [
            f"settings->{each.keyword} = READ(KEPT_{each.name.upper()});"
            for each in config.state
            if each.keyword in names
        ]
        or ["(void)device, (void)settings;"],
        "members": [f"uint32_t {n};" for n in ("bypass", *(field.name for field in fields))],
        "defaults": ["settings.bypass = 0;", *(f"settings.{f.name} = {f.reset}u;" for f in fields)],
        "checks": [
            f"if ({fault}) return {prefix}_OUT_OF_RANGE;"
            for field in fields
            for fault in _faults(field, config)
        ],
        "writes": list(map(_write, fields)),
    }
    words = {key: "\n".join(f"    {line}" for line in each) for key, each in lines.items()}
    words |= {"core": name, "CORE": prefix, "line_run": str(LINE_RUN)}
    words |= {"pattern_side": str(pattern_side(config.format.max_width))}
    words |= {"register_header": register_header, "driver_header": header}
    readers = {
        c: f"uint32_t {name}_{c.name}(const {name}_device *device)" for c in config.filter.counts
    }
    words["count_readers"] = "".join(
        f"\n/* Reads the {c.help}. */\n{r};\n" for c, r in readers.items()
    )
    words["count_bodies"] = "".join(
        f"\n{reader} {{ return READ({count.name.upper()}); }}\n"
        for count, reader in readers.items()
    )
    words["STATE"] = "".join(f"KEPT_{each.name.upper()}" for each in config.state[:1])
    return filled(__name__, "driver.h", words, has), filled(__name__, "driver.c", words, has)


def for_linux(template: str, name: str, files: Mapping[str, str]) -> str:
    """The device-tree node or the UIO program. `files` has the names of the driver's files."""
    words = {"core": name, "CORE": name.upper(), "node": name.replace("_", "-").strip("-")[:31]}
    return filled(__name__, template, {**files, **words}, {})
