"""Every kernel against its NumPy form, on shapes that end within a register or a tile."""

import re
from dataclasses import replace

import numpy as np
import pytest

from aniso_cli.engine import patches
from aniso_cli.engine.diffusion.divergence import Stepper, gradient
from aniso_cli.engine.diffusion.evolution import cycle
from aniso_cli.engine.diffusion.volume import VolumeStepper, gradient as volume_gradient
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.movies.motion import warped
from aniso_cli.engine.network import layers
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.resampling import bilinear, interpolation, resampled
from aniso_cli.engine.patches import cubes
from aniso_cli.engine.runtime import execution
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.library import ENGINE
from aniso_cli.engine.shading.compliance import compliances
from aniso_cli.engine.shading.explicit import gwl_flow
from aniso_cli.engine.shading.lines import smooth_columns
from aniso_cli.engine.shading.tgv import minimise_tgv
from aniso_cli.engine.tv import solve
from aniso_cli.engine.tv.penalty import ForwardPenalty, Penalty, VolumePenalty


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def example(shape, full):
    """A `full` frame has components with gains, holes and a level."""
    if not full:
        return Frame(noise(1, *shape))
    level = np.exp(noise(*shape) / 4)
    return Frame(noise(3, *shape), noise(4, *shape)[0] < 1.9, gains=(1, 1.7, 1.3), level=level)


def solved(frame, penalty):
    outcome = solve(frame, penalty, 0, limit=20)
    return np.append(outcome.planes, outcome.error_bound**2)


def steered(norm):
    def run(frame):
        _, rows, columns = frame.planes.shape
        return solved(frame, Penalty(noise(2, 2, rows - 1, columns - 1), 0.8, 0.2, norm))

    return run


def rof(frame):
    return solved(replace(frame, planes=frame.planes[:1], gains=()), ForwardPenalty(0.8))


def volume(frame):
    components, rows, columns = frame.planes.shape
    valid = None if frame.valid is None else np.stack([frame.valid, frame.valid[::-1]] * 2)
    film = replace(frame, planes=noise(components, 4, rows, columns), valid=valid)
    normals = 0.5 * np.tanh(noise(3, 3, rows - 1, columns - 1))
    kinds = (None, False), (normals, False), (normals, True)
    return [solved(film, VolumePenalty(0.3, 0.7, each, 0.8, twisted)) for each, twisted in kinds]


def as_volume(frame, slices):
    components, *shape = frame.planes.shape
    valid = None if frame.valid is None else noise(slices, *shape) < 2.6
    return replace(frame, planes=noise(components, slices, *shape), valid=valid)


def diffusion_in_volumes(frame):
    frame, found = as_volume(frame, 4), []
    way = np.tanh(noise(3, *frame.planes.shape[1:])) / 2
    for tensor, spacing in (
        (way[[0, 1, 2, 0, 0, 1]] * way[[0, 1, 2, 1, 2, 2]], 1.0),
        (way[:1] ** 2, 1.5),
    ):
        u, stepper = (
            frame.planes.copy(),
            VolumeStepper(way.shape[1:], frame.valid, 0.02, 0.3, spacing),
        )
        stepper.advance(u, tensor, cycle(10, stepper.limit(1.0)))
        found += [u[-1], *volume_gradient(u[0], frame.valid, spacing)]
    return found


def groups_of_cubes(frame):
    frame = as_volume(frame, 6)
    variances = np.exp(noise(len(frame.planes), 64))
    return cubes.refine(frame, np.round(2 * frame.planes), variances, (1, 3, 3))


def diffusion(frame):
    u, shape = frame.planes.copy(), frame.planes.shape[1:]
    turn = noise(*shape)
    tensor = np.stack([np.cos(turn) ** 2, np.cos(turn) * np.sin(turn), np.sin(turn) ** 2])
    stepper = Stepper(shape, frame.valid, 0.02, at_edges=0.3)
    stepper.advance(u, tensor, cycle(20, stepper.limit(1.0)))
    return [u, *gradient(u, stepper.links)]


def edges(frame):
    valid = np.ones(frame.planes.shape[1:], bool) if frame.valid is None else frame.valid
    return np.log(1e-3 + compliances(frame.planes, valid, 2.0))


