"""Find an image's defects and estimate its noise, as far as the options do not fix them."""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Self

import numpy as np

from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.noise import Noise, estimate_noise
from aniso_cli.engine.noise.laws import law_of
from aniso_cli.engine.remedies import periodic, rings
from aniso_cli.engine.remedies.constants import LARGE_SIDE, Constants, blanks_of, constants_for
from aniso_cli.engine.remedies.counts import counted_photons
from aniso_cli.engine.remedies.enlargement import find_enlarged
from aniso_cli.engine.remedies.measures import ends_of, means_of, quantum_of, roughness_of
from aniso_cli.engine.remedies.periodic import Periodic, Wave, find_waves, noise_under
from aniso_cli.engine.remedies.photons import Photons, photons_for
from aniso_cli.engine.remedies.pooling import pooling_for
from aniso_cli.engine.remedies.remedy import Remedy
from aniso_cli.engine.remedies.rician import Rician, rician_level
from aniso_cli.engine.remedies.speckle import speckle_for
from aniso_cli.engine.remedies.specks import MOST_SALT, Specks, find_specks
from aniso_cli.engine.remedies.stripes import DIRECTIONS, Stripes, find_stripes
from aniso_cli.frozen import frozen
from aniso_cli.options import Settings, given_or

NOTHING = Settings(specks=False, stripes="none", law="even", bands="joined", constants=False)
# White noise is called varying from this ratio of its highest level to its lowest on.
VARYING = 1.6
# The share of the finest octave, which is 0.75 in white noise.
FINE_GRAIN, SPECKLE_CONTRAST = 0.45, 0.08
# Rounding alone gives 0.29 of a step, and a result that is rounded again cannot lose it.
ROUNDING = 0.36
# In deviations of the noise: the height of a wave that is worth a warning, if 8 bits show it.
VISIBLE = 0.15


@frozen
class Diagnosis:
    """The kinds of noise found so far, with their remedies."""

    #: The survey's crops, after the remedies.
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


@frozen(kw_only=True)
class Levelled(Diagnosis):
    """A diagnosis with the noise estimate, after any variance-stabilising transform."""

    #: The noise in the transformed crops.
    noise: Noise
    #: The deviation that is reported: --noise, or else the estimate.
    sigma: float
    #: The estimate before any transform, in the file's units. It ignores --noise.
    read: Noise
    #: The Poisson model, if the values are pure photon counts.
    counted: Photons | None
    #: The peaks of the picture's spectrum.
    waves: tuple[Wave, ...]

    @property
    def photon_level(self) -> float:
        """The deviation of photon noise in the faintest band; half a photon for pure counts."""
        if not {"photons", "few photons"} & {*self.kinds}:
            return math.inf
        if self.counted:
            return float(self.counted.gains.min()) / 2
        return self.sigma * min(self.noise.bands) / (self.noise.sigma or 1)


def asked_of(given: Settings) -> Settings:
    """The options, with automatic remedies turned off where they are not wanted.

    That is under --weight, --time, --as-printed, --noise 0 or --strength 0.
    """
    plain = given.weight is not None or given.time is not None or 0 in (given.factor, given.noise)
    if given.model == "spacetime":  # which has a remedy of its own for what is in one frame only
        given = Settings(specks=False, constants=False) | given
    return NOTHING | given if plain or given.as_printed else given


