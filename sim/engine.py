"""The `rtl` engine: pictures go through the exported Verilog, compiled to C++."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unspeck.base.errors import InputError
from unspeck.hw.rtl.config import MIN_SIZE, TALLEST, WIDEST, CoreConfig
from unspeck.model.defects import Defects
from unspeck.model.filter import Filter, Restored, Settings
from unspeck.model.operators.windows import Plane
from unspeck.model.options import AUTO

from .design import Design
from .harness import Harness
from .toolchain import warn_if_slow

# Widths are rounded up to a power of two from here, so that most pictures share one build.
NARROWEST_BUILD = 2048


class RtlEngine:
    """A core has no output for its flags, so the flags given here are the samples it changed."""

    def __init__(
        self, filter: Filter, settings: Settings, bayer: bool = False, defect_table: int = 0
    ) -> None:
        self._filter, self._settings, self._bayer = filter, settings, bayer
        self._history = filter.history(settings)
        self._defect_table = defect_table
        self._defects: Defects | None = None
        self._harness: Harness | None = None

    def still(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        if self._harness is not None and self._history:
            self._harness = None  # the picture before this one has no say
        for _ in range(self._history):
            self._send(picture, mask, **frames)
        return self._send(picture, mask, **frames)

    def frame(self, picture: Plane, mask: Plane | None = None, **frames: Any) -> Restored:
        if self._harness is None and self._filter.warms_up(self._settings):
            return self.still(picture, mask, **frames)
        return self._send(picture, mask, **frames)

    def _send(self, picture: Plane, mask: Plane | None, **frames: Any) -> Restored:
        self._filter.check(picture, self._settings["bits"], self._bayer, mask, **frames)
        height, width = picture.shape[:2]
        if not (MIN_SIZE <= width <= WIDEST and MIN_SIZE <= height <= TALLEST):
            raise InputError(
                f"the rtl engine takes pictures from {MIN_SIZE}x{MIN_SIZE} to {WIDEST}x{TALLEST}, "
                f"and this one is {width}x{height}; use the model engine"
            )
        if self._defect_table:
            defects, mask = Defects() if mask is None else Defects.from_mask(mask), None
            if defects != self._defects:
                self._defects, self._harness = defects, None
        channels = np.atleast_3d(picture).shape[2]
        # With itself on both sides, a frame comes through a core unchanged.
        around = [frames.get(side.name) for side in self._filter.neighbours]
        if any(frame is None for frame in around):
            around = [picture] * len(around)
        if channels in (1, 3):
            result = self._stream(picture, channels, mask, around)
        elif self._filter.neighbours:
            raise InputError(f"a core takes 1 or 3 channels, not {channels}; use the model engine")
        elif self._history:
            raise InputError(
                f"a core estimates noise from 1 or 3 channels, not {channels}; "
                "give the option a number, or use the model engine"
            )
        else:
            result = np.dstack([self._stream(picture[..., n], 1, mask) for n in range(channels)])
        return Restored(result, result != picture)

    def _core_for(self, width: int, channels: int) -> Harness:
        built_in = dict(self._settings)
        for option in self._filter.options:
            if option.for_width and built_in[option.name] == AUTO:
                built_in[option.name] = option.for_width(width)
        if self._harness is not None:
            format = self._harness.config.format
            if format.max_width >= width and format.channels == channels:
                return self._harness
            if self._history:
                raise InputError(
                    "a frame is wider than those before it, or has other channels, so the core's "
                    "noise estimate cannot carry over; use the model engine"
                )
        for option in self._filter.runtime_options:
            del built_in[option.name]
        config = CoreConfig.make(
            self._filter.name,
            channels=channels,
            max_width=max(NARROWEST_BUILD, 1 << (width - 1).bit_length()),
            bayer=self._bayer,
            defect_table=self._defect_table,
            defects=self._defects,
            frame_store="none",
            **built_in,
        )
        warn_if_slow()
        self._harness = Harness(Design.exported(config))
        return self._harness

    def _stream(
        self, picture: Plane, channels: int, mask: Plane | None, around: Sequence[Any] = ()
    ) -> Plane:
        harness = self._core_for(picture.shape[1], channels)
        options = {
            option.name: option.port_value(self._settings[option.name], self._settings["bits"])
            for option in harness.config.runtime_options
        }
        return harness.filter_frame(picture, options, mask, around)[0]
