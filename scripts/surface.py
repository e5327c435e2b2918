"""The public surface, a fact to a line. A release keeps it in its folder of tests/released."""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from collections.abc import Iterator

import aniso_cli
from aniso_cli.cli import main

RUNS = (
    "sample rectangles --size 64 -o clean.png",
    "add-noise clean.png --noise 20 -o noisy.png",
    "compare clean.png noisy.png",
    "compare clean.png noisy.png --min-psnr 99",
    *(
        f"{command} noisy.png -o out.png --reference clean.png"
        for command in ("denoise", "tvqp", "adaptive-tv", "diffuse", "gwl")
    ),
    "estimate-angles noisy.png",
    "estimate-angles noisy.png --model double",
    "estimate-shear noisy.png",
    "find-rectangles noisy.png",
    "tvqp noisy.png -o out.png --update",
    "tvqp absent.png",
    "tvqp noisy.png --weight -1",
)
# A default that was renamed is the same default. tests/test_build.py holds the two names equal.
FORMER_NAMES = {("backend", "'compiled'"): ["numba"]}


def _declared() -> Iterator[str]:
    for name, command in main.aniso.commands.items():
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                choices = getattr(parameter.type, "choices", [""])
                yield from (f"aniso {name} {flag} {choice}".strip() for choice in choices)
    yield from (f"Result.{field.name}" for field in dataclasses.fields(aniso_cli.Result))
    for name in set(aniso_cli.__all__) - {"Result"}:
        parameters = inspect.signature(getattr(aniso_cli, name)).parameters.values()
        for place, each in enumerate(parameters):
            where = "keyword" if each.kind is each.KEYWORD_ONLY else f"argument {place}"
            for default in (each.default, *FORMER_NAMES.get((each.name, repr(each.default)), ())):
                yield f"{name}(): {where} {each.replace(annotation=each.empty, default=default)}"
            yield f"{name}(): {where} {each.name}"  # what was required may gain a default


def _keys(value: object, prefix: str = "") -> Iterator[str]:
    if isinstance(value, list) and value:
        yield from _keys(value[0], prefix)
    elif isinstance(value, dict) and prefix != "shares.":
        for key, item in value.items():
            yield from (prefix + key, *_keys(item, f"{prefix}{key}."))


def _reported() -> Iterator[str]:
    for line in RUNS:
        with contextlib.redirect_stdout(io.StringIO()) as out:
            status = main.run([*line.split(), "--json", "-q"])
        yield f"aniso {line}: exit status {status}"
        records = [json.loads(record) for record in out.getvalue().splitlines()]
        yield from (f"aniso {line}: {key}" for key in _keys(records))


def surface() -> set[str]:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        return {*_declared(), *_reported()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
