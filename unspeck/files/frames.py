"""Video as planes of samples, whatever file it is in, and the faults found in reading it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple, TypeVar

from unspeck.base.errors import InputError
from unspeck.model.operators.windows import Plane

from .reading import ReadOptions

#: How many luma rows and columns share a chroma sample.
CHROMA_STEPS = {
    "444": (1, 1),
    "422": (1, 2),
    "420": (2, 2),
    "411": (1, 4),
    "440": (2, 1),
    "410": (4, 4),
}
#: The planes of a "gbr" frame that hold red, green and blue.
RGB_PLANES = (2, 0, 1)


@dataclass(frozen=True, kw_only=True)
class ClipFormat:
    """`colour` is "gray", "yuv" or "gbr". `interlacing` is Y4M's letter for it."""

    width: int
    height: int
    colour: str = "gray"
    subsampling: str = "444"
    bits: int = 8
    alpha: bool = False
    rate: Fraction = Fraction(25)
    aspect: Fraction | None = None
    interlacing: str = "p"
    full_range: bool | None = None
    frame_count: int | None = None
    source: object = None
    #: FFmpeg's word for where chroma samples lie, such as "topleft".
    siting: str | None = None
    #: The record of the damage that was salvaged, which any output must carry.
    damage: str | None = None

    @property
    def steps(self) -> list[tuple[int, int]]:
        """For each colour plane, the rows and columns of pixels that a sample covers."""
        return [(1, 1)] + [CHROMA_STEPS[self.subsampling]] * (0 if self.colour == "gray" else 2)

    @property
    def plane_shapes(self) -> list[tuple[int, int]]:
        """Alpha, if there is any, comes last."""
        steps = self.steps + [(1, 1)] * self.alpha
        return [(-(-self.height // down), -(-self.width // across)) for down, across in steps]

    @property
    def dtype(self) -> str:
        return "u1" if self.bits == 8 else "<u2"


@dataclass(frozen=True, eq=False)
class VideoFrame:
    planes: list[Plane]
    interlaced: bool = False
    source: object = None


class SidePacket(NamedTuple):
    """A packet of audio, subtitles or other data, which travels between the frames unread."""

    packet: object


class Video(NamedTuple):
    format: ClipFormat
    items: Iterator[VideoFrame | SidePacket]


@dataclass(frozen=True)
class Encoding:
    """FFmpeg's name for the encoder, and its options. By default the input's own is used."""

    codec: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)


VideoWriter = Callable[[VideoFrame | SidePacket], None]


MAX_NAMED = 8
Item = TypeVar("Item")


class Faults:
    """The first fault refuses the video, unless it is being salvaged."""

    def __init__(self, *, is_salvaged: bool) -> None:
        self._is_salvaged = is_salvaged
        self._found: dict[int, str] = {}

    def add(self, frame: int, what: str) -> None:
        """`frame` counts from 1."""
        if len(self._found) <= MAX_NAMED:
            self._found.setdefault(frame, " ".join(what.split()))
        if not self._is_salvaged:
            ReadOptions().damaged(str(self))

    def __bool__(self) -> bool:
        return bool(self._found)

    def __str__(self) -> str:
        frames = sorted(self._found)
        named = ", ".join(map(str, frames[:MAX_NAMED])) + " and more" * (len(frames) > MAX_NAMED)
        return f"it is damaged or cut short near frame {named} ({self._found[frames[0]]})"

    def until_unreadable(self, items: Iterator[Item]) -> Iterator[Item]:
        count = 0
        try:
            for item in items:
                count += isinstance(item, VideoFrame)
                yield item
        except InputError:
            raise
        except (ValueError, EOFError) as error:
            self.add(count + 1, getattr(error, "strerror", None) or str(error))
