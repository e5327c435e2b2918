"""Each printed method against its formula, written out here and solved by SciPy."""

import numpy as np
import pytest
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import spsolve

from aniso_cli import adaptive_tv, diffuse, estimate_angles, estimate_shear, gwl, sample, tvqp
from aniso_cli.engine.frame import Frame
from aniso_cli.engine.scenes import Shape, draw, scene
from aniso_cli.engine.shading.fast import pilot_of
from aniso_cli.engine.steering.printed import nested_directions
from aniso_cli.engine.tv.elements import Elements
from benchmarks.common import noisy, psnr
from tests.support import gain_over_blur, rms

SMALL = noisy(sample("rectangles", size=16), 30).astype(float)


def minimiser(energy, start):
    """`energy` gives its value and its gradient."""
    options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-15, "gtol": 1e-7}
    found = optimize.minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return found.x.reshape(start.shape)


def along(n, taps, offsets, rows=None):
    return sparse.diags_array(taps, offsets=offsets, shape=(rows or n, n)).tolil()


def test_the_ellipse_is_the_finite_element_problem():
    n, weight, contrast = len(SMALL), 40, 20
    step, sides = (
        along(n, [-1.0, 1.0], [0, 1], n - 1),
        [along(n, [1.0], [k], n - 1) for k in (0, 1)],
    )
    downs = [sparse.kron(step, side) for side in sides]
    rights = [sparse.kron(side, step) for side in sides]
    f = SMALL.ravel()
    slopes = np.stack([sum(each) @ f / 2 for each in (downs, rights)], axis=1)
    values, vectors = np.linalg.eigh(slopes[:, :, None] * slopes[:, None])
    gamma = 1 / (1 + np.diff(values)[:, 0] ** 2 / contrast**4)
    tensor = np.einsum("pik,pk,pjk->pij", vectors, np.c_[gamma**0, gamma], vectors)
    mass = np.outer(*2 * [np.r_[0.5, np.ones(n - 2), 0.5]]).ravel()

    def energy(u):
        total, gradient = mass @ (u - f) ** 2 / 2, mass * (u - f)
        for down, right in [(a, b) for a in downs for b in rights]:
            slope = np.c_[down @ u, right @ u]
            flux = np.einsum("pij,pj->pi", tensor, slope)
            size = np.sqrt((flux * slope).sum(axis=1) + 1e-4)
            total += weight / 4 * size.sum()
            gradient += weight / 4 * (down.T @ (flux[:, 0] / size) + right.T @ (flux[:, 1] / size))
        return total, gradient

    options = {"weight": weight, "contrast": contrast, "sigma": 0, "rho": 0, "rounds": 1}
    expected = minimiser(energy, SMALL)
    assert (
        rms(adaptive_tv(SMALL, as_printed=True, tolerance=0.1, **options).image - expected) < 0.15
    )
    assert rms(adaptive_tv(SMALL, tolerance=0.1, **options).image - expected) > 2


@pytest.mark.parametrize("shape", [(7, 9), (4, 5, 6)])
def test_the_elements_are_adjoint_and_keep_the_mass(shape):
    rng, n = np.random.default_rng(0), len(shape)
    u, steering = (rng.normal(size=s).astype("f4") for s in (shape, (n, n, *np.subtract(shape, 1))))
    problem = Elements(Frame(0 * u[None], rng.random(shape) > 0.05), steering, 1, "ball", 0.4)
    p = rng.normal(size=problem.forward(u).shape).astype("f4")
    left = (problem.forward(u) * p * problem.share).sum()
    assert left == pytest.approx(-(problem.primal(p) * u * problem.mass).sum(), rel=1e-4)
    assert abs((problem.primal(p) * problem.mass).sum()) < 1e-3


def test_the_printed_directions_are_those_of_a_corner():
    turns = np.radians([20, 75])
    sides = 70 * np.c_[np.cos(turns), -np.sin(turns)]
    image = draw(
        [Shape(np.array([[0, 0], sides[0], sides.sum(0), sides[1]]) + np.array([30, 70]), 200)], 96
    )
    rows = nested_directions(Frame(image.image[None]), 1, 8, 1)[..., 62, 38]
    found = np.sort(np.degrees(np.arctan2(rows[:, 1], rows[:, 0])) % 180)
    assert found == pytest.approx([20, 75], abs=3)


