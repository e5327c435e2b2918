"""Messages and progress, on stderr."""

import logging
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from aniso_cli.reports.text import printable

if TYPE_CHECKING:
    from aniso_cli.reports.records import Record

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


@contextmanager
def _bar(total: int, unit: str) -> Iterator[Any]:
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, leave=False, file=sys.stderr) as bar:
        _bars.append(bar)
        try:
            yield bar
        finally:
            _bars.clear()


def progress(items: Iterator[Any], total: int, unit: str, quiet: bool) -> Iterator[Any]:
    """The items, under a bar if there are several, a terminal, and no bar yet."""
    if quiet or total < 2 or _bars or not sys.stderr.isatty():
        yield from items
        return
    with _bar(total, unit) as bar:
        for item in items:
            bar.update()
            yield item


def summary(record: "Record") -> str:
    """What was done to one input."""
    parameters = record.get("parameters", {})
    method = None if "shares" in record else record.get("model")
    facts = [method or record["command"], f"noise {record['noise']:.4g}"]
    if "removed" in record:
        facts.append(f"removed {record['removed']:.3g}")
    counted = {
        "specks": "specks replaced",
        "constants": "constant pixels kept",
        "filled": "pixels filled",
    }
    facts += [kind for kind in record.get("kinds", ()) if kind not in counted]
    facts += [f"{count} {counted[name]}" for name, count in record.get("pixels", {}).items()]
    if parameters.get("volume"):
        alone = "shares" in record and "cubes" not in record["shares"]
        facts.append("slice by slice" if alone else f"in 3D at spacing {parameters['spacing']:.3g}")
    if "frames_averaged" in record:
        facts.append(f"{record['frames_averaged']:.1f} frames averaged")
    facts += [f"{name} {parameters[name]:.4g}" for name in ("weight", "time") if name in parameters]
    facts += [f"{name} {share:.0%}" for name, share in record.get("shares", {}).items()]
    if record.get("error_bound") is not None or record.get("iterations"):
        facts += [
            f"{record['iterations']} iterations",
            "converged" if record["converged"] else "not converged",
        ]
    if record.get("error_bound") is not None:
        facts.append(f"error bound {record['error_bound']:.2g}")
    measures = ("angle", "second_angle", "elevation", "shear", "coherence")
    found = {name.replace("_", " "): record.get(name) for name in measures}
    facts += [f"{name} {value:.3g}" for name, value in found.items() if value is not None]
    if "rectangles" in record:
        facts.append(f"{len(record['rectangles'])} rectangles")
    if "seconds" in record:
        facts.append(f"{record['seconds']:.2f} s")
    target = f" -> {record['output']}" if record["output"] else ""
    return f"{record['input']}{target}: {', '.join(facts)}"
