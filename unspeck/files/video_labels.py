"""A video's tags and HDR levels: passing on those that need help, and naming any that are lost."""

import struct
from pathlib import Path
from typing import Any

import av
from av.video.reformatter import ColorRange

from . import losses
from .demux import DEMUXERS, ContainerSource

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
