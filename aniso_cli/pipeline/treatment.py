"""A method's plan, within the remedies that the diagnosis of its image calls for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from aniso_cli.engine.network.grid import Place
from aniso_cli.engine.noise import Noise, reading
from aniso_cli.engine.plan import Needs, Plan, PlanByBands
from aniso_cli.engine.remedies.bands import related_groups
from aniso_cli.engine.remedies.constants import Blanks, Constants
from aniso_cli.engine.remedies.counts import Sums
from aniso_cli.engine.remedies.photons import Photons
from aniso_cli.engine.remedies.remedy import Remedy, handed_on
from aniso_cli.engine.remedies.rician import Rician, rician_level
from aniso_cli.engine.remedies.stripes import Stripes
from aniso_cli.engine.survey import Stack, Survey
from aniso_cli.frozen import frozen
from aniso_cli.methods.declaration import Command, Output
from aniso_cli.options import RESTORING, Settings, flag, given_or
from aniso_cli.pipeline import diagnosis
from aniso_cli.pipeline.diagnosis import Diagnosis, Levelled
from aniso_cli.reports.records import Measures

# From this many pixels on an image may well run in tiles.
TILED_PIXELS = 3_000_000
FILL_RADIUS = 16.0
# The level at a pixel, and the weights that the solvers make of it.
LEVEL_BYTES = 16
_STRIPES = "stripes are removed, and faint lines along all the image too; --stripes none keeps them"
_RICIAN = "if this is magnitude MRI, its dark parts read too high; --law rician corrects them"
_TWO_VALUES = "its two values are smoothed as noise; if it is a mask or a code, --noise 0 keeps it"
_SALT_ALONE = "only the specks are changed; --noise {:.2g} also takes the faint noise beside them"

#: (frames, rows, columns, bands)
Shape = tuple[int, int, int, int]
Crops = list[np.ndarray]


@frozen
class Planned:
    command: Command
    plan: Plan
    noise: float
    #: The range of the picture under the noise.
    span: float
    warnings: tuple[str, ...]
    #: The kinds of noise that the plan has remedies for.
    kinds: tuple[str, ...] = ()
    #: The deviation of photon noise in the faintest band; infinite without such noise.
    photon_level: float = math.inf
    #: The estimated noise, for `picture_removed`; None if specks or stripes are removed too.
    read: Noise | None = None

    @property
    def ample_context(self) -> float:
        """The factor on the plan's reach that hides seams. They grow with the noise."""
        return 1.4 + 2 * min(self.plan.basis.unit / self.span, 0.8)

    def measures(self, marks: Mapping[str, int]) -> Measures:
        """`marks` count the pixels that remedies have replaced, kept or filled."""
        settings = self.plan.settings
        found = Measures(command=self.command.name, model=settings.model, noise=self.noise)
        found["parameters"] = settings.values() | {"noise": self.noise}
        if "constants" in marks:
            found["parameters"]["constants"] = True
        if self.command.output is Output.IMAGE:
            found["kinds"] = (["specks"] if "specks" in marks else []) + list(self.kinds)
            found["pixels"] = dict(marks)
        return found


