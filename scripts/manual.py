"""The pages in man/, from the click definitions."""

import inspect
from pathlib import Path

import click

from aniso_cli import __version__
from aniso_cli.cli.main import aniso
from aniso_cli.cli.sections import sections

FOLDER = Path(__file__).resolve().parents[1] / "man"
EXIT_STATUSES = {
    "0": "Success.",
    "1": "An input failed, or an image is below the gate of compare --min-psnr.",
    "2": "Wrong usage.",
    "130": "Interrupted by Ctrl-C.",
    "141": "The reader of stdout has gone.",
}


def _roff(text: str) -> str:
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    return "\n".join(r"\&" * line.startswith(".") + line for line in text.splitlines())


def _items(entries: dict[str, str]) -> list[str]:
    return [f".TP\n\\fB{_roff(k)}\\fR\n{_roff(v)}" for k, v in entries.items()]


def _entries(title: str, entries: dict[str, str]) -> list[str]:
    return [f".SH {title}", *_items(entries)]


def page(context: click.Context) -> str:
    command, name = context.command, context.command_path.replace(" ", "-")
    purpose, *paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    [examples] = [paragraph for paragraph in paragraphs if paragraph.startswith("\b")]
    prose = [purpose, *(paragraph for paragraph in paragraphs if paragraph is not examples)]
    lines = [
        f'.TH {name.upper()} 1 "" "aniso {__version__}" "User Commands"',
        f".SH NAME\n{_roff(name)} \\- {_roff(purpose.rstrip('.'))}",
        f".SH SYNOPSIS\n.B {_roff(context.command_path)}",
        _roff(" ".join(command.collect_usage_pieces(context))),
        ".SH DESCRIPTION\n" + "\n.PP\n".join(map(_roff, prose)),
        ".SH OPTIONS",
    ]
    groups = sections(context)
    if isinstance(command, click.Group):
        lines += _items({k: text for entries in groups.values() for k, text in entries.items()})
        commands = {k: c.get_short_help_str(90) for k, c in command.commands.items()}
        lines += _entries("COMMANDS", commands)
    else:
        lines += [line for k, each in groups.items() for line in (f".SS {_roff(k)}", *_items(each))]
    related = [f"aniso-{k}(1)" for k in aniso.commands] if command is aniso else ["aniso(1)"]
    lines += [
        ".SH EXAMPLES\n.nf",
        *(_roff(line.strip()) for line in examples.splitlines()[2:]),
        ".fi",
        *_entries("EXIT STATUS", EXIT_STATUSES),
        ".SH SEE ALSO\n" + _roff(", ".join(related)),
    ]
    return "\n".join(lines) + "\n"


def pages() -> dict[str, str]:
    top = click.Context(aniso, info_name="aniso", **aniso.context_settings)
    contexts = [top, *(click.Context(c, top, name) for name, c in aniso.commands.items())]
    return {c.command_path.replace(" ", "-") + ".1": page(c) for c in contexts}


if __name__ == "__main__":
    for file_name, text in pages().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
