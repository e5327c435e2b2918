"""What a run took away, as evidence where there is no clean image."""

from dataclasses import astuple
from itertools import product

import numpy as np

from aniso_cli.engine.noise import Noise
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.frozen import frozen
from aniso_cli.reports.records import Measures

BLOCK, STRIP = 16, 64
#: The picture is looked for in about so many pixels of each tile.
SAMPLED_PIXELS = 100_000
#: The result's detail is what a Gaussian of this width takes from it.
DETAIL_WIDTH = 1.5
#: A block of noise may have so many times the power that was read.
CHANCE = 1.3


@frozen
class Removal:
    """Sums, in the engine's unit, that add up over tiles and frames."""

    samples: int = 0
    power: float = 0.0
    #: Of the power in some blocks, and the part of it that is picture.
    searched: float = 0.0
    picture: float = 0.0

    def __add__(self, other: "Removal") -> "Removal":
        return Removal(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def measures(self, unit: float) -> Measures:
        removed = unit * (self.power / max(self.samples, 1)) ** 0.5
        return {
            "removed": removed,
            "picture_removed": round(self.picture / (self.searched or 1), 3),
        }


def removal_of(
    before: np.ndarray, after: np.ndarray, unit: float, noise: Noise | None, origin: tuple[int, int]
) -> Removal:
    """Both are (frames, rows, columns, bands), with NaN where missing."""
    found, stride = Removal(), 1 + before[..., 0].size // SAMPLED_PIXELS
    strips = list(product(range(len(before)), range(0, before.shape[1], STRIP)))
    for index, (frame, top) in enumerate(strips):
        noisy, result = (np.moveaxis(x[frame, top : top + STRIP], 2, 0) for x in (before, after))
        with np.errstate(over="ignore", invalid="ignore"):
            taken = (noisy - result) / np.float64(unit)
        known = np.isfinite(taken)
        taken[~known] = 0
        found += Removal(int(np.count_nonzero(known)), float(np.einsum("brc,brc", taken, taken)))
        if index % stride == min(stride, len(strips)) // 2:
            power, picture = _products(taken, taken), _like_detail(taken, result / np.float64(unit))
            if noise and noise.reading:
                taken *= noise.reading.view.near(noisy)
                level = noise.levels(noisy, (origin[0] + top, origin[1]))
                read = known * np.reshape(noise.bands, (-1, 1, 1)) / unit
                read *= 1 if level is None else level
                seen, due = _products(taken, taken), _products(read, read)
                picture = np.maximum(picture, (seen - due) * (seen > CHANCE * due))
            found += Removal(searched=float(power.sum()), picture=float(picture.sum()))
    return found


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("brck,brck->rc", in_blocks(first, BLOCK), in_blocks(second, BLOCK))


def _like_detail(taken: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Noise has nothing to do with the result's detail. What was blurred has."""
    planes = (result - np.nan_to_num(np.fmin.reduce(result, axis=None))).clip(0, 1e15)
    detail = np.nan_to_num(planes - gaussian(planes, DETAIL_WIDTH))
    # Detail that is faint beside the residual is a rest of the noise, and no picture.
    own = _products(detail, detail) + _products(taken, taken) / 4 + 1e-30
    return np.maximum(_products(taken, detail), 0) ** 2 / own
