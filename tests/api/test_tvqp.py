import numpy as np
import pytest
from skimage.restoration import denoise_tv_chambolle

from aniso_cli import add_noise, sample, tvqp
from aniso_cli.engine.scenes import scene
from tests.support import rms

NOISY = add_noise(sample("rectangles", size=48), noise=40)


@pytest.mark.parametrize("options", [{}, {"backend": "numpy"}, {"solver": "osqp"}])
def test_exact_rectangle(options):
    a, b, weight, nu = 10, 14, 0.3, 0.1
    image = np.zeros((32, 36))
    image[9 : 9 + a, 11 : 11 + b] = 1
    loss = weight * (2 * (a + b) + 4 * nu)
    expected = np.where(image, 1 - loss / (a * b), loss / (image.size - a * b))
    result = tvqp(image, weight=weight, nu=nu, angles=0, tolerance=1e-3, **options)
    assert result.converged
    assert rms(result.image - expected) <= result.error_bound
    np.testing.assert_allclose(result.image, expected, atol=5e-4)


@pytest.mark.parametrize("options", [{}, {"shear": 0.6}, {"model": "sheared"}, {"bregman": 1}])
def test_fista_agrees_with_osqp(options):
    fista, osqp = (tvqp(NOISY, weight=50, solver=s, **options) for s in ("fista", "osqp"))
    assert osqp.converged
    assert rms(fista.image - osqp.image) < 0.25


def test_osqp_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="--solver fista"):
        tvqp(np.zeros((512, 512)), solver="osqp")
    with pytest.raises(ValueError, match="not a quadratic program"):
        tvqp(NOISY, model="rof", solver="osqp")


@pytest.mark.parametrize("volume", [False, True])
def test_rof_agrees_with_scikit_image(volume):
    image = (NOISY.reshape(4, 24, 24) if volume else NOISY).astype(float)
    theirs = denoise_tv_chambolle(image, weight=25, eps=0, max_num_iter=8000)
    assert rms(tvqp(image, model="rof", weight=25, volume=volume).image - theirs) < 0.25


@pytest.mark.parametrize(
    ("name", "model", "noise", "gain"),
    [
        ("rectangles", "rotated", 50, 1.5),
        ("rectangles", "rotated", 150, 1.5),
        ("parallelograms", "sheared", 100, 2),
    ],
)
def test_beats_tuned_tv(name, model, noise, gain):
    clean = sample(name, size=128, seed=3)
    noisy = add_noise(clean, noise=noise)
    plain = min(
        rms(tvqp(noisy, model="rof", weight=k * noise).image - clean) for k in (1, 1.2, 1.4, 1.7)
    )
    assert 20 * np.log10(plain / rms(tvqp(noisy, model=model).image - clean)) > gain


def test_true_geometry_beats_its_mirror_image():
    drawn = scene("both", 128, seed=4)
    [shape], noisy = drawn.shapes, add_noise(drawn.image, noise=50)
    right, mirrored = (
        rms(tvqp(noisy, angles=sign * shape.angle, shear=sign * shape.shear).image - drawn.image)
        for sign in (1, -1)
    )
    assert right < 0.8 * mirrored


def test_bregman_restores_contrast():
    clean = sample("rectangles", size=64)
    spans = [np.ptp(tvqp(clean, weight=400, bregman=steps).image) for steps in (0, 2)]
    assert spans[0] < 0.85 * np.ptp(clean) < 0.95 * np.ptp(clean) < spans[1]


def test_colour_has_no_fringes():
    grey = sample("rectangles", size=96)
    noisy = add_noise(np.dstack([grey] * 3), noise=40)
    apart = np.dstack([tvqp(noisy[..., band]).image for band in range(3)])
    assert rms(tvqp(noisy).image.std(axis=-1)) < 0.3 * rms(apart.std(axis=-1))


def test_scattered_holes_leave_no_pixel_noisy():
    clean = sample("rectangles", size=96)
    noisy = add_noise(clean, noise=50)
    noisy[np.random.default_rng(0).random(noisy.shape) < 0.2] = np.nan
    assert rms(tvqp(noisy).image - clean) < 10


def test_clipped_noise_does_not_tighten_the_stop():
    clean = sample("rectangles")
    floats, clipped = (tvqp(add_noise(f, noise=50)) for f in (clean, clean.astype(np.uint8)))
    assert clipped.parameters["tolerance"] == pytest.approx(floats.parameters["tolerance"], rel=0.3)
