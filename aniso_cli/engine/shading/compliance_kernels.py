"""`compliance._compliances`, row by row. Link i joins the rows i and i + 1."""

from typing import Any

import numpy as np

from aniso_cli.engine.runtime.compiler import helper, kernel

UNKNOWN_LEVEL, UNKNOWN_SLOPE = np.float32(1e12), np.float32(1e6)
ZERO, QUARTER, HALF, ONE = np.float32(0), np.float32(0.25), np.float32(0.5), np.float32(1)
REACH = 15


@helper
def _link(u: np.ndarray, valid: np.ndarray, i: int, link: np.ndarray, steps: np.ndarray) -> None:
    """1 where link i exists, and the differences along it."""
    if i < 0 or i >= len(valid) - 1:
        link[:] = ZERO
        steps[:] = ZERO
        return
    for j in range(link.size):
        link[j] = np.float32(valid[i, j] & valid[i + 1, j])
    for c in range(len(u)):
        for j in range(link.size):
            steps[c, j] = (u[c, i + 1, j] - u[c, i, j]) * link[j]


@helper
def _pool(excess: np.ndarray, line: np.ndarray, spare: np.ndarray) -> np.ndarray:
    line[:REACH] = ZERO
    line[REACH + excess.size :] = ZERO
    for j in range(excess.size):
        line[REACH + j] = excess[j]
    gap, count = 1, line.size
    while count > excess.size:
        count -= 2 * gap
        middle, right = line[gap:], line[2 * gap :]
        for j in range(count):
            spare[j] = QUARTER * (line[j] + right[j]) + HALF * middle[j]
        line, spare, gap = spare, line, 2 * gap
    return line


@helper
def _jumps(
    links: np.ndarray, steps: np.ndarray, i: int, rules: Any, slopes: np.ndarray, work: np.ndarray
) -> np.ndarray:
    """Set the slopes on link i, and return its jumps."""
    columns, alone, scale = links.shape[1], rules[0], rules[1]
    excess, support, own = work[0, :columns], work[1], work[2]
    has_before, link, has_after = links[(i - 2) % 5], links[i % 5], links[(i + 2) % 5]
    support[:] = ZERO
    own[:] = ZERO
    for c in range(len(slopes)):
        above, step, below = steps[(i - 2) % 5, c], steps[i % 5, c], steps[(i + 2) % 5, c]
        for j in range(columns):
            before = above[j] + (ONE - has_before[j]) * below[j]
            after = below[j] + (ONE - has_after[j]) * before
            slopes[c, j] = min(max(step[j], min(before, after)), max(before, after))
        for j in range(columns):
            excess[j] = (step[j] - slopes[c, j]) * link[j]
        pooled = _pool(excess, work[3], work[4])
        for j in range(columns):
            support[j] += excess[j] * pooled[j]
            own[j] += excess[j] * excess[j]
    for j in range(columns):
        evidence = min(abs(support[j]) + alone * own[j], UNKNOWN_LEVEL)
        own[j] = scale * evidence * evidence
    return own


@kernel
def fill(
    u: np.ndarray, valid: np.ndarray, rules: np.ndarray, out: np.ndarray, first: int, last: int
) -> None:
    components, _, columns = u.shape
    _, _, least_bend, crease, breaking, softness = rules
    links = np.zeros((5, columns), np.float32)
    steps = np.zeros((5, components, columns), np.float32)
    slopes = np.zeros((2, components, columns), np.float32)
    work = np.zeros((2, 5, columns + 2 * REACH), np.float32)
    previous = work[0, 0]
    for i in range(first - 5, last):
        _link(u, valid, i + 2, links[(i + 2) % 5], steps[(i + 2) % 5])
        if i < first - 1:
            continue
        jumps = _jumps(links, steps, i, rules, slopes[i % 2], work[i % 2])
        if i >= first:
            above, below, jump, bend = links[(i - 1) % 5], links[i % 5], out[0, i], out[1, i]
            for j in range(columns):
                bend[j] = least_bend + breaking * (previous[j] + jumps[j])
            for c in range(components):
                for j in range(columns):
                    bend[j] += crease * (slopes[0, c, j] - slopes[1, c, j]) ** 2
            for j in range(columns):
                scaled = min(softness * bend[j], UNKNOWN_SLOPE)
                bend[j] = scaled if above[j] * below[j] else UNKNOWN_SLOPE
            for j in range(columns):
                scaled = min(softness * jumps[j], UNKNOWN_LEVEL)
                jump[j] = scaled if below[j] else UNKNOWN_LEVEL
        previous = jumps
