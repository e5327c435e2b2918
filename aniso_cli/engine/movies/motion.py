"""Where each pixel of a frame lies in another: least squares on the gradient, coarse to fine."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.resampling import interpolation, resampled
from aniso_cli.engine.runtime.execution import compiled, over_bands

LEAST_SIDE, MOST_LEVELS = 14, 5
# In each level's pixels: the window of the local motion.
WINDOW = 3.5
# Slopes below this, in deviations of the noise a pixel, hardly move the local motion.
DAMPING = 0.05
# The share of the error that a local motion has to explain.
LEAST_GAIN = 0.07


def pyramid(plane: np.ndarray) -> list[np.ndarray]:
    """From half the size down, each as (1, rows, columns)."""
    levels = [plane[None]]
    while len(levels) < 2 or (len(levels) <= MOST_LEVELS and min(plane.shape) >= 2 * LEAST_SIDE):
        plane = gaussian(plane, 1.2)[::2, ::2]
        levels.append(np.ascontiguousarray(plane[None]))
    return levels[1:]


def flow_between(own: list[np.ndarray], other: list[np.ndarray], start: np.ndarray) -> np.ndarray:
    """(down, right) on the first level's grid. `start` is a guess at the shift, in its pixels."""
    shared = np.zeros((2, *own[-1].shape[1:]), np.float32)
    shared += (start / 2 ** (len(own) - 1))[:, None, None]
    local = np.zeros_like(shared)
    for depth in reversed(range(len(own))):
        if depth < len(own) - 1:
            shared, local = (doubled(each, own[depth].shape[1:]) for each in (shared, local))
        slopes = np.array(np.gradient(own[depth][0]))
        error_of = partial(_error, own[depth], other[depth])
        for _ in range(4 if depth else 2):
            shared += _affine_step(slopes, error_of(shared))
        local = _local_flow(slopes, error_of, shared, local)
    return shared + local


def _error(own: np.ndarray, other: np.ndarray, flow: np.ndarray) -> np.ndarray:
    seen = inside(flow)
    error = own[0] - warped(other, flow)[0]
    return (error - np.median(error[::4, ::4])) * seen


def _local_flow(
    slopes: np.ndarray,
    error_of: Callable[[np.ndarray], np.ndarray],
    shared: np.ndarray,
    local: np.ndarray,
) -> np.ndarray:
    """What moves against the rest, as far as it explains more than a fit to noise would."""
    yy, xy, xx = gaussian(np.array([slopes[0] ** 2, slopes[0] * slopes[1], slopes[1] ** 2]), WINDOW)
    damping = (DAMPING + 0.1 * np.sqrt(yy + xx)) ** 2
    yy, xx = yy + damping, xx + damping
    for _ in range(3):
        y, x = gaussian(slopes * error_of(shared + local), WINDOW)
        step = np.array([xx * y - xy * x, yy * x - xy * y]) / (xx * yy - xy * xy)
        local = local + gaussian(np.clip(step, -1.5, 1.5), 1.0)
    errors = np.array([error_of(shared), error_of(shared + local)])
    before, after = gaussian(np.square(errors * inside(shared) * inside(shared + local)), WINDOW)
    gained = np.maximum(before - after, 0) / (after + np.median(after[::4, ::4]) + 1e-12)
    return local * gaussian(np.clip(gained / LEAST_GAIN - 1, 0, 1), 1.0)


def _affine_step(slopes: np.ndarray, error: np.ndarray) -> np.ndarray:
    """What all the frame shares, which carries the motion across flat ground."""
    every = 1 + int(error.size**0.5) // 128
    y, x = (np.linspace(-1, 1, size, dtype=np.float32) for size in error.shape)
    some, sample = slopes[:, ::every, ::every], error[::every, ::every].ravel()
    terms = np.array([s * f for s in some for f in (1, y[::every, None], x[::every])], float)
    terms = terms.reshape(6, -1)
    weighted = terms / (1 + sample**2 / (4 * np.median(sample**2) + 1e-6))
    normal = np.einsum("ap,bp->ab", weighted, terms)
    normal += (1e-4 * normal.trace() + 1) * np.eye(6)
    found = np.linalg.solve(normal, np.einsum("ap,p->a", weighted, sample)).clip(-2, 2)
    shift, down, across = found.astype(np.float32).reshape(2, 3).T[..., None, None]
    return shift + down * y[:, None] + across * x


def doubled(flow: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    pairs = zip(shape, flow.shape[1:], strict=True)
    return resampled(2 * flow, *(interpolation(np.arange(n) / 2, size) for n, size in pairs))


def inside(flow: np.ndarray) -> np.ndarray:
    """The pixels that the flow keeps within the frame."""
    _, rows, columns = flow.shape
    y, x = (np.arange(n, dtype=np.float32) - (n - 1) / 2 for n in (rows, columns))
    return (np.abs(flow[0] + y[:, None]) < rows / 2) & (np.abs(flow[1] + x) < columns / 2)


def warped(planes: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """By a cubic convolution that is sharp enough to leave white noise nearly white."""
    planes = np.ascontiguousarray(planes, np.float32)
    out, size = np.zeros_like(planes), planes.shape[1:]
    if compiled():
        from aniso_cli.engine.movies.kernels import warp

        over_bands(warp, size[0], 8 * planes[:, 0].size, planes, np.ascontiguousarray(flow), out)
        return out
    axes = []
    for place, length in zip(np.indices(size) + flow, size, strict=True):
        whole, part = np.divmod(place.clip(0, length - 1), 1)
        axes.append(
            [((whole.astype(int) + k).clip(0, length - 1), _cubic(part - k)) for k in range(-1, 3)]
        )
    for (rows, down), (columns, across) in product(*axes):
        out += down * across * planes[:, rows, columns]
    return out


def _cubic(distance: np.ndarray, a: float = -0.7) -> np.ndarray:
    d = np.abs(distance)
    return np.where(d < 1, 1 + d * d * ((a + 2) * d - a - 3), a * (d - 1) * (d - 2) ** 2)
