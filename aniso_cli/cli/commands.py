"""The click commands: one for each declaration in `methods`, and the three that need no plan."""

import inspect
from dataclasses import replace
from typing import Any

import click

from aniso_cli.cli import flags
from aniso_cli.cli.flags import Arguments
from aniso_cli.cli.sections import Sectioned
from aniso_cli.methods import COMMANDS
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import ADDED_NOISE, OPTIONS, SCENES, SIZE, Option

SNAPSHOTS = 8
GATE = Option("Exit 1 if an image scores less, in dB.  [default: no gate]", low=-1000)
NO_NOISE = replace(
    OPTIONS["noise"], help="Standard deviation of added noise, on 0..255.  [default: 0]"
)


def _built(command: Command) -> click.Command:
    @flags.inputs
    @flags.output
    @flags.model(command.models)
    @flags.method(*command.options.split())
    @(flags.restoring if command.output is Output.IMAGE else flags.measuring)
    def callback(**given: Any) -> int:
        from aniso_cli.batch.products import process
        from aniso_cli.cli import running

        count = given.pop("snapshot_count", None) or SNAPSHOTS
        arguments = Arguments.of(**given, snapshot_count=count if given.get("snapshots") else None)
        return running.run(command.name, arguments, process, command.output)

    examples = "".join(f"\n  {line.strip()}" for line in command.examples.splitlines())
    text = f"{inspect.cleandoc(command.help)}\n\n\b\nExamples:{examples}"
    return click.command(command.name, cls=Sectioned, help=text)(callback)


@click.command("compare", cls=Sectioned)
@click.argument("reference", type=flags.PATH)
@click.argument("inputs", metavar="IMAGE...", nargs=-1, required=True, type=flags.PATH)
@flags.peak
@flags.declared("min_psnr", GATE)
@flags.together(flags.plot, flags.json, flags.report, flags.reading, flags.running)
def compare(min_psnr: float | None, **given: Any) -> int:
    """Score images against a clean one: PSNR, SSIM and RMSE.

    If REFERENCE is a folder, each image is paired with the one of its name there. Between two
    folders, --min-psnr also fails for a reference without an image.

    \b
    Examples:
      aniso compare clean.tif noisy.tif --plot errors.png
      aniso compare clean.tif noisy.tif --min-psnr 10 --report scores.csv
    """
    from aniso_cli.cli import comparison

    return comparison.run(Arguments.of(**given), min_psnr)


@click.command("sample", cls=Sectioned)
@click.argument("name", type=click.Choice(SCENES), metavar="NAME")
@flags.output
@flags.declared("size", SIZE, default=256)
@flags.declared("noise", NO_NOISE)
@flags.method("seed")
@flags.together(flags.dtype, flags.writing, flags.json, flags.quiet)
def sample(name: str, size: int, **given: Any) -> int:
    """Draw a test scene with known geometry.

    NAME is rectangles (turned), parallelograms (sheared), both, polygons, stripes, saddle, arctan
    or moving (a stack). Scenes are 8-bit; --dtype float32 keeps 0..255 and does not round.
    --json lists the shapes.

    \b
    Examples:
      aniso sample rectangles -o scene.png --json
      aniso sample moving --noise 25 --size 128 -o film.tif
    """
    from aniso_cli.cli import running

    return running.sample(name, size, Arguments.of(**given))


@click.command("add-noise", cls=Sectioned)
@flags.inputs
@flags.output
@flags.declared("noise", replace(NO_NOISE, help="Deviation of white Gaussian noise.  [default: 0]"))
@flags.method(*ADDED_NOISE, "seed")
@flags.together(flags.dtype, flags.writing)
@flags.together(flags.json, flags.update, flags.reading, flags.running)
def add_noise(**given: Any) -> int:
    """Add seeded noise, of one kind or several.

    Levels are in the image's units, and photons keep its brightness.
    An integer image clips heavy noise at black and white; --dtype float32 keeps all of it.
    In a batch, the seed rises by one for each input.

    \b
    Examples:
      aniso add-noise clean.tif --noise 30 -o - | aniso tvqp - -o restored.tif
      aniso add-noise clean.tif --noise 100 --dtype float32 -o heavy.tif
      aniso add-noise clean.tif --noise 10 --column-stripes 10 --hot-pixels 0.003 -o sensor.tif
    """
    from aniso_cli.batch import utilities
    from aniso_cli.cli import running

    return running.run("add-noise", Arguments.of(**given), utilities.add_noise)


ALL = (*map(_built, COMMANDS.values()), compare, sample, add_noise)
