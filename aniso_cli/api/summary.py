"""What is reported of a run. Summaries of frames and tiles add up to that of the image."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.plan import Plan
from aniso_cli.engine.steering.census import Census, take_census
from aniso_cli.engine.survey import Window

SHARE = "share:"


@dataclass(frozen=True)
class Summary:
    iterations: int = 0
    converged: bool = True
    error_bound: float | None = None
    change: float | None = None
    census: Census | None = None
    #: Pixels that went to each model of a blend.
    shares: Counter[str] = field(default_factory=Counter)
    rectangles: tuple[dict[str, Any], ...] | None = None

    def __add__(self, other: "Summary") -> "Summary":
        def joined(a: Any, b: Any, join: Any) -> Any:
            return b if a is None else a if b is None else join(a, b)

        return Summary(
            max(self.iterations, other.iterations),
            self.converged and other.converged,
            joined(self.error_bound, other.error_bound, max),
            joined(self.change, other.change, max),
            joined(self.census, other.census, Census.__add__),
            self.shares + other.shares,
            joined(self.rectangles, other.rectangles, tuple.__add__),
        )

    def fields(self, plan: Plan) -> dict[str, Any]:
        fields: dict[str, Any] = {
            "iterations": self.iterations,
            "converged": bool(self.converged),
            "error_bound": self.error_bound,
        }
        if self.change is not None:
            fields["change"] = self.change
        if total := self.shares.total():
            fields["model"] = self.shares.most_common(1)[0][0]
            fields["shares"] = {
                name: round(count / total, 3) for name, count in self.shares.most_common()
            }
        if self.census is not None:
            fields |= _directions(self.census, plan)
        if self.rectangles is not None:
            fields["rectangles"] = sorted(self.rectangles, key=lambda r: (r["frame"], -r["score"]))
        return fields


def angle_period(plan: Plan) -> int | None:
    """In degrees; None for a map of shears."""
    return {None: None, "single": 180, "double": 180}.get(plan.settings.model, 90)


def summarise(
    plan: Plan, outcome: Outcome, values: np.ndarray, layers: dict[str, np.ndarray], core: Window
) -> Summary:
    """`values` and `layers` are cut to the core, which `core` places in the image."""
    census = rectangles = None
    if plan.map_bands:
        period = angle_period(plan)
        degrees = values if period else np.degrees(np.arctan(values))
        census = take_census(degrees, layers["coherence"], layers["energy"], period or 180)
    if outcome.rectangles is not None:
        frames, rows, columns = core
        rectangles = tuple(
            found.fields() | {"frame": frames.start}
            for found in outcome.rectangles
            if columns.start <= found.centre[0] + 0.5 < columns.stop
            and rows.start <= found.centre[1] + 0.5 < rows.stop
        )
    shares = Counter(
        {name: round(float(layer.sum(dtype=float))) for name, layer in share_layers(layers).items()}
    )
    return Summary(
        outcome.iterations,
        outcome.converged,
        outcome.error_bound,
        outcome.change,
        census,
        shares,
        rectangles,
    )


def share_layers(layers: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name.removeprefix(SHARE): layer for name, layer in layers.items() if name.startswith(SHARE)
    }


def _directions(census: Census, plan: Plan) -> dict[str, float | None]:
    first, second = census.peaks()
    if plan.map_bands == 2:
        return {"angle": first, "second_angle": second, "coherence": census.local_coherence}
    if angle_period(plan):
        return {"angle": first, "coherence": census.coherence}
    shear = first and round(float(np.tan(np.radians(first))), 3)
    return {"shear": shear, "coherence": census.coherence}
