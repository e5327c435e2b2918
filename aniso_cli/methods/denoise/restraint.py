"""Do no harm: a weaker blend, if the image may be a clean one with fine texture."""

from aniso_cli.engine.frame import Frame, rms_distance
from aniso_cli.engine.noise.metering import CERTAIN, certainty_of
from aniso_cli.engine.survey import Survey
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part, scaled

# In a busy image, what passes for noise may be texture. It then changes by at most this part of
# its range: 41 dB if the network sees no noise, and 37 dB if it does. The limit ends at CERTAIN.
BUSY_DETAIL, CLEAN_CHANGE, DOUBTFUL_CHANGE = 0.4, 0.009, 0.014
# White noise under this part of the range is in doubt, unless the network is sure of it.
FAINT_NOISE = 0.025
# Grain of this weight, and this part of the range, is as coarse and as high as a busy image's own
# small things. It is taken only in part.
COARSE_WEIGHT, COARSE_LEVEL, COARSE_STRENGTH = 2.0, 0.05, 0.7
MOST_STEPS = 6


def restrained(parts: list[Part], survey: Survey, frame: Frame) -> list[Part]:
    """`frame` is the sample on which the change is measured."""
    noise, allowed = survey.noise, CLEAN_CHANGE
    level = noise.sigma / survey.span
    if survey.detail[0] < BUSY_DETAIL or level <= allowed:
        return parts
    if noise.grain and noise.grain.weight > COARSE_WEIGHT and level > COARSE_LEVEL:
        parts = scaled(parts, COARSE_STRENGTH)
    if (certainty := certainty_of(survey.crops, noise, level < FAINT_NOISE)) >= CERTAIN:
        return parts
    if noise.grain and certainty:
        allowed = max(allowed / (1 - certainty / CERTAIN), DOUBTFUL_CHANGE)
    if level <= allowed:
        return parts
    for _ in range(MOST_STEPS):
        candidates = Candidates.of(survey, {part.model: part.strength for part in parts})
        change = rms_distance(candidates.blend(frame, parts).planes, frame.planes, frame.valid)
        if (excess := change * survey.unit / survey.span / allowed) <= 1:
            break
        # The change goes with about the square of the strength.
        parts = scaled(parts, 0.95 / excess**0.6)
    return parts
