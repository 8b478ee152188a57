"""Cleaning one file, whether still or video, or one reel of numbered stills."""

from unspeck.base.errors import InputError
from unspeck.files.videos import STANDARD_STREAM, SUFFIXES, is_video
from unspeck.sink.tally import Tally
from unspeck.values.job import Job, Tell

from .cluster import Cluster
from .numbered import Pattern, clean_numbered
from .stack import clean_stack
from .still import clean_still
from .video import clean_video
from .warnings import collected_warnings


def clean_file(
    job: Job,
    tell: Tell,
    progress: bool = False,
    total: Tally | None = None,
    *,
    cluster: Cluster | None = None,
    resume: bool = False,
) -> list[str]:
    """Write the job's outputs, whole or not at all, and return the warnings.

    The samples that changed are added to `total`.
    """
    job.check_names()
    pattern = Pattern.of(job.input)
    video = pattern is None and is_video(job.input)
    if not (video or pattern) and (
        job.output == STANDARD_STREAM or job.output.suffix.lower() in SUFFIXES
    ):
        raise InputError(f"{job.input} is a still, not a video; name a picture file to write")
    try:
        with collected_warnings() as warnings:
            if pattern:
                tally = clean_numbered(job, pattern, tell, progress, cluster, resume)
            elif cluster and not video:
                tally = clean_stack(job, tell, progress, cluster, resume)
            else:
                tally = (clean_video if video else clean_still)(job, tell, progress)
    except MemoryError:
        raise InputError(
            f"{job.input}: there is not enough memory for it; free some, or lower --jobs"
        ) from None
    if total is not None:
        total += tally
    return list(warnings)