@pytest.mark.parametrize("model", ["ellipse", "quadratic", "square", "double"])
def test_printed_models_denoise_and_take_each_band_alone(model):
    clean = sample("polygons", size=64)
    image, options = noisy(clean, 30), {"model": model, "as_printed": True, "rounds": 3}
    result = adaptive_tv(image, **options)
    assert gain_over_blur(result.image, image, clean) > 1
    assert "nu" not in result.parameters
    both = adaptive_tv(np.dstack([image, image.T]), **result.parameters).image
    assert rms(both[..., 0] - result.image) < 0.1


def test_printed_spacetime_takes_a_speckle_and_keeps_the_edges():
    clean = sample("moving", size=40)[:6]
    film = noisy(clean, 15)
    film[3, 18:22, 18:22] += 120
    options = {"model": "spacetime", "as_printed": True, "rounds": 2, "weight": 77, "tolerance": 6}
    result = adaptive_tv(film, **options).image
    assert (result - clean)[3, 18:22, 18:22].mean() < 25
    assert (
        psnr(result, clean) > psnr(tvqp(film, model="rof", volume=True, weight=77).image, clean) + 3
    )


def test_the_printed_angles_solve_equation_9():
    n, mu = len(SMALL), 3000
    step, mean = (along(n, taps, [0, 1], n - 1) for taps in ([-1.0, 1.0], [0.5, 0.5]))
    z = (sparse.kron(mean, step) - 1j * sparse.kron(step, mean)) @ SMALL.ravel()
    z = np.pad(z.reshape(n - 1, n - 1), (0, 1)).ravel()
    system = sparse.diags_array(abs(z) ** 2) + mu * sparse.kronsum(*2 * [step.T @ step])
    expected = spsolve(system.tocsc() + 0j, abs(z) ** 2 * np.exp(4j * np.angle(z)))
    found = estimate_angles(SMALL, model="variational", sigma=0, mu=mu, as_printed=True).image
    assert rms(np.angle(np.exp(4j * np.radians(found.ravel())) / expected)) < 0.02


def test_the_printed_shear_has_a_global_threshold():
    image = noisy(sample("parallelograms", size=256), 20)
    spoilt = image.copy()
    spoilt[-6:, -6:] += 1e4 * np.eye(6)[::-1] + 1e4 * np.eye(6)
    scales = {"noise": 20, "sigma": 2, "rho": 2, "rho_x": 12, "rho_y": 12}
    ours, printed = (
        [estimate_shear(x, as_printed=asked, **scales).image[:90, :90] for x in (image, spoilt)]
        for asked in (None, True)
    )
    assert rms(np.subtract(*ours)) < 1e-3 < rms(np.subtract(*printed))
    on_a_side = printed[0][64, np.argmax(image[64] > 150)]
    assert on_a_side == pytest.approx(scene("parallelograms").shapes[0].shear, abs=0.1)


@pytest.mark.parametrize("scheme", ["fast", "explicit"])
def test_the_reaction_term_leads_to_the_smoothed_minimiser(scheme):
    n, weight, epsilon, angle = len(SMALL), 25, 3, np.radians(25)
    slope, mean = along(n, [-0.5, 0.5], [-1, 1]), along(n, [3 / 16, 10 / 16, 3 / 16], [-1, 0, 1])
    slope[0, 0], slope[-1, -1], mean[0, 0], mean[-1, -1] = -0.5, 0.5, 13 / 16, 13 / 16
    x, y = sparse.kron(mean, slope), -sparse.kron(slope, mean)
    rows = sparse.vstack(
        [np.cos(angle) * x + np.sin(angle) * y, np.cos(angle) * y - np.sin(angle) * x]
    )
    f = SMALL

    def energy(u):
        sizes, error = np.hypot(rows @ u, epsilon), u - f.ravel()
        return error @ error / 2 + weight * sizes.sum(), error + weight * rows.T @ (
            rows @ u / sizes
        )

    options = {"weight": weight, "epsilon": epsilon, "angles": 25, "nu": 0, "scheme": scheme}
    result, expected = diffuse(f, model="tv", **options).image, minimiser(energy, f)
    assert rms(result - expected) < 0.002 * rms(f - expected)


