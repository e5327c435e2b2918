"""A volume restored in three dimensions, and mixed with its slices restored one by one."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.basis import mixed_bands
from aniso_cli.engine.frame import Frame, Outcome, by_slice
from aniso_cli.engine.noise.probe import noise_like
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.patches import cubes
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.survey import Survey
from aniso_cli.frozen import frozen
from aniso_cli.methods import adaptive_tv, defaults
from aniso_cli.methods.denoise import risk
from aniso_cli.methods.denoise.choice import CUBES, Part, spelled
from aniso_cli.methods.denoise.movies import Blend
from aniso_cli.options import Settings

# How far like cubes are sought, in pixel widths, and the context that hides a block's border.
RADIUS, REACH = 5, 14
# A pilot holds some noise, which the cubes would take for picture.
CAUTION = 1.2
# In noise levels a voxel: at this slope the pilot counts as much as the cubes.
FLAT = 0.06
# Beyond these shares, the other part is not worth its time.
LEAST_SHARE, MOST_SHARE = 0.12, 0.8
# The slices in the middle of a slab on which the two are compared.
COMPARED = 3
# From this correlation on, the slices are copies, and hold no further news.
COPIES = 0.97


@frozen
class Solid:
    """Restores a volume by groups of cubes, mixed with the slice-by-slice `blend`."""

    blend: Blend
    pilot: Plan
    variances: np.ndarray
    spacing: float
    #: Of the cubes in the result.
    share: float = 1.0

    def __call__(self, frame: Frame) -> Outcome:
        if frame.planes.ndim == 3:
            return self.blend(frame)
        outcome = self.pilot.run_on(replace(frame, stopping=None))
        planes = self.refined(frame, outcome.planes)
        layers = {f"share:{CUBES}": np.full(planes.shape[1:], self.share, np.float32)}
        if self.share == 1:
            return Outcome(planes, outcome.iterations, outcome.converged, layers=layers)
        slices = by_slice(lambda index: self.blend(frame.at(index)), frame, frame.wanted)
        planes += (1 - self.share) * (slices.planes - planes)
        layers |= {name: (1 - self.share) * layer for name, layer in slices.layers.items()}
        return replace(slices, planes=planes, layers=layers)

    def refined(self, frame: Frame, pilot: np.ndarray) -> np.ndarray:
        slices = min(max(round(RADIUS / self.spacing), 2), RADIUS)
        if min(pilot.shape[1:]) < cubes.SIDE:
            return pilot
        planes = cubes.refine(frame, pilot, self.variances, (slices, RADIUS, RADIUS))
        # A flat pilot is the mean of more voxels than any group holds.
        slopes = gaussian(np.square(np.gradient(pilot[0])).sum(axis=0), (1.5,) * 3) / FLAT**2
        planes += (pilot - planes) / (1 + slopes / (1 if frame.level is None else frame.level**2))
        return planes


def in_three_dimensions(flat: Plan, survey: Survey, given: Settings, chosen: Part | None) -> Plan:
    """`flat` goes slice by slice, and stays so if the slices have nothing in common."""
    blend = flat.run
    assert isinstance(blend, Blend)
    spacing = defaults.spacing(survey, given)
    if flat.idle:
        return flat
    used = flat.settings | Settings(volume=True, spacing=spacing)
    flat, slabs = replace(flat, settings=used, for_stack=None), survey.slabs()
    if not slabs or min(slabs[0].shape[1:]) < cubes.SIDE or survey.slice_correlation > COPIES:
        return flat
    strength = chosen.strength if chosen else float(f"{given.factor:.4g}")
    steering = Settings(model="ellipse", volume=True, spacing=spacing, strength=strength)
    pilot = adaptive_tv.plan(survey, steering)
    variances = (CAUTION * strength) ** 2 * cubes.spectrum(_noise_like(survey, (24, 48, 48)))
    solid = Solid(blend, pilot, variances, spacing)
    if chosen:
        share = min(chosen.shares[0], 1.0)
    else:
        share = _best_share(solid, survey, slabs)
        share = 0.0 if share < LEAST_SHARE else 1.0 if share > MOST_SHARE else share
    choice = spelled([*blend.parts, Part(CUBES, strength, (share,))])
    flat = replace(flat, settings=used.changed(choice=choice))
    if not share:
        return flat
    return replace(flat, run=replace(solid, share=share)).needing(
        reach=REACH if share == 1 else max(flat.needs.reach, REACH),
        frame_reach=max(math.ceil(REACH / spacing), 2 * cubes.SIDE),
        pixel_bytes=pilot.needs.pixel_bytes + 8 + 4 * len(blend.parts),
        sample_bytes=pilot.needs.sample_bytes,
    )


def _noise_like(survey: Survey, shape: tuple[int, ...]) -> np.ndarray:
    """In the engine's units, with the correlation that it has between slices."""
    noise, basis, (slices, rows, columns) = survey.noise, survey.basis, shape
    field = noise_like((survey.bands, slices * rows, columns), noise, 2).reshape(-1, *shape)
    if (correlation := survey.slice_correlation) > 0.1:
        widths = np.geomspace(0.3, 4, 100)
        bells = np.exp(-0.5 * np.square(np.arange(-16, 17) / widths[:, None]))
        reached = (bells[:, 1:] * bells[:, :-1]).sum(axis=1) / np.square(bells).sum(axis=1)
        smooth = gaussian(field, (round(float(np.interp(correlation, reached, widths)), 2), 0, 0))
        field = smooth * (field.std() / smooth.std())
    field *= np.float32(noise.sigma / basis.unit)
    return field if basis.rotation is None else mixed_bands(basis.rotation, field)


def _best_share(solid: Solid, survey: Survey, slabs: list[np.ndarray]) -> float:
    """The share of the cubes that has the least estimated risk, on the slabs' middle slices."""
    depth = slabs[0].shape[1]
    middle, found = range(depth)[max(depth - COMPARED, 0) // 2 :][:COMPARED], []
    for slab in slabs:
        frame = survey.basis.encode(slab, survey.noise.levels(slab))
        probe = _noise_like(survey, slab.shape[1:]) * (1 if frame.level is None else frame.level)
        plain, probed = frame, frame.holding(frame.planes + risk.PROBE_SIZE * probe)
        solids = [
            solid.refined(f, solid.pilot.run_on(f).planes)[:, middle] for f in (plain, probed)
        ]
        flats = [
            np.stack([solid.blend(f.at(k)).planes for k in middle], 1) for f in (plain, probed)
        ]
        valid = np.isfinite(slab[:, middle]).all(axis=0)
        found.append(
            [
                each[:, valid]
                for each in (frame.planes[:, middle], probe[:, middle], *solids, *flats)
            ]
        )
    noisy, probe, *results = (np.hstack(parts) for parts in zip(*found, strict=True))
    if not noisy.size:
        return 0.0
    pairs = zip(results[::2], results[1::2], strict=True)
    trials = [risk.Trial(plain, (probed - plain) / risk.PROBE_SIZE) for plain, probed in pairs]
    shares = risk.Risk.of(trials, Frame(noisy), probe, [np.ones(1)]).overall_shares()
    return round(float(shares[0]), 2)
