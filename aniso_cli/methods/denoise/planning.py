"""The plan of `denoise`: a choice, and the changes of value around the blend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise import Noise, stabilise, unclip, unstabilise
from aniso_cli.engine.noise.transforms import MEDIAN_WIDTH, recentred
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.methods import defaults
from aniso_cli.methods.denoise import places, risk
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part, parsed, scaled, spelled
from aniso_cli.methods.denoise.choosing import choose
from aniso_cli.methods.denoise.restraint import restrained
from aniso_cli.options import Settings

# Over noise below this part of the range, a tone curve is as good as straight.
SKEWED_LEVEL = 0.04
DOUBT = "its noise cannot be told from fine texture, so less is taken; --noise {:.3g} takes it all"


@dataclass(frozen=True, kw_only=True)
class NoiseAwarePlan(Plan):
    """Makes the noise even before the run, and undoes the bias that it leaves afterwards."""

    noise: Noise
    #: The noise is skewed, so the result follows the local median and not the mean.
    skewed: bool

    def rehearsed(self, crops: Sequence[np.ndarray]) -> Plan:
        return super().rehearsed([stabilise(crop, self.noise) for crop in crops])

    def apply(
        self,
        values: np.ndarray,
        guides: dict[str, np.ndarray] | None = None,
        origin: tuple[int, int] = (0, 0),
    ) -> Outcome:
        outcome = super().apply(stabilise(values, self.noise), guides, origin)
        planes = unclip(unstabilise(outcome.planes, self.noise), self.noise)
        return replace(outcome, planes=recentred(planes, values) if self.skewed else planes)


def plan(survey: Survey, given: Settings) -> Plan:
    noise, crops = survey.noise, survey.crops
    warnings: tuple[str, ...] = ()
    if noise.growth:
        even = [stabilise(crop, noise) for crop in crops]
        survey = Survey(even, replace(noise, growth=None), survey.size, survey.stack)
    if given.choice:
        parts = parsed(given.choice)
        if given.network is False and any(part.model == "network" for part in parts):
            raise OptionError("--choice names the network, which --no-network forbids")
    elif noise.sigma == 0 or given.factor == 0:
        parts = [Part("input")]
    else:
        sample = risk.mosaic(crops)
        frame = survey.basis.encode(stabilise(sample, noise))
        probe = risk.probe_for(sample, noise, survey.basis)
        parts = choose(survey, frame, probe, given.network is not False, bool(noise.growth))
        if given.noise is None and (weaker := restrained(parts, survey, frame)) != parts:
            parts, warnings = weaker, (DOUBT.format(noise.sigma),)
    # Through its text, so that the run is exactly the one that the text repeats.
    choice = spelled(scaled(parts, given.factor))
    parts = parsed(choice)
    candidates = Candidates.of(survey, {part.model: part.strength for part in parts})
    skewed = noise.is_developed and noise.sigma > SKEWED_LEVEL * survey.span
    reach = candidates.reach + defaults.gaussian_reach(places.WIDE, MEDIAN_WIDTH * skewed)
    untouched = not any(part.strength and part.model != "input" for part in parts)
    return NoiseAwarePlan(
        Settings(choice=choice, network=given.network),
        partial(_run, candidates, parts),
        survey.basis,
        reach,
        pixel_bytes=passes.PIXEL_BYTES if "network" in candidates.strengths else 80,
        sample_bytes=60 + 4 * len(parts),
        paced=bool({"corners", "ellipse"} & set(candidates.plans)),
        warnings=warnings,
        skewed=skewed,
        noise=Noise.white(0, survey.bands) if untouched else noise,
    )


def _run(candidates: Candidates, parts: list[Part], frame: Frame, settings: Settings) -> Outcome:
    return candidates.blend(frame, parts)
