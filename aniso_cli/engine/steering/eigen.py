"""Eigenproblems of symmetric 3 × 3 matrices at every pixel, in closed form."""

import numpy as np

TINY = 1e-30


def largest_eigenpair(entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For entries (xx, yy, zz, xy, xz, yz): λ₁ − λ₂, and the unit eigenvector of λ₁.

    Where λ₁ is not simple, the difference is 0 and the vector finite, but arbitrary or zero.
    """
    centred = entries.copy()
    centred[:3] -= entries[:3].mean(axis=0)
    size = np.abs(centred).max(axis=0) + TINY  # squares of the entries themselves may overflow
    centred /= size
    radius = np.sqrt(
        (np.square(centred[:3]).sum(axis=0) + 2 * np.square(centred[3:]).sum(axis=0)) / 6 + 1e-12
    )
    a, b, c, d, e, f = centred / radius
    # The eigenvalues of this trace-free matrix are 2 cos(φ + 2πk/3), with 2 cos 3φ its determinant.
    determinant = a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e)
    phase = np.arccos(np.clip(determinant / 2, -1, 1)) / 3
    largest = 2 * np.cos(phase)
    gap = np.maximum(3 * np.cos(phase) - 3**0.5 * np.sin(phase), 0) * radius * size
    # Every column of the adjugate of A − λ₁I is a multiple of the vector; take the longest.
    a, b, c = a - largest, b - largest, c - largest
    xx, yy, zz = b * c - f * f, a * c - e * e, a * b - d * d
    xy, xz, yz = e * f - d * c, d * f - e * b, d * e - a * f
    vector = np.where(yy > zz, np.stack([xy, yy, yz]), np.stack([xz, yz, zz]))
    vector = np.where(xx > np.maximum(yy, zz), np.stack([xx, xy, xz]), vector)
    return gap, vector / np.sqrt(np.square(vector).sum(axis=0) + TINY)
