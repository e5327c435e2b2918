"""What a method receives and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import field, replace
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.stencils import cell_slopes, corners, pixel_gradient, whole_cells
from aniso_cli.engine.runtime.execution import checkpoint, pointwise
from aniso_cli.engine.runtime.formulas import Plane, per_pixel
from aniso_cli.engine.runtime.iteration_counts import Stopping
from aniso_cli.frozen import frozen

if TYPE_CHECKING:
    from aniso_cli.engine.rectangles.box import Rectangle

#: Numbers at each pixel or cell, such as a steering field.
Field = np.ndarray
Gradient = tuple[np.ndarray, np.ndarray]


@frozen
class Frame:
    """An image in the engine's units: around zero, with noise of level 1.

    `planes` is finite, contiguous float32, (components, rows, columns); a volume has its frames
    before the rows. Where `valid` is false the planes hold a filler that must not take part.
    """

    planes: np.ndarray
    valid: np.ndarray | None = None
    #: The user's maps, "angles" and "shear", one value a pixel.
    guides: dict[str, np.ndarray] = field(default_factory=dict)
    #: How much more than the first each component should be smoothed.
    gains: tuple[float, ...] = ()
    #: Position of the first pixel in the whole image, (row, column).
    origin: tuple[int, int] = (0, 0)
    #: The whole image's centre less this frame's. Coarse grids are laid out from there, so that
    #: they flip with the image and all tiles share them.
    centre: tuple[float, float] = (0.0, 0.0)
    #: The least iteration counts for the solves on this frame; it also records the actual ones.
    stopping: Stopping | None = None
    #: The frames of a volume whose result is kept; the others are context.
    wanted: slice = field(default_factory=lambda: slice(None))
    #: The noise at each pixel over the one that the parameters are for, if it is known and not
    #: even: positive float32, ([frames,] rows, columns).
    level: np.ndarray | None = None

    def at(self, index: int) -> "Frame":
        """One frame of a volume."""
        valid = None if self.valid is None or self.valid[index].all() else self.valid[index]
        planes = np.ascontiguousarray(self.planes[:, index])
        level = None if self.level is None else self.level[index]
        return replace(self, planes=planes, valid=valid, level=level)

    def holding(self, planes: np.ndarray) -> "Frame":
        return replace(self, planes=planes)

    def blurred(self, field: np.ndarray, sigma: float | tuple[float, ...]) -> np.ndarray:
        """The Gaussian of a field on this frame's grid."""
        return gaussian(field, sigma, self.centre)

    def smoothed(self, sigma: float | tuple[float, ...]) -> np.ndarray:
        """The Gaussian mean of the valid pixels."""
        if self.valid is None:
            return self.blurred(self.planes, sigma)
        weights = self.valid.astype(np.float32)
        sums = self.blurred(pointwise(np.multiply, self.planes, weights), sigma)
        return pointwise(
            lambda a, b: a / np.maximum(b, 1e-6), sums, self.blurred(weights, sigma), out=sums
        )

    def gradient(self, sigma: float) -> Gradient:
        """∇u_σ on the pixels; zero where the stencil meets a missing one."""
        slopes = pixel_gradient(self.smoothed(sigma))
        if self.valid is not None:
            slopes *= whole_cells(whole_cells(np.pad(self.valid, 1, mode="edge")))
        return slopes[0], slopes[1]

    def cell_gradient(self, sigma: float) -> Gradient:
        """∇u_σ on the cells between pixels; zero on those that touch a missing one."""
        slopes = per_pixel(cell_slopes, corners(self.smoothed(sigma)))
        if self.valid is not None:
            slopes *= whole_cells(self.valid)
        return slopes[0], slopes[1]


@frozen
class Outcome:
    """Restored planes or a map, and how the iteration went."""

    planes: np.ndarray
    iterations: int = 0
    converged: bool = True
    #: Certified RMS distance from the minimiser, where the method has a certificate.
    error_bound: float | None = None
    #: RMS change in the last round or step, where the method has an outer loop.
    change: float | None = None
    #: Further values per pixel, such as the coherence of a map.
    layers: dict[str, np.ndarray] = field(default_factory=dict)
    #: The planes at earlier times.
    snapshots: tuple[np.ndarray, ...] = ()
    #: In the whole image's coordinates; None for a method that does not look for any.
    rectangles: "tuple[Rectangle, ...] | None" = None
    #: The pixels, ([frames,] rows, columns), that remedies have replaced, kept or filled.
    marks: dict[str, np.ndarray] = field(default_factory=dict)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Outcome":
        """With the planes and the snapshots changed."""
        snapshots = tuple(map(change, self.snapshots))
        return replace(self, planes=change(self.planes), snapshots=snapshots)

    def marked(self, name: str, samples: np.ndarray) -> "Outcome":
        pixels = samples.any(axis=0) | self.marks.get(name, False)
        return replace(self, marks=self.marks | {name: np.asarray(pixels)})

    def with_worst_of(self, other: "Outcome") -> "Outcome":
        """With the report of the solve that went worse."""
        return replace(
            self,
            iterations=max(self.iterations, other.iterations),
            converged=self.converged and other.converged,
            error_bound=_larger(self.error_bound, other.error_bound),
            change=_larger(self.change, other.change),
        )


