"""A frame's level scales each regulariser's weight, place by place."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from aniso_cli.engine import patches
from aniso_cli.engine.frame import Frame, rms, stacked
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.shading.tgv import minimise_tgv
from aniso_cli.engine.tv import Penalty, coarse, solve
from aniso_cli.engine.tv.fista import discretise
from aniso_cli.engine.tv.penalty import ForwardPenalty, VolumePenalty
from aniso_cli.engine.tv.quadratic_program import solve_by_osqp

backends = pytest.mark.parametrize("backend", ["compiled", "numpy"])
NU = 0.2


def noise(*shape):
    return np.random.default_rng(shape).standard_normal(shape, np.float32)


def uneven(rows, columns):
    """From 0.25 to 1.75, with no symmetry."""
    y, x = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : columns * 1j]
    return (1 + 0.75 * np.sin(2 * y + 5 * x)).astype(np.float32)


def even(frame, level):
    return replace(frame, level=np.full(frame.planes.shape[-2:], level, np.float32))


def penalty_of(kind, weight, rows, columns):
    if kind == "rof":
        return ForwardPenalty(weight)
    if kind == "volume":
        return VolumePenalty(
            weight / 4, 1.5, np.tanh(noise(3, 2, rows - 1, columns - 1)) / 2, weight
        )
    if kind == "unsteered":
        return Penalty(None, weight, NU, "ball")
    return Penalty(noise(2, 2, rows - 1, columns - 1), weight, NU, kind)


@backends
@pytest.mark.parametrize("kind", ["box", "ball", "unsteered", "rof", "volume", "quadratic"])
def test_an_even_level_is_a_factor_on_the_weight_of_a_norm(kind, backend):
    frame = Frame(noise(1, 3, 19, 23) if kind == "volume" else noise(1, 19, 23))
    factor = 1 if kind == "quadratic" else 1.5
    with executing(backend=backend):
        levelled = solve(even(frame, 1.5), penalty_of(kind, 0.2, 19, 23), 0, limit=24)
        weighted = solve(frame, penalty_of(kind, factor * 0.2, 19, 23), 0, limit=24)
    np.testing.assert_allclose(levelled.planes, weighted.planes, atol=1e-5)
    assert levelled.error_bound == pytest.approx(weighted.error_bound, abs=1e-3)


def terms_of(kind, penalty, level):
    """The penalty as Σ level · ‖rows · u‖, with rows as (entries, y, x, pixels)."""
    u = np.eye(level.size).reshape(*level.shape, -1)
    if kind == "rof":
        rises = [np.diff(u, axis=axis, append=u.take([-1], axis)) for axis in (0, 1)]
        return [(level, np.array(rises))]
    a, b, c, d = u[:-1, :-1], u[:-1, 1:], u[1:, :-1], u[1:, 1:]
    slopes = np.array([b - a + d - c, a - c + b - d]) / 2
    steered = np.einsum("ijyx,jyxp->iyxp", penalty.steering, slopes)
    mean = (level[:-1, :-1] + level[:-1, 1:] + level[1:, :-1] + level[1:, 1:]) / 4
    norms = [steered] if kind == "ball" else [steered[:1], steered[1:]]
    return [(mean, rows) for rows in (*norms, NU * (a - b - c + d)[None])]


def by_bfgs(f, weight, terms):
    """The primal energy, with its kinks rounded ever less."""

    def energy(u, rounding):
        value, slope = np.square(u - f.ravel()).sum() / 2, u - f.ravel()
        for level, rows in terms:
            derivatives = rows @ u
            length = np.sqrt(np.square(derivatives).sum(axis=0) + rounding**2)
            value += weight * (level * length).sum()
            slope += weight * np.tensordot(level * derivatives / length, rows, 3)
        return value, slope

    u = f.ravel().astype(float)
    for rounding in (1e-2, 1e-3, 1e-4):
        u = minimize(energy, u, (rounding,), "BFGS", jac=True).x
    return u.reshape(f.shape)


@pytest.mark.parametrize("kind", ["box", "ball", "rof"])
def test_an_uneven_level_gives_the_minimiser_that_bfgs_finds(kind):
    frame, penalty = Frame(noise(1, 6, 7), level=uneven(6, 7)), penalty_of(kind, 0.3, 6, 7)
    expected = by_bfgs(frame.planes, 0.3, terms_of(kind, penalty, frame.level))
    assert rms(solve(Frame(frame.planes), penalty, 1e-3).planes - expected) > 0.05
    for backend in ("compiled", "numpy"):
        with executing(backend=backend):
            outcome = solve(frame, penalty, 1e-3)
        assert outcome.converged
        assert rms(outcome.planes - expected) < 2e-3
    if kind == "box":
        assert rms(solve_by_osqp(frame, penalty, 1e-3).planes - expected) < 2e-3


@pytest.mark.parametrize("kind", ["unsteered", "rof"])
def test_the_coarse_start_follows_the_level(kind):
    frame = Frame(noise(1, 96, 112) + 3 * (np.arange(112) > 50), level=uneven(96, 112))
    frame = frame.holding(frame.planes.astype(np.float32))
    penalty = penalty_of(kind, 8, 96, 112)
    exact = solve(frame, penalty, 0, limit=2000).planes
    errors = []
    for seen in (frame, replace(frame, level=None)):
        problem = discretise(frame, penalty)
        problem.q[:] = coarse.started(seen, penalty, 0.02).q
        problem.iterate(0, 64)
        problem.gaps()
        errors.append(rms(problem.u - exact))
    assert errors[0] < errors[1]
    levelled = coarse.started(even(frame, 2), penalty, 0.02).q
    weighted = coarse.started(replace(frame, level=None), replace(penalty, weight=16), 0.04).q
    np.testing.assert_allclose(levelled, weighted, atol=1e-3)


@backends
def test_an_even_level_is_a_factor_on_the_weight_of_tgv(backend):
    frame = Frame(noise(2, 19, 23))
    with executing(backend=backend):
        levelled = minimise_tgv(even(frame, 1.5), 0.2, np.inf)
        weighted = minimise_tgv(frame, 0.3, np.inf)
    np.testing.assert_allclose(levelled.planes, weighted.planes, atol=1e-5)


@backends
def test_patches_take_the_noise_of_their_own_place(backend):
    """Out of each other's reach, two levels are two noises."""
    how, frame = patches.Search(radius=4), Frame(noise(1, 24, 96), origin=(3, 6))
    pilot, level = 3 * gaussian(frame.planes, 1.0), np.full((24, 96), 0.5, np.float32)
    level[:, 48:] = 2
    with executing(backend=backend):
        both = patches.refine(replace(frame, level=level), pilot, np.ones(1), how)
        low, high = (patches.refine(frame, pilot, np.full(1, each), how) for each in (0.5, 2))
    assert rms(low - high) > 0.05
    np.testing.assert_allclose(both[..., : 48 - how.reach], low[..., : 48 - how.reach], atol=1e-5)
    np.testing.assert_allclose(both[..., 48 + how.reach :], high[..., 48 + how.reach :], atol=1e-5)


def test_stacked_frames_keep_their_levels():
    frames = [Frame(noise(1, 9, 11), level=uneven(9, 11)), Frame(-noise(1, 9, 11))]
    together = solve(stacked(frames), ForwardPenalty(0.3), 0, limit=16).planes
    for frame, part in zip(frames, np.split(together, 2, axis=1), strict=True):
        alone = solve(frame, ForwardPenalty(0.3), 0, limit=16).planes
        np.testing.assert_allclose(part[:, :-1], alone, atol=1e-6)
