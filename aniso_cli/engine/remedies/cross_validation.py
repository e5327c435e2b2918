"""Where photons are few, plain blurs join the result as far as photons held back say they help.

Counts that are split at random are two independent Poisson images of the same scene.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, mean_of_known
from aniso_cli.frozen import frozen

WIDTHS = 1.5 ** np.arange(1, 8)
HELD_BACK = 0.2
# From so many photons a pixel on, the blurs have nothing to add.
PLENTY = 8.0
# The image is split until so many photons were held back, or so many times.
ENOUGH, MOST_SPLITS = 10_000, 3


@frozen
class BlendedWithBlurs(Remedy):
    #: The width of each blur, with its share.
    blurs: tuple[tuple[float, float], ...]

    def reach(self, inner: int) -> int:
        return max(inner, *(math.ceil(3 * width) for width, _ in self.blurs))

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        return restore(tile).mapped(partial(self._blended, tile.values))

    def _blended(self, noisy: np.ndarray, planes: np.ndarray) -> np.ndarray:
        return planes + sum(share * (mean_of_known(noisy, w) - planes) for w, share in self.blurs)


def cross_validated_blurs(
    apply: Callable[[np.ndarray], Outcome], crops: Sequence[np.ndarray], counted: Photons
) -> BlendedWithBlurs | None:
    if counted.count > PLENTY:
        return None
    from scipy.optimize import nnls

    zeros, gains = counted.zeros[:, None, None], counted.gains[:, None, None]
    rng, errors = np.random.default_rng(0), []
    counts = [np.rint(np.fmax((crop - zeros) / gains, 0)).astype(int) for crop in crops]
    splits = math.ceil(ENOUGH / (HELD_BACK * sum(each.sum() for each in counts)))
    for crop, whole in list(zip(crops, counts, strict=True)) * min(splits, MOST_SPLITS):
        held = rng.binomial(whole, HELD_BACK)
        rest = (crop - gains * held).astype(crop.dtype)
        results = [apply(rest).planes, *(mean_of_known(rest, width) for width in WIDTHS)]
        table = np.array([(each - zeros) / gains / (1 - HELD_BACK) for each in results])
        table -= held / HELD_BACK
        table = table[:, np.isfinite(table[0])]
        errors.append(table @ table.T)
    # The least of s·Gs − 2Σs is, but for a factor, that of s·Gs among shares that sum to 1.
    gram = np.sum(errors, axis=0)
    root = np.linalg.cholesky(gram / gram.mean() + 1e-9 * np.eye(len(gram)))
    shares = nnls(root.T, np.linalg.solve(root, np.ones(len(gram))))[0]
    pairs = zip(WIDTHS.tolist(), (shares[1:] / shares.sum()).tolist(), strict=True)
    blurs = tuple((width, share) for width, share in pairs if share > 0.02)
    return BlendedWithBlurs(blurs) if blurs else None
