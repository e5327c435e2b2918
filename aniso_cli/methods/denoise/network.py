"""The network as a model of `denoise`: between the engine's components and its grey or RGB."""

import numpy as np

from aniso_cli.engine.basis import Basis, mixed_bands
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise import Noise


def restored(frame: Frame, basis: Basis, noise: Noise, strength: float) -> np.ndarray:
    """Three bands go as the colours that they are. Any others go as grey, a component each."""
    level = strength * noise.sigma / basis.unit * (1 if frame.level is None else frame.level)
    if not np.any(level):
        return frame.planes

    def correction(planes: np.ndarray, factor: float) -> np.ndarray:
        hints = noise.hints(in_colour=len(planes) == 3)
        return passes.correction(
            planes, frame.valid, factor * level, hints, frame.origin, noise.grid
        )

    if len(frame.planes) != 3:
        factors = np.sqrt(noise.component_variances(basis.rotation)).tolist()
        return frame.planes + np.concatenate(list(map(correction, frame.planes[:, None], factors)))
    assert basis.rotation is not None
    change = correction(mixed_bands(basis.rotation.T, frame.planes), 1.0)
    return frame.planes + mixed_bands(basis.rotation, change)
