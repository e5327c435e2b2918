"""How the directions of a map are distributed, each pixel counting by its coherence."""

import math
from dataclasses import field

import numpy as np

from aniso_cli.frozen import frozen


@frozen
class Distribution:
    period: int
    #: By frame: the coherence in each degree, from −period/2 on.
    histograms: dict[int, np.ndarray] = field(default_factory=dict)
    #: Of fibres in a volume: the sum of d dᵀ over their directions (right, up, later).
    scatter: np.ndarray | None = None

    @classmethod
    def of(
        cls, degrees: np.ndarray, coherence: np.ndarray, period: int, first: int, fibres: bool
    ) -> "Distribution":
        """`degrees` are (frames, rows, columns, angles), and the frames begin with the `first`."""
        histograms, scatter = {}, np.zeros((3, 3))
        for number, (angles, weights) in enumerate(zip(degrees, coherence, strict=True), first):
            known = np.isfinite(angles[..., 0])
            angles, weights = angles[known], weights[known].astype(float)
            counted = angles[:, :1] if fibres else angles
            bins = np.rint(counted + period // 2).astype(np.intp).ravel() % period
            histograms[number] = np.bincount(bins, weights.repeat(counted.shape[1]), period)
            if fibres:
                turn, rise = np.radians(angles.T)
                ways = np.array(
                    [np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)]
                )
                scatter += (ways * weights) @ ways.T
        return cls(period, histograms, scatter if fibres else None)

    def __add__(self, other: "Distribution") -> "Distribution":
        added = {k: self.histograms.get(k, 0) + each for k, each in other.histograms.items()}
        scatter = None if self.scatter is None else self.scatter + other.scatter
        return Distribution(self.period, self.histograms | added, scatter)

    @property
    def degrees(self) -> np.ndarray:
        return np.arange(self.period) - self.period // 2

    def mean_and_spread(self) -> tuple[float | None, float | None]:
        """The circular mean and standard deviation in degrees; None without any direction."""
        total = np.sum(list(self.histograms.values()), axis=0)
        if not total.any():
            return None, None
        per_radian = self.period / (2 * math.pi)
        resultant = total @ np.exp(1j * self.degrees / per_radian) / total.sum()
        spread = math.sqrt(-2 * math.log(min(max(abs(resultant), 1e-12), 1)))
        return round(per_radian * float(np.angle(resultant)), 2), round(per_radian * abs(spread), 2)

    def main_axis(self) -> tuple[float | None, float | None]:
        """Of the fibres: the angle within a slice, and the elevation."""
        if self.scatter is None or not self.scatter.any():
            return None, None
        axis = np.linalg.eigh(self.scatter)[1][:, -1]
        right, up, later = (axis * math.copysign(1, axis[0])).tolist()
        turn, rise = math.atan2(up, right), math.atan2(later, math.hypot(right, up))
        return round(math.degrees(turn), 2), round(math.degrees(rise), 2)

    def table(self) -> bytes:
        frames = sorted(self.histograms)
        rows = zip(self.degrees, *(self.histograms[k] for k in frames), strict=True)
        lines = [
            ["angle", *(f"frame {k}" for k in frames)],
            *([f"{v:.7g}" for v in row] for row in rows),
        ]
        return "".join(",".join(line) + "\n" for line in lines).encode()
