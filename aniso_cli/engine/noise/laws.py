"""Whether the levels that were read follow the brightness, as those of photons or of speckle do."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.network.reader import FLOOR
from aniso_cli.engine.noise.model import Noise
from aniso_cli.engine.noise.reading import Reading

# A law holds if it leaves less than this share of the levels' spread.
UNEXPLAINED = 0.5
QUIET = 0.5
# Unless the other law fits clearly worse, neither holds for values that lie so many times as far
# from the darkest cell as the brightest cell does. From benchmarks.fitting.
FURTHEST, CLEARLY = 10, 0.75


def law_of(noise: Noise, crops: Sequence[np.ndarray] = ()) -> str | None:
    """The law that the levels follow: "photon", "multiplicative", or None.

    Neither holds after a tone curve or compression. Carried on to the stars in the `crops`, a law
    that the sky hardly shows would take their peaks for noise.
    """
    if not (noise.reading and noise.unevenness) or noise.trait("toned") + noise.trait("lost") > 0.5:
        return None
    even = _best(noise.reading, np.ones((1, len(noise.reading.means))))[1]
    misfits = {
        "photon": photon_zero(noise.reading)[1],
        "multiplicative": speckle_floor(noise.reading)[1],
    }
    law = min(misfits, key=lambda name: misfits[name].mean())
    better, worse = sorted(each.mean() for each in misfits.values())
    if crops and better > CLEARLY * worse:
        means = noise.reading.means
        highest = np.nanquantile(np.hstack([crop.mean(axis=0).ravel() for crop in crops]), 0.999)
        if highest - means.min() > FURTHEST * np.ptp(means):
            return None
    # Dark and quiet bars would make a law of even noise, so it has to hold without them too.
    levels = noise.reading.levels
    loss = (misfits[law] - even)[levels > QUIET * np.median(levels)].mean()
    return law if misfits[law].mean() < UNEXPLAINED * even.mean() and loss < 0 else None


def photon_zero(reading: Reading) -> tuple[float, np.ndarray]:
    """The value at which a variance in proportion to the signal would vanish, and the misfits."""
    darkest = np.quantile(reading.means, 0.02)
    zeros = darkest - (np.ptp(reading.means) or 1) * np.geomspace(1e-6, 10, 80)
    index, misfit = _best(reading, np.sqrt(reading.means.clip(darkest) - zeros[:, None]))
    return float(zeros[index]), misfit


def speckle_floor(reading: Reading) -> tuple[float, np.ndarray]:
    """The floor that best fits a deviation ∝ √(value² + floor²), and each cell's misfit."""
    sizes = np.abs(reading.means)
    highest = sizes.max() or 1
    floors = np.geomspace(max(np.quantile(sizes, 0.02) / 16, 1e-8 * highest), highest, 40)
    index, misfit = _best(reading, np.hypot(sizes, floors[:, None]))
    return float(floors[index]), misfit


def _best(reading: Reading, laws: np.ndarray) -> tuple[int, np.ndarray]:
    """The row of levels that is near those read but for a factor, and each cell's misfit."""
    levels, floor = reading.levels, FLOOR / reading.typical
    resolved = levels >= min(floor, levels.max())
    fitted = laws * np.median(levels[resolved] / laws[:, resolved], axis=1)[:, None]
    misfits = np.abs(np.log((levels + floor) / (fitted + floor)))
    means = misfits.mean(axis=1)
    # The reader does not resolve the darkest places, so take the steepest law that fits.
    return int(np.argmax(means <= 1.15 * means.min())), misfits[means.argmin()]
