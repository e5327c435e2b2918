"""A second look at repeating detail, guided by a first restoration (the pilot).

Each 8 × 8 patch on a grid is grouped with the patches nearby that are most like it in the pilot.
The noisy patches Y of a group become ΘY, where Θ = argmin ‖ΘX − X‖² + μ‖Θ‖² with rows that sum
to 1 is the mixture that would best restore the pilot's patches X from noise.

This is the second step of NL-Ridge (Herbreteau and Kervrann, ICIP 2022), with a pilot of ours.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import cell_mean
from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import (
    LEAST_BAND_WORK,
    checkpoint,
    compiled,
    in_parts,
    over_bands,
    pointwise,
)
from aniso_cli.frozen import frozen

SIDE, STRIDE, GROUP = 8, 4, 24
# A match is one integer: the distance's float bits, with the number of the shift in the lowest.
SHIFT_BITS, NO_MATCH = 0xFFF, 0x7F800000
# The kernel matches so many patches, at so many shifts down, at once.
RUN, DOWNS = 32, 4
TAPER = np.outer(*[np.kaiser(SIDE, 2)] * 2).astype(np.float32).ravel()
_MATCH, _MIX = Kernel("patches/match.c", "match_row"), Kernel("patches/mix.c", "mix_row")


@frozen
class Search:
    #: How far to look for like patches; STRIDE divides it, and it is under 32.
    radius: int = 12
    #: The rows of the grid that are visited: those with this remainder by `every`.
    every: int = 1
    remainder: int = 0

    @property
    def reach(self) -> int:
        return 2 * self.radius + SIDE


def refine(frame: Frame, pilot: np.ndarray, noise: np.ndarray, how: Search) -> np.ndarray:
    """`noise` is each component's; a higher one smooths more. Patches with a hole take no part.

    The frame's level scales the noise of a group, by its RMS over the patch that leads it.
    """
    # The grid is that of the whole image, so that tiles agree.
    top, left = (-start % STRIDE for start in frame.origin)
    rows, columns = (
        (size - start - SIDE) // STRIDE + 1
        for size, start in zip(pilot.shape[1:], (top, left), strict=True)
    )
    search, first_row = how.radius, (frame.origin[0] + top) // STRIDE
    # Strips this many grid rows apart write to different pixels, so alternate ones run at once.
    strip = how.reach // STRIDE
    if min(rows, columns) < 1:
        return pilot
    guide = pilot[0] if frame.valid is None else np.where(frame.valid, pilot[0], np.float32(np.nan))
    padding = [(search, search + DOWNS), (search, search + (RUN + 3) * STRIDE)]
    guide = np.pad(guide, padding, constant_values=np.nan)[top:, left:]
    ridges = (SIDE * SIDE * noise**2).astype(np.float32)[:, None]
    if frame.level is None:
        variances = np.broadcast_to(np.float32(1), (rows, columns))
    else:
        variances = _patch_means(np.square(frame.level[top:, left:]), rows, columns)
    # Rows that are an odd number of cache lines long do not push each other out of the cache.
    sums, weights = np.empty((2, *pilot.shape[:2], 16 * (-(-pilot.shape[2] // 16) | 1)), np.float32)
    inside = np.s_[..., : pilot.shape[2]]
    # Where no group reaches, the pilot stays.
    in_parts(lambda part: part.fill(1e-3), weights)
    in_parts(lambda own, out: np.multiply(own, 1e-3, out=out), pilot, sums[inside])
    noisy, pilot = np.ascontiguousarray(frame.planes), np.ascontiguousarray(pilot)
    match: Callable[..., None]
    mix: Callable[..., None]
    if compiled():
        width = guide.shape[1] // STRIDE
        guide = np.ascontiguousarray(
            guide[:, : width * STRIDE].reshape(-1, width, STRIDE).swapaxes(1, 2)
        )
        match, mix = _MATCH, _MIX
    else:
        match, mix = _match_row, _mix_row

    def run_strips(strips: range, first: int, last: int) -> None:
        matches = np.empty((GROUP, columns), np.int32)
        for start in strips[first:last]:
            for row in range(start, min(start + strip, rows)):
                if (first_row + row) % how.every == how.remainder:
                    match(guide, row * STRIDE, search, matches)
                    place = top + row * STRIDE, left, search
                    mix(
                        noisy, pilot, matches, *place, ridges * variances[row], TAPER, sums, weights
                    )
            checkpoint()

    for parity in (0, 1):
        strips = range(parity * strip, rows, 2 * strip)
        over_bands(run_strips, len(strips), LEAST_BAND_WORK, strips)
    return pointwise(np.divide, sums[inside], weights[inside])


def _patch_means(plane: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """Over the patches of the grid, each of which is 2 × 2 blocks of the stride."""
    lines = plane[: (rows + 1) * STRIDE, : (columns + 1) * STRIDE].reshape(rows + 1, STRIDE, -1)
    return cell_mean(lines.mean(axis=1).reshape(rows + 1, -1, STRIDE).mean(axis=2))


def _match_row(guide: np.ndarray, y: int, search: int, matches: np.ndarray) -> None:
    span, columns = 2 * search + 1, matches.shape[1]
    patches = sliding_window_view(guide[y : y + span + SIDE - 1], (SIDE, SIDE))
    starts = STRIDE * np.arange(columns)
    own, places = patches[search, starts + search], starts + np.arange(span)[:, None]
    rows = [np.square(row[places] - own).sum(axis=(-2, -1)) for row in patches]
    distances = np.concatenate(rows) + np.float32(1e-3)
    distances[span * span // 2] *= 0  # a patch leads its own group
    keys = (
        distances.view(np.int32) & (0x7FFFFFFF ^ SHIFT_BITS)
        | np.arange(span * span, dtype=np.int32)[:, None]
    )
    matches[:] = np.sort(keys, axis=0)[:GROUP]


def _mix_row(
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
    [complete] = np.nonzero(matches[-1] < NO_MATCH)
    down, right = np.divmod(matches[:, complete].T[..., None] & SHIFT_BITS, 2 * search + 1)
    rows, columns = np.divmod(np.arange(SIDE * SIDE), SIDE)
    where = (
        y + down - search + rows,
        left + STRIDE * complete[:, None, None] + right - search + columns,
    )
    for c, ridge in enumerate(ridges[:, complete]):
        centred = pilot[c][where] - pilot[c][where].mean(axis=1, keepdims=True)
        gram = np.einsum("gap,gbp->gab", centred, centred)
        mu = (ridge + 1e-5 * np.einsum("gaa->g", gram))[:, None, None]
        mixture = np.eye(GROUP) + 1 / GROUP - np.linalg.inv(gram / mu + np.eye(GROUP))
        trust = taper / np.square(mixture).sum(axis=2, keepdims=True)
        np.add.at(sums[c], where, trust * (mixture @ noisy[c][where]))
        np.add.at(weights[c], where, trust)
