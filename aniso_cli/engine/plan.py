"""A method with every parameter fixed, ready for any frame or tile of one image."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from aniso_cli.engine.basis import Basis
from aniso_cli.engine.frame import Frame, Outcome, by_component, stacked
from aniso_cli.engine.noise import Noise
from aniso_cli.engine.remedies.remedy import Mosaic, Remedy, Tile, wrapped
from aniso_cli.engine.runtime.pace import Course, Pace
from aniso_cli.options import GUIDES, Settings

REHEARSAL_BYTES = 24 * 2**20


@dataclass(frozen=True)
class Plan:
    #: Every value used, in the file's units.
    settings: Settings
    #: Takes the settings in the engine's units. Picklable, since workers receive it.
    run: Callable[[Frame, Settings], Outcome]
    basis: Basis
    #: Pixels of context that a tile needs on each side, at the least.
    reach: int
    #: Peak working memory of `apply`: a part per pixel, and a part per pixel and band.
    pixel_bytes: int
    sample_bytes: int
    gains: tuple[float, ...] = ()
    #: Frames of context on each side; None for a method that goes frame by frame.
    frame_reach: int | None = None
    #: It restores the frames of a run in turn, and the context is exact and cheap.
    in_turn: bool = False
    #: The outcome is a map with this many values a pixel, not the restored bands.
    map_bands: int = 0
    #: In degrees, if it is a map of angles.
    period: int | None = None
    #: Options that scale with the image's values to another power than they usually do.
    dimensions: Mapping[str, int] = field(default_factory=dict)
    #: Its solves stop by their certificate, so tiles need a rehearsal to stop together.
    paced: bool = False
    rehearsal: Course = field(default_factory=Course)
    #: (rows, columns) of the whole image, if what the plan gets may be a tile.
    extent: tuple[int, int] | None = None
    warnings: tuple[str, ...] = ()
    #: It gives the level at each pixel, where that is not even.
    noise: Noise | None = None
    #: Around the method, the outermost first.
    remedies: tuple[Remedy, ...] = ()
    #: The method returns its input.
    idle: bool = False
    #: Makes it draw on neighbouring frames, if these pairs of frames are alike.
    for_stack: Callable[["Plan", Sequence[Frame]], "Plan"] | None = None

    def within(self, *remedies: Remedy) -> "Plan":
        """With these around the ones that it has."""
        reach = reduce(lambda inner, remedy: remedy.reach(inner), reversed(remedies), self.reach)
        held = self.sample_bytes + sum(remedy.sample_bytes for remedy in remedies)
        return replace(self, remedies=remedies + self.remedies, reach=reach, sample_bytes=held)

    def encode(self, values: np.ndarray, origin: tuple[int, int] = (0, 0)) -> Frame:
        level = self.noise.levels(values, origin) if self.noise else None
        return replace(self.basis.encode(values, level), origin=origin)

    def rehearsed(self, crops: Sequence[np.ndarray]) -> "Plan":
        """With the iterations that the hardest crop takes; see `pace`."""
        sample_bytes = len(crops[0]) * self.sample_bytes
        at_once = max(REHEARSAL_BYTES // (crops[0][0].size * (self.pixel_bytes + sample_bytes)), 1)
        # The user's maps are not at hand, and the pace hardly depends on the directions.
        maps = [name for name in GUIDES if isinstance(getattr(self.settings, name), str)]
        course = Course()
        for first in range(0, len(crops), at_once):
            frames = list(map(self.encode, crops[first : first + at_once]))
            frame = stacked(frames)
            level = np.zeros(frame.planes.shape[1:], np.float32)
            pace = Pace(len(frames), course)
            self.run_on(replace(frame, guides=dict.fromkeys(maps, level), pace=pace))
            course = pace.own
        return replace(self, rehearsal=course.with_margin())

    def band_by_band(self, plain: Basis) -> "Plan":
        """As on so many grey images."""

        def run(frame: Frame, settings: Settings) -> Outcome:
            return by_component(lambda band, _: self.run(band, settings), frame)

        return replace(self, run=run, basis=plain, gains=(), paced=False)

    def widened(self, factor: float) -> "Plan":
        """With that many times the context."""
        frames = self.frame_reach and math.ceil((self.in_turn or factor) * self.frame_reach)
        return replace(self, reach=math.ceil(factor * self.reach), frame_reach=frames)

    def run_on(self, frame: Frame) -> Outcome:
        """Run in the engine's units."""
        settings = self.settings.per(self.basis.unit, self.dimensions)
        return self.run(replace(frame, gains=self.gains), settings)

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
        pace = Pace(1, self.rehearsal)
        outcome = self.run_on(replace(frame, guides=tile.guides, pace=pace, wanted=tile.wanted))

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


@dataclass(frozen=True, kw_only=True)
class PlanByBands(Plan):
    """Groups of bands that have nothing in common, each with a plan of its own."""

    groups: tuple[tuple[list[int], Plan], ...]

    def _restore(self, tile: Tile) -> Outcome:
        mosaic = Mosaic(tile)
        for bands, plan in self.groups:
            mosaic.add_bands(
                plan.apply(tile.values[bands], tile.guides, tile.origin, tile.wanted), bands
            )
        return mosaic.outcome()
