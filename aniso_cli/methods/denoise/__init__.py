"""`denoise`: models and strengths chosen by estimated risk, and blended place by place."""

from __future__ import annotations

from aniso_cli import engine
from aniso_cli.methods.declaration import Command
from aniso_cli.options import Settings


def _plan(survey: engine.Survey, given: Settings) -> engine.Plan:
    from aniso_cli.methods.denoise.planning import plan

    return plan(survey, given)


COMMAND = Command(
    name="denoise",
    help="""Denoise with no parameters: start here.

    Reads the noise place by place, JPEG's artefacts too, and blends steered models and a small
    network. --plot shows which went where, and --residual what was taken away. --choice first
    chooses once for a whole batch. In a movie it draws on the neighbouring frames, and a volume
    it restores in three dimensions.""",
    examples="""aniso denoise noisy.tif -o restored.tif --plot figure.png
    aniso denoise photos -o restored""",
    options="noise strength choice network neighbours volume spacing",
    plan=_plan,
    tile_bytes=1000 * 2**20,
)
