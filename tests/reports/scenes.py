"""Frames and decoding shared by the tests of figures and of the page."""

import io

import numpy as np
from PIL import Image


def decoded(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)


def speckle(shape, seed=0):
    """Black and white at random, so that any sensible display range shows it unchanged."""
    return 255.0 * np.random.default_rng(seed).integers(0, 2, shape)


def awkward_frames():
    holed = speckle((9, 12, 4))
    holed[2, 3], holed[4, 4, 0], holed[4, 4, 1] = np.nan, np.inf, -np.inf
    return [
        (np.zeros((1, 1, 1)), "grey"),
        (speckle((1, 1500, 3)), "lab"),
        (np.full((700, 1, 2), 3e38, np.float32), "bands"),
        (np.full((2, 2, 3), np.nan), "rgb"),
        (holed, "cmyk"),
    ]
