"""The regularisers that the solver knows.

Where a frame has a `level`, it multiplies the weight of every norm, place by place: a cell takes
the mean of its corners. A quadratic term stays as it is.
"""

from typing import Literal

import numpy as np

from aniso_cli.frozen import frozen

Norm = Literal["box", "ball", "quadratic"]


@frozen
class Penalty:
    """weight · Σ_cells (‖M∇u‖ + ν |u_xy|), over the cells without a missing pixel.

    `norm` names the dual set: "box" is the 1-norm of M∇u, "ball" its 2-norm, and "quadratic"
    takes ½ (·)² of both terms. Each magnitude runs over all components, scaled by the frame's
    gains, so that they share their edges.
    """

    #: M as (2, 2, rows − 1, columns − 1), its rows being edge directions; None is the identity.
    steering: np.ndarray | None
    weight: float
    nu: float
    norm: Norm


@frozen
class ForwardPenalty:
    """weight · Σ_pixels ‖∇u‖ by forward differences, for one component: the ROF model."""

    weight: float


@frozen
class VolumePenalty:
    """weight · Σ_voxels ‖∇u‖ by forward differences + steered_weight · Σ_cubes ‖(I − w wᵀ)∇u‖.

    Derivatives run along (frames, rows, columns); a cube lies between 2 × 2 × 2 voxels.
    """

    weight: float
    #: Distance between frames, in pixel widths.
    spacing: float
    #: w as (3, frames − 1, rows − 1, columns − 1), no longer than 1.
    normals: np.ndarray | None = None
    #: One number, or one for each cube.
    steered_weight: np.ndarray | float = 0.0
    #: The first term takes (u_yx, u_tx, u_ty) in place of ∇u, as `Penalty` takes u_xy.
    twisted: bool = False


AnyPenalty = Penalty | ForwardPenalty | VolumePenalty
