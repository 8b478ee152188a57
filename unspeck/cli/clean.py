"""`unspeck clean`: filter a picture, a video, or a batch of them."""

import argparse
import errno
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from tqdm import tqdm

from unspeck.auto.refined import FILTERS
from unspeck.base.errors import InputError, UnspeckError
from unspeck.base.threads import usable_cores
from unspeck.cli import describe, output_failure
from unspeck.cli.flags import (
    add_file_options,
    add_filter_options,
    given_options,
    positive,
    read_options,
)
from unspeck.files.formats import named_by
from unspeck.files.frames import Encoding
from unspeck.files.videos import STANDARD_STREAM, SUFFIXES, is_video
from unspeck.model.options import flag_of
from unspeck.pipeline.batch import Outcome, batch_of, run_all, run_on
from unspeck.pipeline.cluster import Cluster, connected
from unspeck.pipeline.frame import Kind
from unspeck.pipeline.job import FORMS, Job, Leave
from unspeck.pipeline.jobs import clean_file
from unspeck.pipeline.journal import Journal
from unspeck.pipeline.recipe import ENGINES, SETTINGS, Recipe
from unspeck.pipeline.review import Tally
from unspeck.pipeline.sources import Pattern


def _bits(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 1 << 32:
        raise argparse.ArgumentTypeError(f"give the value to set, such as 4096, not {text!r}")
    return int(text)


def _add_software_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what software does around the filters")
    for name, (help, metavar, limits) in SETTINGS.items():
        if metavar:
            group.add_argument(
                flag_of(name), type=float if limits else str, metavar=metavar, help=help
            )
        else:
            group.add_argument(flag_of(name), action="store_true", help=help)
    told = parser.add_argument_group("what was done")
    kinds = ", ".join(f"{kind.value} {str(kind.name).lower().replace('_', ' ')}" for kind in Kind)
    for flag, help in (
        ("--explain", "print auto's measurements, and what it made of each finding"),
        ("--mask-kinds", f"have --mask-out tell the kinds apart: {kinds}"),
    ):
        told.add_argument(flag, action="store_true", help=help)
    told.add_argument(
        "--dq",
        action=argparse.BooleanOptionalAction,
        help="in FITS, mark the whole map in the quality plane, add one if there is none, and give "
        "corrected samples an infinite variance (default: mark corrections in the file's own)",
    )
    told.add_argument(
        "--dq-value",
        type=_bits,
        metavar="N",
        help="as --dq, with these bits (default: the file's convention, or 4096)",
    )
    told.add_argument(
        "--defects-out", type=Path, metavar="FILE", help="save the fixed defects as a defect list"
    )
    told.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write one page for reviewing a reel"
    )
    told.add_argument(
        "--leave",
        action="append",
        default=[],
        metavar="WHERE",
        help=f"frames or a rectangle to keep as they are: {FORMS}; may be repeated",
    )


