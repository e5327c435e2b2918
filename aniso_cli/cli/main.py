"""The `aniso` program: its commands, and how every way of ending becomes an exit status."""

import gc
import glob
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import NoReturn

import click

from aniso_cli import __version__
from aniso_cli.cli import commands, console
from aniso_cli.engine.runtime.blas import start_blas_serial
from aniso_cli.engine.runtime.machine import process_is_ours
from aniso_cli.errors import InputError, OptionError

FAILED, MISUSED, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="aniso")
def aniso() -> None:
    """Remove heavy noise from images and keep their corners.

    \b
    Example:
      aniso denoise noisy.tif -o restored.tif

    Every command but add-noise needs no option but -o. `aniso COMMAND --help` lists the others.
    """


for command in commands.ALL:
    aniso.add_command(command)


class _Signalled(BaseException):
    """Unwinds like KeyboardInterrupt, which click would turn into a message of its own."""


def _on_signal(number: int, frame: FrameType | None) -> NoReturn:
    console.stop.set()
    raise _Signalled(number)


def run(arguments: list[str]) -> int:
    """One command line; returns its exit status."""
    try:
        with aniso.make_context("aniso", arguments) as context:
            status = aniso.invoke(context) or 0
        sys.stdout.flush()
        return status
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return MISUSED
    except click.UsageError as error:
        where = error.ctx.command_path if error.ctx else "aniso"
        console.error(f"{' '.join(error.format_message().split()).rstrip('.')}; see {where} --help")
        return MISUSED
    except (InputError, OptionError) as error:
        console.error(str(error))
        return MISUSED if isinstance(error, OptionError) else FAILED
    except BrokenPipeError:
        return CLOSED_PIPE
    except OSError as error:
        console.error(f"{error.filename or 'cannot write the results'}: {error.strerror}")
        return FAILED


def expanded(arguments: list[str]) -> list[str]:
    """With wildcards replaced, which the shells of Windows leave to the program."""
    patterns = (os.path.expanduser(each).replace("[", "[[]") for each in arguments)  # noqa: PTH111
    found = (sorted(glob.glob(pattern, recursive=True)) for pattern in patterns)  # noqa: PTH207
    return [name for names, each in zip(found, arguments, strict=True) for name in names or [each]]


def main() -> NoReturn:
    if os.environ.get("_ANISO_COMPLETE"):
        aniso.main(prog_name="aniso")
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by the shell
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115 (for good)
    process_is_ours.set()
    start_blas_serial()
    # The imports make many objects and no garbage.
    gc.set_threshold(200_000)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _on_signal)
    try:
        status = run(expanded(sys.argv[1:]) if os.name == "nt" else sys.argv[1:])
    except BaseException as error:
        if not (console.stop.is_set() or isinstance(error, KeyboardInterrupt)):
            raise
        status = 128 + error.args[0] if isinstance(error, _Signalled) else INTERRUPTED
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # All files are closed. A worker thread may still be inside a long kernel.
    os._exit(status)
