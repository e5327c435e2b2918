"""A restoring network on grey or RGB planes of any size, with holes."""

import numpy as np

from aniso_cli.engine.network import unet
from aniso_cli.engine.network.grid import Place, margins, on_grid
from aniso_cli.engine.network.told import restorer_for

#: Pixels of context beyond which a result changes by under a tenth of the noise.
REACH = 48
#: Peak working memory for each pixel.
PIXEL_BYTES = 115


def correction(
    planes: np.ndarray,
    valid: np.ndarray | None,
    level: np.ndarray | float,
    hints: np.ndarray,
    origin: Place = (0, 0),
    grid: Place = (0, 0),
) -> np.ndarray:
    """What to add to float32 (1 or 3, rows, columns) that have noise of this deviation."""
    shape, (image, _) = planes.shape[1:], on_grid(planes, valid, origin, grid)
    (top, _), (left, _) = padding = margins(shape, origin, grid)
    told = np.pad(level, padding, "reflect")[::2, ::2] if np.ndim(level) else level
    told = np.broadcast_to(np.asarray(told, np.float32), image[0, ::2, ::2].shape)
    change = unet.correction(restorer_for(hints), image, told, hints)
    return change[:, top : top + shape[0], left : left + shape[1]]
