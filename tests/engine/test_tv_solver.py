from dataclasses import replace

import numpy as np
import pytest

from aniso_cli.engine.frame import Frame, rms
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.tv import Penalty, solve
from aniso_cli.engine.tv.fista import Dual, discretise
from aniso_cli.engine.tv.penalty import ForwardPenalty, VolumePenalty

KINDS = [
    "box",
    "ball",
    "quadratic",
    "box-3",
    "ball-3",
    "quadratic-3",
    "rof",
    "rof3d",
    "steered3d-2",
]


def example(kind, holes=False, rows=37, columns=29):
    rng = np.random.default_rng(1)
    name, _, components = kind.partition("-")
    shape = (5, rows, columns) if "3d" in name else (rows, columns)
    planes = rng.normal(size=(int(components or 1), *shape)).astype(np.float32)
    planes[..., rows // 2 :, 9:] += 4
    valid = rng.random(shape) > 0.05 if holes else None
    frame = Frame(planes, valid, gains=(1.0, 1.7, 1.3)[: len(planes)])
    if name == "rof":
        return frame, ForwardPenalty(0.8)
    if name == "rof3d":
        return frame, VolumePenalty(0.8, 2.0)
    if name == "steered3d":
        normals = rng.uniform(-0.57, 0.57, (3, 4, rows - 1, columns - 1)).astype(np.float32)
        return frame, VolumePenalty(0.2, 0.7, normals, 0.8)
    steering = rng.normal(size=(2, 2, rows - 1, columns - 1)).astype(np.float32)
    return frame, Penalty(steering, 0.8, 0.2, name)


@pytest.mark.parametrize("kind", KINDS)
def test_adjoint_and_step_size(kind):
    problem = discretise(*example(kind, holes=True))
    rng = np.random.default_rng(2)
    u, p = rng.normal(size=problem.f.shape), rng.normal(size=problem.p.shape)
    assert (problem.forward(u) * p).sum() == pytest.approx((u * problem.adjoint(p)).sum())
    for _ in range(60):
        u = problem.adjoint(problem.forward(u / np.linalg.norm(u)))
    assert 0.65 < np.linalg.norm(u) * problem.step < 4 / 3


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_kernel_equals_its_twin(kind, holes):
    fused = solve(*example(kind, holes), 0, limit=32)
    with executing(backend="numpy"):
        plain = solve(*example(kind, holes), 0, limit=32)
    np.testing.assert_allclose(fused.planes, plain.planes, atol=2e-4)
    assert fused.error_bound == pytest.approx(plain.error_bound, rel=0.02, abs=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_bytes_do_not_depend_on_threads(kind):
    outcomes = []
    for threads in (1, 2, 5):
        with executing(threads=threads):
            outcomes.append(solve(*example(kind, rows=200, columns=170), 0, limit=32))
    assert len({(o.planes.tobytes(), o.error_bound) for o in outcomes}) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_holds_and_the_mean_stays(kind):
    frame, penalty = example(kind)
    rough, exact = solve(frame, penalty, 0.1), solve(frame, penalty, 2e-3)
    assert rough.converged
    assert rms(rough.planes - exact.planes) <= rough.error_bound <= 0.1
    assert rough.planes.mean() == pytest.approx(frame.planes.mean(), abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_missing_pixels_take_no_part(kind):
    frame, penalty = example(kind, holes=True)
    other = frame.holding(np.where(frame.valid, frame.planes, np.float32(1000)))
    results = [solve(f, penalty, 0, limit=32).planes[:, frame.valid] for f in (frame, other)]
    np.testing.assert_array_equal(*results)


def test_quadratic_norm_solves_its_linear_system():
    frame, _ = example("quadratic", rows=8, columns=12)
    cells = np.eye(96).reshape(96, 8, 12)
    a, b, c, d = cells[:, :-1, :-1], cells[:, :-1, 1:], cells[:, 1:, :-1], cells[:, 1:, 1:]
    x, y, twist = (
        v.reshape(96, -1) for v in ((b - a + d - c) / 2, (a - c + b - d) / 2, a - b - c + d)
    )
    system = np.eye(96) + 3 * (x @ x.T + y @ y.T + 0.2 * twist @ twist.T)
    outcome = solve(frame, Penalty(None, 3, 0.2, "quadratic"), 1e-3)
    expected = np.linalg.solve(system, frame.planes.ravel())
    np.testing.assert_allclose(outcome.planes.ravel(), expected, atol=5e-3)


def test_an_unreachable_tolerance_ends_unconverged():
    outcome = solve(*example("ball"), 1e-12)
    assert not outcome.converged
    assert outcome.error_bound < 0.01


def test_a_warm_start_survives_rows_that_are_swapped_and_negated():
    frame, penalty = example("box-3")
    same = replace(
        penalty, steering=penalty.steering[::-1] * np.float32([1, -1])[:, None, None, None]
    )
    solved = solve(frame, penalty, 0, warm := Dual(), limit=800).planes
    assert rms(solve(frame, same, 0, warm, limit=4).planes - solved) < 0.01
    assert rms(solve(frame, same, 0, limit=4).planes - solved) > 0.1
