from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from aniso_cli.cli import shared
from aniso_cli.options import OPTIONS, SCENES, SIZE

NO_NOISE = replace(
    OPTIONS["noise"], help="Standard deviation of added noise, on 0..255.  [default: 0]"
)


@click.command("sample")
@click.argument("name", type=click.Choice(SCENES), metavar="NAME")
@shared.output
@shared.declared("size", SIZE, default=256)
@shared.declared("noise", NO_NOISE)
@shared.method("seed")
@shared.together(shared.dtype, shared.json, shared.quiet)
def sample(name: str, size: int, **options: Any) -> int:
    """Draw a test scene with known geometry.

    NAME is rectangles (turned), parallelograms (sheared), both, polygons, stripes, saddle, arctan
    or moving (a stack). Scenes are 8-bit; --dtype float32 keeps 0..255 and does not round.
    --json lists the shapes.

    \b
    Examples:
      aniso sample rectangles -o scene.png --json
      aniso sample moving --noise 25 --size 128 -o film.tif
    """
    from aniso_cli.cli import batch
    from aniso_cli.jobs import naming, trials
    from aniso_cli.jobs.listing import Item

    batch.check_outputs(options)
    targets = {} if options["output"] is None else {"output": options["output"]}
    [job] = naming.make_jobs("sample", [Item(name, (), Path(name))], targets, {})
    batch.tell(trials.sample(job, batch.request_for("sample", options), size), options)
    return 0
