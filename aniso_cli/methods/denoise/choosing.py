"""How `denoise` picks its models, their strength and their shares, on a sample of the image."""

from dataclasses import replace

import numpy as np

from aniso_cli.engine.frame import Frame, rms
from aniso_cli.engine.survey import Survey
from aniso_cli.methods.defaults import Rule
from aniso_cli.methods.denoise import risk
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import CANDIDATES, Part
from aniso_cli.methods.denoise.places import places

# Where nearly all is flat, the models for texture never earn a share.
FLAT_DETAIL = 0.13
# A smaller share is not worth a run, or is within its own error, which grows where edges are few.
LEAST_SHARE = Rule(0.19, 0.13)
# Standard errors by which a risk has to fall; with few edges the estimate has heavy tails.
CAUTION = Rule(1.5, 0.5)
STRENGTH_STEP, MOST_STEPS = 1.3, 3
# In a busy image, estimated noise below this part of the range may as well be texture.
# Such an image changes by at most the second part, which is 41 dB or more.
FAINT_NOISE, FAINT_CHANGE, BUSY_DETAIL = 0.021, 0.009, 0.4


def choose(survey: Survey, frame: Frame, probe: np.ndarray) -> list[Part]:
    """The blend of least risk, its largest part first."""
    skipped = ("ellipse", "patches") if survey.detail[0] < FLAT_DETAIL else ()
    strengths = {model: 1.0 for model in CANDIDATES if model not in skipped}
    trials = Candidates.of(survey, strengths).trials(frame, probe)

    def overall() -> dict[str, float]:
        shares = risk.best_shares(list(trials.values()), frame, probe)
        return dict(sorted(zip(trials, shares, strict=True), key=lambda pair: -pair[1]))

    leader = next(model for model in overall() if model != "input")
    strengths[leader], trials[leader] = _tuned(survey, leader, trials[leader], frame, probe)
    shares = overall()
    least = min(LEAST_SHARE.of(survey), max(shares.values()))
    trials = {model: trials[model] for model, share in shares.items() if share >= least}
    for model in list(trials)[:0:-1]:
        others = {name: trial for name, trial in trials.items() if name != model}
        comes_free = model == "ellipse" and "patches" in trials
        with_it, without = (_best_blend(each, frame, probe) for each in (trials, others))
        if not comes_free and not risk.is_clearly_better(
            with_it, without, frame, probe, 1.5 * CAUTION.of(survey)
        ):
            trials = others
    if len(trials) == 1:
        return [Part(model, strengths[model]) for model in trials]
    prior = risk.best_shares(list(trials.values()), frame, probe)
    kinds = places(frame, [trial.planes for model, trial in trials.items() if model != "input"])
    by_kind = np.round(
        [risk.best_shares(list(trials.values()), frame, probe, k, prior) for k in kinds], 2
    )
    return [Part(model, strengths[model], tuple(by_kind[:, k])) for k, model in enumerate(trials)]


def _best_blend(trials: dict[str, risk.Trial], frame: Frame, probe: np.ndarray) -> risk.Trial:
    each = list(trials.values())
    return risk.blended(each, risk.best_shares(each, frame, probe))


def _tuned(
    survey: Survey, model: str, best: risk.Trial, frame: Frame, probe: np.ndarray
) -> tuple[float, risk.Trial]:
    """Step the strength up, or else down, for as long as the risk clearly falls."""
    strength = 1.0
    for step in (STRENGTH_STEP, 1 / STRENGTH_STEP):
        for _ in range(MOST_STEPS):
            trial = Candidates.of(survey, {model: strength * step}).trials(frame, probe)[model]
            if not risk.is_clearly_better(trial, best, frame, probe, CAUTION.of(survey)):
                break
            strength, best = strength * step, trial
        if strength != 1:
            break
    return strength, best


def restrained(parts: list[Part], survey: Survey, frame: Frame) -> list[Part]:
    """Do no harm: weaker parts, if the image may be a clean one with fine texture."""
    faintness = survey.noise.sigma / survey.span / FAINT_NOISE
    allowed = FAINT_CHANGE * survey.span / survey.unit * (1 + 10 * max(faintness - 1, 0))
    if (
        survey.detail[0] < BUSY_DETAIL
        or faintness > 1.2
        or survey.noise.sigma / survey.unit <= allowed
    ):
        return parts
    for _ in range(2 * MOST_STEPS):
        candidates = Candidates.of(survey, {part.model: part.strength for part in parts})
        change = rms(candidates.blend(frame, parts).planes - frame.planes, frame.valid)
        if change <= allowed:
            break
        parts = [replace(part, strength=part.strength * 0.95 * allowed / change) for part in parts]
    return parts
