import numpy as np
import pytest

from aniso_cli import add_noise, estimate_angles, estimate_shear
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.scenes import scene
from aniso_cli.engine.steering.eigen import largest_eigenpair
from aniso_cli.engine.steering.variational import smooth_variationally
from benchmarks.tv import corner_errors


def stripes(degrees):
    """Rising to the right for a positive angle; rows count downwards."""
    rows, columns = np.indices((96, 96))
    turn = np.radians(degrees)
    return np.sin((rows * np.cos(turn) + columns * np.sin(turn)) / 2)


def apart(a, b, period):
    return np.abs((a - b + period / 2) % period - period / 2)


@pytest.mark.parametrize("angle", [0, 20, 44, 45, 46, -44, -45, -46, 90])
@pytest.mark.parametrize(
    ("model", "period"), [("tensor", 90), ("variational", 90), ("single", 180)]
)
def test_stripes(model, period, angle):
    result = estimate_angles(stripes(angle), model=model)
    assert apart(result.angle, angle, period) < 1
    assert apart(result.image[48, 48], angle, period) < 1
    assert np.abs(result.image).max() <= period / 2 + 1e-4
    assert result.coherence > 0.8


def test_noise_has_no_direction():
    assert estimate_angles(np.random.default_rng(0).normal(size=(200, 200))).coherence < 0.1


@pytest.mark.parametrize("model", ["tensor", "variational"])
def test_rectangles_in_heavy_noise(model):
    drawn = scene("rectangles", seed=7)
    field = estimate_angles(add_noise(drawn.image, noise=100), model=model).image
    assert np.mean(corner_errors(drawn, field, "angle")) < 3


def test_known_shear():
    drawn = scene("both", 128, seed=4)
    [shape] = drawn.shapes
    assert apart(estimate_angles(drawn.image, shear=shape.shear).angle, shape.angle, 90) < 1


@pytest.mark.parametrize("shear", [-1, -0.4, 0, 0.5, 1])
def test_shear_leans_to_the_right(shear):
    rows, columns = np.indices((160, 160)) - 80
    image = 200.0 * ((np.abs(rows) < 30) & (np.abs(columns + shear * rows) < 35))
    result = estimate_shear(add_noise(image, noise=100))
    assert result.shear == pytest.approx(shear, abs=0.1)
    corners = [
        result.image[80 + y, round(80 + x - shear * y)] for y in (-30, 30) for x in (-35, 35)
    ]
    assert np.abs(np.array(corners) - shear).mean() < 0.1


def test_a_hot_pixel_moves_no_distant_shear():
    image = add_noise(scene("parallelograms").image, noise=50)
    calm = estimate_shear(image)
    image[3, 3] = 1e5
    np.testing.assert_allclose(
        estimate_shear(image, **calm.parameters).image[190:], calm.image[190:], atol=0.01
    )


def test_double_finds_both_sides_of_a_corner():
    drawn = scene("both", 128, seed=1)
    field = estimate_angles(add_noise(drawn.image, noise=20), model="double").image
    corners = drawn.shapes[0].corners
    sides = [np.degrees(np.arctan2(-dy, dx)) for dx, dy in np.diff(corners[:3], axis=0)]
    for x, y in corners:
        assert all(apart(field[round(y), round(x)], side, 180).min() < 5 for side in sides)


def test_double_gives_tangent_and_normal_on_an_edge():
    first, second = estimate_angles(stripes(25), model="double").image[48, 48]
    assert (apart(first, 25, 180), apart(second, -65, 180)) == pytest.approx((0, 0), abs=1.5)


def test_eigenpairs_agree_with_lapack_and_survive_ties():
    matrices = np.random.default_rng(0).normal(size=(500, 3, 3))
    matrices = matrices @ matrices.swapaxes(1, 2)
    matrices[:4] = np.zeros((3, 3)), np.eye(3), np.diag([2, 2, 1]), np.diag([1, 5e20, 1])
    entries = matrices[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].T.astype(np.float32)
    gap, *vector = per_pixel(largest_eigenpair, entries[:, None])[:, 0]
    vector = np.array(vector)
    values, vectors = np.linalg.eigh(matrices)
    assert np.isfinite(vector).all()
    np.testing.assert_allclose(gap, values[:, 2] - values[:, 1], rtol=1e-3, atol=2e-3)
    np.testing.assert_allclose(np.abs((vector.T * vectors[..., 2]).sum(axis=1))[3:], 1, atol=1e-3)


def test_variational_solver_solves_equation_9():
    rng = np.random.default_rng(0)
    tensor = np.stack([*rng.normal(size=(2, 13, 18)), rng.random((13, 18))]).astype(np.float32)
    down, right = (np.diff(np.eye(size), axis=0) for size in (13, 18))
    laplacian = np.kron(down.T @ down, np.eye(18)) + np.kron(np.eye(13), right.T @ right)
    expected = np.linalg.solve(np.diag(tensor[2].ravel()) + 20 * laplacian, tensor[0].ravel())
    np.testing.assert_allclose(smooth_variationally(tensor, 20)[0].ravel(), expected, atol=1e-3)
