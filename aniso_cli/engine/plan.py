"""A method with every parameter fixed, ready for any frame or tile of one image."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, field, replace
from functools import partial, reduce
from typing import Any

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame, Outcome, by_component, stacked
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.remedies.remedy import OutcomeSum, Remedy, Tile, wrapped
from aniso_cli.engine.runtime.iteration_counts import IterationCounts, Stopping
from aniso_cli.frozen import frozen
from aniso_cli.options import GUIDES, Settings

TRIAL_BYTES = 24 * 2**20


@frozen(kw_only=True)
class Needs:
    """The context that a tile needs, at the least, and the memory that it takes."""

    #: Pixels on each side.
    reach: int
    #: Peak working memory of `Plan.apply`: a part per pixel, and a part per pixel and band.
    pixel_bytes: int
    sample_bytes: int
    #: Frames on each side; None for a method that goes frame by frame.
    frame_reach: int | None = None
    #: The frames of a run are restored in turn, so that their context is exact and cheap.
    in_turn: bool = False


@frozen
class Plan:
    #: The options that repeat the run, for reports.
    settings: Settings
    #: The method with its parameters in the engine's units. Picklable, since workers receive it.
    run: Callable[[Frame], Outcome]
    basis: Basis
    needs: Needs
    _: KW_ONLY
    #: How much more than the first each component is smoothed.
    gains: tuple[float, ...] = ()
    #: The outcome is a map with this many values a pixel, not the restored bands.
    map_bands: int = 0
    #: In degrees, if it is a map of angles.
    period: int | None = None
    #: Its solves stop by their certificate, so tiles need fixed counts to stop together.
    stops_when_certified: bool = False
    fixed_counts: IterationCounts = field(default_factory=IterationCounts)
    #: (rows, columns) of the whole image, if what the plan gets may be a tile.
    extent: tuple[int, int] | None = None
    warnings: tuple[str, ...] = ()
    #: The source of the noise's level at each pixel; None if that is the same everywhere.
    noise: Noise | None = None
    #: Around the method, the outermost first.
    remedies: tuple[Remedy, ...] = ()
    #: The method returns its input.
    idle: bool = False
    #: Given the plan and pairs of adjacent frames, returns one that uses neighbours if they help.
    for_stack: Callable[["Plan", Sequence[Frame]], "Plan"] | None = None

    def needing(self, **changes: Any) -> "Plan":
        return replace(self, needs=replace(self.needs, **changes))

    def within(self, *remedies: Remedy) -> "Plan":
        """The plan wrapped in further remedies, outermost first, with their context and memory."""
        reach = reduce(lambda inner, each: each.reach(inner), reversed(remedies), self.needs.reach)
        held = self.needs.sample_bytes + sum(remedy.sample_bytes for remedy in remedies)
        plan = replace(self, remedies=remedies + self.remedies)
        return plan.needing(reach=reach, sample_bytes=held)

    def encode(self, values: np.ndarray, origin: tuple[int, int] = (0, 0)) -> Frame:
        level = self.noise.levels(values, origin) if self.noise else None
        return replace(self.basis.encode(values, level), origin=origin)

    def with_fixed_counts(self, crops: Sequence[np.ndarray]) -> "Plan":
        """With the iterations that the hardest crop takes; see `iteration_counts`."""
        sample_bytes = len(crops[0]) * self.needs.sample_bytes
        at_once = max(
            TRIAL_BYTES // (crops[0][0].size * (self.needs.pixel_bytes + sample_bytes)), 1
        )
        # The user's maps are not at hand, and the counts hardly depend on the directions.
        maps = [name for name in GUIDES if isinstance(getattr(self.settings, name), str)]
        counts = IterationCounts()
        for first in range(0, len(crops), at_once):
            frames = list(map(self.encode, crops[first : first + at_once]))
            frame = stacked(frames)
            level = np.zeros(frame.planes.shape[1:], np.float32)
            stopping = Stopping(len(frames), counts)
            self.run_on(replace(frame, guides=dict.fromkeys(maps, level), stopping=stopping))
            counts = stopping.own
        return replace(self, fixed_counts=counts.with_margin())

    def band_by_band(self, plain: Basis) -> "Plan":
        """Each band as a grey image of its own."""
        run = partial(by_component, partial(_without_gain, self.run))
        return replace(self, run=run, basis=plain, gains=(), stops_when_certified=False)

    def widened(self, factor: float) -> "Plan":
        """With that many times the context."""
        needs = self.needs
        frames = needs.frame_reach and math.ceil((needs.in_turn or factor) * needs.frame_reach)
        return self.needing(reach=math.ceil(factor * needs.reach), frame_reach=frames)

    def run_on(self, frame: Frame) -> Outcome:
        """Run in the engine's units."""
        return self.run(replace(frame, gains=self.gains))

    def apply(
        self,
        values: np.ndarray,
        guides: dict[str, np.ndarray] | None = None,
        origin: tuple[int, int] = (0, 0),
        wanted: slice = slice(None),
    ) -> Outcome:
        """Run on (bands, [frames,] rows, columns) in the file's units, with NaN where missing."""
        return wrapped(self.remedies, self._restore)(Tile(values, guides or {}, origin, wanted))

    def _restore(self, tile: Tile) -> Outcome:
        values, origin = tile.values, tile.origin
        unit = self.basis.unit
        size = np.array(values.shape[-2:])
        row, column = (self.extent - size) / 2 - origin if self.extent else (0, 0)
        frame = replace(self.encode(values, origin), centre=(row, column))
        stopping = Stopping(1, self.fixed_counts)
        outcome = self.run_on(
            replace(frame, guides=tile.guides, stopping=stopping, wanted=tile.wanted)
        )

        def decoded(planes: np.ndarray) -> np.ndarray:
            if not self.map_bands:
                return self.basis.decode(planes, frame.planes, values)
            if frame.valid is None:
                return planes
            return np.where(np.isnan(values).all(axis=0), np.nan, planes)

        return replace(
            outcome.mapped(decoded),
            error_bound=outcome.error_bound and outcome.error_bound * unit,
            change=outcome.change and outcome.change * unit,
        )


def _without_gain(run: Callable[[Frame], Outcome], band: Frame, _gain: float) -> Outcome:
    return run(band)


@frozen(kw_only=True)
class PlanByBands(Plan):
    """Groups of bands that have nothing in common, each with a plan of its own."""

    groups: tuple[tuple[list[int], Plan], ...]

    def _restore(self, tile: Tile) -> Outcome:
        total = OutcomeSum(tile)
        for bands, plan in self.groups:
            total.add_bands(
                plan.apply(tile.values[bands], tile.guides, tile.origin, tile.wanted), bands
            )
        return total.outcome()
