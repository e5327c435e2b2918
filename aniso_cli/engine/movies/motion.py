"""Where each pixel of a frame lies in another: least squares on the gradient, coarse to fine."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import numpy as np

from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.resampling import interpolation, resampled
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands
from aniso_cli.frozen import frozen

LEAST_SIDE, MOST_LEVELS = 14, 5
# In each level's pixels: the window of the local motion, and a step that needs no other.
WINDOW, SETTLED = 3.5, 0.15
# Slopes below this, in deviations of the noise a pixel, hardly move the local motion.
DAMPING = 0.05
# The share of the error that a local motion has to explain; grain explains more by chance.
LEAST_GAIN = (0.07, 0.4)
_WARP = Kernel("movies/motion.c", "warp")


@frozen
class Level:
    """One size of a frame, and what the fits to all its neighbours share."""

    plane: np.ndarray

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.array(np.gradient(self.plane))

    @cached_property
    def inverse(self) -> np.ndarray:
        """Of the damped structure tensor, as (2, 2, rows, columns)."""
        y, x = self.slopes
        yy, xy, xx = gaussian(np.array([y * y, y * x, x * x]), WINDOW)
        damping = (DAMPING + 0.1 * np.sqrt(yy + xx)) ** 2
        yy, xx = yy + damping, xx + damping
        return np.array([[xx, -xy], [-xy, yy]]) / (xx * yy - xy * xy)


def pyramid(plane: np.ndarray) -> list[Level]:
    """From half the size down."""
    levels: list[Level] = []
    while not levels or (len(levels) < MOST_LEVELS and min(plane.shape) >= 2 * LEAST_SIDE):
        plane = np.ascontiguousarray(gaussian(plane, 1.2)[::2, ::2])
        levels.append(Level(plane))
    return levels


def flow_between(own: list[Level], other: list[Level], start: np.ndarray) -> np.ndarray:
    """(down, right) on the first level's grid. `start` is a guess at the shift, in its pixels."""
    shared = np.zeros_like(own[-1].slopes)
    shared += (start / 2 ** (len(own) - 1)).astype(np.float32)[:, None, None]
    local = None
    for level, target in zip(own[::-1], other[::-1], strict=True):
        if level is not own[-1]:
            shared = doubled(shared, level.plane.shape)
            local = None if local is None else doubled(local, level.plane.shape)
        error_of = partial(_error, level.plane, target.plane)
        error = error_of(shared)
        for _ in range(2 if level is own[0] else 4):
            step = _affine_step(level, error)
            shared += step
            if np.abs(step[:, :: len(error) - 1, :: error.shape[1] - 1]).max() < SETTLED:
                error -= (level.slopes * step).sum(axis=0)
                break
            error = error_of(shared)
        local = _local_flow(level, error_of, shared, error, local)
    return shared if local is None else shared + local


def _error(own: np.ndarray, other: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Without what a change of brightness or contrast explains."""
    seen, moved = inside(flow), warped(other[None], flow)[0]
    error, both = own - moved, own + moved
    some, tones = (each[::3, ::3][seen[::3, ::3]] for each in (error, both))
    if len(some) < 4:
        return error * seen
    spread = tones - tones.mean()
    contrast = np.clip((some * spread).sum() / (np.square(spread).sum() + 1), -0.25, 0.25)
    return (error - contrast * both - np.median(some - contrast * tones)) * seen


def _local_flow(
    level: Level,
    error_of: Callable[[np.ndarray], np.ndarray],
    shared: np.ndarray,
    before: np.ndarray,
    local: np.ndarray | None,
) -> np.ndarray | None:
    """What moves against the rest, as far as it explains more than a fit to noise would."""
    error = before if local is None else error_of(shared + local)
    for _ in range(2):
        pull = gaussian(level.slopes * error, WINDOW)
        step = level.inverse[0] * pull[0] + level.inverse[1] * pull[1]
        if local is None:
            gained = (step * pull).sum(axis=0)
            if _trust(gained, gaussian(np.square(error), WINDOW) - gained).max() < 0.5:
                return None
            local = np.zeros_like(step)
        local = local + gaussian(np.clip(step, -1.5, 1.5), 1.0)
        error = error_of(shared + local)
    seen = (before != 0) & (error != 0)
    before, after = gaussian(np.square(np.array([before, error]) * seen), WINDOW)
    trust = _trust(before - after, after)
    return local * gaussian(trust, 1.0) if trust.max() > 0.5 else None


def _trust(gained: np.ndarray, left: np.ndarray) -> np.ndarray:
    """From the energy of the error that a local motion explains, and that which it leaves."""
    share = gained / (np.abs(left + np.median(left[::4, ::4])) + 1e-12)
    return np.clip(share / np.clip(3 * np.median(share[::4, ::4]), *LEAST_GAIN) - 1, 0, 1)


def _affine_step(level: Level, error: np.ndarray) -> np.ndarray:
    """What all the frame shares, which carries the motion across flat ground."""
    slopes, every = level.slopes, 1 + int(error.size**0.5) // 128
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
        flow = np.ascontiguousarray(flow, np.float32)
        over_bands(_WARP, size[0], 8 * planes[:, 0].size, planes, flow, out)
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
