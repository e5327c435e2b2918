"""Every kind of noise that `add-noise` makes, in the order in which a sensor does."""

import numpy as np

from aniso_cli.errors import OptionError
from aniso_cli.options import Settings

MOST_PHOTONS = 1e12


def with_added_noise(
    values: np.ndarray, kinds: Settings, limits: tuple[float, float] | None
) -> np.ndarray:
    """(frames, rows, columns, bands), NaN where missing. `limits` are black and white."""
    rng, (frames, rows, columns, bands) = np.random.default_rng(kinds.seed), values.shape
    noisy = values
    if kinds.photons is not None:
        brightest = np.nanmax(values, axis=(0, 1, 2), initial=0)
        steps = np.where(brightest > 0, brightest, 1) / _peaks(kinds.photons, bands)
        noisy = steps * rng.poisson(np.fmax(values / steps, 0))
    if kinds.looks:
        noisy = noisy * rng.gamma(kinds.looks, 1 / kinds.looks, values.shape)
    if kinds.noise or kinds.noise_right:
        level: float | np.ndarray = kinds.noise or 0
        if kinds.noise_right is not None:
            level = np.linspace(level, kinds.noise_right, columns)[:, None]
        noisy = noisy + level * rng.standard_normal(values.shape, np.float32)
    if kinds.row_stripes:
        noisy = noisy + rng.normal(0, kinds.row_stripes, (frames, rows, 1, bands))
    if kinds.column_stripes:
        noisy = noisy + rng.normal(0, kinds.column_stripes, (frames, 1, columns, bands))
    if kinds.hot_pixels or kinds.dead_pixels or kinds.salt_pepper:
        lowest, highest = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
        black, white = limits or (lowest, highest)
        # A sensor's faults lie in the same places in every frame.
        faults = rng.random(values.shape[1:])
        height = highest - lowest if kinds.hot_height is None else kinds.hot_height
        noisy = np.where(faults < (kinds.hot_pixels or 0), noisy + height, noisy)
        noisy = np.where(1 - faults <= (kinds.dead_pixels or 0), black, noisy)
        chance, share = rng.random((frames, rows, columns, 1)), kinds.salt_pepper or 0
        noisy = np.where(chance < share, np.where(chance < share / 2, black, white), noisy)
    return np.where(np.isnan(values), np.nan, noisy).astype(values.dtype)


def _peaks(text: str, bands: int) -> np.ndarray:
    try:
        peaks = np.array(str(text).split(","), float)
    except ValueError:
        peaks = np.zeros(1)
    if len(peaks) not in (1, bands) or not ((peaks > 0) & (peaks <= MOST_PHOTONS)).all():
        raise OptionError(
            f"--photons must be a number above 0 and at most {MOST_PHOTONS:g}, "
            f"or one for each of the image's bands ({bands}), not {text!r}"
        )
    return peaks
