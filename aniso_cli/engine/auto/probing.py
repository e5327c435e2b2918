"""Where and with what the risk is measured."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.gaussian import gaussian
from aniso_cli.engine.noise import Noise, noise_like

PERIOD = 256
PIECE, MOSAIC_PIXELS = 128, 100_000


def probe(frame: Frame, noise: Noise, basis: Basis) -> np.ndarray:
    """A seeded stand-in for the noise, in the engine's units. It is tied to the image's grid."""
    pattern = noise_like((len(noise.bands), PERIOD, PERIOD), noise, seed=1)
    pattern = basis.encode(
        pattern * np.array(noise.bands)[:, None, None] + basis.offset[:, None, None]
    ).planes
    for axis, (start, size) in enumerate(zip(frame.origin, frame.planes.shape[1:], strict=True), 1):
        pattern = pattern.take(np.arange(start, start + size) % PERIOD, axis)
    return pattern * frame.guides["spread"] if "spread" in frame.guides else pattern


def clipped_spread(values: np.ndarray, noise: Noise) -> np.ndarray:
    """The share of the noise's deviation that clipping leaves, from how many pixels it cuts."""
    cut = ((values <= noise.clipped[0]) | (values >= noise.clipped[1])).mean(
        axis=0, dtype=np.float32
    )
    # Within 0.03 of the exact value for Gaussian noise that is cut at one end.
    return np.maximum(1 - gaussian(cut, 3.0), 0) ** 0.78


def mosaic(crops: Sequence[np.ndarray]) -> np.ndarray:
    """Pieces of the crops side by side, evenly drawn from the flattest to the busiest."""
    _, rows, columns = crops[0].shape
    if len(crops) == 1 and rows * columns <= MOSAIC_PIXELS:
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
    count = min(len(usable), max(MOSAIC_PIXELS // (height * width), 1))
    return np.concatenate(
        [usable[(2 * k + 1) * len(usable) // (2 * count)] for k in range(count)], axis=1
    )


def _variance(piece: np.ndarray) -> float:
    known = piece[np.isfinite(piece)]
    return float(known.var(dtype=np.float64)) if known.size else 0.0
