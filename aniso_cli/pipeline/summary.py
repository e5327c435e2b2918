"""What is reported of a run. Summaries of frames and tiles add up to that of the image."""

from collections import Counter
from collections.abc import Callable
from dataclasses import field
from operator import add
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.plan import Plan
from aniso_cli.files import Window
from aniso_cli.frozen import frozen
from aniso_cli.reports.records import Measures
from aniso_cli.reports.removal import Removal

if TYPE_CHECKING:
    from aniso_cli.engine.rectangles.box import Outline
    from aniso_cli.engine.steering.maps import Census
    from aniso_cli.reports.angles import Distribution
    from aniso_cli.reports.metrics import Tally

SHARE = "share:"
Part = TypeVar("Part")


def _joined(a: Part | None, b: Part | None, join: Callable[..., Part] = add) -> Part | None:
    return b if a is None else a if b is None else join(a, b)


@frozen
class Summary:
    iterations: int = 0
    converged: bool = True
    error_bound: float | None = None
    change: float | None = None
    census: "Census | None" = None
    distribution: "Distribution | None" = None
    #: Pixels that went to each model of a blend.
    shares: Counter[str] = field(default_factory=Counter)
    rectangles: list["Outline"] | None = None
    #: Pixels that remedies have replaced, kept or filled.
    marks: Counter[str] = field(default_factory=Counter)
    #: The sum, over the pixels, of the frames that each is worth beyond its own.
    borrowed: float = 0
    #: Of the input and of the result, against the reference.
    before: "Tally | None" = None
    after: "Tally | None" = None
    removal: Removal = field(default_factory=Removal)

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            max(self.iterations, other.iterations),
            self.converged and other.converged,
            _joined(self.error_bound, other.error_bound, max),
            _joined(self.change, other.change, max),
            _joined(self.census, other.census),
            _joined(self.distribution, other.distribution),
            self.shares + other.shares,
            _joined(self.rectangles, other.rectangles),
            self.marks + other.marks,
            self.borrowed + other.borrowed,
            _joined(self.before, other.before),
            _joined(self.after, other.after),
            self.removal + other.removal,
        )

    def measures(self, plan: Plan) -> Measures:
        found = Measures(iterations=self.iterations, converged=bool(self.converged))
        found["error_bound"] = self.error_bound
        if self.change is not None:
            found["change"] = self.change
        if total := self.shares.total():
            found["model"] = self.shares.most_common(1)[0][0]
            found["shares"] = {k: round(n / total, 3) for k, n in self.shares.most_common()}
            if plan.needs.in_turn:
                found["frames_averaged"] = round(1 + self.borrowed / total, 2)
        if self.census is not None:
            found |= _directions(self.census, plan)
        if self.distribution is not None:
            found["mean_angle"], found["angle_spread"] = self.distribution.mean_and_spread()
            if plan.settings.volume:
                found["angle"], found["elevation"] = self.distribution.main_axis()
        if self.rectangles is not None:
            found["rectangles"] = sorted(self.rectangles, key=lambda r: (r["frame"], -r["score"]))
        return found


def summarise(
    plan: Plan, outcome: Outcome, values: np.ndarray, layers: dict[str, np.ndarray], core: Window
) -> Summary:
    """`values` and `layers` are cut to the core, which `core` places in the image."""
    census = distribution = rectangles = None
    if plan.map_bands:
        from aniso_cli.engine.steering.maps import take_census
        from aniso_cli.reports.angles import Distribution

        degrees = values if plan.period else np.degrees(np.arctan(values))
        fibres = bool(plan.settings.volume)
        if plan.period:
            distribution = Distribution.of(
                degrees, layers["coherence"], plan.period, core[0].start, fibres
            )
        degrees = degrees[..., :1] if fibres else degrees
        census = take_census(degrees, layers["coherence"], layers["energy"], plan.period or 180)
    if outcome.rectangles is not None:
        frames, rows, columns = core
        rectangles = [
            found.fields(frames.start)
            for found in outcome.rectangles
            if columns.start <= found.centre[0] + 0.5 < columns.stop
            and rows.start <= found.centre[1] + 0.5 < rows.stop
        ]
    shares = {name: round(float(s.sum(dtype=float))) for name, s in share_layers(layers).items()}
    solve = outcome.iterations, outcome.converged, outcome.error_bound, outcome.change
    borrowed = float(np.maximum(layers.get("frames", 1) - 1, 0).sum(dtype=float))
    marks = {name: int(np.count_nonzero(layers[name])) for name in outcome.marks}
    return Summary(
        *solve, census, distribution, Counter(shares), rectangles, +Counter(marks), borrowed
    )


def share_layers(layers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {k.removeprefix(SHARE): layer for k, layer in layers.items() if k.startswith(SHARE)}


def _directions(census: "Census", plan: Plan) -> Measures:
    first, second = census.peaks()
    if plan.settings.volume:
        return {"coherence": census.local_coherence}
    if plan.map_bands == 2:
        return {"angle": first, "second_angle": second, "coherence": census.local_coherence}
    if plan.period:
        return {"angle": first, "coherence": census.coherence}
    shear = first and round(float(np.tan(np.radians(first))), 3)
    return {"shear": shear, "coherence": census.coherence}
