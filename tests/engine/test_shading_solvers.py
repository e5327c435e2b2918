"""The three solvers behind `gwl`, each against an independent statement of its problem."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from aniso_cli.engine.frame import Frame, rms
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.shading import explicit, tgv
from aniso_cli.engine.shading.lines import smooth_columns

backends = pytest.mark.parametrize("backend", ["compiled", "numpy"])


def difference(size):
    return sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size)


@backends
def test_lines_solve_their_least_squares_problem(backend):
    rng = np.random.default_rng(0)
    rows, columns = 17, 131
    f, curvature = rng.standard_normal((2, 2, rows, columns)).astype(np.float32)
    variance, jump, bend = np.exp(rng.uniform(-5, 2, (3, rows, columns))).astype(np.float32)
    with executing(backend=backend):
        u, left = smooth_columns(f, variance, np.stack([jump, bend]), curvature)
    terms = sparse.bmat(
        [
            [sparse.eye(rows), None],
            [difference(rows), -sparse.eye(rows - 1)],
            [None, difference(rows - 1)],
        ]
    ).toarray()
    for j in (0, 127, 130):
        weights = 1 / np.concatenate([variance[:, j], jump[:-1, j], bend[1:-1, j]]).astype(float)
        wanted = np.concatenate([f[1, :, j], np.zeros(rows - 1), curvature[1, 1:-1, j]])
        covariance = np.linalg.inv(terms.T * weights @ terms)[:rows]
        assert u[1, :, j] == pytest.approx(covariance @ terms.T @ (weights * wanted), abs=1e-4)
        assert left[:, j] == pytest.approx(np.diag(covariance) / variance[:, j], abs=1e-4)


@backends
def test_explicit_step_is_equation_12(backend):
    """On a surface whose terms are known: u = a (x² + y²) has Δu = 4a and |∇u| = 2a r."""
    a, tau = 0.05, 0.25
    y, x = np.mgrid[-20:21, -20:21]
    u = a * (x * x + y * y)
    s = 4 * a * u
    first = -4 * a * a * (s - 2) / (1 + s) ** 2.5
    second = 8 * a * a * (2 - s) / (1 + s) ** 2.5
    with executing(backend=backend):
        after = explicit.gwl_flow(Frame(3 * u[None].astype(np.float32)), 1e9, 3, tau, tau).planes[0]
    velocity = (after / 3 - u) / tau
    assert velocity[2:-2, 2:-2] == pytest.approx((first + second)[2:-2, 2:-2], abs=2e-3)


def test_explicit_data_term_has_the_rate_contrast_over_weight():
    f = np.random.default_rng(0).standard_normal((1, 16, 16)).astype(np.float32)
    tau, contrast, weight = 0.01, 0.5, 0.02
    free, held = (explicit.gwl_flow(Frame(f), w, contrast, tau, tau).planes for w in (1e9, weight))
    assert held - f == pytest.approx(np.exp(-tau * contrast / weight) * (free - f), abs=1e-5)


def tgv_by_admm(f, weights):
    """The same energy from sparse matrices, with an exact linear solve in every step."""
    rows, columns = f.shape
    pixels, down, right = f.size, (rows - 1) * columns, rows * (columns - 1)

    def dy(h, w):
        return sparse.kron(difference(h), sparse.eye(w))

    def dx(h, w):
        return sparse.kron(sparse.eye(h), difference(w))

    terms = sparse.bmat(
        [
            [dy(rows, columns), -sparse.eye(down), None],
            [dx(rows, columns), None, -sparse.eye(right)],
            [None, dy(rows - 1, columns), None],
            [None, None, dx(rows, columns - 1)],
            [None, dx(rows - 1, columns) / 2**0.5, dy(rows, columns - 1) / 2**0.5],
        ]
    ).tocsr()
    first = np.arange(pixels).reshape(f.shape)
    second = first + pixels
    owners = first[:-1], first[:, :-1], second[1:-1], second[:, 1:-1], second[:-1, :-1]
    group = np.concatenate([owner.ravel() for owner in owners])
    penalty = 4.0
    threshold = np.where(group < pixels, 1, tgv.RATIO) * weights.ravel()[group % pixels] / penalty
    data = np.concatenate([f.ravel(), np.zeros(down + right)])
    fit = sparse.diags((np.arange(data.size) < pixels).astype(float))
    solve = splu((fit + penalty * terms.T @ terms).tocsc()).solve
    z = multiplier = np.zeros(group.size)
    for _ in range(3000):
        x = solve(data + penalty * (terms.T @ (z - multiplier)))
        moved = terms @ x + multiplier
        length = np.sqrt(np.bincount(group, moved**2))[group]
        z = moved * (1 - threshold / np.maximum(length, threshold))
        multiplier = moved - z
    return x[:pixels].reshape(f.shape)


@backends
@pytest.mark.parametrize("uneven", [False, True])
def test_tgv_agrees_with_admm(backend, uneven):
    y, x = np.mgrid[:14, :17]
    f = 0.05 * (x - 6) ** 2 + 6 * (y > x) + np.random.default_rng(1).standard_normal(x.shape)
    level = (1 + 0.75 * uneven * np.sin(y / 7 + x / 3)).astype(np.float32)
    frame = Frame(f[None].astype(np.float32), level=level if uneven else None)
    with executing(backend=backend):
        outcome = tgv.minimise_tgv(frame, 0.7, 1e-3)
    assert outcome.converged
    assert rms(outcome.planes[0] - tgv_by_admm(f, 0.7 * level)) < 1e-3