@frozen
class Case:
    """One image with its command and options. `planned` makes the plan from its crops."""

    command: Command
    given: Settings
    shape: Shape
    stack: Stack
    #: Where the survey's crops begin.
    origins: list[Place]
    #: Reads windows of frames in a row, as (bands, frames, rows, columns): two, or a volume's slab.
    pairs: Callable[[], Crops]
    #: The last band is an alpha channel, which has a noise of its own.
    has_matte: bool = False

    def planned(self, crops: Crops) -> Planned:
        given = self.given
        if self.command.output is not Output.IMAGE:
            return self._method(
                crops, diagnosis.levelled(crops, self.origins, diagnosis.NOTHING | given)
            )
        asked = diagnosis.asked_of(given)
        cleaned = diagnosis.defects(crops, self.origins, self.shape[1:3], asked)
        level = diagnosis.levelled(cleaned.crops, self.origins, asked)
        notes = self._remarks(cleaned, level, asked)
        unaided = (given.noise, given.weight, given.time) == (None,) * 3
        if unaided and diagnosis.is_salt_alone(crops, cleaned, level):
            notes += [_SALT_ALONE.format(level.sigma)] if level.sigma else []
            asked = diagnosis.NOTHING.changed(noise=0.0)
            level = diagnosis.levelled(cleaned.crops, self.origins, asked)

        constants = diagnosis.constants_of(crops, level, asked)
        groups = [[band] for band in range(self.shape[3])] if asked.bands == "apart" else [[]]
        if asked.bands is None:
            groups = related_groups(level.crops, level.noise)
        if self.has_matte:
            *colours, matte = range(self.shape[3])
            groups = [[k for k in group or colours if k != matte] for group in groups]
            groups = [*filter(None, groups), [matte]]
        # Offsets would end the constant areas, and specks and repeats would hide them.
        first = [each for each in cleaned.remedies if not isinstance(each, Stripes)]
        remedies = [*first, *filter(None, [constants]), *cleaned.remedies[len(first) :]]
        job = replace(self, pairs=cache(lambda: [handed_on(remedies, x) for x in self.pairs()]))
        if len(groups) == 1:
            inner = job._method(cleaned.crops, level, constants)
        else:
            inner = job._by_bands(cleaned.crops, groups, asked)

        used = inner.plan.settings | cleaned.found | given.filled(**dict.fromkeys(RESTORING))
        if given.colour_strength is not None or given.keep_grain:
            inner = replace(inner, plan=self._to_taste(inner))
        if given.fill:
            from aniso_cli.engine.remedies.holes import Fill

            used |= given.filled(fill_radius=FILL_RADIUS)
            remedies.insert(0, Fill(given.fill_radius or FILL_RADIUS, inner.span))
        plan = replace(inner.plan.within(*remedies), settings=used)
        warnings, kinds = (*inner.warnings, *notes), cleaned.kinds + inner.kinds
        if _RICIAN in notes:
            kinds = tuple(kind for kind in kinds if kind != "photons")
        is_noise_alone = all(isinstance(each, Blanks) for each in cleaned.remedies)
        read = level.read if level.read.reading and is_noise_alone else None
        return replace(inner, plan=plan, warnings=warnings, kinds=kinds, read=read)

    def _to_taste(self, inner: Planned) -> Plan:
        """Within the correction of a Rician bias, which is no grain."""
        from aniso_cli.engine.remedies.taste import Taste

        given, plan = self.given, inner.plan
        taste = Taste(
            colour_strength=given_or(given.colour_strength, 1.0),
            grain=given.keep_grain or 0.0,
            sigma=inner.noise,
            colours=self.shape[3] - self.has_matte,
        )
        outer = [each for each in plan.remedies if isinstance(each, Rician)]
        return replace(plan, remedies=plan.remedies[len(outer) :]).within(*outer, taste)

    def _remarks(self, cleaned: Diagnosis, level: Levelled, asked: Settings) -> list[str]:
        """Warnings about automatic decisions and idle options, each naming the option."""
        given, notes = self.given, []
        if cleaned.found.stripes and not given.stripes:
            notes.append(_STRIPES)
        if given.stripes == "periodic" and "periodic pattern" not in cleaned.kinds:
            notes.append("--stripes periodic finds no pattern that repeats all over the image")
        if level.sigma and not asked.stripes:
            notes += diagnosis.patterns_left(cleaned, self.origins, self.shape[1:3], level)
        if level.sigma and given.noise is None and diagnosis.has_two_values(cleaned.crops):
            notes.append(_TWO_VALUES)
        is_grey = self.shape[3] == 1
        if (
            level.sigma
            and not asked.law
            and is_grey
            and rician_level(cleaned.crops[:4], level.read.sigma)[1]
        ):
            notes.append(_RICIAN)
        if given.fill_radius and not given.fill:
            notes.append("--fill-radius has no effect without --fill")
        if given.colour_strength is not None and is_grey:
            notes.append("--colour-strength has no effect on a grey image")
        return notes

    def _method(self, raw: Crops, level: Levelled, constants: Constants | None = None) -> Planned:
        """The command's own plan, wrapped in the remedies for signal-dependent noise."""
        given, size = self.given, self.shape[1:3]
        crops = constants.without(level.crops) if constants else level.crops
        # Pooled counts are near enough to Gaussian.
        evened = any(isinstance(each, Photons) for each in level.remedies)
        evened &= not (level.counted and "few photons" in level.kinds)

        def runs() -> Crops:
            return [handed_on(level.remedies, run) for run in self.pairs()]

        survey = Survey(crops, level.noise, size, self.stack, evened, runs)
        plan = replace(self.command.plan(survey, given), extent=size)
        if level.noise.unevenness and not plan.idle:
            reach, held = max(plan.needs.reach, reading.REACH), plan.needs.pixel_bytes + LEVEL_BYTES
            plan = replace(plan, noise=level.noise).needing(reach=reach, pixel_bytes=held)
        if given.as_printed and not plan.map_bands:
            plan = plan.band_by_band(survey.plain_basis)
        if plan.stops_when_certified and math.prod(size) >= TILED_PIXELS:
            plan = plan.with_fixed_counts(survey.crops)
        if plan.for_stack and not plan.idle and (pairs := runs()):
            plan = plan.for_stack(plan, list(map(plan.basis.encode, pairs)))
        warnings = plan.warnings + _unused_options(given, plan.settings)
        if plan.idle or 0 in (given.weight, given.time, given.factor):
            return Planned(self.command, plan, level.sigma, survey.span, warnings)
        plan = replace(plan.within(*level.remedies), settings=plan.settings | level.found)
        if level.counted:
            from aniso_cli.engine.remedies.cross_validation import cross_validated_blurs

            # Only `denoise`, which has no --model, may blend in blurs.
            alone = not self.command.models and plan.needs.frame_reach is None
            if alone and (blurs := cross_validated_blurs(plan.apply, raw, level.counted)):
                plan = plan.within(blurs)
            plan = plan.within(Sums(level.counted))
        found = level.kinds, level.photon_level
        return Planned(self.command, plan, level.sigma, survey.span, warnings, *found)

    def _pairs_of(self, bands: list[int]) -> Crops:
        return [pair[bands] for pair in self.pairs()]

    def _by_bands(self, crops: Crops, groups: list[list[int]], asked: Settings) -> Planned:
        """Each group as an image of its own. A --noise near the estimate scales them all."""
        parts = [[crop[bands] for crop in crops] for bands in groups]
        levels = [
            diagnosis.levelled(part, self.origins, asked.changed(noise=None)) for part in parts
        ]
        sigmas = [level.sigma for level, bands in zip(levels, groups, strict=True) for _ in bands]
        found, noise = Noise(tuple(sigmas)), self.given.noise
        each = []
        for part, level, bands in zip(parts, levels, groups, strict=True):
            told = None if noise in (None, found.sigma) else found.told(noise).bands[bands[0]]
            if told is not None:
                level = diagnosis.levelled(part, self.origins, asked.changed(noise=told))
            constants = diagnosis.constants_of(part, level, asked)
            own = replace(
                self, given=self.given.changed(noise=told), pairs=partial(self._pairs_of, bands)
            )._method(part, level, constants)
            each.append(replace(own, plan=own.plan.within(*filter(None, [constants]))))
        plans = [planned.plan for planned in each]
        noisiest = max(each, key=lambda planned: planned.plan.basis.unit / planned.span)
        apart = "apart" if len(groups) == self.shape[3] else None
        plan = PlanByBands(
            self.given.changed(noise=None, bands=apart),
            noisiest.plan.run,
            noisiest.plan.basis,
            Needs(
                reach=max(plan.needs.reach for plan in plans),
                pixel_bytes=max(plan.needs.pixel_bytes for plan in plans),
                sample_bytes=max(plan.needs.sample_bytes for plan in plans) + Remedy.sample_bytes,
                frame_reach=max(
                    filter(None, (plan.needs.frame_reach for plan in plans)),
                    default=plans[0].needs.frame_reach,
                ),
                in_turn=any(plan.needs.in_turn for plan in plans),
            ),
            groups=tuple(zip(groups, plans, strict=True)),
        )
        warnings = tuple(line for planned in each for line in planned.warnings)
        kinds = dict.fromkeys(["unrelated bands", *(kind for one in each for kind in one.kinds)])
        sigma = found.sigma if noise is None else noise
        faintest = min(planned.photon_level for planned in each)
        span = max(planned.span for planned in each)
        return Planned(self.command, plan, sigma, span, warnings, tuple(kinds), faintest)


def _unused_options(given: Settings, used: Settings) -> tuple[str, ...]:
    heeded = {"noise", *RESTORING, *used.values()}
    if (given.time if used.weight is None else given.weight) is None:
        heeded.add("strength")
    unused = [
        name for name, value in given.values().items() if name not in heeded and value is not False
    ]
    return tuple(f"{flag(name)} has no effect with these options" for name in unused)
