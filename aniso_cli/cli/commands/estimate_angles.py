from typing import Any

import click

from aniso_cli.cli import shared


@click.command("estimate-angles")
@shared.inputs
@shared.output
@shared.model("estimate-angles")
@shared.method("noise", "sigma", "rho", "mu", "shear")
@shared.report
@shared.processing
def estimate_angles(**options: Any) -> int:
    """Map the direction of the structure.

    Angles are degrees, counter-clockwise from the horizontal: -45..45 for rectangles (tensor,
    variational), -90..90 for one direction (single) or two (double). A .tif output holds the
    values, a .png the picture. --json gives the dominant angle and the coherence.

    \b
    Examples:
      aniso estimate-angles noisy.tif -o angles.tif --plot angles.png
      aniso estimate-angles noisy.tif --model single --json
    """
    from aniso_cli.cli import batch

    return batch.run("estimate-angles", options)
