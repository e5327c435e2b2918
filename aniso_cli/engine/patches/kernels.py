"""The loops of `patches`, for one row of the grid. The sizes are constants so that loops unroll."""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import inlined, kernel, lean_helper
from aniso_cli.engine.runtime.lanes import NARROW, by_bits, load_narrow, store_narrow

# As in `patches`. They are repeated because Numba's cache would miss a change there.
SIDE, STRIDE, GROUP = 8, 4, 24
SHIFT_BITS, NO_MATCH = 0xFFF, 0x7F800000
#: So many halves of patches are matched at once, at so many shifts down.
RUN, DOWNS = 32, 4
AREA = SIDE * SIDE
ZERO, ONE = np.float32(0), np.float32(1)


@inlined
def _with_square(total: Any, a: Any, b: Any) -> Any:
    return total + np.square(a - b)


@lean_helper
def _half_distances(guide: np.ndarray, own: int, other: int, right: int, out: np.ndarray) -> None:
    """Between RUN halves from the flat index `own` on, and those DOWNS rows from `other` on."""
    width = guide.shape[2]
    row = STRIDE * width
    for j in range(0, RUN, NARROW):
        store_narrow(out, j, ZERO)
        first = second = third = fourth = load_narrow(out, j)
        for phase in range(STRIDE):
            here = own + phase * width + j
            there = other + ((right + phase) & (STRIDE - 1)) * width + ((right + phase) >> 2) + j
            a = load_narrow(guide, there)
            b, c = load_narrow(guide, there + row), load_narrow(guide, there + 2 * row)
            for i in range(SIDE):
                x, d = load_narrow(guide, here + i * row), load_narrow(guide, there + (i + 3) * row)
                first, second = _with_square(first, x, a), _with_square(second, x, b)
                third, fourth = _with_square(third, x, c), _with_square(fourth, x, d)
                a, b, c = b, c, d
        for k, total in enumerate((first, second, third, fourth)):
            store_narrow(out, k * RUN + j, total)


@lean_helper
def _insert(lists: np.ndarray) -> None:
    """The DOWNS keys behind each sorted list into it, without a branch."""
    for j in range(GROUP * RUN, (GROUP + 1) * RUN, NARROW):
        a, b = load_narrow(lists, j), load_narrow(lists, j + RUN)
        c, d = load_narrow(lists, j + 2 * RUN), load_narrow(lists, j + 3 * RUN)
        for k in range(j - GROUP * RUN, j, RUN):
            kept, a = by_bits(load_narrow(lists, k), a)
            kept, b = by_bits(kept, b)
            kept, c = by_bits(kept, c)
            kept, d = by_bits(kept, d)
            store_narrow(lists, k, kept)


@kernel
def match_row(guide: np.ndarray, y: int, search: int, matches: np.ndarray) -> None:
    """`guide` is (rows, STRIDE, columns / STRIDE), so that lanes run across the grid's patches.

    It has DOWNS rows and RUN columns to spare.
    """
    columns, span, row = matches.shape[1], 2 * search + 1, STRIDE * guide.shape[2]
    halves = np.zeros(DOWNS * RUN + 1, np.float32)
    lists = np.empty((GROUP + DOWNS) * RUN, np.int32)
    for left in range(0, columns, RUN - 1):
        own = (y + search) * row + search // STRIDE + left
        lists[:] = NO_MATCH
        for top in range(0, span, DOWNS):
            for right in range(span):
                _half_distances(guide, own, (y + top) * row + left, right, halves)
                for k in range(DOWNS):
                    shift = (top + k) * span + right
                    factor = ZERO if shift == span * span // 2 else ONE
                    mark = shift if top + k < span else NO_MATCH
                    for j in range(RUN):
                        both = halves[k * RUN + j] + halves[k * RUN + j + 1] + np.float32(1e-3)
                        key = np.float32(factor * both).view(np.int32)
                        lists[(GROUP + k) * RUN + j] = key & (0x7FFFFFFF ^ SHIFT_BITS) | mark
                _insert(lists)
        for k in range(GROUP):
            for j in range(min(RUN - 1, columns - left)):
                matches[k, left + j] = lists[k * RUN + j]


@inlined
def _gather(planes: np.ndarray, c: int, corners: np.ndarray, out: np.ndarray) -> None:
    _, height, width = planes.shape
    for k in range(GROUP):
        corner = (c * height + corners[k, 0]) * width + corners[k, 1]
        for i in range(SIDE):
            store_narrow(out, k * AREA + i * SIDE, load_narrow(planes, corner + i * width))


@lean_helper
def _gram(patches: np.ndarray, out: np.ndarray) -> None:
    """X Xᵀ, four entries at a time, so that their sums do not wait for each other."""
    for a in range(GROUP):
        own = patches[a * AREA :]
        for b in range(0, a + 1, 4):
            others = patches[b * AREA :]
            first = second = third = fourth = ZERO
            for p in range(AREA):
                first += own[p] * others[p]
                second += own[p] * others[AREA + p]
                third += own[p] * others[2 * AREA + p]
                fourth += own[p] * others[3 * AREA + p]
            out[a * GROUP + b] = out[b * GROUP + a] = first
            out[a * GROUP + b + 1] = out[(b + 1) * GROUP + a] = second
            out[a * GROUP + b + 2] = out[(b + 2) * GROUP + a] = third
            out[a * GROUP + b + 3] = out[(b + 3) * GROUP + a] = fourth