def _suffix(text: str) -> str:
    suffix = "." + text.lower().removeprefix(".")
    if suffix not in SUFFIXES and not named_by(Path("name" + suffix)):
        raise argparse.ArgumentTypeError(f"give a format's suffix, such as png, not {text!r}")
    return suffix


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"give KEY=VALUE, such as crf=18, not {text!r}")
    return key, value


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help="pictures, videos or folders; scan/%%06d.tif for numbered stills; - for Y4M on stdin",
    )
    parser.add_argument(
        "output", metavar="OUT", help="a file, or a folder for a batch; - for Y4M on stdout"
    )
    parser.add_argument(
        "--filter",
        default="auto",
        metavar="NAME",
        help=f"{', '.join(FILTERS)}; several joined by +; none; "
        "or auto, which picks by the damage it finds (default)",
    )
    parser.add_argument(
        "--engine",
        choices=ENGINES,
        default="model",
        help="the NumPy model (default), or the exported Verilog in a simulator",
    )
    parser.add_argument(
        "--mask-out",
        type=Path,
        metavar="FILE",
        help="also write a picture that is white where damage was found; for a batch, a folder",
    )
    parser.add_argument(
        "--defect-table",
        type=positive,
        default=0,
        metavar="N",
        help="with --engine rtl, give the core the mask through a table of N defects",
    )
    _add_software_options(parser)
    add_filter_options(parser)
    add_file_options(parser)
    video = parser.add_argument_group("video containers")
    video.add_argument(
        "--codec", metavar="NAME", help="FFmpeg encoder (default: lossless if it fits)"
    )
    video.add_argument(
        "--codec-option",
        type=_key_and_value,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="for the encoder, such as crf=18; may be repeated",
    )
    batch = parser.add_argument_group("batches")
    batch.add_argument("--jobs", type=positive, metavar="N", help="processes (default: all cores)")
    batch.add_argument("--recursive", action="store_true", help="also clean subfolders")
    batch.add_argument(
        "--series", action="store_true", help="the stills are frames of one sequence, in name order"
    )
    batch.add_argument("--format", type=_suffix, metavar="SUFFIX", help="write this format")
    batch.add_argument(
        "--resume", action="store_true", help="skip what was already cleaned with these settings"
    )
    batch.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run a batch, numbered stills or a stack on the Dask cluster with this scheduler",
    )


def recipe_of(arguments: argparse.Namespace) -> Recipe:
    return Recipe(
        filter=arguments.filter,
        engine=arguments.engine,
        bits=arguments.bits,
        bayer=arguments.bayer,
        value_range=arguments.range,
        options=given_options(arguments),
        defect_table=arguments.defect_table,
        **{name: getattr(arguments, name) for name in SETTINGS},
    )


def run(arguments: argparse.Namespace) -> int:
    inputs, recipe = [Path(name) for name in arguments.inputs], recipe_of(arguments)
    recipe.check(masked=arguments.mask is not None)
    job = Job(
        input=inputs[0],
        output=Path(arguments.output),
        recipe=recipe,
        mask=arguments.mask,
        mask_out=arguments.mask_out,
        reading=read_options(arguments),
        encoding=Encoding(arguments.codec, dict(arguments.codec_option)),
        explain=arguments.explain,
        mask_kinds=arguments.mask_kinds,
        dq=True if arguments.dq is None and arguments.dq_value else arguments.dq,
        dq_value=arguments.dq_value or 0,
        defects_out=arguments.defects_out,
        report=arguments.report,
        leave=tuple(map(Leave.of, arguments.leave)),
    )
    job.check()
    numbered = not inputs[1:] and Pattern.of(inputs[0])
    if not (inputs[1:] or numbered or inputs[0].exists() or inputs[0] == STANDARD_STREAM):
        missing = (
            "such file or folder" if inputs[0].parent.is_dir() else f"folder {inputs[0].parent}"
        )
        raise InputError(f"{inputs[0]}: there is no {missing}; check the name")
    into_folder = job.output.is_dir() or arguments.output.endswith(("/", os.sep))
    is_batch = bool(inputs[1:]) or inputs[0].is_dir() or (into_folder and not numbered)
    if not is_batch:
        _refuse_batch_flags(job, arguments, bool(numbered))
    elif (job.defects_out or job.report) and not arguments.series:
        what = "report" if job.report else "list of defects"
        raise InputError(f"a batch has no one {what}; add --series, or leave it out")
    if arguments.scheduler is not None and arguments.jobs:
        raise InputError("a cluster has its own workers; leave out --jobs")
    with connected(arguments.scheduler) as cluster:
        status = 0
        if is_batch and arguments.series:
            jobs, _ = batch_of(inputs, job, recursive=arguments.recursive, suffix=arguments.format)
            _clean_one(job, cluster, arguments.resume, jobs)
        elif is_batch:
            status = _clean_batch(inputs, job, arguments, cluster)
        else:
            _clean_one(job, cluster, arguments.resume)
    if recipe.engine == "rtl" and cluster is None:
        from unspeck.sim.toolchain import describe_simulator

        print(f"unspeck: {describe_simulator()}", file=sys.stderr)
    return status


