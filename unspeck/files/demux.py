"""Reading video containers, through PyAV."""

import re
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from typing import Any, BinaryIO

import av
import av.bitstream
import av.filter
import av.logging
import numpy as np
from av.video.reformatter import ColorRange

from unspeck.base.errors import InputError
from unspeck.base.threads import is_only_thread
from unspeck.model.operators.windows import Plane

from . import losses
from .frames import CHROMA_STEPS, ClipFormat, Faults, SidePacket, Video, VideoFrame
from .reading import ReadOptions


@contextmanager
def messages(level: int) -> Iterator[list[Any]]:
    """What FFmpeg says meanwhile. It reports most damage in no other way."""
    before = av.logging.get_level()
    av.logging.set_level(max(level, before or 0))
    av.logging.set_skip_repeated(False)
    try:
        # A decoder's own threads are heard too, unless another job may be using FFmpeg.
        with av.logging.Capture(local=not is_only_thread()) as records:
            yield records
    finally:
        if is_only_thread():
            av.logging.set_level(before)


#: The header field that makes each codec lossless, with its value, as `trace_headers` prints it.
_FIELDS = {
    "h264": r"qpprime_y_zero_transform_bypass_flag +\d+ = 1",
    "hevc": r"transquant_bypass_enabled_flag +\d+ = 1",
    "vp9": r"base_q_idx +\d+ = 0\b",
    "av1": r"base_q_idx +\d+ = 0\b",
}
#: JPEG 2000's coding style with the reversible wavelet; JPEG's header of a lossless frame.
_MARKERS = {
    "jpeg2000": rb"(?s)\xff\x52\x00[\x0c-\x2d].{9}\x01",
    "mjpeg": rb"\xff\xc3\x00[\x0b-\x14]",
}
_HEADER_BYTES = 4096


def _was_coded_losslessly(stream: Any, first: Any) -> bool:
    """`first` is a key frame's packet, which is used up. In doubt, a stream counts as lossless."""
    codec = stream.codec_context.codec
    if field := _FIELDS.get(codec.canonical_name):
        with messages(av.logging.INFO) as records:
            av.bitstream.BitStreamFilterContext("trace_headers", stream).filter(first)
        return any(re.search(field, text) for *_, text in records)
    if marker := _MARKERS.get(codec.canonical_name):
        return bool(re.search(marker, bytes(first)[:_HEADER_BYTES]))
    return bool(codec.lossless)


SEGMENT, CLUSTER, CRC, TIMESTAMP = 0x18538067, 0x1F43B675, 0xBF, 0xE7


def _number(file: BinaryIO) -> tuple[int, int]:
    """A number of variable length, with its marker bit; and that bit."""
    if not (first := file.read(1)) or not first[0]:
        raise EOFError
    more = 8 - first[0].bit_length()
    return int.from_bytes(first + file.read(more)), 1 << 7 * (more + 1)


def _element(file: BinaryIO) -> tuple[int, int | None]:
    """Its name, and its size if that is known."""
    (name, _), (size, marker) = _number(file), _number(file)
    return name, None if size == 2 * marker - 1 else size - marker


def failed_clusters(file: BinaryIO) -> Iterator[int]:
    """The timestamp of each cluster that fails. A broken structure is for the demuxer to report."""
    file.seek(0)
    try:
        while True:
            name, size = _element(file)
            if name == SEGMENT:
                continue
            if size is None:
                return
            end = file.tell() + size
            if name == CLUSTER and _element(file) == (CRC, 4):
                stated, start, found = int.from_bytes(file.read(4), "little"), file.tell(), 0
                while data := file.read(min(max(end - file.tell(), 0), 1 << 20)):
                    found = zlib.crc32(data, found)
                if found != stated:
                    file.seek(start)
                    first, length = _element(file)
                    yield int.from_bytes(file.read(min(length or 0, 8))) * (first == TIMESTAMP)
            file.seek(end)
    except EOFError:
        return


# A playlist under a video's name would otherwise make FFmpeg open other files and addresses.
DEMUXERS = "mov,matroska,avi,nut,mpegts,mpeg,mxf"
# FFmpeg's field orders, as Y4M's letters.
INTERLACING = {2: "t", 3: "b", 4: "t", 5: "b"}
RANGES: dict[int, bool] = {ColorRange.JPEG: True, ColorRange.MPEG: False}
# The ends of a container's streams may differ by this many seconds from its stated length.
LENGTH_SLACK = 0.1
# A recording of one of these may start anywhere.
BROADCASTS = ("mpegts", "mpeg")
# This many key frames in a row are no accident.
INTRA_RUN = 3


