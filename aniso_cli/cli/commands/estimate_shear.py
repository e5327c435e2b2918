from typing import Any

import click

from aniso_cli.cli import shared


@click.command("estimate-shear")
@shared.inputs
@shared.output
@shared.method("noise", "sigma", "rho", "rho_x", "rho_y")
@shared.report
@shared.processing
def estimate_shear(**options: Any) -> int:
    """Map the shear of parallelograms.

    For shapes with horizontal sides; a positive shear leans to the right. A .tif output holds the
    values, for --shear in tvqp and diffuse, and a .png the picture.

    \b
    Examples:
      aniso estimate-shear noisy.tif -o shear.tif --plot shear.png
    """
    from aniso_cli.cli import batch

    return batch.run("estimate-shear", options)
