"""Writing video containers, through PyAV. Streams other than the picture are copied."""

import io
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.video.frame import PictureType

from unspeck.base.errors import InputError

from . import losses, video_coding
from .demux import (
    DEMUXERS,
    INTERLACING,
    RANGES,
    ContainerSource,
    planar_name,
    plane_views,
    through_filter,
)
from .frames import ClipFormat, Encoding, SidePacket, VideoFrame, VideoWriter
from .output import DeferredFailure
from .video_coding import HELD, KEEP_ASPECT, coding_for, holds

# These store a frame rate where others store a clock.
FIXED_RATE = ("mpeg1video", "mpeg2video", "mpeg4", "avi", "mxf")
#: These have no tag that could record a salvage.
UNTAGGED = ("mpeg", "mpegts", "mxf")
COLOUR_FIELDS = ("colorspace", "color_primaries", "color_trc")


def _add_picture_stream(output: Any, format: ClipFormat, encoding: Encoding) -> Any:
    codec, pixel_format, options, is_lossless = coding_for(output, format, encoding)
    if not is_lossless:
        losses.warn(
            f"{codec.canonical_name} is lossy, so undamaged samples change too; "
            "a .mkv file with no --codec keeps them",
            is_loss=encoding == Encoding(),
        )
    defaults = {"level": "3"} if codec.name == "ffv1" else {}  # which has checksums and tags
    if format.siting:
        defaults = defaults | {"chroma_sample_location": format.siting}
    if isinstance(format.source, ContainerSource) and format.source.is_intra:
        defaults = defaults | {"g": "1"}
    stream = output.add_stream(codec.name, format.rate, defaults | options)
    context, source = stream.codec_context, format.source
    context.width, context.height, context.pix_fmt = format.width, format.height, pixel_format
    context.time_base = 1 / format.rate
    for value, full in RANGES.items():
        if full == format.full_range:
            context.color_range = value
    if format.aspect:
        context.sample_aspect_ratio = format.aspect
        if format.aspect != 1 and KEEP_ASPECT.isdisjoint(
            {output.format.name, codec.canonical_name}
        ):
            losses.warn(
                f"the pixel aspect of {format.aspect} is left out; .mov, .mp4 or .y4m keeps it"
            )
    orders = [order for order, letter in INTERLACING.items() if letter == format.interlacing]
    if orders:
        context.field_order = orders[0]
        context.options.setdefault("flags", "+ildct")
        if "x264" in codec.name:
            context.options.setdefault("x264-params", f"{format.interlacing}ff=1")
    if isinstance(source, ContainerSource):
        if codec.name not in FIXED_RATE and output.format.name not in FIXED_RATE:
            context.time_base = source.stream.time_base
        _describe_like(stream, source)
    stream.time_base = context.time_base
    return stream


def _describe_like(stream: Any, source: ContainerSource) -> None:
    old = source.stream.codec_context
    for name in COLOUR_FIELDS:
        setattr(stream.codec_context, name, getattr(source.first_frame, name))
    if (name := old.codec.canonical_name) == stream.codec_context.codec.canonical_name:
        if name == "prores":
            stream.codec_context.profile = old.profile
        elif name == "dnxhd":
            # Plain DNxHD takes only certain bit rates, which a file does not state.
            profile = old.profile if "HR" in (old.profile or "") else "DNXHR HQ"
            profile += "X" * (profile == "DNXHR HQ" and "p10" in stream.codec_context.pix_fmt)
            stream.codec_context.options.setdefault("profile", profile.lower().replace(" ", "_"))
    if matrix := source.first_frame.side_data.get("DISPLAYMATRIX"):
        stream.set_display_matrix(struct.unpack("=9i", bytes(matrix)))
    _label_like(stream, source.stream)
    video_coding.pass_on_tags(stream, source)
    video_coding.pass_on_levels(stream, source)


def _label_like(stream: Any, old: Any) -> None:
    stream.metadata.update(old.metadata)
    stream.disposition = old.disposition.value


