"""The models that `denoise` draws on, run together."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from aniso_cli.engine import patches
from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.runtime.execution import copied, map_threads
from aniso_cli.engine.runtime.formulas import Plane, per_pixel
from aniso_cli.engine.survey import Survey
from aniso_cli.frozen import frozen
from aniso_cli.methods import adaptive_tv, gwl
from aniso_cli.methods.denoise import network
from aniso_cli.methods.denoise.choice import Part
from aniso_cli.methods.denoise.places import mixed, places
from aniso_cli.methods.denoise.risk import PROBE_SIZE, Trial
from aniso_cli.options import Settings

# The other models need no plan.
PLANNERS = {"corners": adaptive_tv.plan, "ellipse": adaptive_tv.plan, "gwl": gwl.plan}
REFINERS = ("patches", "repeats")
# The last digits of a minimiser cost most of the time, and bring it no nearer to the truth.
ROUGHNESS = 1.4
# Above this detail, further rounds of `corners` no longer pay.
TWO_ROUNDS_DETAIL = 0.18

#: A model and its strength, and then those of its pilots.
Recipe = tuple[str | float, ...]
#: The trials on a small image are on all of it, and need not run again.
Tried = list[tuple[Frame, dict[Recipe, Outcome]]]


def pilot_of(model: str, models: Collection[str]) -> str | None:
    """The model whose result this one refines."""
    first = "network" if "network" in models else "ellipse"
    return {"patches": first, "repeats": "patches"}.get(model)


def _search(model: str, models: Collection[str]) -> patches.Search:
    if model == "repeats":
        return patches.Search(radius=20, every=2, remainder=1)
    # The network's result is so near the truth that half of the groups do as well as all.
    return patches.Search(every=2 if "network" in models else 1)


def _plan(survey: Survey, model: str, strength: float) -> Plan:
    rounds = 2 if model == "corners" and survey.detail[0] > TWO_ROUNDS_DETAIL else None
    planner, asked = PLANNERS[model], Settings(model=model, strength=strength, rounds=rounds)
    tolerance = planner(survey, asked).settings.tolerance
    return planner(survey, asked.changed(tolerance=tolerance and ROUGHNESS * tolerance))


@frozen
class Candidates:
    strengths: Mapping[str, float]
    #: The strengths of the chosen models, and of the pilots that they need.
    needed: Mapping[str, float]
    plans: Mapping[str, Plan]
    basis: Basis
    noise: Noise
    component_noise: np.ndarray
    tried: Tried

    @classmethod
    def of(cls, survey: Survey, strengths: Mapping[str, float], tried: Tried) -> "Candidates":
        needed = dict(strengths)
        for model in reversed(REFINERS):
            if model in needed and (pilot := pilot_of(model, strengths)):
                needed.setdefault(pilot, needed[model])
        plans = {m: _plan(survey, m, needed[m]) for m in needed if m in PLANNERS}
        noise = survey.noise, survey.component_noise
        return cls(strengths, needed, plans, survey.basis, *noise, tried)

    @property
    def reach(self) -> int:
        first = [
            passes.REACH * ("network" in self.needed),
            *(p.needs.reach for p in self.plans.values()),
        ]
        return max(first) + sum(_search(m, self.needed).reach for m in REFINERS if m in self.needed)

    def run(self, frame: Frame) -> dict[str, Outcome]:
        done = next((found for seen, found in self.tried if _is_same(seen, frame)), {})
        # The network first, as it takes the most memory.
        for model in ("network", "input", *self.plans, *REFINERS):
            if model in self.needed and self._recipe(model) not in done:
                name = pilot_of(model, self.needed)
                pilot = done[self._recipe(name)] if name else None
                done[self._recipe(model)] = self._restored(model, frame, pilot)
        return {model: done[self._recipe(model)] for model in self.strengths}

    def _recipe(self, model: str) -> Recipe:
        pilot = pilot_of(model, self.needed)
        return model, self.needed[model], *(self._recipe(pilot) if pilot else ())

    def _restored(self, model: str, frame: Frame, pilot: Outcome | None) -> Outcome:
        if model in self.plans:
            return self.plans[model].run_on(frame)
        if model == "network":
            return Outcome(network.restored(frame, self.basis, self.noise, self.needed[model]))
        if not (pilot and (noise := self.component_noise * self.needed[model]).any()):
            return Outcome(frame.planes)
        planes = patches.refine(frame, pilot.planes, noise, _search(model, self.needed))
        return replace(pilot, planes=planes)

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


def _is_same(one: Frame, other: Frame) -> bool:
    parts = "origin", "valid", "level", "planes"
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _with_share(blend: Plane, share: Plane, restored: Plane, noisy: Plane) -> Plane:
    return blend + share * (restored - noisy)
