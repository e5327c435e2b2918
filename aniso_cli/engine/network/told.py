"""How the restoring network is told the noise, in training and in use."""

import numpy as np

from aniso_cli.engine.network.reader import OCTAVES

HINTS = 2 * OCTAVES + 3
#: The first features are in deviations of the noise, and level off at so many. So the network's
#: own error does not grow with the picture's contrast.
CONTRAST = 32.0
WHITE_ENOUGH = 0.9
WHITE_OCTAVES = -np.diff(0.25 ** np.arange(OCTAVES), append=0)


def white_shares(bands: int) -> np.ndarray:
    """Of the power of white noise, in the reader's octaves of brightness and of colour."""
    return np.concatenate([WHITE_OCTAVES, (bands - 1) * WHITE_OCTAVES]) / bands


def hints(shares: np.ndarray, white: float, lost: float) -> np.ndarray:
    return np.array([1, white, lost, *2 * np.sqrt(shares)], np.float32)


def restorer_for(told: np.ndarray) -> str:
    """The weights for these `hints`. White noise has its own, which know no other."""
    return "white" if told[1] > WHITE_ENOUGH else "restorer"