def _is_rebuilt(output: Any, old: Any) -> bool:
    """Whether this is a track of chapters or timecode, which FFmpeg makes anew from the tags."""
    chapters = old.metadata.get("handler_name") == "SubtitleHandler" and old.container.chapters()
    timecode = "timecode" in old.metadata and output.format.name in ("mov", "mp4")
    return old.type == "data" and bool(chapters or timecode)


def _add_copy(output: Any, old: Any) -> Any:
    """The copy of a stream, or None for one that is of little loss."""
    name = old.codec_context.codec.canonical_name if old.codec_context else old.type
    fits = old.type != "data" and (old.type != "attachment" or output.format.name == "matroska")
    if fits and name in HELD.get(output.format.name, [name]):
        with suppress(ValueError):
            stream = output.add_stream_from_template(old, opaque=True)
            _label_like(stream, old)
            return stream
    if old.type == "audio":
        raise InputError(f"{output.format.name} cannot hold {name} audio; write a .mkv file")
    if not _is_rebuilt(output, old):
        losses.warn(f"stream {old.index} ({name}) cannot be copied, and is left out")
    return None


def _add_streams(
    output: Any, source: ContainerSource, add_picture: Callable[[], Any]
) -> dict[int, Any]:
    """The output's stream for each of the input's, or None."""
    output.metadata.update(source.container.metadata)
    output.set_chapters(source.container.chapters())
    return {
        old.index: add_picture() if old is source.stream else _add_copy(output, old)
        for old in source.container.streams
    }


def _pass_on(output: Any, packet: Any, copies: dict[int, Any]) -> None:
    if (copy := copies.get(packet.stream.index)) is not None:
        packet.stream = copy
        output.mux(packet)


class _Muxer:
    def __init__(self, output: Any, format: ClipFormat, encoding: Encoding) -> None:
        self._output, self._format, self._next_time = output, format, Fraction(0)
        self._copies: dict[int, Any] = {}
        self._durations: dict[int, int] = {}
        self._last_tick: int | None = None
        add_picture = partial(_add_picture_stream, output, format, encoding)
        if isinstance(source := format.source, ContainerSource):
            self._copies = _add_streams(output, source, add_picture)
            self._stream = self._copies[source.stream.index]
        else:
            self._stream = add_picture()
        if format.damage:
            if output.format.name in UNTAGGED:
                raise InputError(
                    f"{output.format.name} cannot record the input's damage; write a .mkv file"
                )
            key = next((key for key in output.metadata if key.lower() == "comment"), "comment")
            output.metadata[key] = f"{output.metadata.get(key, '')} {format.damage}".lstrip()
        output.start_encoding()
        if unused := sorted(set(self._stream.codec_context.options) & set(encoding.options)):
            raise InputError(f"{self._stream.name} has no option {unused[0]}; leave it out")

    def add(self, item: VideoFrame | SidePacket) -> None:
        if isinstance(item, VideoFrame):
            frame = self._timed(self._filled(item))
            if item.interlaced and not frame.interlaced_frame:
                # Encoders read the field order from each frame, where only a filter can set it.
                order = "bff" if self._format.interlacing == "b" else "tff"
                frame = through_filter(frame, "setfield", order)
            self._encode(frame)
        else:
            _pass_on(self._output, item.packet, self._copies)

    def finish(self) -> None:
        self._encode(None)

    def _filled(self, item: VideoFrame) -> av.VideoFrame:
        """The decoded frame itself if there is one, since it carries tags such as HDR's."""
        format, frame = self._format, item.source
        if not isinstance(frame, av.VideoFrame):
            frame = av.VideoFrame(format.width, format.height, planar_name(format))
            frame.color_range = self._stream.codec_context.color_range
        for view, plane in zip(plane_views(frame, format), item.planes):
            view[:] = plane
        frame.pict_type = PictureType.NONE
        return frame

    def _timed(self, frame: av.VideoFrame) -> av.VideoFrame:
        clock, period = self._stream.codec_context.time_base, 1 / self._format.rate
        time = self._next_time
        if frame.pts is not None and frame.time_base:
            time = frame.pts * frame.time_base
            period = frame.duration * frame.time_base or period
        tick = round(time / clock)
        if self._last_tick is not None and tick <= self._last_tick:
            time = max(self._next_time, (self._last_tick + 1) * clock)
            tick = round(time / clock)
        self._last_tick, self._next_time = tick, time + period
        frame.pts, frame.duration = tick, max(round(period / clock), 1)
        frame.time_base = clock
        self._durations[frame.pts] = frame.duration
        return frame

    def _encode(self, frame: av.VideoFrame | None) -> None:
        for packet in self._stream.encode(frame):
            # Some encoders leave it out, and the last frame would then have no length.
            packet.duration = self._durations.pop(packet.pts, packet.duration or 0)
            self._output.mux(packet)


