"""Messages and progress, on stderr."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from aniso_cli.reports.text import printable

#: Set by Ctrl-C, and watched by every worker thread.
stop = threading.Event()
_bars: list[Any] = []


def say(line: str) -> None:
    """One line, whatever a file's name holds. A log that is full or gone does not stop the work."""
    with suppress(OSError):
        if _bars:
            _bars[0].write(printable(line), file=sys.stderr)
        else:
            print(printable(line), file=sys.stderr, flush=True)


def error(line: str) -> None:
    say(f"aniso: error: {line}")


def warning(line: str) -> None:
    say(f"aniso: warning: {line}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"aniso: {record.getMessage()}")


def show_notices() -> None:
    """Pass on what the engine has to say, such as that its kernels are not built."""
    logger = logging.getLogger("aniso_cli")
    logger.handlers, logger.propagate = [_Notices()], False
    logger.setLevel(logging.INFO)


def progress(items: Iterator[Any], total: int, unit: str, quiet: bool) -> Iterator[Any]:
    """The items, under a bar if there are several, a terminal, and no bar yet."""
    if quiet or total < 2 or _bars or not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, leave=False, file=sys.stderr) as bar:
        _bars.append(bar)
        try:
            for item in items:
                bar.update()
                yield item
        finally:
            _bars.clear()
