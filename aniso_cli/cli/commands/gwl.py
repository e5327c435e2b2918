from typing import Any

import click

from aniso_cli.cli import shared


@click.command("gwl")
@shared.inputs
@shared.output
@shared.model("gwl")
@shared.method(
    "noise", "strength", "weight", "contrast", "scheme", "time", "tau", "rounds", "tolerance"
)
@shared.restoring
def gwl(**options: Any) -> int:
    """Smooth shading without staircases.

    For depth maps, skies and shaded surfaces. Model gwl is the geometrically weighted Laplacian,
    tgv second-order total generalised variation. --plot adds the surface and a cross-section.

    \b
    Examples:
      aniso gwl noisy.tif -o restored.tif --plot surface.png
      aniso gwl noisy.tif -o restored.tif --model tgv --nodata 0
    """
    from aniso_cli.cli import batch

    return batch.run("gwl", options)
