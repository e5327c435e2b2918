"""Every steered model gains from its steering. With M = I in its place, these tests fail."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import aniso_cli
from aniso_cli.methods import adaptive_tv
from tests.support import function, rms

STRENGTHS = (0.3, 0.5, 0.7, 1, 1.4)


def gain_over_unsteered(clean, steered, unsteered):
    """In dB, each at its best strength."""
    noisy = aniso_cli.add_noise(clean, noise=50)
    own, plain = (
        min(rms(run(noisy, strength=s).image - clean) for s in STRENGTHS)
        for run in (steered, unsteered)
    )
    return 20 * np.log10(plain / own)


def identity(frame, settings):
    cells = np.subtract(frame.planes.shape[1:], 1)
    if len(cells) == 3:
        return np.stack([*np.zeros((3, *cells), np.float32), np.ones(cells, np.float32)])
    return np.eye(2, dtype=np.float32)[..., None, None] * np.ones(cells, np.float32)


@pytest.mark.parametrize("name", adaptive_tv.MODELS)
def test_adaptive_tv(name, monkeypatch):
    model = adaptive_tv.MODELS[name]
    clean = (
        aniso_cli.sample("moving", size=48)
        if model.volume
        else aniso_cli.sample("rectangles", size=96)
    )

    def unsteered(noisy, strength):
        monkeypatch.setitem(adaptive_tv.MODELS, name, replace(model, steering=identity))
        return aniso_cli.adaptive_tv(noisy, model=name, strength=strength)

    assert gain_over_unsteered(clean, partial(aniso_cli.adaptive_tv, model=name), unsteered) > 1


@pytest.mark.parametrize(
    ("command", "model", "scene", "level"),
    [
        ("tvqp", "rotated", "rectangles", {"angles": 0}),
        ("tvqp", "sheared", "parallelograms", {"shear": 0}),
        ("diffuse", "rotated", "rectangles", {"angles": 0}),
        ("diffuse", "sheared", "parallelograms", {"shear": 0}),
        ("diffuse", "tv", "rectangles", {"angles": 0}),
    ],
)
def test_models_with_a_fixed_geometry(command, model, scene, level):
    run, clean = partial(function(command), model=model), aniso_cli.sample(scene, size=96)
    assert gain_over_unsteered(clean, run, partial(run, **level)) > 1


@pytest.mark.parametrize("model", ["eed", "ced"])
def test_tensor_diffusion_runs_along_an_edge_and_not_across(model):
    """Any scalar diffusivity treats a ripple along a steep edge like the edge itself."""
    rows, columns = np.indices((48, 48))
    ramp, ripple = 50.0 * (rows + columns), np.sin(np.pi / 4 * (rows - columns))
    bend = np.sin(np.pi / 4 * (rows + columns))
    options = {"model": model, "time": 3, "contrast": 1, "sigma": 1, "rho": 2, "nu": 0, "noise": 1}
    along, across = (
        rms((aniso_cli.diffuse(ramp + wave, **options).image - ramp)[16:-16, 16:-16])
        for wave in (ripple, bend)
    )
    assert along < 0.1 < 0.6 < across
