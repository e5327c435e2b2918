"""Each kernel's distance from the memory bandwidth, on one thread and beyond the cache.

The floor is the time to move every array that one iteration reads or writes, once. A kernel that
runs several iterations in the cache can be below it.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from aniso_cli.engine.auto.patches import refine
from aniso_cli.engine.diffusion.divergence import Stepper
from aniso_cli.engine.diffusion.evolution import cycle
from aniso_cli.engine.execution import executing
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.tv.fista import BATCH, discretise
from aniso_cli.engine.tv.penalty import ForwardPenalty, Penalty, VolumePenalty
from benchmarks.common import seconds

SIDE = 2560


def kernels() -> Iterator[tuple[str, Callable[[], object], int, int]]:
    """(name, a run, its iterations, the bytes that one moves for each pixel)."""
    planes = np.random.default_rng(0).standard_normal((1, SIDE, SIDE), np.float32)
    frame, volume = Frame(planes), Frame(planes.reshape(1, 25, 512, 512))
    normals = np.full((3, 24, 511, 511), 0.5, np.float32)
    for name, data, penalty, moved in (
        ("`rof`", frame, ForwardPenalty(1), 46),
        ("Steered TV, 1-norm", frame, Penalty(None, 1, 0.1, "box"), 84),
        ("Steered TV, 2-norm", frame, Penalty(None, 1, 0.1, "ball"), 80),
        ("`spacetime`", volume, VolumePenalty(0.2, 1, normals, 1), 127),
    ):
        yield (
            name,
            partial(discretise(data, penalty).advance, np.full(BATCH, 0.5, np.float32)),
            BATCH,
            moved,
        )
    stepper, tensor = Stepper((SIDE, SIDE), None, 0.01), np.full((3, SIDE, SIDE), 0.5, np.float32)
    steps = cycle(30, stepper.limit(1))
    yield "Diffusion step", partial(stepper.advance, planes.copy(), tensor, steps), len(steps), 24
    for sigma in (1.0, 14.0):
        yield f"Gaussian, σ = {sigma:g}", partial(gaussian, planes, sigma), 1, 8
    yield "`patches`", partial(refine, frame, planes, np.ones(1)), 1, 24


if __name__ == "__main__":
    source, target = np.ones(2**26, np.float32), np.ones(2**26, np.float32)
    bandwidth = 2 * source.nbytes / seconds(partial(np.copyto, target, source))
    print(
        f"Copying: {bandwidth / 1e9:.1f} GB/s\n"
        "\n| Kernel | ns a pixel | Over the floor |\n|---|---|---|"
    )
    with executing(threads=1):
        for name, run, iterations, moved in kernels():
            pace = seconds(run) / iterations / SIDE**2
            print(f"| {name} | {pace * 1e9:.1f} | {pace * bandwidth / moved:.1f} |", flush=True)
