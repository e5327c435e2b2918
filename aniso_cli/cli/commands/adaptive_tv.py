from typing import Any

import click

from aniso_cli.cli import shared


@click.command("adaptive-tv")
@shared.inputs
@shared.output
@shared.model("adaptive-tv")
@shared.method(
    "noise",
    "strength",
    "weight",
    "nu",
    "sigma",
    "rho",
    "contrast",
    "rounds",
    "tolerance",
    "spacing",
    "speckles",
)
@shared.restoring
def adaptive_tv(**options: Any) -> int:
    """Total variation steered by its own solution.

    Models ellipse and quadratic suit photographs; square, double and corners suit polygons;
    spacetime takes a movie or a volume, as a TIFF stack or a folder with --sequence.

    \b
    Examples:
      aniso adaptive-tv noisy.tif -o restored.tif --model corners
      aniso adaptive-tv movie.tif -o restored.tif --model spacetime
    """
    from aniso_cli.cli import batch

    return batch.run("adaptive-tv", options)
