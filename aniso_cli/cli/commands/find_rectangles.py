from typing import Any

import click

from aniso_cli.cli import shared


@click.command("find-rectangles")
@shared.inputs
@shared.output
@shared.method(
    "min_size", "max_size", "min_score", "noise", "strength", "weight", "angles", "sigma", "rho"
)
@shared.path("--cartoon", "Save the cartoon.")
@shared.path("--edges", "Save the edges, white on black.")
@shared.report
@shared.processing
def find_rectangles(**options: Any) -> int:
    """Find rectangles, such as roofs.

    Makes a cartoon of the image, and searches its edges. The output is .json, .csv or .geojson;
    corners are (column, row) in pixels, and map coordinates in the GeoJSON of a GeoTIFF.

    \b
    Examples:
      aniso find-rectangles noisy.tif -o found.json --plot found.png
      aniso find-rectangles noisy.tif -o found.geojson --min-size 20 --max-size 120
    """
    from aniso_cli.cli import batch

    return batch.run("find-rectangles", options)
