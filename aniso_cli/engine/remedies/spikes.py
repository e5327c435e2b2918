"""Points and thin lines that tower over the picture, which diffusion along edges would spread."""

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile
from aniso_cli.frozen import frozen


@frozen
class Spikes(Remedy):
    """Outliers beyond `height` count as missing during the run, and come back as they were."""

    height: float

    def reach(self, inner: int) -> int:
        return inner + 2

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        if (masked := self.masked(tile.values)) is tile.values:
            return restore(tile)
        outcome = restore(tile.holding(masked))
        return outcome.mapped(lambda planes: np.where(np.isnan(masked), tile.values, planes))

    def masked(self, values: np.ndarray) -> np.ndarray:
        if not np.fmax.reduce(values, None) > np.fmin.reduce(values, None) + self.height:
            return values
        opened = _extreme(_extreme(values, np.fmin), np.fmax)
        closed = _extreme(_extreme(values, np.fmax), np.fmin)
        spikes = (values > opened + self.height) | (values < closed - self.height)
        return np.where(spikes.any(axis=0), np.nan, values)


def _extreme(values: np.ndarray, pick: np.ufunc) -> np.ndarray:
    """Of each 3 × 3 pixels."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1), (1, 1)], "reflect")
    rows = pick(pick(padded[..., :-2, :], padded[..., 2:, :]), padded[..., 1:-1, :])
    result: np.ndarray = pick(pick(rows[..., :-2], rows[..., 2:]), rows[..., 1:-1])
    return result
