"""`estimate-angles` and `estimate-shear`, and the steering defaults that restorations share."""

from dataclasses import replace

import numpy as np

from aniso_cli.engine.execution import copied, pointwise
from aniso_cli.engine.formulas import per_pixel
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.methods.defaults import by_detail, gaussian_reach, presmoothing, tidy
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.steering.angles import angle_tensor
from aniso_cli.engine.steering.double import double_tensor, stronger_first, two_directions
from aniso_cli.engine.steering.fields import matrices
from aniso_cli.engine.steering.shear import shear_of, shear_tensor
from aniso_cli.engine.steering.tensor import coherence, edge_angle, products, rectangle_angle
from aniso_cli.engine.survey import Survey
from aniso_cli.options import Settings


def angle_settings(survey: Survey, given: Settings, rho: float = 14.0) -> Settings:
    """What `steering.angles.angles` needs, with the user's values where there are any."""
    if given.angles is not None:
        return given.filled(angles=None, shear=None)
    estimator = given.estimator or "tensor"
    used = given.filled(estimator=estimator, shear=None, sigma=presmoothing(survey))
    if estimator != "variational":
        return used | given.filled(rho=round(rho, 1))
    # Angles spread over √(μ / mean |∇u_σ|²) pixels, so this μ reaches a little farther than ρ.
    energies = [np.square(frame.gradient(used.sigma)).ravel() for frame in survey.frames]
    energy = 2 * np.concatenate(energies).mean(dtype=float) + 1e-6
    return used | given.filled(mu=tidy(2.5 * rho**2 * energy * survey.unit**2))


def shear_settings(survey: Survey, given: Settings) -> Settings:
    """What `steering.shear.shear_tensor` needs."""
    window = by_detail(survey.detail[0], 1.0, 0.5)
    return given.filled(
        sigma=round(1.5 * presmoothing(survey), 2),
        rho=2.0,
        rho_x=round(16 * window, 1),
        rho_y=round(22 * window, 1),
    )


def steering_reach(used: Settings) -> int:
    # The variational angles have no radius, and decay more slowly than a Gaussian.
    spread = 128 if used.mu else 0
    return spread + gaussian_reach(
        used.sigma, used.rho, 1.4 * max(used.rho_x or 0, used.rho_y or 0)
    )


def plan_angles(survey: Survey, given: Settings) -> Plan:
    if given.model == "double":
        used = given.filled(
            model=None,
            sigma=presmoothing(survey),
            rho=round(by_detail(survey.detail[0], 10.0, 5.0), 1),
        )
        return Plan(used, _double, survey.basis, steering_reach(used), 70, 30, map_bands=2)
    scale = 0.4 if given.model == "single" else 1.0
    rho = scale * by_detail(survey.detail[0], 14.0, 8.0)
    used = angle_settings(survey, replace(given, estimator=given.model), rho)
    used = used.changed(model=given.model, estimator=None)
    return Plan(used, _angles, survey.basis, steering_reach(used), 90, 30, map_bands=1)


def plan_shear(survey: Survey, given: Settings) -> Plan:
    used = shear_settings(survey, given)
    return Plan(used, _shear, survey.basis, steering_reach(used), 60, 30, map_bands=1)


def _angles(frame: Frame, settings: Settings) -> Outcome:
    tensor = angle_tensor(frame, replace(settings, estimator=settings.model))
    angle = edge_angle if settings.model == "single" else rectangle_angle
    return _map(pointwise(lambda part: np.degrees(angle(part)), tensor), tensor)


def _double(frame: Frame, settings: Settings) -> Outcome:
    tensor = double_tensor(products(frame.gradient(settings.sigma)), settings.rho)
    found = pointwise(stronger_first, tensor, matrices(two_directions, tensor))
    return Outcome(
        np.degrees(found[:2]), layers={"coherence": found[2], "energy": np.sqrt(np.abs(tensor[0]))}
    )


def _shear(frame: Frame, settings: Settings) -> Outcome:
    tensor = shear_tensor(frame, settings)
    return _map(per_pixel(shear_of, tensor[:2]), tensor)


def _map(values: np.ndarray, tensor: np.ndarray) -> Outcome:
    layers = {"coherence": per_pixel(coherence, tensor), "energy": copied(tensor[2])}
    return Outcome(values[None], layers=layers)
