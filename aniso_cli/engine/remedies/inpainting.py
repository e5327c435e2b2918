"""Values for holes, such that edges and corners continue through them.

They minimise Σ w₁(m₁·∇u)² + w₂(m₂·∇u)² + min(w₁, w₂) u_xy² over the cells that touch a hole. The
m are the two directions of the nearest corner (Lenzen et al., 4.2), and a w falls where an edge
crosses its m. At first the edges are those at the hole's rim, drawn on in straight lines; then
those of the first result. Only the holes are unknowns, so each solve is small and sparse.
"""

from itertools import product

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.operators.stencils import whole_cells
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.engine.steering.double import double_tensor, two_directions
from aniso_cli.engine.steering.fields import matrices
from aniso_cli.engine.steering.tensor import products

#: A slope of this part of the picture's range, a pixel, halves a weight.
CONTRAST = 1 / 200
# The holes are filled in windows of this side, which bounds the memory.
WINDOW = 256
# The first is from benchmarks.fitting.
SIGMA, CROSSING_RHO = 0.45, 0.5
# The directions are never exact, so a steep edge also lowers the weight along itself.
LEAK = 1e-3
# A pull towards the local mean, which decides only where no cell reaches.
PULL = 1e-9
# A cell's derivatives from its pixels `a b` above `c d`.
_X, _Y, _TWIST = np.array([[-1, 1, -1, 1], [1, 1, -1, -1], [2, -2, -2, 2]]) / 2

Cells = tuple[np.ndarray, ...]


def inpainting_reach(radius: float) -> int:
    return round(3 * radius) + 4


def inpainted(planes: np.ndarray, holes: np.ndarray, span: float, radius: float) -> np.ndarray:
    """(bands, rows, columns) with the `holes` filled. Other pixels that hold NaN take no part.

    `span` is the picture's range, and `radius` about that of the largest hole.
    """
    filled, margin = planes.copy(), inpainting_reach(radius)
    for top, left in product(*(range(0, size, WINDOW) for size in holes.shape)):
        core = np.s_[top : top + WINDOW, left : left + WINDOW]
        if holes[core].any():
            up, back = min(top, margin), min(left, margin)
            wide = np.s_[top - up : top + WINDOW + margin, left - back : left + WINDOW + margin]
            window = _filled(planes[:, *wide], holes[wide], CONTRAST * span, radius)
            filled[:, *core] = window[:, up : up + WINDOW, back : back + WINDOW]
    return filled


def _filled(planes: np.ndarray, holes: np.ndarray, contrast: float, radius: float) -> np.ndarray:
    known = np.isfinite(planes).all(axis=0) & ~holes
    if not known.any():
        return planes
    offset = np.median(planes[:, known][:, :: 1 + known.sum() // 500], axis=1)[:, None]
    u = np.zeros(planes.shape, np.float32)
    u[:, known] = np.clip((planes[:, known] - offset) / contrast, -1e4, 1e4)
    rho = max(radius / 2, 2.0)
    start = (gaussian(u, rho) / (gaussian(known, rho) + 1e-12))[:, holes]
    u[:, holes] = start
    cells = np.nonzero(whole_cells(known | holes) & ~whole_cells(known))
    for seen in (known, known | holes) if len(cells[0]) else ():
        checkpoint()
        frame = Frame(u, seen)
        raw = products(frame.cell_gradient(SIGMA))
        axes = matrices(two_directions, double_tensor(frame, raw, rho))[..., cells[0], cells[1]]
        near, weights = frame.blurred(raw, CROSSING_RHO), []
        for axis, other in (axes, axes[::-1]):
            ends = [cells]
            if seen is known:
                ends = [_rim(whole_cells(known), cells, way, 3 * radius) for way in (other, -other)]
            slope = np.max([_squared_slope(near[:, end[0], end[1]], axis) for end in ends], axis=0)
            weights.append(1 / (1 + slope + LEAK * near[2][cells]))
        stencils = [*(x[:, None] * _X + y[:, None] * _Y for x, y in axes), _TWIST]
        roots = np.sqrt([*weights, np.minimum(*weights)], dtype=float)[..., None]
        terms = [stencil * root for stencil, root in zip(stencils, roots, strict=True)]
        u[:, holes] = _least_squares(u, holes, cells, terms, start)
    filled = planes.copy()
    filled[:, holes] = offset + contrast * u[:, holes]
    return filled


def _squared_slope(tensor: np.ndarray, axis: np.ndarray) -> np.ndarray:
    (real, imaginary, energy), (x, y) = tensor, axis
    return np.abs(energy + real * (x * x - y * y) + imaginary * 2 * x * y) / 2


def _rim(known: np.ndarray, cells: Cells, way: np.ndarray, far: float) -> Cells:
    """The cells one step beyond where a ray from each leaves its hole."""
    start, step = np.array(cells), np.array([-way[1], way[0]])
    last = np.array(known.shape)[:, None] - 1
    lengths, flying = np.zeros(len(cells[0])), np.arange(len(cells[0]))
    for length in range(1, round(far) + 1):
        lengths[flying] = length
        at = np.clip(np.rint(start[:, flying] + length * step[:, flying]), 0, last).astype(int)
        flying = flying[~known[*at]]
    return tuple(np.clip(np.rint(start + (lengths + 1) * step), 0, last).astype(int))


def _least_squares(
    u: np.ndarray, holes: np.ndarray, cells: Cells, terms: list[np.ndarray], start: np.ndarray
) -> np.ndarray:
    """The holes' values that bring every term, four factors on each cell's pixels, nearest to 0."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    width, count = holes.shape[1], start.shape[1]
    pixels = (cells[0] * width + cells[1])[:, None] + [0, 1, width, width + 1]
    unknown = holes.ravel()[pixels]
    where = np.nonzero(unknown)[0], (np.cumsum(holes) - 1)[pixels[unknown]]
    given = u.reshape(len(u), -1)[:, pixels] * ~unknown
    system, side = PULL * sparse.identity(count), PULL * start.T.astype(float)
    for term in terms:
        part = sparse.csr_matrix((term[unknown], where), (len(pixels), count))
        system, side = system + part.T @ part, side - part.T @ (term * given).sum(axis=2).T
    return splu(system.tocsc(), "MMD_AT_PLUS_A", 0).solve(side).T
