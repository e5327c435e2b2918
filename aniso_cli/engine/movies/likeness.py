"""Whether the frames of a stack show the same things, and how their noise differs."""

from collections.abc import Sequence

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.movies.merging import (
    Likeness,
    Match,
    Shot,
    finest,
    lies_still,
    matches,
    spread,
)
from aniso_cli.engine.operators.gaussian import gaussian

# How far the frames' own differences may lie from those of the noise's model: white, and grainy.
LEAST_FLOOR, MOST_FLOOR, MOST_GRAINY_FLOOR = 0.5, 1.25, 2.5
LEAST_FIXED = 0.15


def likeness_of(
    pairs: Sequence[tuple[Frame, Frame]], drawn: np.ndarray, grainy: bool
) -> Likeness | None:
    """`drawn` is a field of noise like the frames'. None if no pair agrees."""
    everywhere = np.ones(drawn.shape[1:], bool)
    expected = _floors(Match(2**0.5 * drawn, everywhere, 1.0))
    most = expected * (MOST_GRAINY_FLOOR if grainy else MOST_FLOOR)
    floors, fixed = [], []
    for first, second in pairs:
        for found, weights, flow in matches(Shot(first), [Shot(second)], most):
            floors.append(_floors(found))
            shape = found.seen.shape
            quiet = lies_still(flow, shape) & spread(weights > 0.5, shape) & found.seen
            # A frame that is quieter than the model would pass for one whose noise repeats.
            own = min(finest(each.planes) for each in (first, second))
            if quiet.mean() > 0.5 and own > LEAST_FLOOR * finest(drawn):
                # Unshifted, since interpolation smooths the finest scale.
                change = found.gain * second.planes - first.planes
                fixed.append(
                    1
                    - finest(change, quiet)
                    / (finest(first.planes, quiet) + finest(second.planes, quiet) + 1e-12)
                )
    if not floors:
        return None
    measured = np.median(floors, axis=0)
    # A sharp picture repeats at the finest scale too, so the model has to agree.
    repeated = min(min(fixed), 1 - measured[0, 0] / expected[0, 0] + 0.1) if fixed else 0
    chance = 8 / (len(pairs) * pairs[0][0].planes[0].size) ** 0.5
    repeated = float(repeated) if repeated > LEAST_FIXED + chance else 0.0
    # Between moving parts, the fixed noise differs like any other.
    return Likeness(np.clip(measured, LEAST_FLOOR * expected, most), repeated)


def _floors(found: Match) -> np.ndarray:
    """The typical energy, which neither a few things that move nor flat ground decide."""
    seen = found.seen[::2, ::2]
    cover = gaussian(seen, 5.0) + 1e-6
    local = [(gaussian(energy, 5.0) / cover)[:, seen] for energy in found.energies()]
    return np.median(local, axis=2) * [[1.02], [1.1]] + 1e-12
