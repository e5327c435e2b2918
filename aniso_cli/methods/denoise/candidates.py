"""The models that `denoise` draws on, run together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aniso_cli.engine import patches
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.execution import copied, map_threads
from aniso_cli.engine.runtime.formulas import Plane, per_pixel
from aniso_cli.engine.survey import Survey
from aniso_cli.methods import adaptive_tv, gwl
from aniso_cli.methods.denoise.choice import Part
from aniso_cli.methods.denoise.places import mixed, places
from aniso_cli.methods.denoise.risk import PROBE_SIZE, Trial
from aniso_cli.options import Settings

# `patches` refines what `ellipse` makes, and `input` needs no plan.
PLANNERS = {"corners": adaptive_tv.plan, "ellipse": adaptive_tv.plan, "gwl": gwl.plan}
# The last digits of a minimiser cost most of the time, and bring it no nearer to the truth.
ROUGHNESS = 1.4
# Above this detail, further rounds of `corners` no longer pay.
TWO_ROUNDS_DETAIL = 0.18


def _plan(survey: Survey, model: str, strength: float) -> Plan:
    rounds = 2 if model == "corners" and survey.detail[0] > TWO_ROUNDS_DETAIL else None
    plan = PLANNERS[model](survey, Settings(model=model, strength=strength).changed(rounds=rounds))
    tolerance = plan.settings.tolerance and ROUGHNESS * plan.settings.tolerance
    return replace(plan, settings=plan.settings.changed(tolerance=tolerance))


@dataclass(frozen=True)
class Candidates:
    strengths: Mapping[str, float]
    plans: Mapping[str, Plan]
    component_noise: np.ndarray

    @classmethod
    def of(cls, survey: Survey, strengths: Mapping[str, float]) -> "Candidates":
        needed = {"ellipse": strengths["patches"]} if "patches" in strengths else {}
        needed |= strengths
        plans = {
            model: _plan(survey, model, needed[model]) for model in needed if model in PLANNERS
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

    def trials(self, frame: Frame, probe: np.ndarray) -> dict[str, Trial]:
        frames = [frame, frame.holding(frame.planes + PROBE_SIZE * probe)]
        plain, probed = map_threads(self.run, frames, probe.size)
        return {
            model: Trial(outcome.planes, (probed[model].planes - outcome.planes) / PROBE_SIZE)
            for model, outcome in plain.items()
        }

    def blend(self, frame: Frame, parts: Sequence[Part]) -> Outcome:
        """`parts` are these candidates, in their order."""
        outcomes = self.run(frame)
        local = [np.broadcast_to(np.float32(1), frame.planes.shape[1:])]
        planes = outcomes[parts[0].model].planes
        if len(parts) > 1:
            shares = np.array([part.shares for part in parts], np.float32)
            kinds = places(frame, [o.planes for model, o in outcomes.items() if model != "input"])
            local = [mixed(kinds, own) for own in shares / shares.sum(axis=0)]
            planes = copied(frame.planes)
            for share, outcome in zip(local, outcomes.values(), strict=True):
                per_pixel(_with_share, [planes, share, outcome.planes, frame.planes], out=planes)
        return Outcome(
            planes,
            sum(outcome.iterations for outcome in outcomes.values()),
            all(outcome.converged for outcome in outcomes.values()),
            layers={f"share:{model}": share for model, share in zip(outcomes, local, strict=True)},
        )


def _with_share(blend: Plane, share: Plane, restored: Plane, noisy: Plane) -> Plane:
    return blend + share * (restored - noisy)
