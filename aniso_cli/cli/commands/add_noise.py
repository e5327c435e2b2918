from typing import Any

import click

from aniso_cli.cli import shared
from aniso_cli.options import OPTIONS


@click.command("add-noise")
@shared.inputs
@shared.output
@shared.declared("noise", OPTIONS["noise"], required=True)
@shared.method("seed")
@shared.together(shared.dtype, shared.json, shared.update, shared.reading, shared.running)
def add_noise(**options: Any) -> int:
    """Add seeded Gaussian noise.

    An integer image clips heavy noise at black and white; --dtype float32 keeps all of it.
    In a batch, the seed rises by one for each input.

    \b
    Examples:
      aniso add-noise clean.tif --noise 30 -o - | aniso tvqp - -o restored.tif
      aniso add-noise clean.tif --noise 100 --dtype float32 -o heavy.tif
    """
    from aniso_cli.cli import batch
    from aniso_cli.jobs import trials

    return batch.run("add-noise", options, trials.add_noise)
