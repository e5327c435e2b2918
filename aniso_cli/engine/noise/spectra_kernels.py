"""The loop behind `spectra._describe`."""

import numpy as np

from aniso_cli.engine.runtime.compiler import kernel

SIZE, AREA, CELLS = 8, 64, 49


@kernel
def describe(
    pixels: np.ndarray,
    cosines: np.ndarray,
    coefficients: np.ndarray,
    energies: np.ndarray,
    means: np.ndarray,
    blank: np.ndarray,
    first: int,
    last: int,
) -> None:
    relative, halfway, spectrum = np.zeros(AREA + SIZE + 1), np.empty(AREA), np.empty(AREA)
    across = cosines.T.copy()
    for n in range(first, last):
        patch, total = pixels[n], 0.0
        for p in range(AREA):
            relative[p] = patch[p] - patch[0]
            total += patch[p]
        means[n] = total / AREA
        for k in range(SIZE):
            for j in range(SIZE):
                value = 0.0
                for i in range(SIZE):
                    value += cosines[k, i] * relative[i * SIZE + j]
                halfway[k * SIZE + j] = value
        for k in range(SIZE):
            for j in range(SIZE):
                value = 0.0
                for i in range(SIZE):
                    value += halfway[k * SIZE + i] * across[i, j]
                spectrum[k * SIZE + j] = value
        total = 0.0
        for p in range(AREA - 1):
            coefficients[n, p], energies[n, p] = spectrum[p + 1], spectrum[p + 1] ** 2
            total += spectrum[p + 1] ** 2
        rounding, flat = 1e-3 * np.sqrt(total / (AREA - 1)), 0
        for p in range(AREA - SIZE):
            mixed = (relative[p] - relative[p + 1]) - (relative[p + SIZE] - relative[p + SIZE + 1])
            flat += (abs(mixed) <= rounding) & (p % SIZE < SIZE - 1)
        blank[n] = flat > CELLS // 2
