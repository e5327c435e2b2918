from dataclasses import replace

import numpy as np
import pytest

from aniso_cli.engine.frame import Frame, rms
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.steering.fields import matrices, rotation
from aniso_cli.engine.tv import Penalty, coarse, solve
from aniso_cli.engine.tv.fista import discretise
from aniso_cli.engine.tv.penalty import ForwardPenalty

KINDS = ["box", "ball", "rof"]
SHAPES = [(128, 160), (131, 157)]


def example(kind, shape, holes=False):
    rows, columns = np.indices(shape)
    planes = np.random.default_rng(0).normal(size=(1, *shape)) + 3 * (rows + columns / 2 > 90)
    valid = np.hypot(rows - 30, columns - 90) > 9 if holes else None
    frame = Frame(planes.astype(np.float32), valid)
    if kind == "rof":
        return frame, ForwardPenalty(8)
    turn = (rows + 2 * columns)[1:, 1:] / 40
    return frame, Penalty(matrices(rotation, [np.cos(turn), np.sin(turn)]), 8, 0.2, kind)


def after(problem, iterations):
    problem.iterate(0, iterations)
    problem.gaps()
    return problem.u


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_it_is_nearer_to_the_same_minimiser(kind, shape, holes):
    frame, penalty = example(kind, shape, holes)
    exact = after(discretise(frame, penalty), 4000)
    cold, started = discretise(frame, penalty), coarse.started(frame, penalty, 0.02)
    assert rms(after(started, 64) - exact) < rms(after(cold, 64) - exact) / 2
    outcome = solve(frame, penalty, 0.02)
    assert rms(outcome.planes - exact) <= outcome.error_bound <= 0.02
    if holes:
        np.testing.assert_array_equal(*(f[:, ~frame.valid] for f in (outcome.planes, frame.planes)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_twin_starts_alike(kind):
    fused = coarse.started(*example(kind, (40, 37)), 0.1).q
    with executing(backend="numpy"):
        plain = coarse.started(*example(kind, (40, 37)), 0.1).q
    assert rms(fused) > 0.1
    np.testing.assert_allclose(fused, plain, atol=5e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_flips_with_the_image(shape):
    frame, penalty = example("ball", shape)
    penalty = replace(penalty, steering=None)
    flipped = frame.holding(frame.planes[..., ::-1].copy())
    results = [after(coarse.started(each, penalty, 0.1), 16) for each in (frame, flipped)]
    np.testing.assert_allclose(results[0], results[1][..., ::-1], atol=2e-3)


@pytest.mark.parametrize("left", [5, 8, 14])
def test_a_tile_starts_like_its_image(left):
    frame, penalty = example("rof", (40, 701))
    whole = after(coarse.started(frame, penalty, 0.5), 16)
    part = Frame(frame.planes[..., left:].copy(), centre=(0, -left / 2))
    tile = after(coarse.started(part, penalty, 0.5), 16)
    np.testing.assert_allclose(tile[..., -500:], whole[..., -500:], atol=1e-4)
