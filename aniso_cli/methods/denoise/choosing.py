"""How `denoise` picks its models, their strength and their shares, on a sample of the image."""

import math
from collections.abc import Collection

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.survey import Survey
from aniso_cli.fitted import Rule
from aniso_cli.methods.defaults import value_of
from aniso_cli.methods.denoise import risk
from aniso_cli.methods.denoise.candidates import PLANNERS, Candidates, pilot_of
from aniso_cli.methods.denoise.choice import CANDIDATES, Part
from aniso_cli.methods.denoise.places import places

# Where nearly all is flat, a model has to prove itself.
FLAT_DETAIL = 0.13
# From this detail on, each adds about 0.01 dB to the network, or less. See benchmarks.fitting.
# `input` would be favoured where the noise is read too low.
IDLE_FROM = {"corners": 0.2, "gwl": 0.2, "ellipse": 0.0, "input": 0.0}
# A smaller share is not worth a run, or is within its own error, which grows where edges are few.
LEAST_SHARE = Rule(0.157, detail=-0.22)
# Standard errors by which a risk has to fall; with few edges the estimate has heavy tails.
CAUTION = Rule(0.859, detail=-0.65)
STRENGTH_STEP, MOST_STEPS = 1.3, 3
# A model is worth its time on a megapixel if the risk falls by so many variances; the second,
# for the slow `repeats`, is about 0.06 dB. A smaller image takes less time, and asks for less.
WORTH, REPEATS_WORTH = 0.0009, 0.0018
# The network's strength in correlated noise, over `Survey.detail`, and in photon noise.
# They come from benchmarks.fitting, as do the shares of the fixed blend.
GRAINY_STRENGTH = (FLAT_DETAIL, 2 * FLAT_DETAIL), (1.1, 1.0)
COUNTED_STRENGTH = 1.1


def choose(survey: Survey, with_network: bool) -> list[Part]:
    """The blend of least risk, its largest part first."""
    flat = survey.detail[0] < FLAT_DETAIL
    if not survey.noise.is_white:
        # The risk of coarse noise turns on its lowest frequencies, which no probe gets right.
        strength = round(float(np.interp(survey.detail[0], *GRAINY_STRENGTH)), 2)
        # A lighter weight is solved much sooner, and the small share hardly tells them apart.
        blend = [Part("network", strength, (0.8,) * 3), Part("corners", 0.7, (0.2,) * 3)]
        return blend if with_network else [Part("ellipse")]
    if survey.evened and with_network and not flat:
        # Few photons are not Gaussian even when they are evened out, which misleads the risk too.
        return [Part("network", COUNTED_STRENGTH)]
    idle = {model for model, detail in IDLE_FROM.items() if survey.detail[0] >= detail}
    skipped = idle if with_network else {"network"}
    strengths = {model: 1.0 for model in CANDIDATES if model not in skipped}
    frame, probe = risk.sample_of(survey)
    trials = Candidates.of(survey, strengths).trials(frame, probe)

    def overall() -> dict[str, float]:
        shares = risk.best_shares(list(trials.values()), frame, probe)
        return dict(sorted(zip(trials, shares, strict=True), key=lambda pair: -pair[1]))

    def with_pilots(models: Collection[str]) -> set[str | None]:
        """Pilots run in any case, and the choice has to name them."""
        pilots = {pilot_of(model, strengths) for model in models}
        return {*models, *pilots, *(pilot_of(pilot, strengths) for pilot in pilots if pilot)}

    # On a busy picture the network leads, and every model that differs from it helps a little.
    generous = with_network and not flat
    leader, share = next(pair for pair in overall().items() if pair[0] != "input")
    # The network, and what refines it, is at its best when it is told the true level.
    if not with_network or (leader in PLANNERS and (flat or share > 0.6)):
        strengths[leader], trials[leader] = _tuned(survey, leader, trials[leader], frame, probe)
    shares = overall()
    least = 0.02 if generous else min(value_of(LEAST_SHARE, survey), max(shares.values()))
    kept = with_pilots([model for model, share in shares.items() if share >= least])
    trials = {model: trials[model] for model in shares if model in kept}
    caution = 0 if generous else 1.5 * value_of(CAUTION, survey)
    megapixels = min(math.prod(survey.size) * survey.stack.length / 1e6, 1)
    # The slowest has to prove itself first, then the others from the smallest share up.
    for model in sorted(trials, key=lambda model: (model != "repeats", shares[model])):
        others = {name: trial for name, trial in trials.items() if name != model}
        if not others or model in with_pilots(others):
            continue
        with_it, without = (_best_blend(each, frame, probe) for each in (trials, others))
        worth = megapixels * (REPEATS_WORTH if model == "repeats" else WORTH * generous)
        if not risk.is_clearly_better(with_it, without, frame, probe, caution, worth):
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
            if not risk.is_clearly_better(trial, best, frame, probe, value_of(CAUTION, survey)):
                break
            strength, best = strength * step, trial
        if strength != 1:
            break
    return strength, best