def lines(frame):
    variance, *jump_and_bend = np.exp(noise(3, *frame.planes.shape[1:]))
    u, left = smooth_columns(frame.planes, variance, np.array(jump_and_bend), frame.planes / 9)
    return [*u, left]


def resampling(frame):
    _, rows, columns = frame.planes.shape
    stages = (interpolation(np.arange(0, size, 1.7), size, 2.5) for size in (rows, columns))
    return resampled(frame.planes, *stages)


def groups(frame):
    """Whole numbers have exact distances, so both forms pick the same patches."""
    pilot = np.round(2 * frame.planes)
    return patches.refine(frame, pilot, np.full(len(pilot), 2.0), patches.Search(radius=4))


def network(frame):
    """Down a level, through a plain and a gated block, and up. Channels fill registers or not."""
    components, rows, columns = frame.planes.shape
    narrow, wide = (16, 64) if components == 1 else (8, 40)
    fine = layers.Features(2 * rows, 2 * columns, narrow)
    coarse, hidden = (layers.Features(rows, columns, wide) for _ in range(2))
    fine.values[:] = noise(*fine.values.shape)
    fine.clear_border()
    layers.project(fine.windows(2), layers.Layer(noise(4 * narrow, wide) / 8), coarse, add=False)
    taps = layers.Layer(noise(3, 3, wide, wide) / 24)
    layers.convolve(coarse, taps, hidden, activate=True)
    layers.convolve(hidden, taps, coarse)
    gated = layers.Features(rows, columns, 48)
    layers.convolve(coarse, layers.Layer(noise(3, 3, wide, 96) / 24), gated, activate=True)
    layers.convolve(gated, layers.Layer(noise(3, 3, 48, wide) / 48), coarse)
    layers.project(coarse.windows(1), layers.Layer(noise(wide, 4 * narrow) / 8), fine)
    return fine.padded


JOBS = {
    "box": steered("box"),
    "ball": steered("ball"),
    "quadratic": steered("quadratic"),
    "rof": rof,
    "volume": volume,
    "tgv": lambda frame: minimise_tgv(frame, 0.7, np.inf).planes,
    "explicit": lambda frame: gwl_flow(frame, 10.0, 2.0, 0.04, 0.01).planes,
    "diffusion": diffusion,
    "volume diffusion": diffusion_in_volumes,
    "cubes": groups_of_cubes,
    "edges": edges,
    "lines": lines,
    "gaussian": lambda frame: gaussian(frame.planes, (1.2, 2.6)),
    "resampling": resampling,
    "bilinear": lambda frame: bilinear(frame.planes, *9 * noise(2, 50)),
    "warp": lambda frame: warped(frame.planes, 3 * noise(2, *frame.planes.shape[1:])),
    "patches": groups,
    "network": network,
}


@pytest.mark.parametrize("full", [False, True], ids=["plain", "full"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (9, 16), (35, 17), (18, 141)], ids=str)
@pytest.mark.parametrize("job", JOBS)
def test_a_kernel_equals_its_twin_and_itself_in_bands(job, shape, full, monkeypatch):
    frame, results = example(shape, full), []
    for how in ({"backend": "numpy", "threads": 1}, {"threads": 1}, {"threads": 3}):
        with executing(**how):
            results.append(np.array(JOBS[job](frame)))
        monkeypatch.setattr(execution, "LEAST_BAND_WORK", 1)
    plain, whole, in_bands = results
    assert np.isfinite(plain).all()
    np.testing.assert_allclose(whole, plain, rtol=1e-4, atol=2e-4)
    assert in_bands.tobytes() == whole.tobytes()


def test_the_jobs_leave_out_no_kernel(monkeypatch):
    called, call = {"widest_variant"}, Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda k, *given: (called.add(k.name), call(k, *given)))
    for job in JOBS.values():
        job(example((20, 20), full=False))
    sources = "".join(path.read_text("utf-8") for path in ENGINE.glob("*/*.c"))
    declared = set(re.findall(r"^KERNEL (\w+)", sources, re.MULTILINE))
    assert declared == {name for name in called if not name.startswith("each_")}
