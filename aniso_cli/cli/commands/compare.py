from typing import Any

import click

from aniso_cli.cli import shared
from aniso_cli.options import Option

GATE = Option("Exit 1 if an image scores less, in dB.  [default: no gate]", low=-1000)


@click.command("compare")
@click.argument("reference", type=shared.PATH)
@click.argument("inputs", metavar="IMAGE...", nargs=-1, required=True, type=shared.PATH)
@shared.peak
@shared.declared("min_psnr", GATE)
@shared.together(shared.plot, shared.json, shared.report, shared.reading, shared.running)
def compare(**options: Any) -> int:
    """Score images against a clean one: PSNR, SSIM and RMSE.

    If REFERENCE is a folder, each image is paired with the one of its name there. Between two
    folders, --min-psnr also fails for a reference without an image.

    \b
    Examples:
      aniso compare clean.tif noisy.tif --plot errors.png
      aniso compare clean.tif noisy.tif --min-psnr 10 --report scores.csv
    """
    from aniso_cli.cli import comparison

    return comparison.run(options)
