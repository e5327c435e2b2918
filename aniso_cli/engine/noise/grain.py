"""Correlated noise, taken to be white noise under a Gaussian blur."""

import numpy as np

_WIDTHS = np.geomspace(0.2, 6, 40)


def gaussian_kernel(width: float) -> np.ndarray:
    """The blur that turns white noise into noise of this grain and the same variance."""
    radius = int(4 * width) + 1
    kernel = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return kernel / np.linalg.norm(kernel)


def white_survival(blur: float) -> float:
    """The share of white noise's variance that a Gaussian blur leaves."""
    return float(gaussian_kernel(blur).sum() ** -4)


def width_by_neighbours(correlation: float) -> float:
    """The grain in which neighbouring pixels have this correlation."""
    found = [kernel[1:] @ kernel[:-1] for kernel in map(gaussian_kernel, _WIDTHS)]
    return float(np.interp(correlation, found, _WIDTHS))
