"""A beat on its way from a camera."""

from amaranth.lib import data, stream

from ..shell.sequencer import beat_layout


def source_layout(data_bits: int, mask_bits: int = 0) -> data.StructLayout:
    """A beat with `end` holds no pixel. It says that the frame is over."""
    return beat_layout(data_bits, mask_bits, end=1)


def pushed(layout: data.StructLayout) -> stream.Signature:
    return stream.Signature(layout, always_ready=True)
