"""What a run took away, as evidence where there is no clean image."""

from dataclasses import astuple, dataclass

import numpy as np

from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.sampling import in_blocks
from aniso_cli.reports.records import Measures

BLOCK, STRIP = 8, 32
#: The picture is looked for in about so many pixels of each tile.
SAMPLED_PIXELS = 100_000
#: The result's detail is what a Gaussian of this width takes from it.
DETAIL_WIDTH = 1.5


@dataclass(frozen=True)
class Removal:
    """Sums, in the engine's unit, that add up over tiles and frames."""

    samples: int = 0
    power: float = 0.0
    #: Of the power in some blocks, and the part that is a multiple of the result's detail there.
    searched: float = 0.0
    explained: float = 0.0

    def __add__(self, other: "Removal") -> "Removal":
        return Removal(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def measures(self, unit: float) -> Measures:
        removed = unit * (self.power / max(self.samples, 1)) ** 0.5
        return {
            "removed": removed,
            "picture_removed": round(self.explained / (self.searched or 1), 3),
        }


def removal_of(residual: np.ndarray, result: np.ndarray, unit: float) -> Removal:
    """Both are (frames, rows, columns, bands), with NaN where missing."""
    found, stride = Removal(), 1 + residual[..., 0].size // SAMPLED_PIXELS
    strips = [
        (frame, slice(top, top + STRIP))
        for frame in range(len(residual))
        for top in range(0, residual.shape[1], STRIP)
    ]
    for index, strip in enumerate(strips):
        with np.errstate(over="ignore", invalid="ignore"):
            taken = residual[strip] / np.float64(unit)
        known = np.isfinite(taken)
        taken[~known] = 0
        found += Removal(int(np.count_nonzero(known)), float(np.einsum("rcb,rcb", taken, taken)))
        if index % stride == min(stride, len(strips)) // 2:
            found += _search(taken, result[strip] / np.float64(unit))
    return found


def _search(taken: np.ndarray, result: np.ndarray) -> Removal:
    """Noise has nothing to do with the result's detail. What was blurred has."""
    planes = np.moveaxis(result, -1, 0)
    planes = (planes - np.nan_to_num(np.fmin.reduce(planes, axis=None))).clip(0, 1e15)
    detail = np.nan_to_num(planes - gaussian(planes, DETAIL_WIDTH))
    taken, detail = (in_blocks(each, BLOCK) for each in (np.moveaxis(taken, -1, 0), detail))
    power, shared, own = (
        np.einsum("brck,brck->rc", *pair)
        for pair in ((taken, taken), (taken, detail), (detail, detail))
    )
    # Detail that is faint beside the residual is a rest of the noise, and no picture.
    explained = np.maximum(shared, 0) ** 2 / (own + power / 4 + 1e-30)
    return Removal(searched=float(power.sum()), explained=float(explained.sum()))