@dataclass(frozen=True)
class ContainerSource:
    container: Any
    stream: Any
    first_frame: av.VideoFrame
    #: Whether its first frames are all key frames, as an archive's are.
    is_intra: bool = False
    is_lossless: bool = False


def planar_name(format: ClipFormat) -> str:
    """FFmpeg's pixel format with one plane for each channel of this video."""
    alpha = "a" * format.alpha
    name = {"gray": "gray", "gbr": f"gbr{alpha}p", "yuv": f"yuv{alpha}{format.subsampling}p"}
    return name[format.colour] + (f"{format.bits}le" if format.bits > 8 else "")


def plane_views(frame: av.VideoFrame, format: ClipFormat) -> list[Plane]:
    views = []
    for plane, (rows, columns) in zip(frame.planes, format.plane_shapes):
        strides = plane.line_size, np.dtype(format.dtype).itemsize
        views.append(np.ndarray((rows, columns), format.dtype, memoryview(plane), strides=strides))
    return views


def through_filter(frame: av.VideoFrame, name: str, arguments: str) -> av.VideoFrame:
    graph = av.filter.Graph()
    graph.link_nodes(
        graph.add_buffer(
            width=frame.width, height=frame.height, format=frame.format, time_base=frame.time_base
        ),
        graph.add(name, arguments),
        graph.add("buffersink"),
    ).configure()
    graph.vpush(frame)
    return graph.vpull()


def _siting(frame: av.VideoFrame) -> str | None:
    """PyAV has no attribute for it, but a filter of FFmpeg's reports it."""
    with messages(av.logging.INFO) as records:
        through_filter(frame, "showinfo", "checksum=0")
    found = re.search(r"\bcl:(\w+)", "".join(message for *_, message in records))
    return found[1] if found and found[1] != "unspecified" else None


def _format(source: ContainerSource) -> ClipFormat:
    frame, stream = source.first_frame, source.stream
    pixels = frame.format
    bits = max(8, *(component.bits for component in pixels.components))
    colours = [component for component in pixels.components if not component.is_alpha]
    alpha = len(colours) < len(pixels.components)
    colour = "gbr" if pixels.is_rgb or pixels.has_palette else "yuv" if colours[1:] else "gray"
    if pixels.is_bayer or re.search(r"f16|32[lb]e|^xyz|^ya", pixels.name):
        raise InputError(
            f"its pixel format {pixels.name} is not supported; convert it to YUV or RGB"
        )
    steps = 16 // pixels.chroma_height(16), 16 // pixels.chroma_width(16)
    interlacing = INTERLACING.get(stream.codec_context.field_order, "t")
    rate = stream.guessed_rate or stream.average_rate or ClipFormat.rate
    length = (source.container.duration or 0) / av.time_base
    return ClipFormat(
        width=frame.width,
        height=frame.height,
        colour=colour,
        subsampling=next(name for name, each in CHROMA_STEPS.items() if each == steps),
        bits=bits,
        alpha=alpha,
        rate=Fraction(rate),
        aspect=stream.sample_aspect_ratio or None,
        interlacing=interlacing if frame.interlaced_frame else "p",
        full_range=RANGES.get(frame.color_range),
        frame_count=stream.frames or round(length * rate) or None,
        source=source,
        siting=_siting(frame),
    )


def _stated_end(container: Any, stream: Any) -> float:
    """Where the header says the file ends, in seconds; 0 if it can only be guessed."""
    kind = container.format.name.split(",")[0]
    if kind == "avi":
        return float(stream.frames * stream.time_base)
    return (container.duration or 0) / av.time_base if kind in ("mov", "matroska") else 0


def _stated_count(container: Any, stream: Any) -> int:
    """The video packets that the file says it holds, where FFmpeg passes over holes in silence."""
    if container.format.name == "mxf":
        return stream.duration or 0
    return len(stream.index_entries) if container.format.name == "avi" else 0


