"""What every command on files does with its options: make jobs, run them, tell the results."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from aniso_cli import __version__
from aniso_cli.batch import naming
from aniso_cli.batch.job import PIPE, Done, Job
from aniso_cli.batch.listing import Item, list_inputs
from aniso_cli.batch.products import choice_for
from aniso_cli.batch.runner import Work, run_here
from aniso_cli.cli import console
from aniso_cli.cli.flags import Arguments
from aniso_cli.cli.summaries import summary
from aniso_cli.engine.runtime.machine import keep_freed_memory, usable_cores
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import MAX_PIXELS, ReadOptions, atomic_write
from aniso_cli.files.formats import FORMAT_OF_SUFFIX, READ_ONLY_SUFFIXES
from aniso_cli.methods.declaration import Output
from aniso_cli.pipeline import memory
from aniso_cli.pipeline.driver import Means, Request
from aniso_cli.reports import tables
from aniso_cli.reports.records import Record

SCORE_COLUMNS = ("input", "psnr_before", "psnr", "ssim_before", "ssim", "peak")


def run(command: str, given: Arguments, work: Work, kind: Output = Output.IMAGE) -> int:
    """Run a command that turns each input into outputs. Returns the exit status."""
    _check_outputs(given)
    if given.format and kind is Output.OUTLINES:
        raise OptionError("--format is for images, and this command pipes JSON; leave it out")
    output = given.targets.get("output")
    excluded = naming.output_folder(output)
    items = list_inputs(given.inputs, given.recursive, given.sequence, excluded, console.warning)
    jobs = prepared(naming.make_jobs(kind, items, given.targets, given.partners), given)
    results = []
    for done in outcomes(work, jobs, request_for(command, given, len(jobs)), given):
        tell(done, given)
        results.append(replace(done, piped_out=None))
    if "reference" in given.partners and not given.json and output != PIPE:
        print_table(results, SCORE_COLUMNS)
    return conclude(command, results, given)


def sample(name: str, size: int, given: Arguments) -> int:
    from aniso_cli.batch import utilities

    _check_outputs(given)
    [job] = naming.make_jobs(Output.IMAGE, [Item(name, (), Path(name))], given.targets, {})
    tell(_signed(utilities.sample(job, request_for("sample", given), size)), given)
    return 0


def _check_outputs(given: Arguments) -> None:
    if not (given.targets or given.json or given.report):
        raise OptionError("there is no output; name one with -o")
    if given.format is not None and given.targets.get("output") != PIPE:
        raise OptionError("--format is for -o -; a file's format follows from its suffix")
    if (given.json or given.targets.get("output") == PIPE) and sys.__stdout__ is None:
        raise InputError("stdout is closed, so the result would go nowhere; name a file")
    if given.targets.get("output") == PIPE and given.json:
        raise OptionError("-o - and --json both write to stdout; use --report")
    if given.targets.get("output") == PIPE and sys.stdout.isatty():
        raise OptionError("-o - would write to the terminal; pipe it into a command or a file")


def _pipe_suffix(format: str) -> str:
    suffix = "." + format.lower().lstrip(".")
    if suffix not in FORMAT_OF_SUFFIX or suffix in READ_ONLY_SUFFIXES:
        raise OptionError(
            f"--format {format} is not written; give a suffix, such as png, ppm or tif"
        )
    return suffix


def prepared(jobs: list[Job], given: Arguments, *shared_outputs: Path) -> list[Job]:
    """Check that no output overwrites an input or another output, and read stdin for `-`."""
    reports = [Path(given.report)] if given.report else []
    if reports and reports[0].suffix.lower() not in (".json", ".csv", ".html"):
        raise OptionError(f"--report {reports[0]} must end in .json, .csv or .html")
    naming.check_nothing_is_lost(jobs, [*reports, *shared_outputs])
    if jobs[0].name != PIPE:
        return jobs
    if sys.stdin.isatty():
        raise OptionError("the input - is a terminal; pipe an image into it")
    return [replace(jobs[0], piped_in=sys.stdin.buffer.read())]


def request_for(command: str, given: Arguments, count: int = 1) -> Request:
    return Request(
        command,
        given.settings,
        ReadOptions(
            given.axes,
            given.nodata,
            given.alpha,
            given.max_pixels or MAX_PIXELS,
            compression=given.compression,
            quality=given.quality,
        ),
        given.dtype,
        None if given.format is None else _pipe_suffix(given.format),
        given.peak,
        given.backend,
        given.max_memory or memory.default_limit(),
        count if (given.report or "").lower().endswith(".html") else 0,
        frugal=not given.max_memory,
    )


def outcomes(work: Work, jobs: list[Job], request: Request, given: Arguments) -> Iterator[Done]:
    """One result for each job, in their order."""
    quiet, threads = given.quiet, given.threads or usable_cores()
    keep_freed_memory()
    if not quiet:
        console.show_notices()
    if request.settings.choice == "first":
        request = replace(
            request, settings=request.settings.changed(choice=_first_choice(jobs, request))
        )
    skipped = [given.update and naming.is_up_to_date(job) for job in jobs]
    due = [job for job, skip in zip(jobs, skipped, strict=True) if not skip]
    skip_note = Record(command=request.command, skipped=True)
    with ExitStack() as stack:
        spread, cluster = Means().spread, None
        if given.scheduler:
            from aniso_cli.batch.cluster import Cluster

            cluster = stack.enter_context(Cluster(given.scheduler, given.threads))
            spread = cluster.spread
        if cluster and len(jobs) > 1:
            results = cluster.run(work, due, request)
        else:
            means = Means(
                memory.Budget(request.memory),
                lambda tasks, count: console.progress(
                    spread(tasks, count), count, "part", quiet or len(due) > 1
                ),
            )
            results = run_here(
                work, due, request, means, given.jobs or threads, threads, console.stop
            )
        stack.enter_context(closing(results))  # type: ignore[type-var]
        results = console.progress(results, len(due), "file", quiet)
        for job, skip in zip(jobs, skipped, strict=True):
            yield _signed(Done(job.record() | skip_note) if skip else next(results))
        next(results, None)  # lets the bar close


def _signed(done: Done) -> Done:
    return replace(done, record=done.record | {"version": __version__})


def _first_choice(jobs: list[Job], request: Request) -> str | None:
    """What is chosen for the first input that can be read and has noise."""
    choosing = replace(request, settings=request.settings.changed(choice=None, strength=None))
    choosing = replace(choosing, read=replace(request.read, image=0))
    for job in jobs:
        try:
            if not job.fault and (choice := choice_for(job, choosing)):
                return choice
        except InputError:
            continue  # reported when its own turn comes
    return None


def tell(done: Done, given: Arguments) -> None:
    record = done.record
    if done.piped_out is not None:
        sys.stdout.buffer.write(done.piped_out)
        sys.stdout.buffer.flush()
    for warning in record.get("warnings", ()):
        console.warning(f"{record['input']}: {warning}")
    if "error" in record:
        console.error(f"{record['input']}: {record['error']}")
    elif "noise" in record and not given.quiet:
        images = record.get("images", [])
        for number, image in enumerate(images, 1):
            console.say(
                summary(image | {"input": f"{image['input']}, image {number}"}, given.verbose)
            )
        if not images:
            console.say(summary(record, given.verbose))
    if given.json:
        print(tables.json_line(record), flush=True)


def print_table(results: list[Done], columns: tuple[str, ...]) -> None:
    records: list[tables.Row] = [done.record for done in results if done.record.get("peak")]
    if len(records) > 1:
        records.append({"input": "mean", **tables.means(records)})
    if records:
        print(tables.text_table(records, columns))


def conclude(command: str, results: list[Done], given: Arguments) -> int:
    """Write the report, sum the batch up, and return the exit status."""
    failed = [done for done in results if "error" in done.record]
    skipped = sum("skipped" in done.record for done in results)
    # A run with nothing to do leaves the report of the run that did it.
    if given.report and not (skipped == len(results) and Path(given.report).exists()):
        _write_report(Path(given.report), command, results)
    if (len(results) > 1 or skipped) and (failed or not given.quiet):
        counts = {
            "done": len(results) - len(failed) - skipped,
            "up to date": skipped,
            "failed": len(failed),
        }
        console.say(
            "aniso: " + ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        )
    if all(done.misused for done in results):
        return 2
    return 1 if failed else 0


def _write_report(path: Path, command: str, results: list[Done]) -> None:
    if path.suffix.lower() == ".html":
        from aniso_cli.reports.page import html_report

        content = html_report(f"aniso {command}", [(done.record, done.preview) for done in results])
    else:
        report = tables.csv_report if path.suffix.lower() == ".csv" else tables.json_report
        content = report(done.record for done in results)
    with atomic_write(path) as file:
        file.write(content)
