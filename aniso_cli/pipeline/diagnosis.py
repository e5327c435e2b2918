"""Which kinds of noise an image has, as far as the options leave that open, and their remedies."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from aniso_cli.engine.noise import Noise, estimate_noise, stabilise
from aniso_cli.engine.noise.steps import TERRACE_GRAIN
from aniso_cli.engine.remedies.blocks import (
    Blocks,
    ends_of,
    quantum_of,
    roughness_of,
    typical_levels,
)
from aniso_cli.engine.remedies.constants import LARGE, Constants, constants_for
from aniso_cli.engine.remedies.enlargement import find_enlarged
from aniso_cli.engine.remedies.phases import Phases, pooling_for, thinning_for
from aniso_cli.engine.remedies.photons import Photons, assumed_photons, counted_noise, lattice_of
from aniso_cli.engine.remedies.places import find_varying
from aniso_cli.engine.remedies.remedy import Remedy
from aniso_cli.engine.remedies.speckle import find_speckle
from aniso_cli.engine.remedies.specks import Specks, find_specks
from aniso_cli.engine.remedies.stripes import DIRECTIONS, Stripes, find_stripes
from aniso_cli.options import Settings

NOTHING = Settings(specks=False, stripes="none", law="even", bands="joined", constants=False)
# The grains of ultrasound's speckle are about so many pixels wide.
COARSE_STEP = 3


@dataclass(frozen=True)
class Diagnosis:
    #: As the remedies leave them.
    crops: list[np.ndarray]
    #: The outermost first.
    remedies: tuple[Remedy, ...] = ()
    kinds: tuple[str, ...] = ()
    #: The options that force what was found.
    found: Settings = field(default_factory=Settings)

    def then(self, remedy: Remedy, crops: list[np.ndarray], *kinds: str, **found: object) -> Self:
        return replace(
            self,
            crops=crops,
            remedies=(*self.remedies, remedy),
            kinds=self.kinds + kinds,
            found=self.found.changed(**found),
        )


@dataclass(frozen=True, kw_only=True)
class Levelled(Diagnosis):
    #: In the crops, where it is even; and as it is reported.
    noise: Noise
    sigma: float
    #: What the estimate was, whatever the user gave.
    estimate: float
    #: The law, if the values are bare counts.
    counted: Noise | None

    @property
    def photon_level(self) -> float:
        """Of photon noise in the faintest band; in the dark, if that has bare counts."""
        if not {"photons", "few photons"} & {*self.kinds}:
            return math.inf
        if self.counted:
            return float(lattice_of(self.counted)[1].min()) / 2
        return self.sigma * min(self.noise.bands) / self.noise.sigma


def asked_of(given: Settings) -> Settings:
    """A weight, a time, no smoothing or a printed method gets nothing that was not asked for."""
    plain = given.weight is not None or given.time is not None or 0 in (given.factor, given.noise)
    if given.model == "spacetime":  # which has a remedy of its own for what is in one frame only
        given = Settings(specks=False, constants=False) | given
    return NOTHING | given if plain or given.as_printed else given


def defects(crops: list[np.ndarray], asked: Settings) -> Diagnosis:
    """What lies on top of the noise, or was done to it: an enlargement, specks and stripes."""
    seen = Diagnosis(crops)
    if asked.constants is not False and (enlarged := find_enlarged(crops)):
        seen = seen.then(*enlarged, "enlarged", constants=True)
    if asked.specks is False and asked.stripes == "none":
        return seen
    roughness = roughness_of(seen.crops)
    if asked.specks is not False:
        counts = counted_noise(seen.crops)
        if specks := find_specks(seen.crops, roughness, bool(asked.specks), counts):
            seen = seen.then(specks, list(map(specks.removed, seen.crops)), specks=True)
    directions = {"both": DIRECTIONS, "none": ()}.get(asked.stripes, (asked.stripes,))
    if directions := directions if asked.stripes else find_stripes(seen.crops, roughness):
        stripes, padding = Stripes(directions), Constants(LARGE)
        cleaned = [stripes.removed(padding.masked(crop)) for crop in seen.crops]
        cleaned = [
            np.where(np.isnan(c), old, c) for c, old in zip(cleaned, seen.crops, strict=True)
        ]
        kinds = (f"{direction[:-1]} stripes" for direction in directions)
        seen = seen.then(
            stripes, cleaned, *kinds, stripes="both" if directions[1:] else directions[0]
        )
    return seen


def levelled(crops: list[np.ndarray], asked: Settings) -> Levelled:
    """The law of the noise, and what makes it even."""
    counted = counted_noise(crops) if asked.law in (None, "photon") else None
    seen, estimate = (Diagnosis(crops), counted) if counted else _evened(crops, asked)
    if asked.law == "photon" and not estimate.growth:
        estimate = assumed_photons(estimate, seen.crops)
    noise = heeded = estimate.told(asked.noise)
    if asked.law == "photon" and asked.noise:
        noise = heeded = estimate.scaled_to(asked.noise)
    if noise.growth and asked.law != "even" and not seen.found.law:
        seen, noise = _stabilised(seen, noise, bool(counted))
    return Levelled(
        **vars(seen), noise=noise, sigma=heeded.sigma, estimate=estimate.sigma, counted=counted
    )


def _evened(crops: list[np.ndarray], asked: Settings) -> tuple[Diagnosis, Noise]:
    """For speckle, for a level that varies by place, and for interpolated pixels."""
    law, seen = asked.law, Diagnosis(crops)
    blocks, ends, unit = [], ends_of(crops), 1.0
    if law not in ("even", "photon"):
        unit = float(roughness_of(crops).max()) or 1.0
        blocks = [Blocks.of(crop, unit, ends) for crop in crops]
    if blocks and law != "varying" and (speckle := find_speckle(blocks, unit, bool(law))):
        seen = seen.then(speckle, list(map(speckle.evened, crops)), "speckle", law="multiplicative")
        if not speckle.coarse:
            estimate = estimate_noise(seen.crops)
            return seen, estimate.scaled_to(estimate.sigma * speckle.weight)
        phases = Phases(COARSE_STEP, pooled=False)
        seen = seen.then(phases, list(map(phases.thinned, seen.crops)))
        return seen, Noise.white(typical_levels(seen.crops)[1], len(crops[0]))
    estimate = estimate_noise(crops)
    if asked.constants is not False and (thinning := thinning_for(estimate, crops)):
        seen = seen.then(thinning, list(map(thinning.thinned, crops)), "enlarged")
        return seen, estimate_noise(seen.crops)
    if blocks and law != "multiplicative":
        varying = find_varying(blocks, unit, estimate, ends, bool(law))
        if varying and (law or varying.noise.is_near(asked.noise)):
            seen = seen.then(varying, list(map(varying.evened, crops)), "varying", law="varying")
            return seen, varying.noise.evened()
    return seen, estimate


def _stabilised(seen: Diagnosis, noise: Noise, exact: bool) -> tuple[Diagnosis, Noise]:
    assert noise.growth
    # Any photograph has traces of them, in which one photon is far less than the file's step.
    kinds = ["photons"] * (min(noise.growth.slopes) >= quantum_of(seen.crops) / 2)
    if pooling := pooling_for(noise, seen.crops[0].shape[1:], exact):
        (phases, noise), kinds = pooling, ["few photons"]
        seen = seen.then(phases, list(map(phases.thinned, seen.crops)))
    even = [stabilise(crop, noise) for crop in seen.crops]
    return seen.then(Photons(noise), even, *kinds, law="photon"), noise.evened()


def constants_of(crops: list[np.ndarray], level: Levelled, asked: Settings) -> Constants | None:
    """None where being constant says nothing: in a drawing, and on a depth sensor's terraces."""
    if asked.constants is False or not level.estimate or level.noise.grain == TERRACE_GRAIN:
        return None
    even = level.found.law is None
    return constants_for(level.noise, level.sigma / quantum_of(crops), even, bool(level.counted))


def is_salt_alone(crops: list[np.ndarray], cleaned: Diagnosis, level: Levelled) -> bool:
    """Whether the noise under salt and pepper is no more than any photograph's own."""
    salted = [each for each in cleaned.remedies if isinstance(each, Specks) and each.salts]
    return bool(salted) and level.sigma < min(5 * quantum_of(crops), 0.03 * salted[0].span)
