import ctypes
from functools import cache

import numpy as np
import pytest

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.operators.resampling import turned
from aniso_cli.engine.runtime import build, dispatch, formulas, library
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.runtime.formulas import per_pixel
from aniso_cli.engine.runtime.tracing import LONG, loop_of
from aniso_cli.engine.steering.double import two_directions
from aniso_cli.engine.steering.eigen import sharp_eigenvector
from aniso_cli.engine.steering.fields import half_angle, rotation, unit
from aniso_cli.engine.steering.scales import Scales
from aniso_cli.engine.steering.shear import shear_of
from aniso_cli.methods.adaptive_tv import MODELS, AdaptiveTV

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


def drawn_out(a, b, number):
    """Long enough to be written out for two registers."""
    for _ in range(LONG // 2):
        a = 0 - (0 - a)
    return every_operation(a, b, number)


FORMULAS = pytest.mark.parametrize("formula", [every_operation, drawn_out])


@pytest.fixture(scope="module")
def own_library(tmp_path_factory):
    """With the loops of the two formulas, built as the package's are."""
    source = tmp_path_factory.mktemp("formula") / "loop.c"
    loops = "".join(loop_of(formula, 2, 1).text for formula in (every_operation, drawn_out))
    source.write_text(f'#include "runtime/formulas.h"\n{loops}')
    file = source.with_name(library.file_name("own"))
    build.compile_library(build.compiler_line(), library.variant(), [source], file)
    return ctypes.CDLL(str(file))


@pytest.fixture
def built(own_library, monkeypatch):
    for module in (dispatch, formulas):
        monkeypatch.setattr(module, "library", lambda: own_library)
    monkeypatch.setattr(formulas, "_kernel", cache(formulas._kernel.__wrapped__))


def expected(a, b, number):
    return np.array(np.broadcast_arrays(*every_operation(a.astype(float), b, number)))


def planes(*shape):
    return np.random.default_rng(0).uniform(-2, 2, (2, *shape)).astype(np.float32)


@BACKENDS
@FORMULAS
@pytest.mark.parametrize("columns", [1, 15, 16, 17, 50])
def test_rows_of_any_length_and_nothing_beyond(built, formula, backend, columns):
    a, b = planes(3, columns)
    canvas = np.full((7, 3, columns + 20), 7, np.float32)
    with executing(backend=backend):
        per_pixel(formula, [a, b], 1.5, out=canvas[..., 2:-18])
    np.testing.assert_allclose(canvas[..., 2:-18], expected(a, b, 1.5), rtol=1e-5, atol=1e-6)
    assert (np.delete(canvas, np.s_[2:-18], axis=-1) == 7).all()


@BACKENDS
@FORMULAS
def test_planes_broadcast_in_any_layout_and_components_average(built, formula, backend):
    a, b = planes(3, 40, 21)
    a, b = a.swapaxes(1, 2)[:, ::-1], b[0, :21, :1].astype(np.float64)
    with executing(backend=backend):
        apart, mean = (per_pixel(formula, [a, b], 2, mean=m) for m in (False, True))
    np.testing.assert_allclose(apart, expected(a, b, 2), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(mean, expected(a, b, 2).mean(axis=1), rtol=1e-5, atol=1e-6)


def test_nan_is_not_clipped_away(built):
    a, b = np.full((1, 4), np.nan, np.float32), np.zeros((1, 4), np.float32)
    assert np.isnan(per_pixel(every_operation, [a, b], 1)[1:3]).all()


def test_an_edit_to_any_part_of_a_formula_changes_the_name_of_its_loop():
    source = "K = 2\ndef inner(x): return K * x\ndef outer(x): return inner(x) + 1"

    def name(text):
        exec(text, names := {})
        return loop_of(names["outer"], 1, 0).name

    assert name(f"# A remark.\n{source}") == name(source)
    assert name(source.replace("2", "3")) != name(source)
    assert name(source.replace("*", "+")) != name(source)


def test_a_formula_that_is_newer_than_the_build_runs_as_it_stands_and_says_so(monkeypatch):
    def _combination(a, b, of_a, of_b):
        return of_a * a - of_b * b

    said, (a, b) = [], planes(3, 5)
    monkeypatch.setattr(formulas, "report_unbuilt", lambda: said.append("unbuilt"))
    np.testing.assert_array_equal(per_pixel(_combination, [a, b], 2, 4), 2 * a - 4 * b)
    assert said == ["unbuilt"]


@pytest.mark.parametrize(
    ("formula", "message"), [(np.sin, "cannot use sin"), (lambda a: max(a, 0), "cannot branch")]
)
def test_what_a_loop_cannot_do_is_named(formula, message):
    with pytest.raises(TypeError, match=message):
        loop_of(formula, 1, 0)


@pytest.mark.parametrize(
    "out", [np.zeros((3, 4), "f4"), np.zeros((3, 5)), np.zeros((3, 10), "f4")[:, ::2]]
)
def test_an_out_that_does_not_fit_is_refused(out):
    with pytest.raises(ValueError, match="out must be"):
        per_pixel(formulas._combination, planes(3, 5), 1, 1, out=out)


def test_roots_equal_trigonometry():
    turn = np.linspace(-3.14, 3.14, 1001)[None]
    x, y = 1e-6 * np.cos(turn), 1e-6 * np.sin(turn)
    halves = per_pixel(half_angle, per_pixel(unit, [x, y]))
    np.testing.assert_allclose(halves, [np.cos(turn / 2), np.sin(turn / 2)], atol=1e-6)
    cos, sin = np.cos(turn / 4), np.sin(turn / 4)
    np.testing.assert_allclose(per_pixel(rotation, [x, y]), [cos, sin, -sin, cos], atol=1e-6)
    shears = np.clip(-np.tan(turn / 2), -4, 4)
    np.testing.assert_allclose(shear_of(np.array([x, y])), shears, atol=1e-5)
    assert per_pixel(rotation, np.zeros((2, 1, 1))).ravel() == pytest.approx([1, 0, 0, 1])


@pytest.mark.parametrize("model", ["ellipse", "square", "double", "corners"])
def test_steering_is_the_same_on_both_backends(model):
    frame, scales = Frame(planes(30, 37)), Scales(sigma=1.0, rho=2.0, contrast=0.2)
    how = AdaptiveTV(model=model, scales=scales, weight=1, nu=0, rounds=1, tolerance=1)
    fused = MODELS[model].steering(frame, how)
    with executing(backend="numpy"):
        plain = MODELS[model].steering(frame, how)
    np.testing.assert_allclose(fused, plain, atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1), (63, 130), (500, 420)])
def test_turned(shape):
    field = planes(*shape)
    with executing(threads=3):
        np.testing.assert_array_equal(turned(field), field.swapaxes(1, 2))


def test_a_long_formula_gives_the_same_bits_in_any_column():
    tensor = np.random.default_rng(0).normal(size=(5, 8, 200)).astype(np.float32)
    whole, shifted = (per_pixel(two_directions, tensor[..., k:].copy()) for k in (0, 29))
    assert np.array_equal(whole[..., 29:], shifted)


@BACKENDS
def test_two_eigenvalues_that_nearly_meet_keep_their_vectors_apart(backend):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(500, 3, 3)))[0]
    matrices = axes * [1, 0.997, -2] @ axes.swapaxes(1, 2)
    entries = matrices[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].T[:, None]
    with executing(backend=backend):
        found = per_pixel(sharp_eigenvector, entries)[:, 0].T
    assert np.linalg.norm(np.cross(found, axes[..., 0]), axis=1).max() < 1e-3
