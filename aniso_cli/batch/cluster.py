"""The same jobs on Dask distributed: a file to a worker, or the blocks of one file to all."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from aniso_cli import __version__
from aniso_cli.batch.job import Done, Job
from aniso_cli.batch.runner import Work, attempt
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.machine import usable_cores
from aniso_cli.errors import InputError, OptionError
from aniso_cli.pipeline.blocks import Piece, Task, perform
from aniso_cli.pipeline.driver import Means, Request

CONNECT_SECONDS = 3
WORKER_SECONDS = 30


class Cluster:
    """A connection to a scheduler; a context manager."""

    def __init__(self, address: str, threads: int | None) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise OptionError(
                "--scheduler needs Dask; in the project's folder, run: pip install '.[cluster]'"
            ) from error
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self.address, self.threads = address, threads
        try:
            self.client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise OptionError(
                f"--scheduler {address} is no address; write tcp://HOST:PORT"
            ) from error
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"no Dask scheduler answers at {address}; start one, or check the address"
            ) from error

    def __enter__(self) -> Self:
        try:
            self._await_workers()
        except BaseException:
            self.client.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.client.close(timeout=1)

    def _await_workers(self) -> None:
        try:
            self.client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except (TimeoutError, OSError) as error:
            raise InputError(
                f"the scheduler at {self.address} has no workers; start some"
            ) from error

    def run(self, work: Work, jobs: Sequence[Job], request: Request) -> Iterator[Done]:
        """Each job on a worker, which reads and writes its files."""
        results = self._map(partial(_whole_job, work, request), map(_anchored, jobs), ahead=16)
        for job, done in zip(jobs, results, strict=True):
            yield replace(done, record=done.record | job.record())

    def spread(self, tasks: Iterator[Task], count: int) -> Iterator[Piece]:
        """Each block on a worker; the pixels travel, so no files are shared."""
        return self._map(perform, tasks, ahead=1)

    def _map(
        self, function: Callable[[Any], Any], items: Iterable[Any], ahead: int
    ) -> Iterator[Any]:
        """Results in order, with `ahead` items under way for each worker thread, and one more."""
        pending: deque[Any] = deque()
        room = ahead * sum(self.client.nthreads().values()) + 1
        for item in items:
            pending.append(
                self.client.submit(
                    partial(_on_worker, __version__, self.threads, function, item), key=_key()
                )
            )
            if len(pending) >= room:
                yield self._result(pending.popleft())
        while pending:
            yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                self._await_workers()
            except (KilledWorker, CancelledError, ImportError, OSError) as error:
                raise InputError(
                    f"the cluster at {self.address} failed ({type(error).__name__}); "
                    "check that it runs, with aniso installed and memory enough"
                ) from error


def _key() -> str:
    return f"aniso-{uuid4().hex}"


def _on_worker(version: str, threads: int | None, function: Callable[[Any], Any], item: Any) -> Any:
    from distributed import get_worker

    if version != __version__:
        raise InputError(
            f"a worker has aniso {__version__}, not {version}; install the same everywhere"
        )
    with executing(threads=threads or max(1, usable_cores() // get_worker().state.nthreads)):
        return function(item)


def _whole_job(work: Work, request: Request, job: Job) -> Done:
    return attempt(work, job, request, Means())


def _anchored(job: Job) -> Job:
    """With absolute paths, since a worker has another working folder."""

    def absolute(paths: tuple[Path, ...]) -> tuple[Path, ...]:
        return tuple(path.absolute() for path in paths)

    return replace(
        job,
        inputs=absolute(job.inputs),
        outputs={role: absolute(paths) for role, paths in job.outputs.items()},
        partners={role: absolute(paths) for role, paths in job.partners.items()},
    )
