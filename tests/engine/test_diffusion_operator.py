"""The discrete operator, the tensors and the time stepping, each against its definition."""

import numpy as np
import pytest
from scipy.fft import dctn, idctn

from aniso_cli.engine.diffusion.divergence import Stepper, divergence, gradient, open_links
from aniso_cli.engine.diffusion.evolution import cycle
from aniso_cli.engine.diffusion.tensors import CED_FLOOR, DIFFUSIVITIES
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.stencils import pixel_gradient
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.survey import Survey
from aniso_cli.methods.diffuse import plan
from aniso_cli.options import DIFFUSIVITIES as NAMES, Settings


def random_tensor(rng, shape):
    angle, (first, second) = rng.uniform(0, np.pi, shape), rng.random((2, *shape))
    cos, sin = np.cos(angle), np.sin(angle)
    entries = first * cos**2 + second * sin**2, (first - second) * cos * sin
    return np.stack([*entries, first + second - entries[0]]).astype(np.float32)


def band_matrix(size, band):
    """A Toeplitz matrix with mirrored ends."""
    padded = np.pad(np.eye(size), [(len(band) // 2,) * 2, (0, 0)], "symmetric")
    return sum(weight * padded[k : k + size] for k, weight in enumerate(band))


def test_operator_is_the_papers_matrix():
    rng, shape = np.random.default_rng(0), (7, 9)
    tensor, u = random_tensor(rng, shape), rng.standard_normal(shape)
    smooth, differ, low_pass = (
        [band_matrix(size, np.array(band) / 16) for size in shape]
        for band in ((3, 10, 3), (-8, 0, 8), (-1, 4, 10, 4, -1))
    )
    dx, dy = np.kron(smooth[0], differ[1]), -np.kron(differ[0], smooth[1])
    a, b, c = (np.diag(entry.ravel()) for entry in tensor)
    matrix = -dx.T @ (a @ dx + b @ dy) - dy.T @ (b @ dx + c @ dy)
    expected = (matrix @ u.ravel()).reshape(shape)
    expected += 0.3 * (low_pass[0] @ u + u @ low_pass[1].T - 2 * u)
    np.testing.assert_allclose(divergence(u, tensor, open_links(None, 9), 0.3), expected, atol=1e-6)


@pytest.mark.parametrize("missing", [0, 0.1, 0.4])
def test_operator_is_symmetric_conserving_and_within_its_limit(missing):
    shape = (14, 15)
    valid = np.random.default_rng(1).random(shape) > missing if missing else None
    stepper = Stepper(shape, valid, 0.05)
    identity = np.float32([1, 0, 1])[:, None, None]
    impulses = np.eye(14 * 15).reshape(-1, *shape)
    matrix = divergence(impulses, identity, stepper.links, 0.05).reshape(14 * 15, -1)
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    np.testing.assert_allclose(matrix.sum(axis=0), 0, atol=1e-12)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert -2 / stepper.limit(1.0) <= eigenvalues[0] < eigenvalues[-1] < 1e-12
    assert valid is None or not matrix[~valid.ravel()].any()


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (37, 50), (300, 120)])
def test_kernels_match_their_twins(shape, holes):
    rng = np.random.default_rng(2)
    tensor, planes = random_tensor(rng, shape), rng.standard_normal((2, *shape), np.float32)
    valid = rng.random(shape) > 0.2 if holes else None
    results = []
    for execution in ({"backend": "numpy"}, {"threads": 1}, {"threads": 3}):
        with executing(**execution):
            stepper, u = Stepper(shape, valid, 0.02), planes.copy()
            stepper.advance(u, tensor, cycle(120, stepper.limit(1.0)))
            results.append(np.stack([u, *gradient(planes, stepper.links)]))
    np.testing.assert_allclose(results[1], results[0], atol=2e-5)
    np.testing.assert_array_equal(results[2], results[1])
    if not holes:
        np.testing.assert_allclose(results[1][1:], pixel_gradient(planes), atol=1e-6)


def test_cycles_solve_the_heat_equation():
    waves = np.pi * np.arange(64) / 64
    decay = np.add.outer(waves**2, waves**2)
    spectrum = np.random.default_rng(3).standard_normal((64, 64)) * np.exp(-30 * decay)
    u = idctn(spectrum, norm="ortho").astype(np.float32)[None]
    stepper = Stepper((64, 64), None, 0.0)
    identity = np.float32([1, 0, 1])[:, None, None] * np.ones((64, 64), np.float32)
    for _ in range(8):
        stepper.advance(u, identity, cycle(5, stepper.limit(1.0)))
    np.testing.assert_allclose(dctn(u[0], norm="ortho"), spectrum * np.exp(-40 * decay), atol=0.02)


def test_diffusivities_fall_from_one():
    assert set(DIFFUSIVITIES) == set(NAMES)
    at_contrast = [0.5, np.exp(-1), 0.5**0.5, 0, 1 - np.exp(-3.31488)]
    for name, expected in zip(NAMES, at_contrast, strict=True):
        values = DIFFUSIVITIES[name](np.float32([0, 0.3, 1, 3, 1e34]))
        assert values[0] == 1
        assert values[2] == pytest.approx(expected)
        assert (np.diff(values) <= 0).all()
        assert 0 <= values[-1] < 1e-6


def tensor_by_definition(model, slope):
    """For a contrast and an ε of 2, an angle of 20° and a shear of 0.5."""
    cos, sin = np.cos(np.radians(20)), np.sin(np.radians(20))
    shear, length = np.array([[1, 0], [0.5, 1]]), np.hypot(*slope)
    edge = np.array([slope, [-slope[1], slope[0]]]) / length
    rows = {"rotated": [[cos, sin], [-sin, cos]] @ shear, "sheared": shear}
    rows = (rows | {"tv": rows["rotated"]}).get(model, edge)
    g = 1 / (1 + (rows @ slope / 2) ** 2)
    g = {
        "tv": 2 / np.hypot(rows @ slope, 2),
        "ced": [CED_FLOOR, CED_FLOOR + (1 - CED_FLOOR) * np.exp(-((2 / length) ** 4))],
        "perona-malik": [g[0], g[0]],
    }.get(model, g)
    return (rows.T @ np.diag(g) @ rows)[np.triu_indices(2)]


@pytest.mark.parametrize("model", ["rotated", "sheared", "tv", "eed", "ced", "perona-malik"])
def test_tensor_on_a_ramp(model):
    rows, columns = np.indices((24, 24), np.float32)
    guides = {"angles": 20.0, "shear": 0.5}
    scales = {"sigma": 1.0, "rho": 1.0, "contrast": 2.0, "epsilon": 2.0}
    settings = Settings(model=model, diffusivity="perona-malik", **guides, **scales)
    ramp = (3 * columns - 1.5 * rows)[None]
    tensor = plan(Survey([ramp], noise=1.0), settings).run.tensors(Frame(ramp)).current()
    assert tensor.dtype == np.float32
    expected = tensor_by_definition(model, np.array([3, 1.5]))
    np.testing.assert_allclose(tensor[:, 12, 12], expected, atol=1e-4)
