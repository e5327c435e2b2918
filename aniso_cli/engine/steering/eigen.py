"""Eigenproblems of symmetric 3 × 3 matrices at every pixel, in closed form."""

import numpy as np

from aniso_cli.engine.runtime.formulas import Plane, Planes

TINY = 1e-30


def largest_eigenpair(xx: Plane, yy: Plane, zz: Plane, xy: Plane, xz: Plane, yz: Plane) -> Planes:
    """λ₁ − λ₂, then the three entries of the unit eigenvector of λ₁.

    Where λ₁ is not simple, the difference is 0 and the vector finite, but arbitrary or zero.
    """
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    # Squares of the entries themselves may overflow.
    size = np.abs(a) + np.abs(b) + np.abs(c) + np.abs(xy) + np.abs(xz) + np.abs(yz) + TINY
    a, b, c, d, e, f = _times(1 / size, a, b, c, xy, xz, yz)
    radius = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6 + 1e-12)
    a, b, c, d, e, f = _times(1 / radius, a, b, c, d, e, f)
    largest = _largest_root(a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e))
    gap = 1.5 * largest - np.sqrt(np.maximum(3 - 0.75 * largest * largest, 0))
    x, y, z = _null_vector(a - largest, b - largest, c - largest, d, e, f)
    return np.maximum(gap, 0) * radius * size, x, y, z


def sharp_eigenvector(xx: Plane, yy: Plane, zz: Plane, xy: Plane, xz: Plane, yz: Plane) -> Planes:
    """That of λ₁, for entries of about 1, after a step of Rayleigh's iteration.

    Rounding turns the plain one by 10⁻⁷ / (λ₁ − λ₂)², and this one by 10⁻⁷ / (λ₁ − λ₂).
    """
    _, x, y, z = largest_eigenpair(xx, yy, zz, xy, xz, yz)
    value = x * (xx * x + 2 * (xy * y + xz * z)) + y * (yy * y + 2 * yz * z) + zz * z * z
    return _null_vector(xx - value, yy - value, zz - value, xy, xz, yz)


def _times(factor: Plane, a: Plane, b: Plane, c: Plane, d: Plane, e: Plane, f: Plane) -> Planes:
    return factor * a, factor * b, factor * c, factor * d, factor * e, factor * f


def _largest_root(determinant: Plane) -> Plane:
    """Of t³ − 3t = determinant: with t = 1 + v, a fit to v²(3 + v) = w and one Newton step."""
    w = np.minimum(np.maximum(determinant + 2, 0), 4)
    root = np.sqrt(w)
    v = root * (0.5774 + root * (0.0066 * root - 0.0519))
    return 1 + v - (v * v * (3 + v) - w) / (3 * v * (2 + v) + TINY)


def _null_vector(a: Plane, b: Plane, c: Plane, d: Plane, e: Plane, f: Plane) -> Planes:
    """Every column of the adjugate is a multiple of it; take the longest."""
    xx, yy, zz = b * c - f * f, a * c - e * e, a * b - d * d
    xy, xz, yz = e * f - d * c, d * f - e * b, d * e - a * f
    first, second = xx > np.maximum(yy, zz), yy > zz
    x = np.where(first, xx, np.where(second, xy, xz))
    y = np.where(first, xy, np.where(second, yy, yz))
    z = np.where(first, xz, np.where(second, yz, zz))
    scale = 1 / np.sqrt(x * x + y * y + z * z + TINY)
    return x * scale, y * scale, z * scale