@inlined
def _row(matrix: np.ndarray, at: int) -> Any:
    return load_narrow(matrix, at), load_narrow(matrix, at + 8), load_narrow(matrix, at + 16)


@lean_helper
def _invert(matrix: np.ndarray, identity: np.ndarray) -> None:
    """Gauss-Jordan in place, for a positive definite matrix; the pivot's column is masked out."""
    for pivot in range(GROUP):
        own = pivot * GROUP
        scale = ONE / matrix[own + pivot]
        units = _row(identity, own)
        kept, line = (1 - units[0], 1 - units[1], 1 - units[2]), _row(matrix, own)
        steps = (
            scale * (kept[0] * line[0] + units[0]),
            scale * (kept[1] * line[1] + units[1]),
            scale * (kept[2] * line[2] + units[2]),
        )
        for a in range(0, GROUP * GROUP, GROUP):
            factor, line = matrix[np.uint64(a + pivot)], _row(matrix, a)
            for k in range(GROUP // NARROW):
                store_narrow(matrix, a + k * NARROW, kept[k] * line[k] - factor * steps[k])
        for k in range(GROUP // NARROW):
            store_narrow(matrix, own + k * NARROW, steps[k])


@lean_helper
def _mixture(patches: np.ndarray, ridge: float, identity: np.ndarray, theta: np.ndarray) -> None:
    """Θ = I + 11ᵀ/k − (XXᵀ/μ + I)⁻¹ for the centred patches X."""
    for p in range(0, AREA, NARROW):
        total = load_narrow(patches, p)
        for k in range(AREA, GROUP * AREA, AREA):
            total = total + load_narrow(patches, k + p)
        for k in range(0, GROUP * AREA, AREA):
            store_narrow(patches, k + p, load_narrow(patches, k + p) - total * (1 / GROUP))
    _gram(patches, theta)
    mu = ridge
    for a in range(GROUP):
        mu += np.float32(1e-5) * theta[a * GROUP + a]  # keeps float32 able to invert
    for a in range(GROUP):
        theta[a * GROUP + a] += mu
    _invert(theta, identity)
    for a in range(GROUP):
        for b in range(GROUP):
            theta[a * GROUP + b] = np.float32(1 / GROUP) - mu * theta[a * GROUP + b]
        theta[a * GROUP + a] += ONE


@inlined
def _with_half(rows: Any, factor: float, patches: np.ndarray, at: int) -> Any:
    return (
        rows[0] + factor * load_narrow(patches, at),
        rows[1] + factor * load_narrow(patches, at + SIDE),
        rows[2] + factor * load_narrow(patches, at + 2 * SIDE),
        rows[3] + factor * load_narrow(patches, at + 3 * SIDE),
    )


@lean_helper
def _scatter(
    patches: np.ndarray,
    theta: np.ndarray,
    c: int,
    corners: np.ndarray,
    taper: np.ndarray,
    trust: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    _, height, width = sums.shape
    nothing = 0 * load_narrow(taper, 0)
    for a in range(0, GROUP, NARROW):
        variance = nothing
        for b in range(GROUP):  # down the columns, as Θ is symmetric
            variance = variance + np.square(load_narrow(theta, b * GROUP + a))
        store_narrow(trust, a, 1 / variance)
    for a in range(GROUP):
        upper = lower = nothing, nothing, nothing, nothing
        for b in range(GROUP):
            upper = _with_half(upper, theta[a * GROUP + b], patches, b * AREA)
            lower = _with_half(lower, theta[a * GROUP + b], patches, b * AREA + AREA // 2)
        rows, corner = upper + lower, (c * height + corners[a, 0]) * width + corners[a, 1]
        for i in range(SIDE):
            place, share = corner + i * width, load_narrow(taper, i * SIDE) * trust[a]
            store_narrow(sums, place, load_narrow(sums, place) + share * rows[i])
            store_narrow(weights, place, load_narrow(weights, place) + share)


@kernel
def mix_row(
    noisy: np.ndarray,
    pilot: np.ndarray,
    matches: np.ndarray,
    y: int,
    left: int,
    search: int,
    ridges: np.ndarray,
    taper: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The rows of `sums` and `weights` may be longer than those of the image."""
    patches, theta = np.zeros(GROUP * AREA, np.float32), np.zeros(GROUP * GROUP, np.float32)
    identity, corners = np.zeros(GROUP * GROUP, np.float32), np.zeros((GROUP, 2), np.int64)
    identity[:: GROUP + 1] = ONE
    trust, span = np.zeros(GROUP, np.float32), 2 * search + 1
    for column in range(matches.shape[1]):
        if matches[GROUP - 1, column] >= NO_MATCH:
            continue
        for k in range(GROUP):
            down, right = divmod(matches[k, column] & SHIFT_BITS, span)
            corners[k, 0], corners[k, 1] = (
                y + down - search,
                left + STRIDE * column + right - search,
            )
        for c in range(noisy.shape[0]):
            _gather(pilot, c, corners, patches)
            _mixture(patches, ridges[c], identity, theta)
            _gather(noisy, c, corners, patches)
            _scatter(patches, theta, c, corners, taper, trust, sums, weights)
