"""`estimate-angles` and `estimate-shear`, and the steering defaults that restorations share."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule
from aniso_cli.methods.declaration import Command, Output, Planner
from aniso_cli.methods.defaults import across_frames, gaussian_reach, presmoothing, tidy
from aniso_cli.options import Settings

# A busy picture's directions change sooner.
RHO, WINDOW_SCALE = Rule(10.5, detail=-0.33), Rule(0.7, detail=-0.41)


def angle_settings(survey: engine.Survey, given: Settings, rho: float) -> Settings:
    """What `steering.angles.angles` needs, with the user's values where there are any."""
    if given.transform and given.shear is not None:
        raise OptionError("--shear is a special --transform; give one of them")
    if given.angles is not None:
        return given.filled(angles=None, shear=None, transform=None)
    estimator = given.estimator or "tensor"
    used = given.filled(
        estimator=estimator, shear=None, transform=None, sigma=presmoothing(survey), as_printed=None
    )
    if estimator != "variational":
        return used | given.filled(rho=round(rho, 1))
    # Angles spread over √(μ / mean |∇u_σ|²) pixels, so this μ reaches a little farther than ρ.
    energy = survey.squared_slope(used.sigma) + 1e-6
    return used | given.filled(mu=tidy(2.5 * rho**2 * energy * survey.unit**2))


def shear_settings(survey: engine.Survey, given: Settings) -> Settings:
    """The same for `steering.shear.shears`."""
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


def steering_reach(survey: engine.Survey, used: Settings) -> int:
    if used.as_printed and used.rho_x is not None:  # its threshold is that of the whole image
        return max(survey.size)
    # The variational angles have no radius, and decay more slowly than a Gaussian.
    spread, window = 256 if used.mu else 0, 1.4 * max(used.rho_x or 0, used.rho_y or 0)
    return spread + gaussian_reach(used.sigma, used.rho, window)


def _one_angle(scale: float, period: int, survey: engine.Survey, given: Settings) -> engine.Plan:
    rho = scale * RHO.at(survey.detail[0])
    used = angle_settings(survey, given.changed(estimator=given.model), rho)
    used, reach = used.changed(model=given.model, estimator=None), steering_reach(survey, used)
    made = engine.Plan(
        used, engine.angle_map, survey.basis, reach, 90, 30, map_bands=1, period=period
    )
    is_plain = given.model == "tensor" and given.shear is None
    if is_plain and engine.has_one_direction(survey.frames, used):
        return replace(
            made,
            warnings=("it shows one direction and not rectangles; --model single fits better",),
        )
    return made


def _fibres(survey: engine.Survey, given: Settings) -> engine.Plan:
    if given.model not in ("tensor", "single") or given.as_printed or given.shear is not None:
        raise OptionError(
            "--volume finds one direction, as --model single does; leave the rest out"
        )
    used = given.filled(sigma=presmoothing(survey), rho=round(0.4 * RHO.at(survey.detail[0]), 1))
    used |= Settings(model="single", volume=True, spacing=across_frames(survey, given).spacing)
    reach = steering_reach(survey, used)
    frames = math.ceil(reach / used.spacing)
    return engine.Plan(
        used,
        engine.fibre_map,
        survey.basis,
        reach,
        130,
        16,
        frame_reach=frames,
        map_bands=2,
        period=180,
    )


def _two_angles(survey: engine.Survey, given: Settings) -> engine.Plan:
    rho = round(10 * WINDOW_SCALE.at(survey.detail[0]), 1)
    used = given.filled(model=None, sigma=presmoothing(survey), rho=rho)
    if given.as_printed:
        raise OptionError("the map of --model double is ours; adaptive-tv has the printed one")
    return engine.Plan(
        used,
        engine.double_map,
        survey.basis,
        steering_reach(survey, used),
        70,
        30,
        map_bands=2,
        period=180,
    )


def _shear(survey: engine.Survey, given: Settings) -> engine.Plan:
    used = shear_settings(survey, given)
    reach = steering_reach(survey, used)
    return engine.Plan(used, engine.shear_map, survey.basis, reach, 60, 30, map_bands=1)


MODELS: dict[str, Planner] = {
    "tensor": partial(_one_angle, 1.0, 90),
    "variational": partial(_one_angle, 1.0, 90),
    "single": partial(_one_angle, 0.4, 180),
    "double": _two_angles,
}
ANGLES = Command(
    name="estimate-angles",
    help="""Map the direction of the structure.

    Angles are degrees, counter-clockwise from the horizontal: -45..45 for rectangles (tensor,
    variational), -90..90 for one direction (single) or two (double). A .tif output holds the
    values, a .png the picture. --json gives the dominant angle, the mean, the spread and the
    coherence. With --volume, a fibre has two angles: within a slice, and up to the later ones.""",
    examples="""aniso estimate-angles noisy.tif -o angles.tif --plot angles.png
    aniso estimate-angles noisy.tif --model single --histogram angles.csv --json""",
    options="noise sigma rho mu shear volume spacing coherence_map energy_map histogram as_printed",
    plan=lambda survey, given: (_fibres if given.volume else MODELS[given.model])(survey, given),
    models=tuple(MODELS),
    output=Output.MAP,
    map_bands={"double": 2},
)
SHEAR = Command(
    name="estimate-shear",
    help="""Map the shear of parallelograms.

    For shapes with horizontal sides; a positive shear leans to the right. A .tif output holds the
    values, for --shear in tvqp and diffuse, and a .png the picture.""",
    examples="aniso estimate-shear noisy.tif -o shear.tif --plot shear.png",
    options="noise sigma rho rho_x rho_y as_printed",
    plan=_shear,
    output=Output.MAP,
)
