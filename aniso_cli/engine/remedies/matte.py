"""A render's premultiplied colour and its alpha, of which the latter is noisy too."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.operators.gaussian import gaussian, nearby_mean
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame

# In units of full cover: under this, a pixel says nothing of its colour; and noise that shows.
LEAST_COVER, NOISY = 0.01, 0.005
FEWEST_SOFT = 200


class Matte(Remedy):
    """Divides the colour by the last band, whose noise it shares, and multiplies it afterwards."""

    def __init__(self, opaque: float) -> None:
        self.opaque = opaque

    def straight(self, planes: np.ndarray) -> np.ndarray:
        cover = planes[-1:] / self.opaque
        return np.concatenate(
            [planes[:-1] / np.where(cover > LEAST_COVER, cover, np.nan), planes[-1:]]
        )

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        outcome = restore(tile.holding(self.straight(tile.values)))
        return outcome.mapped(partial(by_frame, self._multiplied, tile.values))

    def _multiplied(self, given: np.ndarray, planes: np.ndarray) -> np.ndarray:
        alpha = planes[-1].clip(0, self.opaque)
        result = np.array([*(planes[:-1] * (alpha / self.opaque)), alpha])
        for band, old, plane in zip(result, given, planes[:-1], strict=False):
            # Light that covers nothing, such as a flame's, stays.
            lacking = np.isnan(plane)
            gained = nearby_mean(np.nan_to_num(plane), ~lacking) * (alpha - given[-1]) / self.opaque
            band[lacking] = (old + gained)[lacking]
        return result


def is_noisy(mattes: Iterable[np.ndarray]) -> bool:
    """Whether wide soft parts of these planes of 0..1 are rough from pixel to pixel."""
    twists = [np.empty(0)]
    for matte in mattes:
        soft = gaussian((matte > 0) & (matte < 1), 2.0)[1:, 1:] > 0.8
        twists.append(np.diff(np.diff(matte, axis=0), axis=1)[soft])
    found = np.abs(np.concatenate(twists))
    return found.size > FEWEST_SOFT and bool(np.median(found) > 2 * 0.6745 * NOISY)
