"""BLAS on one thread, so that its rounding is fixed, and its idle threads do not spin on ours."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from aniso_cli.engine.runtime.machine import process_is_ours

_VARIABLES = "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"


def start_blas_serial() -> None:
    """For a process that is ours, before NumPy is imported."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))


def serial_blas() -> AbstractContextManager[None]:
    if process_is_ours.is_set():
        return nullcontext()
    with _making:  # or two threads each make one, and the first to finish lifts both
        return _limit().held()


class _Limit:
    """It holds for the whole process, so the last user to leave lifts it."""

    def __init__(self) -> None:
        from threadpoolctl import ThreadpoolController

        self.lock, self.users = threading.Lock(), 0
        self.libraries = ThreadpoolController().select(user_api="blas")

    @contextmanager
    def held(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.limit = self.libraries.limit(limits=1)
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    self.limit.restore_original_limits()


_limit, _making = cache(_Limit), threading.Lock()
