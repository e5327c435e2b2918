"""Steering along rectangles and parallelograms: its defaults, and the engine's records for it."""

from __future__ import annotations

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule
from aniso_cli.methods.defaults import gaussian_reach, presmoothing, tidy
from aniso_cli.options import Settings, given_or

# A busy picture's directions change sooner.
WINDOW_SCALE = Rule(0.7, detail=-0.41)


def angle_settings(survey: engine.Survey, given: Settings, rho: float) -> Settings:
    """The options that `rotated` reads, with the user's values where there are any."""
    if given.transform and given.shear is not None:
        raise OptionError("--shear is a special --transform; give one of them")
    if given.angles is not None:
        return given.filled(angles=None, shear=None, transform=None)
    estimator, sigma = given.estimator or "tensor", given_or(given.sigma, presmoothing(survey))
    used = given.filled(
        estimator=estimator, shear=None, transform=None, sigma=sigma, as_printed=None
    )
    if estimator != "variational":
        return used | given.filled(rho=round(rho, 1))
    # Angles spread over √(μ / mean |∇u_σ|²) pixels, so this μ reaches a little farther than ρ.
    energy = survey.squared_slope(sigma) + 1e-6
    return used | given.filled(mu=tidy(2.5 * rho**2 * energy * survey.unit**2))


def shear_settings(survey: engine.Survey, given: Settings) -> Settings:
    """The options that `sheared` reads, with the user's values where there are any."""
    if given.shear is not None:
        return given.filled(shear=None)
    sigma, scale = round(1.5 * presmoothing(survey), 2), WINDOW_SCALE.at(survey.detail[0])
    return given.filled(
        sigma=sigma,
        rho=2.0,
        rho_x=round(16 * scale, 1),
        rho_y=round(22 * scale, 1),
        as_printed=None,
    )


def guide(name: str, value: float | str | None) -> engine.Guide | None:
    return None if value is None else engine.Guide(name, value)


def estimated_angles(used: Settings, unit: float) -> engine.EstimatedAngles:
    return engine.EstimatedAngles(
        estimator=used.estimator or "tensor",
        sigma=used.sigma or 0.0,
        rho=used.rho or 0.0,
        mu=(used.mu or 0.0) / unit**2,
        distortion=engine.Distortion(guide("shear", used.shear), used.transform),
        on_cells=bool(used.as_printed) and used.estimator == "variational",
    )


def rotated(used: Settings, unit: float) -> engine.Rotated:
    estimate = estimated_angles(used, unit)
    return engine.Rotated(guide("angles", used.angles) or estimate, estimate.distortion)


def estimated_shear(used: Settings) -> engine.EstimatedShear:
    return engine.EstimatedShear(
        sigma=used.sigma or 0.0,
        rho=used.rho or 0.0,
        rho_x=used.rho_x or 0.0,
        rho_y=used.rho_y or 0.0,
        as_printed=bool(used.as_printed),
    )


def sheared(used: Settings) -> engine.Sheared:
    return engine.Sheared(guide("shear", used.shear) or estimated_shear(used))


def reach(survey: engine.Survey, used: Settings) -> int:
    """The pixels of context that the estimate needs."""
    if used.as_printed and used.rho_x is not None:  # its threshold is that of the whole image
        return max(survey.size)
    # The variational angles have no radius, and decay more slowly than a Gaussian.
    spread, window = 256 if used.mu else 0, 1.4 * max(used.rho_x or 0, used.rho_y or 0)
    return spread + gaussian_reach(used.sigma, used.rho, window)
