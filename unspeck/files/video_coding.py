"""Which encoder a video gets. It is lossless unless the user or the container asks otherwise."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import av

from unspeck.base.errors import InputError

from .demux import ContainerSource, planar_name
from .frames import ClipFormat, Encoding

#: Video that changes goes into these losslessly, whatever it was.
ARCHIVES = ("matroska", "avi", "nut")
#: Lossless video goes into these losslessly, whatever its codec. The rest are for delivery.
MASTERS = (*ARCHIVES, "mov", "mxf")
LOSSLESS_ENCODERS = ("ffv1", "libx264", "libx264rgb", "libvpx-vp9", "jpeg2000", "png")
#: The lossy encoder for a container when the input has none that fits it.
FALLBACKS = {"matroska": "ffv1", "avi": "ffv1", "nut": "ffv1", "webm": "libvpx-vp9"}
FALLBACKS |= {"mxf": "ffv1", "mpeg": "mpeg2video"}
#: The settings at which an encoder that can be lossy is not.
LOSSLESS_MODES = {
    "libx264": {"qp": "0"},
    "libx264rgb": {"qp": "0"},
    "libx265": {"x265-params": "lossless=1:log-level=error"},
    "libvpx-vp9": {"lossless": "1"},
    "jpeg2000": {"pred": "dwt53"},
    "jpegls": {},
}
#: Settings at which coding again is hard to see.
HIGH_QUALITY = {
    "libx264": {"crf": "14"},
    "libx264rgb": {"crf": "14"},
    "libx265": {"crf": "16", "x265-params": "log-level=error"},
    "libvpx-vp9": {"crf": "18", "b": "0"},
    "libvpx": {"crf": "6", "b": "100M"},
    "libsvtav1": {"crf": "20"},
    "dnxhd": {},  # its profile sets the rate
}
FINEST_QUANTISER = {"qmin": "2", "qmax": "2"}
#: With one of these options, the user has chosen the quality.
RATE_CONTROLS = {"crf", "qp", "b", "maxrate", "qmin", "qmax", "global_quality", "lossless"}
RATE_CONTROLS |= {"x264-params", "x264opts", "x265-params", "svtav1-params"}
_MPEG = ("mpeg1video", "mpeg2video", "mp2", "mp3", "ac3", "dts")
#: FFmpeg does not say what these can hold, and may write anything else as unreadable data.
HELD = {
    "mpeg": (*_MPEG, "pcm_dvd", "pcm_s16be", "dvd_subtitle"),
    "mpegts": (*_MPEG, "mpeg4", "h264", "hevc", "aac", "aac_latm", "eac3", "opus", "dvb_subtitle"),
    "mxf": (
        *("ffv1", "mpeg2video", "h264", "dnxhd", "prores", "jpeg2000", "dvvideo"),
        *("pcm_s16le", "pcm_s24le"),
    ),
}
# The containers and codecs through which PyAV can store the shape of a pixel.
KEEP_ASPECT = {"mp4", "mov", "h264", "hevc", "mpeg2video", "mpeg4", "mjpeg"}
HDR_LEVELS = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")


class Coding(NamedTuple):
    codec: av.Codec
    pixel_format: str
    options: dict[str, str]
    is_lossless: bool


def holds(output: Any, codec: av.Codec) -> bool:
    if listed := HELD.get(output.format.name):
        return codec.canonical_name in listed
    return codec.name in output.supported_codecs


def _is_lossless(codec: av.Codec, options: Mapping[str, str]) -> bool:
    if codec.name not in LOSSLESS_MODES:
        return codec.lossless and not codec.lossy
    if codec.name == "libx265":
        return "lossless=1" in options.get("x265-params", "")
    return LOSSLESS_MODES[codec.name].items() <= options.items()


def _fitting(
    output: Any, format: ClipFormat, names: Iterable[str]
) -> Iterator[tuple[av.Codec, str]]:
    """The encoders that fit the container and keep the depth and subsampling."""
    pixel_formats, source = [planar_name(format)], format.source
    if isinstance(source, ContainerSource) and not source.first_frame.format.has_palette:
        pixel_formats.insert(0, source.first_frame.format.name)
    if format.colour == "gbr" and format.bits == 8:
        pixel_formats += ["bgra", "rgba"] if format.alpha else ["bgr0", "rgb24"]
    down, across = format.steps[-1]
    has_whole_chroma = not (format.height % down or format.width % across)
    for name in names:
        try:
            codec = av.Codec(name, "w")
        except ValueError:
            continue
        is_barred = codec.name.startswith("libx26") and not has_whole_chroma
        if codec.type == "video" and holds(output, codec) and not is_barred:
            known = [each.name for each in codec.video_formats or ()] or pixel_formats
            yield from [(codec, each) for each in pixel_formats if each in known][:1]


def _lossless_names(output: Any, format: ClipFormat, encoding: Encoding) -> list[str]:
    """The encoders to try, the best first; or none, if a lossy one is asked for."""
    source = format.source if isinstance(format.source, ContainerSource) else None
    own = source.stream.codec_context.codec if source else None
    was_lossless, container = source is None or source.is_lossless, output.format.name
    keeps_lossless = container in MASTERS or (own is not None and holds(output, own))
    if encoding.codec or RATE_CONTROLS & encoding.options.keys():
        return []
    if not (container in ARCHIVES or (was_lossless and keeps_lossless)):
        return []
    # H.264 states the pixel aspect and the range itself, where FFV1 leaves them to the container.
    needs_range = format.colour == "yuv" and format.full_range and container in ("avi", "nut")
    names = ["libx264"] * bool(needs_range or format.aspect not in (None, 1)) + [*LOSSLESS_ENCODERS]
    if source and own:
        # Only the input's own codec can carry its HDR levels, or take the user's options.
        has_levels = any(source.first_frame.side_data.get(name) for name in HDR_LEVELS)
        names[:0] = [own.canonical_name] * bool(was_lossless or has_levels or encoding.options)
    return names


def _lossless(
    output: Any, format: ClipFormat, encoding: Encoding, names: Iterable[str]
) -> Coding | None:
    for codec, pixel_format in _fitting(output, format, names):
        options = {**LOSSLESS_MODES.get(codec.name, {}), **encoding.options}
        if _is_lossless(codec, options):
            return Coding(codec, pixel_format, options, True)
    return None


def coding_for(output: Any, format: ClipFormat, encoding: Encoding) -> Coding:
    if found := _lossless(output, format, encoding, _lossless_names(output, format, encoding)):
        return found
    if (asked := encoding.codec) and asked not in av.codecs_available:
        raise InputError(f"FFmpeg has no encoder {asked!r}; try ffv1 or libx264")
    names = [FALLBACKS.get(output.format.name, "libx264"), "libx264rgb"]
    if isinstance(source := format.source, ContainerSource):
        names.insert(0, source.stream.codec_context.codec.canonical_name)
    for codec, pixel_format in _fitting(output, format, [asked] if asked else names):
        is_lossless = _is_lossless(codec, encoding.options)
        defaults = {} if is_lossless else HIGH_QUALITY.get(codec.name, FINEST_QUANTISER)
        return Coding(codec, pixel_format, {**defaults, **encoding.options}, is_lossless)
    # FFmpeg decodes ProRes 4444, for one, to more bits than it can encode.
    if not asked and (found := _lossless(output, format, encoding, LOSSLESS_ENCODERS)):
        return found
    raise InputError(
        f"{asked or 'no encoder'} {'cannot' if asked else 'can'} put {planar_name(format)} "
        f"video in {output.format.name}; write a .mkv file with --codec ffv1"
    )
