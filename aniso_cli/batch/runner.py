"""Many jobs on this machine, side by side. A job that fails does not stop the others."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

from aniso_cli.batch.job import Done, Job
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.errors import InputError, OptionError
from aniso_cli.pipeline.driver import Means, Request

Work = Callable[[Job, Request, Means], Done]
# After Ctrl-C, workers get this long to remove their unfinished files.
GRACE_SECONDS = 1.0


def attempt(work: Work, job: Job, request: Request, means: Means) -> Done:
    """The job's result, or its failure in one line."""
    misused = False
    try:
        if job.fault is None:
            return work(job, request, means)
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
