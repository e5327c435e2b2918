"""The loops of `patches`, for one row of the grid. The sizes are constants so that loops unroll."""

import numpy as np

from aniso_cli.engine.runtime.compiler import kernel, lean_helper

# As in `patches`. They are repeated because Numba's cache would miss a change there.
SIDE, STRIDE, GROUP = 8, 4, 24
SHIFT_BITS, NO_MATCH = 0xFFF, 0x7F800000
AREA, LANES = SIDE * SIDE, 32
ZERO, ONE = np.float32(0), np.float32(1)


@kernel
def match_row(guide: np.ndarray, y: int, search: int, matches: np.ndarray) -> None:
    """`guide` is (rows, STRIDE, columns / STRIDE), so that loops run across the grid's patches."""
    columns, span = matches.shape[1], 2 * search + 1
    halves, distances = np.empty(columns + 1, np.float32), np.empty(columns, np.float32)
    keys = distances.view(np.int32)
    matches[:] = NO_MATCH
    for shift in range(span * span):
        down, right = shift // span, shift % span
        halves[:] = ZERO
        for phase in range(STRIDE):
            own, other = np.uint64(search // STRIDE), np.uint64((right + phase) // STRIDE)
            other_phase = (right + phase) % STRIDE
            for j in range(np.uint64(columns + 1)):
                total = halves[j]
                for i in range(SIDE):
                    step = (
                        guide[y + search + i, phase, own + j]
                        - guide[y + down + i, other_phase, other + j]
                    )
                    total += step * step
                halves[j] = total
        factor = ZERO if shift == span * span // 2 else ONE
        for j in range(columns):
            distances[j] = factor * (halves[j] + halves[j + 1] + np.float32(1e-3))
        for j in range(columns):
            keys[j] = keys[j] & (0x7FFFFFFF ^ SHIFT_BITS) | shift
        # Insertion into every sorted list at once, without a branch.
        for k in range(0, GROUP, 2):
            first, second = matches[k], matches[k + 1]
            for j in range(columns):
                key, a, b = keys[j], first[j], second[j]
                passed = max(key, a)
                first[j], second[j], keys[j] = min(key, a), min(passed, b), max(passed, b)


@lean_helper
def _gather(plane: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    pixels, width = plane.reshape(-1), np.uint64(plane.shape[1])
    for k in range(GROUP):
        corner = corners[k]
        for i in range(SIDE):
            start = corner + np.uint64(i) * width
            for j in range(SIDE):
                out[k * AREA + i * SIDE + j] = pixels[start + np.uint64(j)]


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
            out[a * LANES + b] = out[b * LANES + a] = first
            out[a * LANES + b + 1] = out[(b + 1) * LANES + a] = second
            out[a * LANES + b + 2] = out[(b + 2) * LANES + a] = third
            out[a * LANES + b + 3] = out[(b + 3) * LANES + a] = fourth


@lean_helper
def _invert(matrix: np.ndarray, line: np.ndarray) -> None:
    """Gauss-Jordan in place, for a positive definite matrix; the pivot's column is masked out."""
    for pivot in range(GROUP):
        own = matrix[pivot * LANES :]
        scale = ONE / own[pivot]
        for b in range(LANES):
            line[b] = scale * (ONE if b == pivot else own[b])
            line[LANES + b] = ZERO if b == pivot else ONE
        for a in range(0, GROUP, 4):
            rows = matrix[a * LANES :]
            factors = (
                rows[pivot],
                rows[LANES + pivot],
                rows[2 * LANES + pivot],
                rows[3 * LANES + pivot],
            )
            for b in range(LANES):
                step, kept = line[b], line[LANES + b]
                rows[b] = kept * rows[b] - factors[0] * step
                rows[LANES + b] = kept * rows[LANES + b] - factors[1] * step
                rows[2 * LANES + b] = kept * rows[2 * LANES + b] - factors[2] * step
                rows[3 * LANES + b] = kept * rows[3 * LANES + b] - factors[3] * step
        for b in range(LANES):
            own[b] = line[b]


@lean_helper
def _mixture(patches: np.ndarray, ridge: float, line: np.ndarray, theta: np.ndarray) -> None:
    """Θ = I + 11ᵀ/k − (XXᵀ/μ + I)⁻¹ for the centred patches X; rows are LANES apart."""
    for p in range(AREA):
        mean = ZERO
        for k in range(GROUP):
            mean += patches[k * AREA + p]
        line[p] = mean * np.float32(1 / GROUP)
    for k in range(GROUP):
        for p in range(AREA):
            patches[k * AREA + p] -= line[p]
    _gram(patches, theta)
    mu = ridge
    for a in range(GROUP):
        mu += np.float32(1e-5) * theta[a * LANES + a]  # keeps float32 able to invert
    for a in range(GROUP):
        theta[a * LANES + a] += mu
    _invert(theta, line)
    for a in range(GROUP):
        for b in range(GROUP):
            theta[a * LANES + b] = np.float32(1 / GROUP) - mu * theta[a * LANES + b]
        theta[a * LANES + a] += ONE


@lean_helper
def _scatter(
    patches: np.ndarray,
    theta: np.ndarray,
    corners: np.ndarray,
    taper: np.ndarray,
    line: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    width = np.uint64(sums.shape[1])
    flat_sums, flat_weights = sums.reshape(-1), weights.reshape(-1)
    for a in range(GROUP):
        variance = ZERO
        for b in range(GROUP):
            variance += theta[a * LANES + b] * theta[a * LANES + b]
        trust, corner = ONE / variance, corners[a]
        for p in range(AREA):
            value = ZERO
            for b in range(GROUP):
                value += theta[a * LANES + b] * patches[b * AREA + p]
            line[p] = value
        for i in range(SIDE):
            start = corner + np.uint64(i) * width
            for j in range(SIDE):
                share = trust * taper[i * SIDE + j]
                flat_sums[start + np.uint64(j)] += share * line[i * SIDE + j]
                flat_weights[start + np.uint64(j)] += share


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
    patches, theta = np.zeros(GROUP * AREA, np.float32), np.zeros(GROUP * LANES, np.float32)
    line, corners = np.zeros(AREA, np.float32), np.zeros(GROUP, np.uint64)
    span = 2 * search + 1
    for column in range(matches.shape[1]):
        if matches[GROUP - 1, column] >= NO_MATCH:
            continue
        for k in range(GROUP):
            shift = matches[k, column] & SHIFT_BITS
            x = left + STRIDE * column + shift % span - search
            corners[k] = (y + shift // span - search) * noisy.shape[2] + x
        for c in range(noisy.shape[0]):
            _gather(pilot[c], corners, patches)
            _mixture(patches, ridges[c], line, theta)
            _gather(noisy[c], corners, patches)
            _scatter(patches, theta, corners, taper, line, sums[c], weights[c])