def defects(
    crops: list[np.ndarray], origins: Sequence[Place], size: Sequence[int], asked: Settings
) -> Diagnosis:
    """What lies on top of the noise, or was done to it: an enlargement, specks, patterns."""
    seen = Diagnosis(crops)
    # A pattern's place is that in the image as it is.
    is_patterned = asked.stripes in ("periodic", "rings")
    if asked.constants is not False and not is_patterned and (enlarged := find_enlarged(crops)):
        seen = seen.then(*enlarged, "enlarged", constants=True)
    if asked.specks is asked.constants is False and asked.stripes == "none":
        return seen
    roughness = roughness_of(seen.crops)
    seen = _specks_and_blanks(seen, roughness, asked)
    if asked.stripes == "periodic":
        notches = Periodic(find_waves(seen.crops), (size[0], size[1]))
        kinds = ["periodic pattern"] if notches.waves else []
        return seen.then(notches, list(map(notches.removed, seen.crops)), *kinds)
    if asked.stripes == "rings":
        offsets = rings.rings_for(seen.crops, origins, size)
        return seen.then(offsets, list(map(offsets.removed, seen.crops, origins)), "rings")
    if not asked.stripes and has_two_values(crops):
        return seen
    directions = tuple(each for each in DIRECTIONS if asked.stripes in (each, "both"))
    if directions := directions if asked.stripes else find_stripes(seen.crops, roughness):
        stripes, padding = Stripes(directions), Constants(LARGE_SIDE)
        cleaned = [stripes.removed(padding.masked(crop)) for crop in seen.crops]
        cleaned = [
            np.where(np.isnan(c), old, c) for c, old in zip(cleaned, seen.crops, strict=True)
        ]
        kinds = [f"{direction[:-1]} stripes" for direction in directions]
        seen = seen.then(
            stripes, cleaned, *kinds, stripes="both" if directions[1:] else directions[0]
        )
    return seen


def _specks_and_blanks(seen: Diagnosis, roughness: np.ndarray, asked: Settings) -> Diagnosis:
    """Specks come first, since salt and stuck pixels would pass for blanks."""

    def specks_in(crops: list[np.ndarray]) -> Specks | None:
        if asked.specks is False:
            return None
        return find_specks(crops, roughness, bool(asked.specks), counted_photons(crops))

    def without_blanks(seen: Diagnosis, least_share: float = 0.0) -> Diagnosis:
        blanks = asked.constants is not False and blanks_of(seen.crops, roughness, least_share)
        return seen.then(blanks, list(map(blanks.masked, seen.crops))) if blanks else seen

    specks = specks_in(seen.crops)
    # Lone values on a blank ground are no hot pixels, but the measurements of a sparse map.
    may_be_sparse = not (asked.specks or (specks and specks.salts))
    if may_be_sparse and (sparse := without_blanks(seen, MOST_SALT)) is not seen:
        seen, specks = sparse, specks_in(sparse.crops)
    if specks:
        seen = seen.then(specks, list(map(specks.removed, seen.crops)), specks=True)
    return without_blanks(seen)


def has_two_values(crops: list[np.ndarray]) -> bool:
    ends = ends_of(crops[:1])
    return all(np.isin(band, ends).all() for crop in crops for band in crop)


def patterns_left(
    seen: Diagnosis, origins: Sequence[Place], size: Sequence[int], level: Levelled
) -> list[str]:
    """Warnings of what may be signal, and is removed only on request."""
    found, kept = [], "is kept, as it may be signal; {} removes it"
    least = max(VISIBLE * level.sigma, float(np.ptp(ends_of(seen.crops))) / 255)
    if any(wave.prominence > periodic.GLARING and wave.height > least for wave in level.waves):
        found.append("a pattern that repeats " + kept.format("--stripes periodic"))
    if rings.rough_centre(seen.crops, origins, size)[1] > rings.GLARING:
        found.append("a pattern of rings " + kept.format("--stripes rings"))
    return found


