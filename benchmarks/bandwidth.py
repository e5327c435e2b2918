"""Each kernel's distance from the memory bandwidth, on one thread and beyond the cache.

The floor is the time to move every array that one iteration reads or writes, once. A kernel that
runs several iterations in the cache can be below it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from aniso_cli.engine.diffusion.divergence import Stepper, gradient, open_links
from aniso_cli.engine.diffusion.evolution import cycle
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.resampling import turned
from aniso_cli.engine.patches import Search, refine
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.shading import explicit, tgv
from aniso_cli.engine.shading.compliance import compliances
from aniso_cli.engine.shading.lines import smooth_columns
from aniso_cli.engine.steering.double import double_tensor, two_directions
from aniso_cli.engine.steering.tensor import products, twofold
from aniso_cli.engine.tv.fista import discretise
from aniso_cli.engine.tv.penalty import ForwardPenalty, Penalty, VolumePenalty
from aniso_cli.engine.tv.problem import BATCH
from benchmarks.common import seconds

SIDE = 2560
#: (name, a run, its iterations, the bytes that one moves for each pixel)
Kernel = tuple[str, Callable[[], object], int, int]


def solvers(planes: np.ndarray) -> Iterator[Kernel]:
    frame, volume = Frame(planes), Frame(planes.reshape(1, 25, 512, 512))
    normals = np.full((3, 24, 511, 511), 0.5, np.float32)
    steering = np.ones((2, 2, SIDE - 1, SIDE - 1), np.float32)
    for name, data, penalty, moved in (
        ("`rof`", frame, ForwardPenalty(1), 44),
        ("Steered TV, 1-norm", frame, Penalty(steering, 1, 0.1, "box"), 84),
        ("Steered TV, 2-norm", frame, Penalty(steering, 1, 0.1, "ball"), 84),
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
    yield "Diffusion step", partial(stepper.advance, planes.copy(), tensor, steps), len(steps), 52
    yield "`tgv`", partial(tgv.minimise_tgv, frame, 1.0, np.inf), 2 * tgv.BATCH, 97
    yield "`gwl --scheme explicit`", partial(explicit.gwl_flow, frame, 10.0, 0.1, 0.3, 0.01), 30, 20


def single_passes(planes: np.ndarray) -> Iterator[Kernel]:
    """These get fresh memory for their results, as in a run."""
    frame, ones = Frame(planes), np.ones((2, SIDE, SIDE), np.float32)
    yield "`gwl`: edges", partial(compliances, planes, ones[0] > 0, 1.0), 1, 13
    yield "`gwl`: line solve", partial(smooth_columns, planes, ones[0], ones, planes), 1, 28
    for sigma in (1.0, 14.0):
        yield f"Gaussian, σ = {sigma:g}", partial(gaussian, planes, sigma), 1, 8
    yield "Transpose", partial(turned, planes), 1, 8
    yield "Gradient of the diffusion", partial(gradient, planes, open_links(None, SIDE)), 1, 12
    tensor = double_tensor(frame, products(frame.gradient(1.0)), 2.0)
    yield "A light formula: `twofold`", partial(per_pixel, twofold, tensor[:2]), 1, 20
    yield "The heaviest: `two_directions`", partial(per_pixel, two_directions, tensor), 1, 36
    yield "`patches` of `denoise`", partial(refine, frame, planes, np.ones(1), Search()), 1, 24


if __name__ == "__main__":
    source, target = np.ones(2**26, np.float32), np.ones(2**26, np.float32)
    bandwidth = 2 * source.nbytes / seconds(partial(np.copyto, target, source))
    print(f"Copying: {bandwidth / 1e9:.1f} GB/s\n")
    print("| Kernel | Bytes a pixel | ns a pixel | Over the floor |\n|---|---|---|---|")
    noise = np.random.default_rng(0).standard_normal((1, SIDE, SIDE), np.float32)
    with executing(threads=1):
        for name, run, iterations, moved in chain(solvers(noise), single_passes(noise)):
            pace = seconds(run) / iterations / SIDE**2
            cells = name, moved, f"{pace * 1e9:.1f}", f"{pace * bandwidth / moved:.1f}"
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
