"""Filtering a picture of any size on a board, whatever the link does on the way."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from unspeck.base.errors import InputError
from unspeck.hw.rtl.config import MIN_SIZE, TALLEST, CoreConfig
from unspeck.model.filter import Settings, planes
from unspeck.model.operators.windows import Plane
from unspeck.model.options import MASK
from unspeck.model.sensor.datapath import COLOUR_ORDERS, starts_green

from .link import Link, LinkFault
from .protocol import LinkError, opening_layout, whole_bytes

#: Failures in a row, with no new line between them, after which the link is given up.
ATTEMPTS = 5


def for_ports(
    built: CoreConfig, settings: Settings, picture: Plane, bayer: bool, mask: Plane | None
) -> Settings:
    """The settings that a board's core runs with. It sees only strips, so the host measures."""
    core, found = (
        built.without_measurements(),
        built.filter.estimated(settings, picture, bayer, mask),
    )
    ported = {option.name: found[option.name] for option in core.runtime_options}
    if "cfa" in ported:  # every bitstream agrees on the first two codes, and they serve for all
        ported["cfa"] = COLOUR_ORDERS[starts_green(COLOUR_ORDERS.index(ported["cfa"]))]
    return replace(core, settings=core.settings | ported).without_measurements().settings


class Span(NamedTuple):
    """Rows or columns: those to send, and those among them whose results are wanted."""

    sent: slice
    kept: slice

    @property
    def kept_of_sent(self) -> slice:
        return slice(self.kept.start - self.sent.start, self.kept.stop - self.sent.start)


def span_from(start: int, length: int, most: int, reach: int, period: int = 1) -> Span:
    """The longest run of results from `start` that one frame of at most `most` can give.

    A result is right if all within `reach` of it was sent, or lies past the picture's own edge.
    The frame starts at a multiple of `period`, which keeps a mosaic's colour order.
    """
    first = min(max(start - reach, 0), length - MIN_SIZE) // period * period
    end = min(first + most, length)
    return Span(slice(first, end), slice(start, end if end == length else end - reach))


class Transfer:
    """Sends pictures through a board, one plane at a time.

    A plane wider than the core goes in overlapping strips. After a fault, a frame starts again
    just above the last line that arrived.

    Attributes
    ----------
    faults
        Why each failed attempt failed.
    """

    def __init__(
        self, link: Link, progress: Callable[[int], object] = lambda samples: None
    ) -> None:
        self._link, self._progress = link, progress
        self.faults: list[str] = []

    def clean(
        self, picture: Plane, settings: Settings, *, bayer: bool = False, mask: Plane | None = None
    ) -> Plane:
        """The model's result with `for_ports`. Only run-time `settings` may differ from its own."""
        built = self._link.identity.config
        built.filter.check(picture, settings["bits"], bayer, mask)
        if built.filter.together and bayer != built.format.bayer:
            has, wanted = ("grey", "with") if bayer else ("Bayer", "without")
            raise InputError(f"the board's core is for {has} data; build it {wanted} --bayer")
        config = replace(built, settings=for_ports(built, settings, picture, bayer, mask))
        apart = bayer and not built.format.bayer
        self._check_size(picture, config, apart)
        known_bad = np.zeros(picture.shape[:2], bool) if mask is None else mask != 0
        known_bad = np.broadcast_to(known_bad.T, picture.T.shape).T
        result = np.empty_like(picture)
        for source, bad, target in zip(*(planes(p, apart) for p in (picture, known_bad, result))):
            done, width = 0, source.shape[1]
            while done < width:
                columns = span_from(
                    done,
                    width,
                    config.format.max_width,
                    config.vertical_radius,
                    config.format.stride,
                )
                self._strip(config, source, bad, target, columns)
                done = columns.kept.stop
        return result

    @staticmethod
    def _check_size(picture: Plane, config: CoreConfig, bayer: bool) -> None:
        (height, width), step = picture.shape[:2], 2 if bayer else 1
        if min(height, width) < (least := MIN_SIZE * step):
            raise InputError(
                f"a board needs {least}x{least} pixels or more, not {width}x{height}; "
                "use 'unspeck clean' for this picture"
            )
        if (
            -(-width // step)
            > config.format.max_width
            < 2 * config.vertical_radius + config.format.stride
        ):
            raise InputError(
                f"the core is too narrow to take this picture in strips; "
                f"build it with --max-width {width}"
            )

    def _strip(
        self, config: CoreConfig, source: Plane, bad: Plane, target: Plane, columns: Span
    ) -> None:
        sample = np.dtype(f"<u{whole_bytes(config.format.bits)}")
        done = failures = 0
        while done < len(source):
            rows = span_from(
                done, len(source), TALLEST, config.vertical_radius, config.format.stride
            )
            frame = source[rows.sent, columns.sent].astype(sample, order="C")
            lines = self._frame(config, frame, bad[rows.sent, columns.sent])
            kept = lines[rows.kept_of_sent, columns.kept_of_sent]
            target[done : done + len(kept), columns.kept] = kept
            done += len(kept)
            self._progress(kept.size - lines.size)
            failures = 0 if len(kept) else failures + 1
            if failures == ATTEMPTS:
                raise LinkError(
                    f"gave up after {ATTEMPTS} attempts in a row, in the last of which "
                    f"{self.faults[-1]}; check the cable, or build with a lower --baud"
                )

    def _frame(self, config: CoreConfig, frame: Plane, bad: Plane) -> Plane:
        """The lines of the result that arrive before any fault."""
        height, width = frame.shape
        layout = opening_layout(config)
        opening = layout.const({"frame_width": width, "frame_height": height, **config.port_values})
        parts = [
            frame[..., None].view(np.uint8),
            *[bad[..., None]] * (MASK in config.filter.inputs),
        ]
        pixels, result = np.concatenate(parts, axis=2).tobytes(), bytearray()
        line_bytes = width * frame.itemsize
        try:
            packed = opening.as_bits().to_bytes(layout.size // 8, "little")
            for arrived in self._link.frame(packed, pixels, frame.nbytes):
                lines_before = len(result) // line_bytes
                result += arrived
                self._progress((len(result) // line_bytes - lines_before) * width)
        except LinkFault as fault:
            self.faults.append(str(fault))
        whole = len(result) // line_bytes * width
        return np.frombuffer(result, frame.dtype, whole).reshape(-1, width)
