from typing import Any

import click

from aniso_cli.cli import shared


@click.command("tvqp")
@shared.inputs
@shared.output
@shared.model("tvqp")
@shared.method(
    "noise",
    "strength",
    "weight",
    "nu",
    "angles",
    "shear",
    "estimator",
    "sigma",
    "rho",
    "rho_x",
    "rho_y",
    "mu",
    "rounds",
    "bregman",
    "solver",
    "tolerance",
    "volume",
    "spacing",
)
@shared.restoring
def tvqp(**options: Any) -> int:
    """Total variation along fixed directions.

    Model rotated keeps the corners of turned rectangles, and sheared those of parallelograms with
    horizontal sides. Model rof is plain total variation, the baseline.

    \b
    Examples:
      aniso tvqp noisy.tif -o restored.tif --reference clean.tif
      aniso tvqp noisy.tif -o restored.tif --model rof --weight 60
    """
    from aniso_cli.cli import batch

    return batch.run("tvqp", options)
