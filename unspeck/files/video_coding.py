"""Choosing a video's encoder, lossless by default, and passing on its tags and HDR levels."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import av
from av.video.reformatter import ColorRange

from unspeck.base.errors import InputError

from . import losses
from .demux import DEMUXERS, ContainerSource, planar_name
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


MASTERING, LIGHT = "MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL"
#: Side data that says how a picture is to be shown.
SHOWN = {
    MASTERING: "HDR mastering display",
    LIGHT: "HDR content light levels",
    "DYNAMIC_HDR_PLUS": "HDR10+ levels",
    "DOVI_METADATA": "Dolby Vision levels",
    "ICC_PROFILE": "colour profile",
    "A53_CC": "closed captions",
    "STEREO3D": "stereo layout",
    "SPHERICAL": "projection",
}
#: Tags that describe the file's own making, and so are rightly made anew or dropped.
OF_THE_FILE = (
    "encoder", "major_brand", "minor_version", "compatible_brands", "handler_name", "vendor_id",
    "duration", "software", "bps", "number_of_", "_statistics", "uid", "generation_uid",
    "operational_pattern", "material_package", "file_package", "company_name", "product_",
    "application_platform", "toolkit_version", "modification_date",
)  # fmt: skip
#: Each encoder's option for its own parameters, and its names for the two kinds of level.
HDR_PARAMETERS = {
    "libx265": ("x265-params", "master-display", "max-cll"),
    "libx264": ("x264-params", "mastering-display", "cll"),
}


def muxer_options(muxer: str, source: object) -> dict[str, str]:
    """QuickTime's keys, such as com.apple.quicktime.make, need a box of their own."""
    keys = source.container.metadata if isinstance(source, ContainerSource) else ()
    has_keys = muxer in ("mov", "mp4") and any("." in key for key in keys)
    return {"movflags": "use_metadata_tags"} if has_keys else {}


def _side_data(frame: Any) -> dict[str, bytes]:
    return {name: bytes(found) for name in SHOWN if (found := frame.side_data.get(name))}


def pass_on_tags(stream: Any, source: ContainerSource) -> None:
    context, old = stream.codec_context, source.stream.codec_context
    for other in source.container.streams:  # the muxer makes the timecode's track from these
        if "reel_name" in other.metadata:
            stream.metadata.setdefault("reel_name", other.metadata["reel_name"])
    is_alike = context.codec.canonical_name == old.codec.canonical_name == "hevc"
    if is_alike and stream.container.format.name in ("mov", "mp4") and old.codec_tag == "hvc1":
        context.codec_tag = "hvc1"  # Apple's players take no other


def pass_on_levels(stream: Any, source: ContainerSource) -> None:
    context = stream.codec_context
    if context.codec.name not in HDR_PARAMETERS:
        return
    (option, display, light), found = (
        HDR_PARAMETERS[context.codec.name],
        _side_data(source.first_frame),
    )
    words = []
    if MASTERING in found:
        parts = struct.unpack_from("=20i", found[MASTERING])
        units = zip(parts[::2], parts[1::2], [50_000] * 8 + [10_000] * 2)
        values = (round(unit * above / (below or 1)) for above, below, unit in units)
        words.append(
            f"{display}=" + "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*values)
        )
    if LIGHT in found:
        words.append(f"{light}=" + "{},{}".format(*struct.unpack_from("=2I", found[LIGHT])))
    if words:
        context.options[option] = ":".join(filter(None, [*words, context.options.get(option)]))


def _labels(container: Any, frame: Any) -> set[str]:
    tags = [container.metadata, *(each.metadata for each in container.streams)]
    names = {
        key.lower() for each in tags for key, value in each.items() if value not in ("", "und")
    }
    shown = {SHOWN[kind] for kind in _side_data(frame)} | (
        {"rotation"} if frame.rotation else set()
    )
    if frame.color_range == ColorRange.JPEG and frame.format.name.startswith("yuv"):
        shown.add("full range")
    return {f"tag {name}" for name in names if not name.startswith(OF_THE_FILE)} | shown


def warn_of_lost(path: Path, source: ContainerSource) -> None:
    """Read a finished file back, since no muxer or encoder says what it drops."""
    if not (wanted := _labels(source.container, source.first_frame)) or not path.is_file():
        return
    options = {"format_whitelist": DEMUXERS}
    with (
        path.open("rb") as file,
        av.open(file, "r", container_options=options, metadata_errors="replace") as written,
    ):
        wanted -= _labels(written, next(written.decode(video=0), source.first_frame))
    if wanted:
        losses.warn(f"the output has no place for the {', the '.join(sorted(wanted))}")
