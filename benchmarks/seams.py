"""How far a result in tiles, or in windows of frames, is from the one in one piece."""

import numpy as np

import aniso_cli
from aniso_cli.engine.survey import Stack
from aniso_cli.methods import COMMANDS
from aniso_cli.options import Settings
from aniso_cli.pipeline.blocks import apply_block, as_frames, blocks
from aniso_cli.pipeline.planning import make_plan
from benchmarks.common import noisy
from benchmarks.processes import photograph

# Just above the size from which tiles share their iterations.
SIDE = 1760
RESTORING = ("denoise", "tvqp", "adaptive-tv", "diffuse", "gwl")
MAPPING = ("estimate-angles", "estimate-shear")


def seam_errors(
    command: str, settings: Settings, frames: np.ndarray, counts: tuple[int, int, int]
) -> np.ndarray:
    """At every sample, when the frames, rows and columns are cut into so many parts."""
    values, stack = frames[..., None], Stack("T", len(frames))
    planned = make_plan(COMMANDS[command], settings, values.shape, stack, values.__getitem__)
    plan = planned.plan.widened(planned.ample_context)
    whole, tiled = np.empty((2, *frames.shape, plan.map_bands or 1), np.float32)
    for result, cuts in ((whole, (1, 1, 1)), (tiled, counts)):
        for block in blocks(values.shape, stack, plan, cuts):
            outcome = apply_block(plan, block, values[block.outer], {})
            result[block.core] = as_frames(outcome.planes)[block.inner]
    if period := plan.period:
        return np.abs((tiled - whole + period / 2) % period - period / 2)
    return np.abs(tiled - whole)


def _row(name: str, errors: list[np.ndarray]) -> None:
    cells = (f"{each.max():.2f} / {np.quantile(each, 0.999):.2f}" for each in errors)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def print_images() -> None:
    polygons = np.pad(aniso_cli.sample("polygons", size=SIDE // 4), (0, SIDE * 3 // 4), "symmetric")
    images = noisy(photograph(SIDE), 25), noisy(polygons, 100)
    print("| Method | Photograph, noise 25 | Polygons, noise 100 |\n|---|---|---|")
    for command in RESTORING + MAPPING:
        for model in COMMANDS[command].models or [None]:
            if model != "spacetime":
                settings = Settings(model=model)
                errors = [seam_errors(command, settings, f[None], (1, 3, 3)) for f in images]
                _row(f"{command} {model or ''}".strip(), errors)


def print_movies() -> None:
    scene = aniso_cli.sample("moving", size=96)
    clean = np.pad(scene, [(0, 320 - len(scene)), (0, 0), (0, 0)], "symmetric")
    print("\n| Method | Movie, noise 25 | Movie, noise 100 |\n|---|---|---|")
    for name, command, settings in (
        ("tvqp rof --volume", "tvqp", Settings(model="rof", volume=True)),
        ("adaptive-tv spacetime", "adaptive-tv", Settings(model="spacetime")),
    ):
        _row(name, [seam_errors(command, settings, noisy(clean, s), (4, 1, 1)) for s in (25, 100)])


if __name__ == "__main__":
    print_images()
    print_movies()
