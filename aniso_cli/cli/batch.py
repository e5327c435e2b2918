"""What every command on files does with its options: make jobs, run them, tell the results."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from aniso_cli.cli import console
from aniso_cli.engine.machine import keep_freed_memory, usable_cores
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import MAX_PIXELS, ReadOptions, atomic_write
from aniso_cli.jobs import memory, naming
from aniso_cli.jobs.job import PIPE, Done, Job, Request
from aniso_cli.jobs.listing import list_inputs
from aniso_cli.jobs.processing import Means, choice_for, process
from aniso_cli.jobs.runner import Work, run_here
from aniso_cli.options import OPTIONS, Settings
from aniso_cli.reports import tables

Options = dict[str, Any]
OUTPUT_ROLES = ("output", "plot", "snapshots", "cartoon", "edges")
PARTNER_ROLES = ("reference", "angles", "shear")
SCORE_COLUMNS = ("input", "psnr_before", "psnr", "ssim_before", "ssim", "peak")


def run(command: str, options: Options, work: Work = process) -> int:
    """Run a command that turns each input into outputs. Returns the exit status."""
    check_outputs(options)
    targets = {role: options[role] for role in OUTPUT_ROLES if options.get(role) is not None}
    partners = {role: options[role] for role in PARTNER_ROLES if isinstance(options.get(role), str)}
    items = list_inputs(
        options["inputs"],
        options["recursive"],
        options.get("sequence", False),
        naming.output_folder(options["output"]),
    )
    jobs = prepared(naming.make_jobs(command, items, targets, partners), options)
    results = []
    for done in outcomes(work, jobs, request_for(command, options, len(jobs)), options):
        tell(done, options)
        results.append(replace(done, piped_out=None))
    if options.get("reference") and not options["json"] and options["output"] != PIPE:
        print_table(results, SCORE_COLUMNS)
    return conclude(command, results, options)


def check_outputs(options: Options) -> None:
    if options["output"] is None and not any(
        options.get(o) for o in ("json", "report", *OUTPUT_ROLES)
    ):
        raise OptionError("there is no output; name one with -o")
    if options["output"] == PIPE and options["json"]:
        raise OptionError("-o - and --json both write to stdout; use --report")
    if options["output"] == PIPE and sys.stdout.isatty():
        raise OptionError("-o - would write to the terminal; pipe it into a command or a file")


def prepared(jobs: list[Job], options: Options, *shared_outputs: Path) -> list[Job]:
    """The jobs once they are known to be safe, with what waits on the pipe."""
    reports = [Path(options["report"])] if options.get("report") else []
    if reports and reports[0].suffix.lower() not in (".json", ".csv", ".html"):
        raise OptionError(f"--report {reports[0]} must end in .json, .csv or .html")
    naming.check_nothing_is_lost(jobs, [*reports, *shared_outputs])
    if jobs[0].name != PIPE:
        return jobs
    if sys.stdin.isatty():
        raise OptionError("the input - is a terminal; pipe an image into it")
    return [replace(jobs[0], piped_in=sys.stdin.buffer.read())]


def request_for(command: str, options: Options, count: int = 1) -> Request:
    return Request(
        command,
        Settings.checked(**{name: value for name, value in options.items() if name in OPTIONS}),
        ReadOptions(
            options.get("axes"),
            options.get("nodata", ()),
            options.get("alpha", "auto"),
            options.get("max_pixels") or MAX_PIXELS,
        ),
        options.get("dtype"),
        options.get("peak"),
        options.get("backend"),
        options.get("max_memory") or memory.default_limit(),
        count if (options.get("report") or "").lower().endswith(".html") else 0,
    )


def outcomes(work: Work, jobs: list[Job], request: Request, options: Options) -> Iterator[Done]:
    """One result for each job, in their order."""
    quiet, threads = options["quiet"], options["threads"] or usable_cores()
    keep_freed_memory()
    if not quiet:
        console.show_notices()
    if request.settings.choice == "first":
        request = replace(
            request, settings=request.settings.changed(choice=_first_choice(jobs, request))
        )
    skipped = [bool(options.get("update")) and naming.is_up_to_date(job) for job in jobs]
    due = [job for job, skip in zip(jobs, skipped, strict=True) if not skip]
    with ExitStack() as stack:
        spread, cluster = Means().spread, None
        if options.get("scheduler"):
            from aniso_cli.jobs.cluster import Cluster

            cluster = stack.enter_context(Cluster(options["scheduler"], options["threads"]))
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
                work, due, request, means, options["jobs"] or threads, threads, console.stop
            )
        stack.enter_context(closing(results))  # type: ignore[type-var]
        results = console.progress(results, len(due), "file", quiet)
        for job, skip in zip(jobs, skipped, strict=True):
            yield Done(job.record(command=request.command, skipped=True)) if skip else next(results)
        next(results, None)  # lets the bar close


def _first_choice(jobs: list[Job], request: Request) -> str | None:
    """What `denoise` chooses for the first input that can be read."""
    choosing = replace(request, settings=request.settings.changed(choice=None))
    for job in jobs:
        try:
            return None if job.fault else choice_for(job, choosing)
        except InputError:
            continue  # reported when its own turn comes
    return None


def tell(done: Done, options: Options) -> None:
    record = done.record
    if done.piped_out is not None:
        sys.stdout.buffer.write(done.piped_out)
        sys.stdout.buffer.flush()
    for warning in record.get("warnings", ()):
        console.warning(f"{record['input']}: {warning}")
    if "error" in record:
        console.error(f"{record['input']}: {record['error']}")
    elif "noise" in record and not options["quiet"]:
        console.say(console.summary(record))
    if options["json"]:
        print(tables.json_line(record), flush=True)


def print_table(results: list[Done], columns: tuple[str, ...]) -> None:
    records = [done.record for done in results if done.record.get("peak")]
    if len(records) > 1:
        records.append({"input": "mean", **tables.means(records)})
    if records:
        print(tables.text_table(records, columns))


def conclude(command: str, results: list[Done], options: Options) -> int:
    """Write the report, sum the batch up, and return the exit status."""
    failed = [done for done in results if "error" in done.record]
    skipped = sum("skipped" in done.record for done in results)
    # A run with nothing to do leaves the report of the run that did it.
    if options.get("report") and not (skipped == len(results) and Path(options["report"]).exists()):
        _write_report(Path(options["report"]), command, results)
    if (len(results) > 1 or skipped) and (failed or not options["quiet"]):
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
    records = [done.record for done in results]
    if path.suffix.lower() == ".html":
        from aniso_cli.reports.page import html_report

        content = html_report(f"aniso {command}", [(done.record, done.preview) for done in results])
    else:
        content = (tables.csv_report if path.suffix.lower() == ".csv" else tables.json_report)(
            records
        )
    with atomic_write(path) as file:
        file.write(content)
