"""The papers' route: the dual of the box-norm problem as a quadratic program, solved by OSQP."""

import numpy as np
import osqp
from scipy import sparse

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.runtime.execution import checkpoint, executing
from aniso_cli.engine.tv.cells import CellProblem
from aniso_cli.engine.tv.fista import error_bound
from aniso_cli.engine.tv.penalty import Penalty

BATCH = 50
MOST_ITERATIONS = 20_000
INTERRUPTED = osqp.SolverStatus.OSQP_SIGINT


def operator(cells: np.ndarray) -> sparse.csc_matrix:
    """K as a matrix, from Kronecker products of the filters H₀ = ½(1, 1) and H₁ = (−1, 1)."""
    rows, columns = cells.shape[1:]

    def filters(size: int) -> list[sparse.dia_matrix]:
        return [sparse.diags(taps, [0, 1], (size, size + 1)) for taps in ([0.5, 0.5], [-1.0, 1.0])]

    (mean_y, step_y), (mean_x, step_x) = filters(rows), filters(columns)
    x, y = sparse.kron(mean_y, step_x), -sparse.kron(step_y, mean_x)
    a, b, c, d = (sparse.diags(entry.ravel().astype(float)) for entry in cells[:4])
    twist = sparse.kron(step_y, step_x) / 2
    return sparse.vstack([a @ x + b @ y, c @ x + d @ y, twist], format="csc")


def solve_by_osqp(frame: Frame, penalty: Penalty, tolerance: float) -> Outcome:
    """min ½‖v‖² subject to v + Kᵀp = f and |p| ≤ radii, until the gap certifies `tolerance`."""
    if min(frame.planes.shape[1:]) < 2:
        return Outcome(frame.planes, error_bound=0.0)
    problem = CellProblem(frame, penalty, None)
    matrix, radii = (
        operator(problem.cells[problem.inner]),
        problem.radii()[problem.inner].ravel().astype(float),
    )
    duals, pixels = matrix.shape
    f = frame.planes.ravel().astype(float)
    solver = osqp.OSQP()
    solver.setup(
        sparse.diags(np.r_[np.zeros(duals), np.ones(pixels)], format="csc"),
        np.zeros(duals + pixels),
        sparse.bmat([[matrix.T, sparse.eye(pixels)], [sparse.eye(duals), None]], format="csc"),
        np.r_[f, -radii],
        np.r_[f, radii],
        verbose=False,
        max_iter=BATCH,
        eps_abs=1e-9,
        eps_rel=1e-9,
        adaptive_rho_interval=BATCH // 2,
    )
    done, bound = 0, np.inf
    while bound > tolerance and done < MOST_ITERATIONS:
        checkpoint()
        result = solver.solve(raise_error=False)
        if result.info.status_val == INTERRUPTED:  # OSQP takes Ctrl-C for itself
            raise KeyboardInterrupt
        done += max(result.info.iter, 1)
        dual = problem.p[problem.inner]
        dual[...] = np.clip(result.x[:duals], -radii, radii).reshape(dual.shape)
        with executing(backend="numpy"):
            bound = error_bound(problem, frame)
    return Outcome(problem.u, done, bool(bound <= tolerance), bound)
