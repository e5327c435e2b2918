"""The noise of a triangulating depth sensor, read from the steps between its values.

Such a sensor reports depth in steps that widen with the distance. Its frames are terraces, flat
within most patches, so the patches show no noise; but the terraces flicker by about one step.
"""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.noise.model import Grain, Noise

MOST_SAMPLES = 50_000
LEAST_LEVELS = 30
# The steps have to widen at least this steeply with the value, and this regularly.
LEAST_POWER, LEAST_CORRELATION = 1.2, 0.7
STEP_DEVIATION, TERRACE_GRAIN = 0.6, Grain(width=1.0, weight=1.45)


def step_noise(crops: Sequence[np.ndarray]) -> Noise | None:
    """None unless the image has one band, whose values lie on widening steps."""
    if len(crops[0]) > 1:
        return None
    stride = 1 + sum(crop.size for crop in crops) // MOST_SAMPLES
    values = np.concatenate([crop.ravel()[::stride] for crop in crops])
    levels, counts = np.unique(values[np.isfinite(values) & (values > 0)], return_counts=True)
    # A rare level may have unseen neighbours.
    common = (counts[:-1] >= 10) & (counts[1:] >= 10)
    if np.count_nonzero(common) < LEAST_LEVELS:
        return None
    steps = np.diff(levels.astype(np.float64))[common]
    x, y = (v - v.mean() for v in (np.log(levels[1:][common], dtype=np.float64), np.log(steps)))
    if x @ y <= LEAST_POWER * (x @ x) or (x @ y) ** 2 < LEAST_CORRELATION**2 * (x @ x) * (y @ y):
        return None
    typical = float(np.exp(np.average(np.log(steps), weights=counts[1:][common])))
    return Noise((STEP_DEVIATION * typical,), grain=TERRACE_GRAIN)
