"""The bias that clipped or skewed noise leaves in a local mean."""

import math
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.noise.clipping import unclip
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.engine.runtime.execution import copied
from aniso_cli.frozen import frozen

# Wide enough that the noise of the median itself does not show.
MEDIAN_WIDTH = 16.0


@frozen
class Unbiased(Remedy):
    noise: Noise
    #: How far the result is to follow the local median, and not the mean.
    skew: float
    sample_bytes = 0

    def reach(self, inner: int) -> int:
        return inner + math.ceil(3 * MEDIAN_WIDTH) * bool(self.skew)

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        level = self.noise.levels(tile.values, tile.origin) if self.noise.is_clipped else None
        outcome = restore(tile).mapped(partial(unclip, noise=self.noise, level=level))
        return outcome.mapped(partial(recentred, tile.values, self.skew)) if self.skew else outcome


def recentred(noisy: np.ndarray, share: float, planes: np.ndarray) -> np.ndarray:
    """A camera's tone curve skews the noise, and darkens the mean. It leaves the median alone."""
    result = copied(planes)
    for plane, original in zip(result, noisy, strict=True):
        residual = original - plane
        known = np.isfinite(residual)
        residual[~known] = 0
        weights = 1.0 if known.all() else gaussian(known, MEDIAN_WIDTH) + 1e-6
        sign, size = (gaussian(f(residual), MEDIAN_WIDTH) / weights for f in (np.sign, np.abs))
        # The mean sign over twice the density at the median, which is 1 / (π · size) for a bell.
        plane += share * math.pi / 2 * sign * size
    return result
