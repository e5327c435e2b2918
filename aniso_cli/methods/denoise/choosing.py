"""How `denoise` picks its models, their strength and their shares, on a sample of the image."""

import math
from collections.abc import Callable

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.survey import Survey
from aniso_cli.methods.denoise import risk
from aniso_cli.methods.denoise.candidates import REFINERS, Candidates, Tried, pilot_of
from aniso_cli.methods.denoise.choice import CANDIDATES, Part
from aniso_cli.methods.denoise.places import places

# Below this detail, nearly all of a picture is flat.
FLAT_DETAIL = 0.13
# From this detail on, each adds under 0.01 dB to the network. See benchmarks.fitting.
IDLE_FROM = {"corners": 0.2, "ellipse": 0.0}
# Where pooling photons leaves fewer, even a few shapes make that much detail.
FEW_PIXELS = 150**2
STRENGTH_STEP, MOST_STEPS = 1.3, 3
# A model is worth its time on a megapixel if the risk falls by so many variances, which on a
# photograph is about 0.03 dB. The slow ones need twice that, and a smaller image asks for less.
WORTH, QUICK = 0.0009, ("patches", "gwl")
# For correlated noise, from benchmarks.fitting. A lighter weight of `corners` is solved much
# sooner, and the small share hardly tells them apart.
GRAINY_BLEND = [Part("network", 1.0, (0.8,) * 3), Part("corners", 0.7, (0.2,) * 3)]


def choose(survey: Survey, with_network: bool, tried: Tried) -> list[Part]:
    """The blend of least risk, its largest part first. It may add to `tried`."""
    if not survey.noise.is_white:
        # The risk of coarse noise turns on its lowest frequencies, which no probe gets right.
        return GRAINY_BLEND if with_network else [Part("ellipse")]
    if survey.evened and with_network and survey.detail[0] >= FLAT_DETAIL:
        # Few photons are not Gaussian even when they are evened out, which misleads the risk too.
        return [Part("network")]
    idle = {model for model, detail in IDLE_FROM.items() if survey.detail[0] >= detail}
    if sum(crop[0].size for crop in survey.crops) < min(FEW_PIXELS, math.prod(survey.size)):
        idle.discard("corners")
    # `input` would be favoured wherever the noise is read too low.
    skipped = {"input", *(idle if with_network else ["network"])}
    if not with_network and survey.detail[0] < FLAT_DETAIL:
        # These draw worms on flat ground, which cost little error and are plain to see.
        skipped |= {"ellipse", *REFINERS}
    return _least_risk(survey, [model for model in CANDIDATES if model not in skipped], tried)


def _least_risk(survey: Survey, models: list[str], tried: Tried) -> list[Part]:
    strengths, (frame, probe) = dict.fromkeys(models, 1.0), risk.sample_of(survey)
    if frame.planes.shape[1:] == survey.size:
        tried.append((frame, {}))
    # The other models would wipe out texture that lies outside the sample.
    safest = (
        "network" if frame.planes[0].size < math.prod(survey.size) * survey.stack.length else ""
    )

    def trials_at(strengths: dict[str, float]) -> dict[str, risk.Trial]:
        return Candidates.of(survey, strengths, tried).trials(frame, probe)

    trials = trials_at(strengths)

    def risk_of(kept: list[str]) -> risk.Risk:
        kinds = places(frame, [trials[model].planes for model in kept])
        return risk.Risk.of([trials[model] for model in kept], frame, probe, kinds)

    risks = risk_of(models)
    shares = dict(zip(models, risks.overall_shares(), strict=True))
    # Beside the network only `gwl` gains by it, on shading.
    tuned = "gwl" if "network" in models else max(models, key=shares.__getitem__)
    if shares.get(tuned, 0) >= 1 / len(models):
        strengths[tuned], trials[tuned] = _tuned(trials_at, tuned, trials[tuned], frame, probe)
        risks = risk_of(models)
    kept = sorted(models, key=lambda model: -shares[model])
    megapixels = min(math.prod(survey.size) * survey.stack.length / 1e6, 1)
    # The refiners have to prove themselves first, then the others from the smallest share up.
    for model in dict.fromkeys([*reversed(REFINERS), *reversed(kept)]):
        others = [other for other in kept if other != model]
        if others and model not in (safest, *(pilot_of(other, models) for other in others)):
            with_it, without = (risks.among(list(map(models.index, x))) for x in (kept, others))
            worth = megapixels * WORTH * (1 if model in QUICK else 2)
            if without.least() - with_it.least() <= worth * risks.samples:
                kept = others
    by_kind = risk_of(kept).shares([model == safest for model in kept]).round(2).T
    return [Part(m, strengths[m], tuple(own)) for m, own in zip(kept, by_kind, strict=True)]


def _tuned(
    trials_at: Callable[..., dict[str, risk.Trial]],
    model: str,
    best: risk.Trial,
    frame: Frame,
    probe: np.ndarray,
) -> tuple[float, risk.Trial]:
    """Step the strength up, or else down, for as long as the risk clearly falls."""
    strength = 1.0
    for step in (STRENGTH_STEP, 1 / STRENGTH_STEP):
        for _ in range(MOST_STEPS):
            trial = trials_at({model: strength * step})[model]
            if not risk.is_clearly_better(trial, best, frame, probe):
                break
            strength, best = strength * step, trial
        if strength != 1:
            break
    return strength, best
