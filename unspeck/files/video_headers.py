"""Whether a video stream was coded losslessly, by the headers of its first frame."""

import re
from typing import Any

import av.bitstream
import av.logging

from .ffmpeg_log import messages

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


def is_lossless(stream: Any, first: Any) -> bool:
    """`first` is a key frame's packet, which is used up. In doubt, a stream counts as lossless."""
    codec = stream.codec_context.codec
    if field := _FIELDS.get(codec.canonical_name):
        with messages(av.logging.INFO) as records:
            av.bitstream.BitStreamFilterContext("trace_headers", stream).filter(first)
        return any(re.search(field, text) for *_, text in records)
    if marker := _MARKERS.get(codec.canonical_name):
        return bool(re.search(marker, bytes(first)[:_HEADER_BYTES]))
    return bool(codec.lossless)
