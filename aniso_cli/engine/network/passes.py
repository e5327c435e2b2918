"""The network on grey or RGB planes of any size, with holes: blind, or told the noise's level."""

import numpy as np

from aniso_cli.engine.network import unet
from aniso_cli.engine.operators.gaussian import nearby_mean

#: Pixels of context beyond which a result changes by under a tenth of the noise.
REACH = 48
#: Peak working memory for each pixel.
PIXEL_BYTES = 115
# The network's own error grows with the picture's contrast, and in 16 bits may exceed faint noise.
# Noise is not this many deviations high, so no pixel may move further.
MOST_CHANGE = 6


def _as_input(planes: np.ndarray, valid: np.ndarray | None, padding: list) -> np.ndarray:
    if valid is not None:
        planes = np.stack([np.where(valid, plane, nearby_mean(plane, valid)) for plane in planes])
    return np.pad(planes, [(0, 0), *padding], "reflect") if np.any(padding) else planes


def _padding(shape: tuple[int, ...], origin: tuple[int, int]) -> list[tuple[int, int]]:
    """Out to the network's grid, which is that of the whole image so that tiles agree."""
    places = zip(origin, shape, strict=True)
    return [(start % unet.GRID, -(start + size) % unet.GRID) for start, size in places]


def measure(planes: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """The (low, middle, high) estimates of the noise's level in each whole `unet.CELL`."""
    image = _as_input(planes, valid, _padding(planes.shape[1:], (0, 0)))
    levels = unet.meter(image, unet.blind_level(image), unet.UNKNOWN)
    rows, columns = (size // unet.CELL for size in planes.shape[1:])
    return np.sort(np.moveaxis(levels[:rows, :columns], -1, 0), axis=0)


def correction(
    planes: np.ndarray,
    valid: np.ndarray | None,
    level: np.ndarray | float,
    white: bool,
    origin: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """What to add to float32 (1 or 3, rows, columns) that have noise of this deviation."""
    shape, padding = planes.shape[1:], _padding(planes.shape[1:], origin)
    image = _as_input(planes, valid, padding)
    told = np.pad(level, padding, "reflect")[::2, ::2] if np.ndim(level) else level
    told = np.broadcast_to(np.asarray(told, np.float32), image[0, ::2, ::2].shape)
    (top, _), (left, _) = padding
    change = unet.correction(image, told, unet.WHITE if white else unet.COLOURED)
    change = change[:, top : top + shape[0], left : left + shape[1]]
    return np.clip(change, -MOST_CHANGE * level, MOST_CHANGE * level, out=change)
