from typing import Any

import click

from aniso_cli.cli import shared


@click.command("diffuse")
@shared.inputs
@shared.output
@shared.model("diffuse")
@shared.method(
    "noise",
    "strength",
    "time",
    "contrast",
    "diffusivity",
    "epsilon",
    "nu",
    "angles",
    "shear",
    "sigma",
    "rho",
    "rho_x",
    "rho_y",
    "scheme",
    "tau",
)
@shared.path("--snapshots", "A TIFF stack of the image along the way, to choose a time by eye.")
@shared.method("snapshot_count")
@shared.restoring
def diffuse(**options: Any) -> int:
    """Nonlinear diffusion along edges.

    Models rotated, sheared and tv keep the corners of rectangles and parallelograms; eed enhances
    edges, ced flow-like texture; perona-malik is the isotropic baseline.

    \b
    Examples:
      aniso diffuse noisy.tif -o restored.tif
      aniso diffuse noisy.tif -o restored.tif --model eed --time 50 --snapshots times.tif
    """
    from aniso_cli.cli import batch

    options["snapshot_count"] = (options["snapshot_count"] or 8) if options["snapshots"] else None
    return batch.run("diffuse", options)