@contextmanager
def _output(
    file: BinaryIO, muxer_name: str, source: object
) -> Iterator[tuple[Any, DeferredFailure]]:
    os.environ.setdefault("SVT_LOG", "1")  # the AV1 encoder prints its settings otherwise
    guarded: Any = DeferredFailure(file)
    options = video_coding.muxer_options(muxer_name, source)
    output = av.open(guarded, "w", muxer_name, container_options=options)
    try:
        yield output, guarded
        output.close()
        guarded.check()
        if isinstance(source, ContainerSource):
            file.flush()
            video_coding.warn_of_lost(Path(file.name), source)
    except av.FFmpegError as error:
        guarded.check()
        raise InputError(
            f"FFmpeg cannot put this video in {muxer_name} ({error.strerror}); "
            "check the codec's options, or write a .mkv file with --codec ffv1"
        ) from error
    finally:
        with suppress(Exception):  # the first failure is the one to report
            output.close()


@contextmanager
def writing(
    file: BinaryIO, muxer_name: str, format: ClipFormat, encoding: Encoding
) -> Iterator[VideoWriter]:
    with _output(file, muxer_name, format.source) as (output, guarded):
        muxer = _Muxer(output, format, encoding)

        def add(item: VideoFrame | SidePacket) -> None:
            muxer.add(item)
            guarded.check()

        yield add
        muxer.finish()


def can_copy(muxer_name: str, source: ContainerSource) -> bool:
    """Whether the picture's packets mean the same in another container."""
    codec = source.stream.codec_context.codec
    with av.open(io.BytesIO(), "w", muxer_name) as output:
        is_held = holds(output, codec)
    containers = {muxer_name, source.container.format.name}
    # AVI has no times of display, and MXF takes only certain bit rates and layouts.
    is_untimed = "avi" in containers and not (source.is_intra and codec.intra_only)
    is_untimed |= "mpeg" in containers and codec.canonical_name not in HELD["mpeg"]
    # Each container lays raw video out in its own way, and only QuickTime's has edit lists.
    is_edited = any(entry.is_discard for entry in source.stream.index_entries)
    return is_held and not (
        is_untimed or is_edited or muxer_name == "mxf" or codec.name == "rawvideo"
    )


def copy(file: BinaryIO, muxer_name: str, source: ContainerSource, original: BinaryIO) -> None:
    """Put every stream into another container without decoding it. `original` is its file."""
    options = {"format_whitelist": DEMUXERS, "fflags": "+genpts"}
    with (
        av.open(original, "r", container_options=options, metadata_errors="replace") as container,
        _output(file, muxer_name, source) as (output, guarded),
    ):
        copies = _add_streams(output, source, lambda: _add_picture_copy(output, source))
        for packet in container.demux():
            if packet.size:
                _pass_on(output, packet, copies)
                guarded.check()


def _add_picture_copy(output: Any, source: ContainerSource) -> Any:
    stream = output.add_stream_from_template(source.stream, opaque=True)
    _label_like(stream, source.stream)
    video_coding.pass_on_tags(stream, source)
    if (old := source.stream.codec_context).name == "prores":
        stream.codec_context.codec_tag = old.codec_tag  # which gives its depth
    return stream