def _larger(own: float | None, other: float | None) -> float | None:
    return None if own is None else max(own, other or 0)


def by_component(restore: Callable[[Frame, float], Outcome], frame: Frame) -> Outcome:
    """Each component by itself, with its gain."""
    pairs = zip(frame.planes[:, None], frame.gains or (1.0,) * len(frame.planes), strict=True)
    outcomes = [restore(replace(frame, planes=plane, gains=()), gain) for plane, gain in pairs]
    if len(outcomes) == 1:
        return outcomes[0]
    bounds = [outcome.error_bound for outcome in outcomes if outcome.error_bound is not None]
    return replace(
        reduce(Outcome.with_worst_of, outcomes),
        planes=np.concatenate([outcome.planes for outcome in outcomes]),
        error_bound=float(np.sqrt(np.mean(np.square(bounds)))) if bounds else None,
        snapshots=tuple(map(np.concatenate, zip(*(o.snapshots for o in outcomes), strict=True))),
    )


def by_slice(restore: Callable[[int], Outcome], volume: Frame, wanted: slice) -> Outcome:
    """Each wanted frame by its index. The others stay as they are."""
    planes, layers, outcomes = volume.planes.copy(), dict[str, np.ndarray](), []
    for index in range(planes.shape[1])[wanted]:
        checkpoint()
        outcome = restore(index)
        planes[:, index] = outcome.planes
        for name, layer in outcome.layers.items():
            layers.setdefault(name, np.zeros(planes.shape[1:], np.float32))[index] = layer
        outcomes.append(replace(outcome, planes=planes, layers=layers))
    return reduce(Outcome.with_worst_of, outcomes)


def by_shrinking(restore: Callable[[Frame], Outcome], frame: Frame) -> Outcome:
    """For a solver that knows no gains: to shrink a component is to smooth it more."""
    if all(gain == 1 for gain in frame.gains):
        return restore(frame)
    gains = np.array(frame.gains, np.float32)[:, None, None]
    outcome = restore(replace(frame, planes=frame.planes / gains, gains=()))
    return replace(outcome, planes=outcome.planes * gains)


def stacked(frames: Sequence[Frame]) -> Frame:
    """Join frames of one size vertically, for one solve. A row of missing pixels ends each."""
    if len(frames) == 1:
        return frames[0]
    components, rows, columns = frames[0].planes.shape
    planes = np.zeros((components, len(frames), rows + 1, columns), np.float32)
    valid = np.zeros(planes.shape[1:], bool)
    for k, frame in enumerate(frames):
        planes[:, k, :-1] = frame.planes
        valid[k, :-1] = True if frame.valid is None else frame.valid
    whole = Frame(planes.reshape(components, -1, columns), valid.reshape(-1, columns))
    if all(frame.level is None for frame in frames):
        return whole
    levels = (np.ones((rows, columns), np.float32) if f.level is None else f.level for f in frames)
    return replace(
        whole, level=np.vstack([np.pad(one, [(0, 1), (0, 0)], "edge") for one in levels])
    )


def rms(values: np.ndarray, valid: np.ndarray | None = None) -> float:
    """Root mean square over the valid pixels."""
    count = values.size if valid is None else np.count_nonzero(valid) * (values.size // valid.size)
    squares = np.square(values if valid is None else values * valid)
    return float(np.sqrt(squares.sum(dtype=np.float64) / max(count, 1)))


def rms_distance(a: np.ndarray, b: np.ndarray, valid: np.ndarray | None = None) -> float:
    """`rms(a − b)`, on all threads."""
    if valid is not None or not a.size:
        return rms(a - b, valid)
    a, b = (field.reshape(len(field), -1, field.shape[-1]) for field in (a, b))
    squares = per_pixel(_squared_distance, [a, b], mean=True)
    return float(np.sqrt(squares.sum(axis=1).sum(dtype=np.float64) / squares.size))


def _squared_distance(a: Plane, b: Plane) -> Plane:
    return np.square(a - b)


def unchanged(frame: Frame) -> Outcome:
    return Outcome(frame.planes)
