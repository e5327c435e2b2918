"""The plan of `denoise`: the blend of models, and the correction of its bias."""

from collections.abc import Sequence
from dataclasses import replace

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.movies import merging
from aniso_cli.engine.network import passes
from aniso_cli.engine.noise.model import ramp
from aniso_cli.engine.plan import Needs, Plan
from aniso_cli.engine.remedies.bias import Unbiased
from aniso_cli.engine.survey import Survey
from aniso_cli.errors import OptionError
from aniso_cli.fitted import Rule
from aniso_cli.methods import defaults
from aniso_cli.methods.denoise import places
from aniso_cli.methods.denoise.candidates import Candidates, Tried
from aniso_cli.methods.denoise.choice import CUBES, Part, parsed, scaled, spelled
from aniso_cli.methods.denoise.choosing import choose
from aniso_cli.methods.denoise.movies import Blend
from aniso_cli.methods.denoise.volumes import in_three_dimensions
from aniso_cli.options import Settings

# Over noise below this part of the range, a tone curve is as good as straight.
SKEWED_LEVEL = (0.03, 0.05)
# The simpler the picture, the better a frame alone gets its edges, and the less a neighbour may
# blur them.
SHARPEST = Rule(1.0, detail=1.36)
# The memory of the models other than the network, which runs first and has freed its own.
PIXEL_BYTES, SAMPLE_BYTES = 45, 42
FIXED = "{:.0%} of the noise repeats from frame to frame, or is texture, and does not average out"


def plan(survey: Survey, given: Settings) -> Plan:
    noise, tried = survey.noise, Tried()
    if given.choice:
        parts = parsed(given.choice)
        if given.network is False and any(part.model == "network" for part in parts):
            raise OptionError("--choice names the network, which --no-network forbids")
    elif noise.sigma == 0 or given.factor == 0:
        parts = [Part("input")]
    else:
        parts = choose(survey, given.network is not False, tried)
    # Through its text, so that the run is exactly the one that the text repeats.
    parts = parsed(spelled(scaled(parts, given.factor)))
    cubes = next((part for part in parts if part.model == CUBES), None)
    parts = [part for part in parts if part is not cubes]
    candidates = Candidates.of(survey, {part.model: part.strength for part in parts}, tried)
    skew = noise.trait("toned") * ramp(noise.sigma / survey.span, *SKEWED_LEVEL)
    reach = candidates.reach + defaults.gaussian_reach(places.WIDE)
    untouched = not any(part.strength and part.model != "input" for part in parts)
    refused = False if given.neighbours is False else None
    network_bytes = passes.PIXEL_BYTES * ("network" in candidates.needed)
    made = Plan(
        Settings(choice=spelled(parts), network=given.network, neighbours=refused),
        Blend(candidates, parts, defaults.value_of(SHARPEST, survey)),
        survey.basis,
        Needs(
            reach=reach,
            pixel_bytes=max(network_bytes - SAMPLE_BYTES * survey.bands, PIXEL_BYTES),
            sample_bytes=SAMPLE_BYTES + 4 * len(parts),
        ),
        stops_when_certified=bool({"corners", "ellipse"} & set(candidates.plans)),
        idle=untouched,
        for_stack=None if given.neighbours is False else _for_stack,
    )
    made = made if untouched else made.within(Unbiased(noise, skew))
    if (survey.stack.length < 2 and not given.volume) or given.neighbours is False:
        return made
    if survey.stack.is_volume(given):
        return in_three_dimensions(made, survey, given, cubes)
    return replace(made, settings=made.settings | given.filled(volume=None))


def _for_stack(made: Plan, pairs: Sequence[Frame]) -> Plan:
    assert isinstance(made.run, Blend)
    if not (likeness := (blend := made.run.among(pairs)).likeness):
        return made
    warnings = (FIXED.format(likeness.fixed),) if likeness.fixed else ()
    used = made.settings.changed(neighbours=True)
    return replace(made, settings=used, run=blend, warnings=made.warnings + warnings).needing(
        reach=made.needs.reach + merging.REACH,
        frame_reach=merging.FRAMES,
        in_turn=True,
        pixel_bytes=made.needs.pixel_bytes + 40,
        sample_bytes=made.needs.sample_bytes + 16,
    )
