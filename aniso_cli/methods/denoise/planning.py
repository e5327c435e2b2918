"""The plan of `denoise`: a choice, and the changes of value around the blend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aniso_cli.engine import patches
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.noise import Noise, stabilise, unclip, unstabilise
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.methods import defaults
from aniso_cli.methods.denoise import places, risk
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part, parsed, spelled
from aniso_cli.methods.denoise.choosing import choose, restrained
from aniso_cli.options import Settings


@dataclass(frozen=True, kw_only=True)
class NoiseAwarePlan(Plan):
    """Makes the noise even before the run, and undoes the bias of its clipping afterwards."""

    noise: Noise

    def rehearsed(self, crops: Sequence[np.ndarray]) -> Plan:
        return super().rehearsed([stabilise(crop, self.noise) for crop in crops])

    def apply(
        self,
        values: np.ndarray,
        guides: dict[str, np.ndarray] | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Outcome:
        outcome = super().apply(stabilise(values, self.noise), guides, origin)
        return replace(outcome, planes=unclip(unstabilise(outcome.planes, self.noise), self.noise))


def plan(survey: Survey, given: Settings) -> Plan:
    noise, crops = survey.noise, survey.crops
    if noise.growth:
        survey = Survey([stabilise(crop, noise) for crop in crops], replace(noise, growth=None))
    if given.choice:
        parts = parsed(given.choice)
    elif noise.sigma == 0 or given.factor == 0:
        parts = [Part("input")]
    else:
        sample = risk.mosaic(crops)
        frame = survey.basis.encode(stabilise(sample, noise))
        parts = choose(survey, frame, risk.probe_for(sample, noise, survey.basis))
        parts = restrained(parts, survey, frame) if given.noise is None else parts
    # Through its text, so that the run is exactly the one that the text repeats.
    choice = spelled([replace(part, strength=part.strength * given.factor) for part in parts])
    parts = parsed(choice)
    candidates = Candidates.of(survey, {part.model: part.strength for part in parts})
    reach = max((each.reach for each in candidates.plans.values()), default=0)
    reach += patches.REACH * ("patches" in candidates.strengths) + defaults.gaussian_reach(
        places.WIDE
    )
    untouched = not any(part.strength and part.model != "input" for part in parts)
    return NoiseAwarePlan(
        Settings(choice=choice),
        partial(_run, candidates, parts),
        survey.basis,
        reach,
        pixel_bytes=80,
        sample_bytes=60 + 4 * len(parts),
        paced=bool({"corners", "ellipse"} & set(candidates.plans)),
        noise=Noise.white(0, survey.bands) if untouched else noise,
    )


def _run(candidates: Candidates, parts: list[Part], frame: Frame, settings: Settings) -> Outcome:
    return candidates.blend(frame, parts)
