"""The same jobs on Dask distributed: a file to a worker, or the blocks of one file to all."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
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
from aniso_cli.reports.records import Record

CONNECT_SECONDS = 3
WORKER_SECONDS = 30
# Larger items go to a worker, and stay out of the scheduler's graph.
MOST_INLINE_BYTES = 2**16
MOST_ATTEMPTS = 4
FATAL = "its workers died again and again; give them more memory, or a lower --max-memory"


class Cluster:
    """A connection to a scheduler; a context manager."""

    def __init__(self, address: str, threads: int | None) -> None:
        try:
            from distributed import Client
        except ImportError as error:
            raise OptionError(
                "--scheduler needs Dask; in the project's folder, run: pip install '.[cluster]'"
            ) from error
        for name in ("distributed", "distributed.client", "tornado", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # they print tracebacks
        self.address, self.threads = address, threads
        self._fetcher = ThreadPoolExecutor(1)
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
        with suppress(OSError):  # also a timeout
            self.client.close(timeout=1)
        self._fetcher.shutdown(wait=False)

    def _await_workers(self) -> None:
        """One that is paused for want of memory counts, since it will go on."""
        deadline = time.monotonic() + WORKER_SECONDS
        while not self._threads():
            if time.monotonic() > deadline:
                raise InputError(f"the scheduler at {self.address} has no workers; start some")
            time.sleep(0.1)

    def _threads(self) -> int:
        with suppress(OSError, RuntimeError, AttributeError):  # what a closing client raises
            if self.client.status == "running":
                return sum(self.client.nthreads().values())
        raise InputError(
            f"the scheduler at {self.address} is gone; start it, and run again with --update"
        )

    def run(self, work: Work, jobs: Sequence[Job], request: Request) -> Iterator[Done]:
        """Each job on a worker, which reads and writes its files."""
        results = self._map(partial(_whole_job, work, request), map(_anchored, jobs), ahead=16)
        for job, done in zip(jobs, results, strict=True):
            done = done or Done(Record(command=request.command, error=FATAL))
            yield replace(done, record=done.record | job.record())

    def spread(self, tasks: Iterator[Task], count: int) -> Iterator[Piece]:
        """Each block on a worker; the pixels travel, so no files are shared."""
        for piece in self._map(perform, tasks, ahead=1):
            if piece is None:
                raise InputError(FATAL)
            yield piece

    def _map(
        self, function: Callable[[Any], Any], items: Iterable[Any], ahead: int
    ) -> Iterator[Any]:
        """Results in order, with `ahead` items under way for each worker thread, and one more.

        That of an item which kills its workers is None.
        """
        import cloudpickle

        pending: deque[tuple[bytes, Any]] = deque()
        room = ahead * self._threads() + 1
        try:
            for item in items:
                call = cloudpickle.dumps(
                    partial(_on_worker, __version__, self.threads, function, item)
                )
                pending.append((call, self._submit(call)))
                if len(pending) >= room:
                    yield self._first_result(pending)
            while pending:
                yield self._first_result(pending)
        except Exception as error:
            self._threads()  # a client that has lost its scheduler raises nearly anything
            if not isinstance(error, CancelledError | ImportError | OSError):
                raise
            raise InputError(
                f"the cluster at {self.address} failed ({type(error).__name__}); "
                "check that it runs, and that its workers have aniso"
            ) from error

    def _submit(self, call: bytes) -> Any:
        """The scheduler unpickles every task, so it gets none that names this package."""

        def unpacked(call: bytes) -> Any:  # a local function is sent whole, not by its name
            return pickle.loads(call)()

        argument = call
        if len(call) > MOST_INLINE_BYTES:
            self._await_workers()
            with suppress(OSError):  # its worker has just died
                argument = self.client.scatter(call, hash=False, direct=False)
        return self.client.submit(unpacked, argument, key=f"aniso-{uuid4().hex}")

    def _first_result(self, pending: deque[tuple[bytes, Any]]) -> Any:
        from distributed import KilledWorker

        call, future = pending.popleft()
        alone = False
        for _ in range(MOST_ATTEMPTS):
            try:
                return self._awaited(future.result)
            except CancelledError:  # scattered pixels are lost with their worker
                if self.client.status != "running":
                    raise
            except KilledWorker:
                if alone:
                    break
                alone = True
                # Dask blames all that waited on the worker, so this gets a turn alone.
                for _, other in pending:
                    with suppress(CancelledError):
                        self._awaited(other.exception)
            future = self._submit(call)
        return None

    def _awaited(self, fetch: Callable[[], Any]) -> Any:
        """However long the work and the transfer take, for as long as there are workers."""
        fetching = self._fetcher.submit(fetch)
        while not wait([fetching], timeout=1).done:
            self._await_workers()
        return fetching.result()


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
    return job.with_paths(lambda paths: tuple(path.absolute() for path in paths))
