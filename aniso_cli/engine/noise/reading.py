"""What the reader makes of an image of any bands and units: on the survey's crops, and on tiles."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from aniso_cli.engine.network import reader
from aniso_cli.engine.network.cells import CELL, Cells, Yardstick
from aniso_cli.engine.network.grid import Place, aligned, block_grid, on_grid
from aniso_cli.engine.operators.sampling import evenly
from aniso_cli.engine.runtime.execution import map_threads
from aniso_cli.frozen import frozen

#: Pixels of context on each side.
REACH = CELL * (reader.REACH + 1)
FEWEST_CELLS, MOST_GREY_BANDS = 9, 4
# In ranges of most of the picture. What lies so far from the median, such as −9999 or the sun,
# counts as missing.
FAR = 10
# Places that are quieter than this share of the mean level, such as borders, are not typical.
QUIET = 0.25


@frozen
class View:
    """The reader sees (values − offsets) / scales, in groups of three bands or of one."""

    offsets: np.ndarray
    scales: np.ndarray
    groups: np.ndarray
    #: Where the first whole block of a JPEG begins.
    grid: Place

    @classmethod
    def of(
        cls, crops: Sequence[np.ndarray], origins: Sequence[Place], balance: np.ndarray
    ) -> Self | None:
        step = 1 + sum(crop[0].size for crop in crops) // 30_000
        rows = np.concatenate([crop[:, ::step] for crop in crops], axis=1, dtype=float)
        rows[~np.isfinite(rows)] = np.nan
        lively = [band[:, 1:][np.abs(np.diff(band)) > 0] for band in rows]
        low, offsets, high = np.transpose(
            [np.quantile(each, (0.1, 0.5, 0.9)) if each.size else (0, 0, 0) for each in lively]
        )
        if not (bands := np.flatnonzero(balance * (high - low))).size:
            return None
        groups = np.array(evenly(list(bands[:, None]), MOST_GREY_BANDS))
        if len(bands) == len(rows) == 3:
            groups = groups.T if (np.ptp(rows, axis=0) > 0).any() else groups[:1]
        grid = block_grid([crop[bands[len(bands) // 2]] for crop in crops], origins)
        return cls(offsets, balance * ((high - low)[bands] / balance[bands]).max(), groups, grid)

    def near(self, values: np.ndarray) -> np.ndarray:
        """The samples of (bands, rows, columns) that the reader looks at."""
        return np.abs(values - self.offsets[:, None, None]) < FAR * self.scales[:, None, None]

    def cells(self, values: np.ndarray, origin: Place) -> Cells:
        """On the grid of the whole image, so that tiles agree."""
        both = np.array([self.offsets, self.scales], values.dtype)
        offsets, scales = both[:, self.groups, None, None]
        with np.errstate(over="ignore"):
            seen = ((values[self.groups] - offsets) / scales).astype(np.float32, copy=False)
        known = (np.abs(seen) < FAR).all(axis=1)
        parts = [on_grid(*pair, origin, self.grid) for pair in zip(seen, known, strict=True)]
        return Cells.of(*(np.array(part) for part in zip(*parts, strict=True)))

    def in_file_units(self, brightness: np.ndarray) -> np.ndarray:
        """Convert the brightness of the first group's cells to the file's units."""
        offsets, scales = self.offsets[self.groups[0]], self.scales[self.groups[0]]
        return (brightness * len(scales) ** 0.5 + np.sum(offsets / scales)) / np.sum(1 / scales)


@frozen
class Reading:
    """The output of the network that estimates the noise, and what tiles need to repeat it."""

    view: View
    yardstick: Yardstick
    sums: reader.Sums
    #: The typical level, in the yardstick's unit.
    typical: float
    #: For the first group's cells that show something: the level over that, and the mean value.
    levels: np.ndarray
    means: np.ndarray
    #: The shares of the noise's power by octave: a row for brightness, and one for any colour.
    shares: np.ndarray
    traits: dict[str, float]

    @classmethod
    def of(
        cls, crops: Sequence[np.ndarray], origins: Sequence[Place], balance: np.ndarray
    ) -> Self | None:
        """None if the crops, which are alike in size, are blank or too small."""
        if min(crops[0].shape[1:]) < CELL or not (view := View.of(crops, origins, balance)):
            return None
        crops = [aligned(*pair, view.grid) for pair in zip(crops, origins, strict=True)]
        cells = Cells.joined(map_threads(lambda crop: view.cells(crop, view.grid), crops))
        shows = cells.known * cells.energies.any(axis=-1)
        first = np.s_[:: len(view.groups)]
        if shows.size < FEWEST_CELLS or not shows[first].any():
            return None
        yardstick, sums = Yardstick.of(cells), reader.Sums()
        levels, shares, traits = reader.read(yardstick.features(cells), sums)
        powers = np.square(levels, dtype=float) + 1e-12
        weights = shows * powers / (powers + QUIET**2 * np.average(powers, weights=shows))
        typical = float(np.sqrt(np.average(powers, weights=weights)))
        # A cell beside a border or a gap is partly one itself.
        around = reader.around(shows[None, first, ..., None], "edge")[0, ..., 0]
        shown = shows[first] * around >= 0.95 * np.median((shows[first] * around)[shows[first] > 0])
        means = view.in_file_units(cells.brightness[first][shown].astype(float))
        levels, shares = levels[first][shown] / typical, shares[: 1 + view.groups.shape[1] // 3]
        return cls(view, yardstick, sums, typical, levels, means, shares, traits)

    @property
    def bands(self) -> np.ndarray:
        """The typical level of each, in the file's units."""
        return self.typical * self.yardstick.unit * self.view.scales

    @property
    def spread(self) -> float:
        """The highest level over the lowest, but for a few cells."""
        low, high = np.quantile(self.levels, (0.06, 0.94)) + 1e-3
        return float(high / low)

    def by_cell(self, values: np.ndarray, origin: Place) -> np.ndarray:
        """The variance in a tile's cells, over the typical one."""
        levels, _, _ = reader.read(
            self.yardstick.features(self.view.cells(values, origin)), self.sums
        )
        return np.square(levels / self.typical).mean(axis=0)
