"""Cleaning a video as a stream."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import TypeVar

from tqdm import tqdm

from unspeck.base.errors import InputError
from unspeck.base.names import only_copy
from unspeck.files import losses
from unspeck.files.frames import SidePacket
from unspeck.files.videos import open_video
from unspeck.pipeline.stream import cleaned
from unspeck.sink.tally import Tally
from unspeck.sink.video import video_files, video_sink
from unspeck.source.video import video_frames
from unspeck.values.job import Job, Tell
from unspeck.values.leave import left_alone

Item = TypeVar("Item")


def clean_video(job: Job, tell: Tell, progress: bool) -> Tally:
    known_bad, tally, packets = (
        job.read_mask(),
        Tally.for_job(job),
        deque[SidePacket](),
    )
    with (
        video_files(job) as files,
        losses.watched(only_copy(job.input, job.output)),
        open_video(job.input, job.reading) as video,
    ):
        format, told = video.format, list[str]()
        if job.recipe.bayer and format.colour != "gray":
            raise InputError(
                f"{job.input}: Bayer video is grey, and this is not; leave --bayer out"
            )
        results = cleaned(video_frames(video, known_bad, packets.append), job.recipe)
        # Nothing goes down a pipe until the first frame is known to be good.
        if not (first := deque(filter(None, [next(results, None)]))):
            raise InputError(f"{job.input}: the video holds no frames; copy or export it again")
        hidden = None if progress else True
        with (
            video_sink(job, files, format) as add,
            tqdm(total=format.frame_count, unit=" frames", leave=False, disable=hidden) as bar,
        ):
            for number, (result, plan) in enumerate(chain(_drained(first), results)):
                result = left_alone(result, number, job.leave)
                if (lines := job.choice_lines(plan)) != told:
                    for line in (told := lines):
                        tell(f"from frame {number}: {line}" if number else line)
                for packet in _drained(packets):
                    add(packet)
                add(result)
                tally.count(result, number)
                bar.update()
            for packet in packets:
                add(packet)
            tally.finish(job, number + 1)
    return tally


def _drained(queue: deque[Item]) -> Iterator[Item]:
    while queue:
        yield queue.popleft()
