"""Reading and writing the files that users bring."""

from .defect_list import read_defects
from .picture import Metadata, Picture
from .reading import MAX_PIXELS, RawLayout, ReadOptions
from .stills import read_pages, read_picture, write_picture

__all__ = [
    "MAX_PIXELS",
    "Metadata",
    "Picture",
    "RawLayout",
    "ReadOptions",
    "read_defects",
    "read_pages",
    "read_picture",
    "write_picture",
]
