import subprocess
import sys

import numpy as np
import pytest

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.resampling import turned
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.steering.fields import half_angle, rotation, unit
from aniso_cli.engine.steering.shear import shear_of
from aniso_cli.methods.adaptive_tv import MODELS
from aniso_cli.options import Settings
from tests.support import environment

BACKENDS = pytest.mark.parametrize("backend", ["compiled", "numpy"])


def every_operation(a, b, number):
    return (
        -a + b * number - 2 / (1 + np.square(b)),
        np.minimum(a, b),
        np.maximum(a, 0.25),
        np.copysign(np.sqrt(np.abs(a)), b),
        np.exp(20 * a),
        np.where(a < b, a, 1) + np.where(b > 0, number, b),
        3.0,
    )


def expected(a, b, number):
    return np.array(np.broadcast_arrays(*every_operation(a.astype(float), b, number)))


def planes(*shape):
    return np.random.default_rng(0).uniform(-2, 2, (2, *shape)).astype(np.float32)


@BACKENDS
@pytest.mark.parametrize("columns", [1, 15, 16, 17, 50])
def test_rows_of_any_length_and_nothing_beyond(backend, columns):
    a, b = planes(3, columns)
    canvas = np.full((7, 3, columns + 20), 7, np.float32)
    with executing(backend=backend):
        per_pixel(every_operation, [a, b], 1.5, out=canvas[..., 2:-18])
    np.testing.assert_allclose(canvas[..., 2:-18], expected(a, b, 1.5), rtol=1e-5, atol=1e-6)
    assert (np.delete(canvas, np.s_[2:-18], axis=-1) == 7).all()


@BACKENDS
def test_planes_broadcast_in_any_layout_and_components_average(backend):
    a, b = planes(3, 40, 21)
    a, b = a.swapaxes(1, 2)[:, ::-1], b[0, :21, :1].astype(np.float64)
    with executing(backend=backend):
        apart, mean = (per_pixel(every_operation, [a, b], 2, mean=m) for m in (False, True))
    np.testing.assert_allclose(apart, expected(a, b, 2), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(mean, expected(a, b, 2).mean(axis=1), rtol=1e-5, atol=1e-6)


def test_nan_is_not_clipped_away():
    a, b = np.full((1, 4), np.nan, np.float32), np.zeros((1, 4), np.float32)
    assert np.isnan(per_pixel(every_operation, [a, b], 1)[1:3]).all()


def test_an_edited_constant_is_compiled_anew(tmp_path):
    program = (
        "import numpy, mine; from aniso_cli.engine.runtime.formulas import per_pixel;"
        "print(per_pixel(mine.outer, [numpy.ones((1, 1))]).item())"
    )
    for factor in (2, 30):
        (tmp_path / "mine.py").write_text(
            f"FACTOR = {factor}\ndef inner(a): return FACTOR * a\ndef outer(a): return inner(a) + 1"
        )
        run = subprocess.run(
            [sys.executable, "-c", program],
            cwd=tmp_path,
            env=environment() | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            check=True,
        )
        assert float(run.stdout) == factor + 1
        assert list((tmp_path / "cache").rglob("*mine.outer*"))


def test_roots_equal_trigonometry():
    turn = np.linspace(-3.14, 3.14, 1001)[None]
    x, y = 1e-6 * np.cos(turn), 1e-6 * np.sin(turn)
    halves = per_pixel(half_angle, per_pixel(unit, [x, y]))
    np.testing.assert_allclose(halves, [np.cos(turn / 2), np.sin(turn / 2)], atol=1e-6)
    cos, sin = np.cos(turn / 4), np.sin(turn / 4)
    np.testing.assert_allclose(per_pixel(rotation, [x, y]), [cos, sin, -sin, cos], atol=1e-6)
    shears = np.clip(-np.tan(turn / 2), -4, 4)
    np.testing.assert_allclose(shear_of(np.array([x, y]), Settings()), shears, atol=1e-5)
    assert per_pixel(rotation, np.zeros((2, 1, 1))).ravel() == pytest.approx([1, 0, 0, 1])


@pytest.mark.parametrize("model", ["ellipse", "square", "double", "corners"])
def test_steering_is_the_same_on_both_backends(model):
    frame, settings = Frame(planes(30, 37)), Settings(model, sigma=1.0, rho=2.0, contrast=0.2)
    fused = MODELS[model].steering(frame, settings)
    with executing(backend="numpy"):
        plain = MODELS[model].steering(frame, settings)
    np.testing.assert_allclose(fused, plain, atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1), (63, 130), (500, 420)])
def test_turned(shape):
    field = planes(*shape)
    with executing(threads=3):
        np.testing.assert_array_equal(turned(field), field.swapaxes(1, 2))
