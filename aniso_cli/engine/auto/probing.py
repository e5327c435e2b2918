"""Where and with what the risk is measured."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.noise import Noise, noise_like
from aniso_cli.engine.noise.clipping import remaining_deviation

PIECE, MOSAIC_PIXELS = 104, 80_000
# Many bands get fewer pixels, so that the memory of the trials is bounded.
MOSAIC_SAMPLES = 5 * MOSAIC_PIXELS


def probe(values: np.ndarray, noise: Noise, basis: Basis) -> np.ndarray:
    """A seeded stand-in for the noise of `values`, in the engine's units."""
    pattern = noise_like(values.shape, noise, seed=1) * np.array(noise.bands)[:, None, None]
    if noise.is_clipped:
        cut = (values <= noise.clipped[0]) | (values >= noise.clipped[1])
        pattern *= remaining_deviation(gaussian(cut, 3.0))
    return basis.encode(pattern + basis.offset[:, None, None]).planes


def mosaic(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Pieces of the crops side by side, evenly drawn from the flattest to the busiest."""
    bands, rows, columns = crops[0].shape
    pixels = min(MOSAIC_PIXELS, MOSAIC_SAMPLES // bands)
    if len(crops) == 1 and rows * columns <= pixels:
        return crops[0]
    height, width = min(rows, PIECE), min(columns, PIECE)
    pieces = [
        crop[:, top : top + height, left : left + width]
        for crop in crops
        for top in np.linspace(0, rows - height, round(rows / height), dtype=int)
        for left in np.linspace(0, columns - width, round(columns / width), dtype=int)
    ]
    pieces.sort(key=_variance)
    usable = [piece for piece in pieces if _variance(piece) > 0] or pieces
    count = min(len(usable), max(pixels // (height * width), 1))
    return np.concatenate(
        [usable[(2 * k + 1) * len(usable) // (2 * count)] for k in range(count)], axis=1
    )


def _variance(piece: np.ndarray) -> float:
    known = piece[np.isfinite(piece)]
    return float(known.var(dtype=np.float64)) if known.size else 0.0
