"""`estimate-angles` and `estimate-shear`: the steering of the restorations, as maps."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from aniso_cli import engine
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule
from aniso_cli.methods import defaults, steering
from aniso_cli.methods.declaration import Command, Output, Planner
from aniso_cli.options import Settings, given_or

# A busy picture's directions change sooner.
RHO = Rule(10.5, detail=-0.33)
_ONE_DIRECTION = "it shows one direction and not rectangles; --model single fits better"


def _one_angle(scale: float, period: int, survey: engine.Survey, given: Settings) -> engine.Plan:
    rho = scale * RHO.at(survey.detail[0])
    used = steering.angle_settings(survey, given.changed(estimator=given.model), rho)
    angles = steering.estimated_angles(used, survey.unit)
    is_plain = given.model == "tensor" and given.shear is None
    is_unfit = is_plain and engine.has_one_direction(survey.frames, angles.sigma)
    return engine.Plan(
        used.changed(model=given.model, estimator=None),
        partial(engine.angle_map, angles),
        survey.basis,
        engine.Needs(reach=steering.reach(survey, used), pixel_bytes=90, sample_bytes=30),
        map_bands=1,
        period=period,
        warnings=(_ONE_DIRECTION,) if is_unfit else (),
    )


def _scales(
    survey: engine.Survey, given: Settings, rho: float, spacing: float = 1
) -> engine.Scales:
    sigma = given_or(given.sigma, defaults.presmoothing(survey))
    return engine.Scales(sigma=sigma, rho=given_or(given.rho, round(rho, 1)), spacing=spacing)


def _fibres(survey: engine.Survey, given: Settings) -> engine.Plan:
    if given.model not in ("tensor", "single") or given.as_printed or given.shear is not None:
        raise OptionError(
            "--volume finds one direction, as --model single does; leave the rest out"
        )
    spacing = defaults.spacing(survey, given)
    scales = _scales(survey, given, 0.4 * RHO.at(survey.detail[0]), spacing)
    if given.sigma is None:  # the window holds enough voxels, and fine fibres may pass for noise
        scales = replace(scales, sigma=min(scales.sigma, 1.5))
    used = Settings(
        model="single", sigma=scales.sigma, rho=scales.rho, volume=True, spacing=spacing
    )
    reach = steering.reach(survey, used)
    frames = math.ceil(reach / spacing)
    needs = engine.Needs(reach=reach, frame_reach=frames, pixel_bytes=130, sample_bytes=16)
    run = partial(engine.fibre_map, scales)
    return engine.Plan(used, run, survey.basis, needs, map_bands=2, period=180)


def _two_angles(survey: engine.Survey, given: Settings) -> engine.Plan:
    if given.as_printed:
        raise OptionError("the map of --model double is ours; adaptive-tv has the printed one")
    scales = _scales(survey, given, 10 * steering.WINDOW_SCALE.at(survey.detail[0]))
    used = Settings(model=given.model, sigma=scales.sigma, rho=scales.rho)
    needs = engine.Needs(reach=steering.reach(survey, used), pixel_bytes=70, sample_bytes=30)
    run = partial(engine.double_map, scales)
    return engine.Plan(used, run, survey.basis, needs, map_bands=2, period=180)


def _shear(survey: engine.Survey, given: Settings) -> engine.Plan:
    used = steering.shear_settings(survey, given)
    needs = engine.Needs(reach=steering.reach(survey, used), pixel_bytes=60, sample_bytes=30)
    run = partial(engine.shear_map, steering.estimated_shear(used))
    return engine.Plan(used, run, survey.basis, needs, map_bands=1)


def _angles(survey: engine.Survey, given: Settings) -> engine.Plan:
    return (_fibres if given.volume else MODELS[given.model or "tensor"])(survey, given)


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
    plan=_angles,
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