def _refuse_batch_flags(job: Job, arguments: argparse.Namespace, numbered: bool) -> None:
    spread = arguments.scheduler is not None
    if spread and not numbered and is_video(job.input):
        raise InputError(
            f"{job.input} is one video, which a cluster cannot share out; "
            "give its frames as numbered stills, or leave out --scheduler"
        )
    for flag in ("recursive", "format", "series", *(() if numbered or spread else ("resume",))):
        if getattr(arguments, flag):
            raise InputError(f"--{flag} is for batches; name a folder as OUT, or leave it out")


def _clean_one(job: Job, cluster: Cluster | None, resume: bool, series: Sequence[Job] = ()) -> None:
    piped, tally = job.output == STANDARD_STREAM, Tally()
    say = partial(print, file=sys.stderr if piped else sys.stdout)
    choices: list[str] = []
    # Scripts read the flags to the end of the output, so only a video's, told early, come first.
    is_stream = not series and Pattern.of(job.input) is None and is_video(job.input)
    try:
        warnings = clean_file(
            job,
            say if is_stream else choices.append,
            True,
            tally,
            cluster=cluster,
            resume=resume,
            series=series,
        )
    except OSError as error:
        if not piped or error.filename:
            raise
        raise output_failure(error) from error
    say(tally, *choices, sep="\n")
    for warning in warnings:
        print(f"unspeck: warning: {warning}", file=sys.stderr)


def _report(outcome: Outcome) -> None:
    name = outcome.job.input
    for line in outcome.choices:
        tqdm.write(f"{name}: {line}")
    for warning in outcome.warnings:
        tqdm.write(f"unspeck: warning: {name}: {warning}", sys.stderr)
    if outcome.error:
        line = describe(outcome.error)
        tqdm.write(
            f"unspeck: {line if line.startswith(str(name)) else f'{name}: {line}'}", sys.stderr
        )


def _clean_batch(
    inputs: list[Path], template: Job, arguments: argparse.Namespace, cluster: Cluster | None
) -> int:
    jobs, passed_over = batch_of(
        inputs, template, recursive=arguments.recursive, suffix=arguments.format
    )
    template.read_mask()  # a bad mask is one mistake, not one for each file
    journal = Journal(template.output)
    pending = [job for job in jobs if not (arguments.resume and journal.has(job))]
    cleaned = failed = 0
    tally = Tally()
    processes = arguments.jobs or usable_cores()
    outcomes = run_on(cluster, pending) if cluster else run_all(pending, processes)
    with (
        closing(outcomes),
        tqdm(total=len(pending), unit=" files", leave=False, disable=None) as bar,
    ):
        try:
            for outcome in outcomes:
                error = outcome.error
                if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise UnspeckError(f"{describe(error)}; make room, then go on with --resume")
                if error:
                    failed += 1
                else:
                    journal.add(outcome.job)
                    cleaned += 1
                    tally.add(outcome.tally)
                _report(outcome)
                bar.update()
        except KeyboardInterrupt:
            tqdm.write(
                f"unspeck: interrupted with {len(pending) - cleaned} of {len(jobs)} files to do; "
                "add --resume to go on",
                sys.stderr,
            )
            return 130
    counts = {
        "failed": failed,
        "done before": len(jobs) - len(pending),
        "subfolders left for --recursive": sum(path.is_dir() for path in passed_over),
        "of other kinds passed over": sum(not path.is_dir() for path in passed_over),
    }
    rest = "".join(f", {count} {what}" for what, count in counts.items() if count)
    print(f"{cleaned} of {len(jobs)} files cleaned{rest}")
    if cleaned:
        print(tally, file=sys.stderr)
    return 1 if failed else 0
