from typing import Any

import click

from aniso_cli.cli import shared


@click.command("denoise")
@shared.inputs
@shared.output
@shared.method("noise", "strength", "choice")
@shared.restoring
def denoise(**options: Any) -> int:
    """Denoise with no parameters: start here.

    Estimates the noise, tries the models on the image, and blends the best of them place by place.
    --plot shows which went where. --choice first chooses once for a whole batch.

    \b
    Examples:
      aniso denoise noisy.tif -o restored.tif --plot figure.png
      aniso denoise photos -o restored
    """
    from aniso_cli.cli import batch

    return batch.run("denoise", options)
