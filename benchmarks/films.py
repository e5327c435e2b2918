"""Clean films of known motion, as (frames, rows, columns) on 0..255."""

import numpy as np
from scipy import ndimage


def panned(picture: np.ndarray, pace: tuple[float, float], frames: int, side: int) -> np.ndarray:
    """`pace` is (down, right), in pixels a frame."""
    shifts = ((-k * pace[0], -k * pace[1], 0)[: picture.ndim] for k in range(frames))
    return np.array([ndimage.shift(picture, s, mode="reflect")[:side, :side] for s in shifts])


def turning(picture: np.ndarray, degrees: float, frames: int, side: int) -> np.ndarray:
    top, left = ((length - side) // 2 for length in picture.shape[:2])
    turned = (ndimage.rotate(picture, k * degrees, reshape=False) for k in range(frames))
    return np.array([each[top : top + side, left : left + side] for each in turned])


def crossed(ground: np.ndarray, thing: np.ndarray, frames: int, side: int) -> np.ndarray:
    """A square of `thing` moves by (2, 4) pixels a frame across a ground that drifts."""
    film, size = panned(ground, (0, 1), frames, side), side // 3
    for k, frame in enumerate(film):
        frame[20 + 2 * k :, 10 + 4 * k :][:size, :size] = thing[:size, :size]
    return film
