"""The network as a model of `denoise`: between the engine's components and its grey or RGB."""

import numpy as np

from aniso_cli.engine.basis import Basis, mixed_bands
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.noise.probe import relative_level


def restored(frame: Frame, basis: Basis, noise: Noise, strength: float) -> np.ndarray:
    """Three bands go as the colours that they are. Any others go as grey, a component each."""
    level = strength * noise.sigma / basis.unit * relative_level(frame, basis, noise)
    if not np.any(level):
        return frame.planes

    def correction(planes: np.ndarray, factor: float, white: bool) -> np.ndarray:
        return passes.correction(planes, frame.valid, factor * level, white, frame.origin)

    white = noise.grain is None
    if len(frame.planes) != 3:
        factors = np.sqrt(noise.component_variances(basis.rotation)).tolist()
        parts = zip(frame.planes[:, None], factors, strict=True)
        return frame.planes + np.concatenate([correction(p, f, white) for p, f in parts])
    assert basis.rotation is not None
    # A camera's bands keep their balance; white noise has to be level in all of them.
    to_bands = basis.rotation.T * (basis.levels[:, None] if noise.colour_grain else 1)
    # Three equal bands are a grey image, whose noise is white though they share it.
    white &= noise.band_correlation in (0, 1)
    change = correction(mixed_bands(to_bands, frame.planes), 1.0, white)
    return frame.planes + mixed_bands(np.linalg.inv(to_bands), change)
