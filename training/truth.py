"""The true description of a shot's noise, which the reader is taught and the restorer is told."""

from dataclasses import dataclass

import numpy as np

from aniso_cli.engine.network.cells import CELL, OPPONENT, halved
from aniso_cli.engine.network.reader import OCTAVES
from aniso_cli.engine.operators.gaussian import nearby_mean
from training.sensors import Shot


@dataclass(frozen=True)
class Truth:
    #: The deviation in each cell.
    level: np.ndarray
    shares: np.ndarray
    #: From 0 to 1, by the names in `reader.TRAITS`.
    traits: dict[str, float]


def _by_cell(plane: np.ndarray) -> np.ndarray:
    return plane.reshape(len(plane) // CELL, CELL, -1, CELL).mean(axis=(1, 3))


def _shares(noise: np.ndarray) -> np.ndarray:
    """Of Haar's octaves."""
    planes = np.moveaxis(noise @ OPPONENT.T if noise.shape[2] == 3 else noise, 2, 0)
    powers = []
    for _ in range(OCTAVES):
        power, planes = np.square(planes).mean(axis=(1, 2)), halved(planes)
        powers.append([power[0], power[1:].sum()])
    octaves = np.maximum(-np.diff(powers, axis=0, append=0), 0).T.ravel() + 1e-20
    return octaves / octaves.sum()


def truth(shot: Shot, known: np.ndarray | None) -> Truth:
    noise = shot.noisy - shot.wanted
    weights = np.ones(noise.shape[:2]) if known is None else known + 1e-6
    exact = noise if shot.level is None else np.broadcast_to(shot.level, noise.shape)
    level = np.sqrt(_by_cell(np.square(exact).mean(axis=2) * weights) / _by_cell(weights))
    typical = np.sqrt(np.mean(level**2)) + 1e-12
    traits = {"noisy": typical > 1e-9, "white": shot.white, "toned": shot.toned, "lost": shot.lost}
    evened = noise / np.kron(level + 0.3 * typical, np.ones((CELL, CELL)))[..., None]
    return Truth(level, _shares(evened), {name: float(value) for name, value in traits.items()})


def as_seen(noisy: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    """Bands first, and holes filled as the program fills them."""
    planes = np.ascontiguousarray(np.moveaxis(noisy, 2, 0), np.float32)
    if known is None:
        return planes
    return np.stack([np.where(known, plane, nearby_mean(plane, known)) for plane in planes])
