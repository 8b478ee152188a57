"""Cleaning one file, whether still or video, or one reel of numbered stills."""

from collections.abc import Sequence
from functools import partial

from unspeck.base.atomic import write_text
from unspeck.base.errors import InputError
from unspeck.files.videos import STANDARD_STREAM, SUFFIXES, is_video
from unspeck.sink.review import Review
from unspeck.sink.review_page import review_page
from unspeck.sink.tally import Tally
from unspeck.values.job import Job, Tell
from unspeck.values.leave import check_matched

from .cluster import Cluster
from .numbered import Pattern, frames_of_pattern
from .series import clean_stills, in_name_order
from .stack import clean_stack
from .still import clean_still
from .video import clean_video
from .warnings import collected_warnings


def _tell_and_keep(tell: Tell, told: list[str], line: str) -> None:
    tell(line)
    told.append(line)


def clean_file(
    job: Job,
    tell: Tell,
    progress: bool = False,
    total: Tally | None = None,
    *,
    cluster: Cluster | None = None,
    resume: bool = False,
    series: Sequence[Job] = (),
) -> list[str]:
    """Write the job's outputs, whole or not at all, and return the warnings.

    The samples that changed are added to `total`. With a `series` of stills, `job` has their
    folders.
    """
    job.check_names()
    pattern = Pattern.of(job.input)
    video = not (pattern or series) and is_video(job.input)
    if not (video or pattern or series) and (
        job.output == STANDARD_STREAM or job.output.suffix.lower() in SUFFIXES
    ):
        raise InputError(f"{job.input} is a still, not a video; name a picture file to write")
    made = (job.output, job.output.parent) if pattern or series else ()
    for path in filter(None, (job.report, job.defects_out)):
        if not (path.parent.is_dir() or path.parent in made):
            raise InputError(
                f"cannot write {path}: there is no folder {path.parent}; make it first"
            )
    told: list[str] = []
    tell = partial(_tell_and_keep, tell, told)
    try:
        with collected_warnings() as warnings:
            if pattern or series:
                frames = frames_of_pattern(job, pattern) if pattern else in_name_order(series)
                check_matched(job.leave, [each.number for each in frames])
                tally = clean_stills(frames, tell, progress, cluster, resume)
            elif cluster and not video:
                tally = clean_stack(job, tell, progress, cluster, resume)
            else:
                tally = (clean_video if video else clean_still)(job, tell, progress)
    except MemoryError:
        raise InputError(
            f"{job.input}: there is not enough memory for it; free some, or lower --jobs"
        ) from None
    if job.report:
        lines = [*told, str(tally), *(f"warning: {each}" for each in warnings)]
        lines = list(map(job.without_folders, lines))
        write_text(job.report, review_page(tally.review or Review(), job.input.name, lines))
    if total is not None:
        total += tally
    return list(warnings)
