"""What the defaults follow from: the noise, and how much structure stands above it.

An image is surveyed once, on crops that do not depend on the tiling. So all frames and tiles share
one set of parameters, however the image is later cut.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from aniso_cli.engine.basis import Basis, principal_axes
from aniso_cli.engine.frame import Frame, stacked
from aniso_cli.engine.noise import Noise, estimate_noise
from aniso_cli.engine.noise.clipping import unclipped_share
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.engine.operators.stencils import cell_slopes, corners, whole_cells
from aniso_cli.engine.runtime.formulas import Plane, Planes, per_pixel
from aniso_cli.engine.tv import Penalty, solve
from aniso_cli.frozen import frozen
from aniso_cli.options import Settings

BLOCK = 8
PILOT = Penalty(None, weight=1.2, nu=0.3, norm="ball")
PILOT_ITERATIONS = 28
FEWEST_SLICES = 4


@frozen
class Stack:
    """The innermost frame axis, along which the three-dimensional models smooth."""

    axis: str = "I"
    length: int = 1
    spacing: float | None = None

    def is_volume(self, given: Settings) -> bool:
        """Whether its frames are slices through space, by the file or by the options."""
        if given.volume is not None:
            return given.volume
        return self.length >= FEWEST_SLICES and (self.axis == "Z" or given.spacing is not None)


def _slope(a: Plane, b: Plane, c: Plane, d: Plane) -> Planes:
    """|∇u| on a cell, and from 0 to 1 how far it counts as structure."""
    x, y = cell_slopes(a, b, c, d)
    square = x * x + y * y
    return np.sqrt(square), square / (square + 0.05**2)


def _range_of_means(crops: Sequence[np.ndarray]) -> float:
    """Over blocks of BLOCK × BLOCK pixels, in the band where it is widest."""
    means = np.hstack([in_blocks(crop, BLOCK).mean(axis=-1, dtype=float) for crop in crops])
    known = [band[np.isfinite(band)] for band in means]
    return float(
        max(np.ptp(np.quantile(band, (0.002, 0.998))) if band.size else 0 for band in known)
    )


class Survey:
    """Measures of one image, each taken when a default first asks for it.

    `crops` are (bands, rows, columns) in the file's units, with NaN at missing samples.
    `size` is the (rows, columns) of the whole image. `evened` says that photon noise went through
    the Anscombe transform, and is not quite Gaussian. `slabs` reads some crops with the frames
    around them.
    """

    def __init__(
        self,
        crops: Sequence[np.ndarray],
        noise: float | Noise | None = None,
        size: tuple[int, ...] | None = None,
        stack: Stack | None = None,
        evened: bool = False,
        slabs: Callable[[], list[np.ndarray]] = list,
    ) -> None:
        self.crops, self.size, self.stack = crops, size or crops[0].shape[1:], stack or Stack()
        self.bands, self.evened, self.slabs = len(crops[0]), evened, cache(slabs)
        self.noise = noise if isinstance(noise, Noise) else estimate_noise(crops).told(noise)

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """(0.2 %, 50 %, 99.8 %) of each band."""
        step = 1 + sum(crop[0].size for crop in self.crops) // 30_000
        samples = np.concatenate([c.reshape(self.bands, -1)[:, ::step] for c in self.crops], axis=1)
        known = [band[np.isfinite(band)].astype(np.float64) for band in samples]
        return np.array(
            [np.quantile(b, (0.002, 0.5, 0.998)) if b.size else (0, 0, 0) for b in known]
        )

    @cached_property
    def level(self) -> float:
        """The white noise that calls for as much smoothing as the image's own; may be 0."""
        return self.noise.white_equivalent * unclipped_share(self.crops, self.noise)

    @cached_property
    def unit(self) -> float:
        """The engine's unit: `level`, kept above zero."""
        low, _, high = self._quantiles.T
        extent = float((high - low).max())
        if not extent and not self.level:
            extent = max(float(np.abs(c[np.isfinite(c)]).max(initial=0)) for c in self.crops)
        return max(self.level, 1e-6 * extent) or 1.0

    @cached_property
    def plain_basis(self) -> Basis:
        """Every band by itself, all in the same unit."""
        return Basis(self._quantiles[:, 1], self.unit, np.ones(self.bands))

    @cached_property
    def basis(self) -> Basis:
        """Bands of equal noise, decorrelated: for RGB, about brightness and two colour axes."""
        if self.bands == 1:
            return self.plain_basis
        levels = np.array(self.noise.bands) / (self.noise.sigma or 1)
        clean = 1e-3 if levels.any() else 1.0
        levelled = replace(self.plain_basis, levels=np.where(levels, levels, clean))
        rotation = principal_axes([levelled.encode(crop) for crop in self.crops])
        return replace(levelled, rotation=rotation)

    @cached_property
    def frames(self) -> list[Frame]:
        """The crops in the engine's units."""
        # Grain gets a fixed blend, which does not repay a second reading of the crops.
        levels = self.noise.levels if self.noise.is_white else lambda _: None
        return [self.basis.encode(crop, levels(crop)) for crop in self.crops]

    @cached_property
    def slice_correlation(self) -> float:
        """The correlation of the noise between adjacent slices, from mixed differences."""
        twists = [np.diff(np.diff(slab[0], axis=1), axis=2) for slab in self.slabs()]
        pairs = np.hstack([np.empty((2, 0)), *([t[1:].ravel(), t[:-1].ravel()] for t in twists)])
        later, earlier = pairs[:, np.isfinite(pairs).all(axis=0) & pairs.any(axis=0)]
        if not later.size:
            return 0.0
        common, own = (
            np.quantile(np.abs(each), 0.6) for each in (later + earlier, later - earlier)
        )
        return max(round(math.cos(2 * math.atan2(own, common)), 2), 0.0)

    def squared_slope(self, sigma: float) -> float:
        """The mean of |∇u_σ|², in the engine's units."""
        squares = [np.square(frame.gradient(sigma)).ravel() for frame in self.frames]
        return 2 * np.concatenate(squares).mean(dtype=float)

    @cached_property
    def component_noise(self) -> np.ndarray:
        """Noise of each component in the engine's units: 1 if it is white and unshared."""
        variances = self.noise.component_variances(self.basis.rotation, as_white=True)
        return np.sqrt(np.maximum(variances / variances.mean(), 0.01))

    @cached_property
    def _pilot(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`_slope` of a quick TV pilot over each component's noise, and the cells that count.

        The last axes are (crops, rows, columns); cells at a hole hold zeros.
        """
        whole, crops = stacked(self.frames), len(self.frames)
        _, rows, columns = self.frames[0].planes.shape
        inside = np.ones((crops, rows - 1, columns - 1), bool)
        if whole.valid is not None:
            inside = whole_cells(whole.valid.reshape(crops, -1, columns)[:, :rows])
        found = np.empty((2, self.bands, *inside.shape), np.float32)
        for k, level in enumerate(self.component_noise.astype(np.float32)):
            noisy = whole.holding(whole.planes[k : k + 1] / level)
            pilot = solve(noisy, PILOT, 0, limit=PILOT_ITERATIONS).planes
            per_pixel(_slope, corners(pilot.reshape(crops, -1, columns)[:, :rows]), out=found[:, k])
        if not inside.all():
            found *= inside
        return found[0], found[1], inside

    @cached_property
    def detail(self) -> np.ndarray:
        """Per component, the share of the area where structure stands above the noise.

        About 0.1 for a few polygons at any noise level, and 0.2 to 0.8 for photographs.
        """
        _, structure, inside = self._pilot
        cells = max(np.count_nonzero(inside), 1)
        return np.maximum(structure.sum(axis=(1, 2, 3), dtype=float) / cells, 0.005)

    @cached_property
    def crowding(self) -> float:
        """The share of structure in the area around edges: 0.25 for flat shapes, else more."""
        slopes, structure, inside = self._pilot
        around = gaussian(structure[0], 8.0)
        if not inside.all():
            around /= np.maximum(gaussian(inside, 8.0), 1e-6)
        return float((around * slopes[0]).sum(dtype=float) / (slopes[0].sum(dtype=float) + 1e-20))

    @cached_property
    def edge(self) -> float:
        """The typical slope of an edge in the first component, in units of its noise."""
        slopes = self._pilot[0][0]
        total = slopes.sum(dtype=float)
        if total == 0:
            return 1.0
        # The slope-weighted geometric mean, which a few hot pixels hardly move.
        return max(0.02, math.exp((slopes * np.log(slopes + 1e-12)).sum(dtype=float) / total))

    @cached_property
    def terraced(self) -> float:
        """The share of steps that join two level treads, along the axis where it is higher.

        Random noise leaves no treads, unless it was enlarged; then most of its steps are low.
        """
        counts = np.zeros((2, 2))
        for crop in self.crops:
            for axis, lines in enumerate((crop[0, ::4], crop[0, :, ::4].T)):
                steps = np.abs(np.diff(lines))
                before, step, after = steps[:, :-2], steps[:, 1:-1], steps[:, 2:]
                risers = (before == 0) & (after == 0) & (step > self.noise.sigma)
                counts[:, axis] += np.count_nonzero(risers), np.count_nonzero(step > 0)
        return float((counts[0] / np.maximum(counts[1], 1)).max())

    @cached_property
    def span(self) -> float:
        """The range of the picture under the noise, in the file's units; above zero."""
        low, _, high = self._quantiles.T
        span = float((high - low).max()) - 4.5 * self.noise.sigma
        if self.noise.is_clipped:  # then the noise has not widened the range
            span = max(span, _range_of_means(self.crops) - 4.5 * self.noise.sigma / BLOCK)
        return max(span, 0.5 * self.unit)