def _decoded(
    container: Any, stream: Any, faults: Faults, key_packets: list[av.Packet]
) -> Iterator[av.VideoFrame | SidePacket]:
    """A copy of the first key frame's packet is put in `key_packets`."""
    end, count, packet_count, packets = 0.0, 0, 0, container.demux()
    stated_count = _stated_count(container, stream)
    # AVI has no times of display, only slots, which reordered frames fill as they come out.
    slots: deque[int] = deque()
    while True:
        said, frames = [], []
        with messages(av.logging.ERROR) as records:
            packet = next(packets, None)
            if packet is not None and packet.stream is stream:
                packet_count += bool(packet.size)
                if packet.is_keyframe and packet.size and not key_packets:
                    key_packets.append(av.Packet(bytes(packet)))
                try:
                    frames = packet.decode()
                except av.FFmpegError as error:
                    said.append(error.strerror or "it cannot be decoded")
        said[:0] = [text for level, _, text in records if level <= av.logging.ERROR]
        is_too_early = said or (packet_count and not key_packets)
        if is_too_early and not (count or frames) and container.format.name in BROADCASTS:
            losses.warn("the frames before the first key frame cannot be decoded, and are left out")
        elif said or any(each.is_corrupt for each in (packet, *frames) if each is not None):
            faults.add(count + 1, said[0] if said else "FFmpeg marks it as corrupt")
        if packet is None:
            break
        if (time := packet.dts if packet.pts is None else packet.pts) is not None:
            end = max(end, float((time + (packet.duration or 0)) * packet.time_base))
        if packet.stream is stream:
            if container.format.name == "avi" and packet.size:
                slots.append(packet.dts)
            for frame in frames:
                frame.pts = slots.popleft() if slots else frame.pts
                count += 1
                yield frame
        elif packet.size:
            yield SidePacket(packet)
    # FFmpeg takes a file that is cut short for one that has ended.
    stated = _stated_end(container, stream)
    if end + 1 / (stream.guessed_rate or 1) + LENGTH_SLACK < stated:
        faults.add(count + 1, f"it ends at {end:.1f} s of {stated:.1f} s")
    elif packet_count < stated_count:
        faults.add(count + 1, f"it holds {packet_count} of its {stated_count} frames")


def _as_frames(
    items: Iterator[av.VideoFrame | SidePacket], format: ClipFormat
) -> Iterator[VideoFrame | SidePacket]:
    for item in items:
        if isinstance(item, SidePacket):
            yield item
            continue
        if (item.width, item.height) != (format.width, format.height):
            raise InputError("its frames change size; scale it to one size first")
        # The full-range "yuvj" formats have the same planes under another name.
        planar = item.format.name.replace("yuvj", "yuv") == planar_name(format)
        frame = item if planar else item.reformat(format=planar_name(format))
        frame.make_writable()  # the decoder may still predict other frames from this one
        # Copies, since a writer puts its result into `frame` while these may still be needed.
        planes = [view.copy() for view in plane_views(frame, format)]
        yield VideoFrame(planes, bool(item.interlaced_frame), frame)


@contextmanager
def opened(file: BinaryIO, options: ReadOptions, faults: Faults) -> Iterator[Video]:
    # While it probes the streams, FFmpeg must not decode a frame whose size is still unchecked.
    limits = {"max_pixels": str(min(options.max_pixels + (1 << 20), 2**31 - 1))}
    with av.open(
        file,
        "r",
        options=limits,
        container_options={"format_whitelist": DEMUXERS},
        metadata_errors="replace",
    ) as container:
        stream: Any = container.streams.best("video")
        if stream is None:
            raise ValueError("no video was found in it")
        if stream.codec_context is None:
            raise InputError("FFmpeg has no decoder for its video; export it in another codec")
        if not stream.codec_context.width:
            raise InputError(
                f"its frame size is unreadable or over the limit of {options.max_pixels:,} pixels; "
                "copy it again, or raise --max-pixels"
            )
        options.check_size(stream.codec_context.width, stream.codec_context.height)
        stream.codec_context.options = limits | {"err_detect": "crccheck"}
        if container.format.name.startswith("matroska"):
            place, rate = file.tell(), stream.guessed_rate or ClipFormat.rate
            for time in failed_clusters(file):
                faults.add(round(time * stream.time_base * rate) + 1, "a cluster fails its CRC")
            file.seek(place)
        key_packets: list[av.Packet] = []
        items, waiting, frames = _decoded(container, stream, faults, key_packets), [], []
        for item in items:
            waiting.append(item)
            frames += [item] if isinstance(item, av.VideoFrame) else []
            if len(frames) == INTRA_RUN:
                break
        if not frames:
            raise ValueError("it holds no frames")
        is_intra = all(frame.key_frame for frame in frames)
        is_lossless = True  # which is the safe guess, if the headers cannot be parsed
        with suppress(av.FFmpegError, IndexError):
            is_lossless = _was_coded_losslessly(stream, key_packets[0])
        format = _format(ContainerSource(container, stream, frames[0], is_intra, is_lossless))
        yield Video(format, _as_frames(chain(waiting, items), format))
