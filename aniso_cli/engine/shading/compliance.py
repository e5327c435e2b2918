"""Where a surface may jump or bend, down the columns of an estimate in units of the contrast.

This stands in for the paper's g. It sees the gradient less the slope of the surface around it,
so that a steep surface is no edge, and it pools that along the row, so that a weak one is.
"""

import numpy as np

from aniso_cli.engine.runtime.dispatch import Kernel
from aniso_cli.engine.runtime.execution import compiled, over_bands
from aniso_cli.engine.shading.lines import UNKNOWN_LEVEL, UNKNOWN_SLOPE
from aniso_cli.fitted import constants

# (1, 2, 1)/4 at these spacings makes a triangle that reaches 15 pixels along the edge.
SPACINGS = (1, 2, 4, 8)
_FILL = Kernel("shading/compliance.c", "compliances")


def compliances(u: np.ndarray, valid: np.ndarray, stiffness: float) -> np.ndarray:
    """`jump` on the link below each pixel and `bend` at it, for `lines.smooth_columns`."""
    # `alone` is what a step counts for without the support of its neighbours.
    fitted = constants("gwl gwl", "alone jump bend crease breaking")
    rules = np.array([*fitted, 1 / stiffness], np.float32)
    if not compiled():
        return _compliances(u, valid, rules)
    out = np.empty((2, *valid.shape), np.float32)
    over_bands(_FILL, len(valid), 4 * u[:, 0].size, u, valid, *rules, out)
    return out


def _compliances(u: np.ndarray, valid: np.ndarray, rules: np.ndarray) -> np.ndarray:
    alone, jump_scale, least_bend, crease, breaking, softness = rules
    known = np.pad(valid, [(3, 3), (0, 0)])
    links = known[:-1] & known[1:]
    steps = np.diff(np.pad(u, [(0, 0), (3, 3), (0, 0)]), axis=1) * links
    # The median of three links, two apart since a smooth edge spreads over two.
    before = np.where(links[:-4], steps[:, :-4], steps[:, 4:])
    after = np.where(links[4:], steps[:, 4:], before)
    links, steps = links[2:-2], steps[:, 2:-2]
    slope = np.clip(steps, np.minimum(before, after), np.maximum(before, after))
    excess = (steps - slope) * links
    reach = sum(SPACINGS)
    pooled = np.pad(excess, [(0, 0), (0, 0), (reach, reach)])
    for gap in SPACINGS:
        pooled = (pooled[..., : -2 * gap] + pooled[..., 2 * gap :]) / 4 + pooled[..., gap:-gap] / 2
    evidence = np.abs((excess * pooled).sum(axis=0)) + alone * np.square(excess).sum(axis=0)
    jump = jump_scale * np.square(np.minimum(evidence, np.float32(UNKNOWN_LEVEL)))
    bend = least_bend + crease * np.square(np.diff(slope, axis=1)).sum(axis=0)
    bend += breaking * (jump[:-1] + jump[1:])
    jump = np.where(links[1:], np.minimum(softness * jump[1:], UNKNOWN_LEVEL), UNKNOWN_LEVEL)
    bend = np.where(
        links[:-1] & links[1:], np.minimum(softness * bend, UNKNOWN_SLOPE), UNKNOWN_SLOPE
    )
    return np.stack([jump, bend])
