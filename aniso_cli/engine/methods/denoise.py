"""`denoise`: models and strengths chosen by estimated risk, and blended place by place."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aniso_cli.engine.auto import patches, probing, risk
from aniso_cli.engine.auto.choice import CANDIDATES, Part, parsed, spelled
from aniso_cli.engine.basis import Basis
from aniso_cli.engine.execution import map_threads
from aniso_cli.engine.frame import Frame, Outcome, rms
from aniso_cli.engine.methods import adaptive_tv, defaults, gwl
from aniso_cli.engine.noise import Noise, stabilise, unclip, unstabilise
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.options import Settings

# The planner behind each candidate; `patches` refines what `ellipse` makes.
PLANNERS = {"corners": adaptive_tv.plan, "ellipse": adaptive_tv.plan, "gwl": gwl.plan}
# Taken off every share for the error of its estimate, which is larger where edges are few.
SHARE_ERROR = defaults.Rule(0.15, 0.015)
# A smaller share is not worth a run of its own.
LEAST_SHARE = 0.08
# In a busy image, estimated noise below this part of the range may as well be texture.
# Such an image changes by at most the second part, which is 41 dB or more.
FAINT_NOISE, FAINT_CHANGE, BUSY_DETAIL = 0.021, 0.009, 0.4
ROUGHNESS = 1.4
FLAT_DETAIL = 0.13
STRENGTH_STEP, MOST_STEPS = 1.3, 3


@dataclass(frozen=True)
class Candidates:
    """Runs a set of models on a frame, each at its strength."""

    strengths: Mapping[str, float]
    plans: Mapping[str, Plan]
    component_noise: np.ndarray

    @classmethod
    def of(cls, survey: Survey, strengths: Mapping[str, float]) -> "Candidates":
        needed = {"ellipse": strengths["patches"]} if "patches" in strengths else {}
        plans = {
            model: _roughened(PLANNERS[model](survey, Settings(model=model, strength=strength)))
            for model, strength in (needed | dict(strengths)).items()
            if model in PLANNERS
        }
        return cls(strengths, plans, survey.component_noise)

    def run(self, frame: Frame) -> dict[str, Outcome]:
        outcomes = {model: plan.run_on(frame) for model, plan in self.plans.items()}
        outcomes["input"] = Outcome(frame.planes)
        if "patches" in self.strengths:
            pilot, noise = outcomes["ellipse"], self.component_noise * self.strengths["patches"]
            refined = patches.refine(frame, pilot.planes, noise) if noise.any() else frame.planes
            outcomes["patches"] = replace(pilot, planes=refined)
        return {model: outcomes[model] for model in self.strengths}

    def trials(
        self, frame: Frame, probe: np.ndarray
    ) -> tuple[dict[str, Outcome], list[risk.Trial]]:
        plain, probed = map_threads(
            self.run, [frame, frame.holding(frame.planes + risk.PROBE_SIZE * probe)], probe.size
        )
        responses = (
            (probed.pop(model).planes - plain[model].planes) / risk.PROBE_SIZE for model in plain
        )
        return plain, [
            risk.Trial(o.planes, r) for o, r in zip(plain.values(), responses, strict=True)
        ]


def _roughened(plan: Plan) -> Plan:
    """The last digits of a minimiser cost most of the time, and bring it no nearer to the truth."""
    tolerance = plan.settings.tolerance and ROUGHNESS * plan.settings.tolerance
    return replace(plan, settings=plan.settings.changed(tolerance=tolerance))


@dataclass(frozen=True, kw_only=True)
class NoiseAwarePlan(Plan):
    """Makes the noise even before the run, and undoes the bias of its clipping afterwards."""

    noise: Noise

    def apply(
        self,
        values: np.ndarray,
        guides: dict[str, np.ndarray] | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Outcome:
        outcome = super().apply(stabilise(values, self.noise), _guides(values, self.noise), origin)
        return replace(outcome, planes=unclip(unstabilise(outcome.planes, self.noise), self.noise))


def _guides(values: np.ndarray, noise: Noise) -> dict[str, np.ndarray]:
    return {"spread": probing.clipped_spread(values, noise)} if noise.is_clipped else {}


def plan(survey: Survey, given: Settings) -> Plan:
    noise, crops = survey.noise, survey.crops
    if noise.growth:
        survey = Survey([stabilise(crop, noise) for crop in crops], replace(noise, growth=None))
    if given.choice:
        parts = parsed(given.choice)
    elif noise.sigma == 0 or given.factor == 0:
        parts = [Part("input", 1, 1)]
    else:
        sample = probing.mosaic(crops)
        frame = replace(
            survey.basis.encode(stabilise(sample, noise)), guides=_guides(sample, noise)
        )
        parts = choose(survey, frame)
        parts = restrained(parts, survey, frame) if given.noise is None else parts
    # Through its text, so that the run is exactly the one that the text repeats.
    choice = spelled([replace(part, strength=part.strength * given.factor) for part in parts])
    parts = parsed(choice)
    candidates = Candidates.of(survey, {part.model: part.strength for part in parts})
    shares = np.array([part.share for part in parts])
    reach = max((each.reach for each in candidates.plans.values()), default=0)
    reach += patches.REACH * ("patches" in candidates.strengths) + defaults.gaussian_reach(
        risk.LOCAL_RHO
    )
    untouched = not any(part.strength and part.model != "input" for part in parts)
    return NoiseAwarePlan(
        Settings(choice=choice),
        partial(blend, candidates, shares / shares.sum(), noise, survey.basis),
        survey.basis,
        reach,
        pixel_bytes=120,
        sample_bytes=70 + 12 * len(parts),
        leader=max(parts, key=lambda part: part.share).model,
        noise=Noise.white(0, survey.bands) if untouched else noise,
    )


def choose(survey: Survey, frame: Frame) -> list[Part]:
    """The blend of least risk on `frame`, with the strength of its leading model tuned."""
    probe = probing.probe(frame, survey.noise, survey.basis)
    # Where nearly all is flat, the models for texture never earn a share.
    flat = survey.detail[0] < FLAT_DETAIL
    models = [model for model in CANDIDATES if not (flat and model in ("ellipse", "patches"))]
    strengths = dict.fromkeys(models, 1.0)
    trials = Candidates.of(survey, strengths).trials(frame, probe)[1]
    leader = int(risk.best_shares(trials, frame, probe)[:-1].argmax())
    model = models[leader]
    for step in (STRENGTH_STEP, 1 / STRENGTH_STEP):
        for _ in range(MOST_STEPS):
            [trial] = Candidates.of(survey, {model: strengths[model] * step}).trials(frame, probe)[
                1
            ]
            if not risk.is_clearly_better(trial, trials[leader], frame, probe):
                break
            strengths[model], trials[leader] = strengths[model] * step, trial
        if strengths[model] != 1:
            break
    shares = np.maximum(risk.best_shares(trials, frame, probe) - SHARE_ERROR.of(survey), 0)
    shares[shares < LEAST_SHARE * shares.sum()] = 0
    shares = np.round(shares / shares.sum(), 2)
    parts = [Part(m, strengths[m], share) for m, share in zip(models, shares, strict=True) if share]
    return sorted(parts, key=lambda part: -part.share)


def restrained(parts: list[Part], survey: Survey, frame: Frame) -> list[Part]:
    """Do no harm: weaker parts, if the image may be a clean one with fine texture."""
    faintness = survey.noise.sigma / survey.span / FAINT_NOISE
    if survey.detail[0] < BUSY_DETAIL or faintness > 1.2:
        return parts
    allowed = FAINT_CHANGE * survey.span / survey.unit * (1 + 10 * max(faintness - 1, 0))
    for _ in range(2 * MOST_STEPS * (survey.noise.sigma / survey.unit > allowed)):
        outcomes = Candidates.of(survey, {part.model: part.strength for part in parts}).run(frame)
        blended = sum(part.share * (outcomes[part.model].planes - frame.planes) for part in parts)
        change = rms(np.asarray(blended), frame.valid)
        if change <= allowed:
            break
        parts = [replace(part, strength=part.strength * 0.95 * allowed / change) for part in parts]
    return parts


def blend(
    candidates: Candidates,
    shares: np.ndarray,
    noise: Noise,
    basis: Basis,
    frame: Frame,
    settings: Settings,
) -> Outcome:
    if len(shares) == 1:
        outcomes, local = candidates.run(frame), np.ones((1, *frame.planes.shape[1:]), np.float32)
    else:
        probe = probing.probe(frame, noise, basis)
        outcomes, trials = candidates.trials(frame, probe)
        local = risk.local_shares(trials, shares, frame, probe)
    planes = frame.planes.copy()
    for share, outcome in zip(local, outcomes.values(), strict=True):
        planes += share * (outcome.planes - frame.planes)
    return Outcome(
        planes,
        sum(outcome.iterations for outcome in outcomes.values()),
        all(outcome.converged for outcome in outcomes.values()),
        layers={f"share:{model}": share for model, share in zip(outcomes, local, strict=True)},
    )
