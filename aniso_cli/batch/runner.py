"""Many jobs on this machine, side by side. A job that fails does not stop the others."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace

from aniso_cli.batch.job import Done, Job
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.errors import InputError, OptionError
from aniso_cli.files import SeveralImages
from aniso_cli.files.formats import FORMATS
from aniso_cli.files.output import join_images, joined_bytes, scratch_beside
from aniso_cli.methods import COMMANDS
from aniso_cli.methods.declaration import Output
from aniso_cli.pipeline.driver import Means, Request
from aniso_cli.pipeline.sources import blaming
from aniso_cli.reports.records import Record

Work = Callable[[Job, Request, Means], Done]
# After Ctrl-C, workers get this long to remove their unfinished files.
GRACE_SECONDS = 1.0
TIFF = FORMATS["tiff"].suffixes


def attempt(work: Work, job: Job, request: Request, means: Means) -> Done:
    """The job's result, or its failure in one line."""
    misused = False
    try:
        if job.fault is None:
            try:
                return work(job, request, means)
            except SeveralImages as several:
                count = several.count
            return _image_by_image(work, job, request, means, count)
        cause = job.fault
    except BrokenPipeError:
        raise
    except (InputError, OptionError) as error:
        cause, misused = str(error), isinstance(error, OptionError)
    except MemoryError:
        cause = "out of memory; give a lower --max-memory, so that it runs in tiles"
    except Exception as error:
        cause = (
            f"unexpected {type(error).__name__}: {' '.join(str(error).split())}; please report it"
        )
    return Done(job.record() | {"command": request.command, "error": cause}, misused=misused)


def _image_by_image(work: Work, job: Job, request: Request, means: Means, count: int) -> Done:
    """Each image of a file is a job of its own, and their TIFF outputs are joined."""
    read = replace(request.read, listings={})
    tiffs = {role: path for role, (path, *_) in job.outputs.items() if path.suffix.lower() in TIFF}
    others = [path.name for role, (path, *_) in job.outputs.items() if role not in tiffs]
    command = COMMANDS.get(request.command)
    pipes_tiff = job.pipes_out and not (command and command.output is Output.OUTLINES)
    pipes_tiff &= request.pipe_suffix in (None, *TIFF)
    others += ["the pipe"] if job.pipes_out and not pipes_tiff else []
    wanted = 1 if "output" in job.outputs.keys() - tiffs.keys() and not tiffs else count
    results, warnings = [], []
    with ExitStack() as closing:
        folders = {role: closing.enter_context(scratch_beside(tiffs[role])) for role in tiffs}
        parts = [
            {role: folders[role] / str(index) / tiffs[role].name for role in tiffs}
            for index in range(wanted)
        ]
        for index, paths in enumerate(parts):
            outputs = ({} if index else job.outputs) | {k: (path,) for k, path in paths.items()}
            # Another index gives `add-noise` another seed.
            part = replace(job, outputs=outputs, index=job.index + (index << 16))
            own = replace(request, read=replace(read, image=index))
            with blaming(f"image {index + 1} of {count}"):
                results.append(work(part, replace(own, previews=0) if index else own, means))
        for role, path in tiffs.items():
            warnings += join_images([paths[role] for paths in parts], path)
    piped = results[0].piped_out
    if pipes_tiff:
        piped = joined_bytes([done.piped_out or b"" for done in results])
    if others:
        warnings.append(
            f"only the first of its {count} images is in {', '.join(others)}; "
            "split the file to get the others there"
        )
    records = [done.record | job.record() for done in results]
    for record in [] if "output" in tiffs or pipes_tiff else records[1:]:
        record["output"] = None
    return Done(_summed(records, warnings) | job.record(), piped, results[0].preview)


def _summed(records: list[Record], warnings: list[str]) -> Record:
    """The record of the image that scores worst, or else of the first, with all as `images`."""
    said = Counter(warning for record in records for warning in record.get("warnings", ()))
    own = [
        warning if said[warning] == len(records) else f"image {number}: {warning}"
        for number, record in enumerate(records, 1)
        for warning in record.get("warnings", ())
    ]
    worst = min(records, key=lambda record: record.get("psnr") or math.inf)
    summed: Record = {**worst, "images": records, "warnings": list(dict.fromkeys(own + warnings))}
    if "seconds" in worst:
        summed["seconds"] = sum(record["seconds"] for record in records)
    return summed


def run_here(
    work: Work,
    jobs: Sequence[Job],
    request: Request,
    means: Means,
    at_once: int,
    threads: int,
    stop: threading.Event,
) -> Iterator[Done]:
    """Results in the jobs' order. The jobs that run at once share the threads."""
    at_once = min(at_once, len(jobs))

    def run(job: Job) -> Done:
        with executing(threads=max(1, threads // max(at_once, 1)), stop=stop):
            return attempt(work, job, request, means)

    if at_once <= 1:
        yield from map(run, jobs)
        return
    pool = ThreadPoolExecutor(at_once)
    futures = [pool.submit(run, job) for job in jobs]
    try:
        for future in futures:
            yield future.result()
    except BaseException:
        stop.set()
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        wait([future for future in futures if future.running()], GRACE_SECONDS)