@pytest.mark.parametrize("restore", [tvqp, diffuse])
def test_a_shear_is_a_special_transform(restore):
    image = noisy(sample("both", size=48), 30)
    assert (
        rms(restore(image, transform=[[1, 0], [0.7, 1]]).image - restore(image, shear=0.7).image)
        < 0.1
    )
    with pytest.raises(ValueError, match="invertible"):
        restore(image, transform="1,2,2,4")


@pytest.mark.parametrize("restore", [tvqp, diffuse])
def test_a_transform_keeps_the_shapes_that_it_describes(restore):
    matrix, turn = np.array([[1.0, 0.7], [0.3, 0.8]]), np.radians(15)
    sides = 36 * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]) @ matrix
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 @ sides * (1, -1) + 48
    clean = draw([Shape(corners, 220)], 96).image
    scores = [
        psnr(restore(noisy(clean, 60), transform=m).image, clean) for m in (matrix, None, matrix.T)
    ]
    assert scores[0] > max(scores[1:]) + 0.3


def test_a_round_of_diffusion_takes_the_angles_of_the_last_result():
    image = noisy(sample("rectangles", size=48), 60)
    scales = {"sigma": 1.5, "rho": 4, "noise": 60}
    flow = {"model": "tv", "time": 60, "epsilon": 2, "nu": 0.01, "noise": 60}
    first = diffuse(image, **scales | flow).image
    second = diffuse(image, angles=estimate_angles(first, **scales).image, **flow).image
    assert rms(diffuse(image, rounds=2, **scales | flow).image - second) < 0.02 * rms(
        second - first
    )


def test_energy_10_falls_with_every_round():
    clean = sample("arctan", size=96)
    f = noisy(clean, 10)

    def energy(u):
        u = u.astype(float)
        slopes = [ndimage.correlate1d(u, [-0.5, 0, 0.5], axis, mode="nearest") for axis in (0, 1)]
        bend = abs(ndimage.laplace(u, mode="nearest")) / np.sqrt(1 + np.square(slopes).sum(axis=0))
        return np.square(u - f).sum() / 2 + 100 * bend.sum()

    options = {"scheme": "reweighted", "weight": 100, "contrast": 1}
    results = [gwl(f, rounds=rounds, **options).image for rounds in (1, 2, 3)]
    energies = [energy(u) for u in (f, pilot_of(Frame(f[None]), 100)[0], *results)]
    assert (np.diff(energies) < 0).all()
    assert gain_over_blur(results[-1], f, clean) > 6


def test_the_printed_gwl_has_zero_slope_at_the_border():
    half = noisy(sample("saddle", size=24), 10)
    options = {"as_printed": True, "weight": 100, "contrast": 1, "time": 0.5}
    whole = gwl(np.hstack([half, half[:, ::-1]]), **options)
    assert whole.parameters["scheme"] == "explicit"
    assert rms(gwl(half, **options).image - whole.image[:, :24]) < 1e-3


@pytest.mark.usefixtures("pair")
def test_the_switch_turns_off_additions_and_refuses_what_is_ours(aniso):
    aniso("add-noise noisy.tif --noise 0 --salt-pepper 0.05 -o salted.tif")
    ours, printed = (aniso(f"tvqp salted.tif --json {x}").records[0] for x in ("", "--as-printed"))
    assert (ours["parameters"]["bregman"], printed["parameters"]["bregman"]) == (1, 0)
    assert printed["kinds"] == []
    for line in ("adaptive-tv --model corners", "gwl --scheme fast"):
        assert "our own" in aniso(f"{line} noisy.tif --as-printed --json", 2).err[0]


def test_a_faint_reaction_weight_leaves_the_image():
    image = noisy(sample("rectangles", size=48), 20)
    assert rms(diffuse(image, model="tv", weight=0.01).image - image) < 0.1