def levelled(crops: list[np.ndarray], origins: Sequence[Place], asked: Settings) -> Levelled:
    """Estimate the noise. If it follows the brightness, stabilise its variance first."""
    if asked.law == "rician":
        return _rician(crops, origins, asked)
    seen, free = Diagnosis(crops), asked.law in (None, "varying")
    counted = counted_photons(crops) if asked.law in (None, "photon") else None
    read = Noise(tuple(counted.levels.tolist())) if counted else estimate_noise(crops, origins)
    waves = find_waves(crops, pieces=4)
    if not counted and asked.law in (None, "even"):
        read = noise_under(waves, crops, origins, read)
    if not counted and 0 < read.sigma < ROUNDING * quantum_of(crops) < math.inf:
        read = Noise.white(0, len(read.bands))
    law = "photon" if counted else law_of(read.told(asked.noise), crops) if free else asked.law
    noise, start, step = read, read if read.sigma else read.told(asked.noise), 1
    if free and law and read.reading and read.octaves[0, 0] < FINE_GRAIN:
        # The reader knows coarse grain better as it is. Ultrasound's is a large part of the value.
        law, high = None, read.sigma > SPECKLE_CONTRAST * read.reading.means.mean() > 0
        seen = replace(seen, kinds=("speckle",) if high else ())
    elif law == "photon":
        photons = counted or photons_for(start, means_of(crops, start))
        # Any photograph has traces of them, in which one photon is far less than the file's step.
        kinds = ["photons"] if photons.gains.min() >= quantum_of(crops) / 2 else []
        if pooling := pooling_for(photons, crops[0].shape[1:], bool(counted)):
            (pooled, photons), kinds, step = pooling, ["few photons"], pooling[0].step
            seen = seen.then(pooled, list(map(pooled.thinned, crops)))
        seen = seen.then(photons, list(map(photons.evened, seen.crops)), *kinds, law=law)
    elif law == "multiplicative":
        speckle = speckle_for(start, means_of(crops, start))
        seen = seen.then(speckle, list(map(speckle.evened, crops)), "speckle", law=law)
    if counted:
        noise = noise.with_levels(counted.levels / step)
    elif seen.remedies:
        # Counts pile up at zero because their noise vanishes there, not because it was cut off.
        noise = estimate_noise(seen.crops, origins)
        noise = replace(noise, clipped=(-math.inf, noise.clipped[1]))
    estimate = step * noise.sigma
    noise = noise.told(None if asked.noise in (None, estimate) else asked.noise / step)
    noise = replace(noise, unevenness=free * (noise.unevenness or float(bool(asked.law))))
    if noise.reading and noise.unevenness:
        varying = noise.is_white and noise.reading.spread**noise.unevenness > VARYING
        named = seen.kinds or (("varying",) if varying and not law else ())
        seen = replace(seen, kinds=named, found=Settings(law="varying"))
    sigma = estimate if asked.noise is None else asked.noise
    return Levelled(**vars(seen), noise=noise, sigma=sigma, read=read, counted=counted, waves=waves)


def _rician(crops: list[np.ndarray], origins: Sequence[Place], asked: Settings) -> Levelled:
    """The level is that of the complex signal, and lies above that of its magnitude."""
    varying = asked.changed(law="varying")
    level = levelled(crops, origins, varying.changed(noise=None))
    found = rician_level(crops, level.sigma)[0]
    if (sigma := given_or(asked.noise, found)) != found:
        told = sigma * (level.sigma / found if found else 1)
        level = levelled(crops, origins, varying.changed(noise=told))
    remedies = (Rician(sigma),) if sigma else ()
    return replace(level, remedies=remedies, kinds=("rician",), found=Settings(), sigma=sigma)


def constants_of(crops: list[np.ndarray], level: Levelled, asked: Settings) -> Constants | None:
    """The remedy that keeps constant areas. None without noise, and for JPEG's flat blocks."""
    if asked.constants is False or not level.read.sigma or level.noise.trait("lost") > 0.5:
        return None
    steps, even = level.sigma / quantum_of(crops), level.found.law is None
    return constants_for(level.noise, steps, ends_of(crops), even, bool(level.counted))


def is_salt_alone(crops: list[np.ndarray], cleaned: Diagnosis, level: Levelled) -> bool:
    """Whether the noise under salt and pepper is no more than any photograph's own."""
    salted = [each for each in cleaned.remedies if isinstance(each, Specks) and each.salts]
    return bool(salted) and level.sigma < min(5 * quantum_of(crops), 0.03 * salted[0].span)
