"""Writing video containers, through PyAV. Streams other than the picture are copied."""

import logging
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.video.frame import PictureType

from unspeck.base.errors import InputError

from . import video_labels
from .demux import INTERLACING, RANGES, ContainerSource, planar_name, plane_views, through_filter
from .frames import ClipFormat, Encoding, SidePacket, VideoFrame, VideoWriter

log = logging.getLogger(__name__)

#: The encoder for a container when the input has none that fits it.
FALLBACKS = {"matroska": "ffv1", "avi": "ffv1", "nut": "ffv1", "webm": "libvpx-vp9"}
FALLBACKS |= {"mxf": "ffv1", "mpeg": "mpeg2video"}
#: Settings at which coding again is hard to see.
HIGH_QUALITY = {
    "libx264": {"crf": "14"},
    "libx264rgb": {"crf": "14"},
    "libx265": {"crf": "16", "x265-params": "log-level=error"},
    "libvpx-vp9": {"crf": "18", "b": "0"},
    "libvpx": {"crf": "6", "b": "100M"},
    "libsvtav1": {"crf": "20"},
}
FINEST_QUANTISER = {"qmin": "2", "qmax": "2"}
# These store a frame rate where others store a clock.
FIXED_RATE = ("mpeg1video", "mpeg2video", "mpeg4", "avi", "mxf")
# FFmpeg does not say what a transport stream can hold, and writes anything else as unreadable data.
TRANSPORT_CODECS = (
    "h264",
    "hevc",
    "mpeg2video",
    "mpeg4",
    "aac",
    "ac3",
    "eac3",
    "mp2",
    "mp3",
    "opus",
    "dts",
    "dvb_subtitle",
)
MXF_CODECS = ("ffv1", "mpeg2video", "h264", "dnxhd", "prores", "jpeg2000", "dvvideo")
# The containers and codecs through which PyAV can store the shape of a pixel.
KEEP_ASPECT = {"mp4", "mov", "h264", "hevc", "mpeg2video", "mpeg4", "mjpeg"}
COLOUR_FIELDS = ("colorspace", "color_primaries", "color_trc")


def _holds(output: Any, codec: av.Codec) -> bool:
    if output.format.name == "mpegts":
        return codec.canonical_name in TRANSPORT_CODECS
    if output.format.name == "mxf":
        return codec.canonical_name in MXF_CODECS
    return codec.name in output.supported_codecs


def _encoder(output: Any, format: ClipFormat, asked: str | None) -> tuple[av.Codec, str]:
    """The first encoder that fits the container and keeps the depth and subsampling."""
    names, pixel_formats = [FALLBACKS.get(output.format.name, "libx264")], [planar_name(format)]
    if isinstance(source := format.source, ContainerSource):
        names.insert(0, source.stream.codec_context.codec.canonical_name)
        if not source.first_frame.format.has_palette:
            pixel_formats.insert(0, source.first_frame.format.name)
    if format.colour == "gbr" and format.bits == 8:
        pixel_formats += ["bgra", "rgba"] if format.alpha else ["bgr0", "rgb24"]
    for name in [asked] if asked else [*names, "libx264rgb"]:
        try:
            codec = av.Codec(name, "w")
        except ValueError:
            if asked:
                raise InputError(f"FFmpeg has no encoder {asked!r}; try ffv1 or libx264") from None
            continue
        if codec.type == "video" and _holds(output, codec):
            known = [each.name for each in codec.video_formats or ()] or pixel_formats
            if fitting := [each for each in pixel_formats if each in known]:
                return codec, fitting[0]
    raise InputError(
        f"{asked or 'no encoder'} {'cannot' if asked else 'can'} put {pixel_formats[0]} video in "
        f"{output.format.name}; write a .mkv file with --codec ffv1"
    )


def _is_lossless(codec: av.Codec, options: dict[str, str]) -> bool:
    exact = options.get("lossless") == "1" or (options.get("qp") == "0" and "x264" in codec.name)
    return exact or (codec.lossless and not codec.lossy)


def _add_picture_stream(output: Any, format: ClipFormat, encoding: Encoding) -> Any:
    codec, pixel_format = _encoder(output, format, encoding.codec)
    lossless = _is_lossless(codec, dict(encoding.options))
    defaults = HIGH_QUALITY.get(codec.name, FINEST_QUANTISER)
    if lossless:
        defaults = {"level": "3"} if codec.name == "ffv1" else {}  # which has checksums and tags
    else:
        log.warning(
            "%s is lossy, so undamaged samples change too; .y4m, or .mkv with --codec ffv1, "
            "keeps them",
            codec.canonical_name,
        )
    if format.siting:
        defaults = defaults | {"chroma_sample_location": format.siting}
    if isinstance(format.source, ContainerSource) and format.source.is_intra:
        defaults = defaults | {"g": "1"}
    stream = output.add_stream(codec.name, format.rate, {**defaults, **encoding.options})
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
            log.warning(
                "the pixel aspect of %s is left out; .mov, .mp4 or .y4m keeps it", format.aspect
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
    video_labels.pass_on(stream, source)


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
    if fits and (output.format.name != "mpegts" or name in TRANSPORT_CODECS):
        with suppress(ValueError):
            stream = output.add_stream_from_template(old, opaque=True)
            _label_like(stream, old)
            return stream
    if old.type == "audio":
        raise InputError(f"{output.format.name} cannot hold {name} audio; write a .mkv file")
    if not _is_rebuilt(output, old):
        log.warning("stream %d (%s) cannot be copied, and is left out", old.index, name)
    return None


class _Muxer:
    def __init__(self, output: Any, format: ClipFormat, encoding: Encoding) -> None:
        self._output, self._format, self._next_time = output, format, Fraction(0)
        self._copies: dict[int, Any] = {}
        self._durations: dict[int, int] = {}
        self._last_tick: int | None = None
        source = format.source
        if isinstance(source, ContainerSource):
            output.metadata.update(source.container.metadata)
            output.set_chapters(source.container.chapters())
            for old in source.container.streams:
                if old is source.stream:
                    self._stream = _add_picture_stream(output, format, encoding)
                else:
                    self._copies[old.index] = _add_copy(output, old)
        else:
            self._stream = _add_picture_stream(output, format, encoding)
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
            return
        packet: Any = item.packet
        if (copy := self._copies[packet.stream.index]) is not None:
            packet.stream = copy
            self._output.mux(packet)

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
def writing(
    file: BinaryIO, muxer_name: str, format: ClipFormat, encoding: Encoding
) -> Iterator[VideoWriter]:
    os.environ.setdefault("SVT_LOG", "1")  # the AV1 encoder prints its settings otherwise
    output = av.open(
        file,
        "w",
        muxer_name,
        container_options=video_labels.muxer_options(muxer_name, format.source),
    )
    try:
        muxer = _Muxer(output, format, encoding)
        yield muxer.add
        muxer.finish()
        output.close()
        if isinstance(format.source, ContainerSource):
            file.flush()
            video_labels.warn_of_lost(Path(file.name), format.source)
    except av.FFmpegError as error:
        raise InputError(
            f"FFmpeg cannot put this video in {muxer_name} ({error.strerror}); "
            "check the codec's options, or write a .mkv file with --codec ffv1"
        ) from error
    finally:
        with suppress(Exception):  # the first failure is the one to report
            output.close()
