"""What pictures show of a stack, however long: a few frames, and one row through many."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from aniso_cli.frozen import frozen
from aniso_cli.reports.framing import window_around

SHOWN_FRAMES, GAP = 5, 4
# Which row shows the most is known only afterwards, so several are kept.
CUT_ROWS, CUT_FRAMES, CUT_COLUMNS = 5, 256, 560

Arrays = dict[str, np.ndarray]


@frozen
class Pick:
    """One window, which may have steps, in some frames of a stack, whose numbers rise."""

    #: The stack's frames, rows and columns.
    whole: tuple[int, ...]
    frames: Sequence[int]
    rows: slice
    columns: slice

    @property
    def lines(self) -> tuple[Sequence[int], range, range]:
        """The numbers of its frames, rows and columns."""
        return self.frames, range(self.whole[1])[self.rows], range(self.whole[2])[self.columns]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.lines))

    def place_of(self, core: tuple[slice, ...]) -> tuple[slice, ...]:
        """The part of it that lies in a window of the stack. May be empty."""
        return tuple(
            slice(bisect_left(line, span.start), bisect_left(line, span.stop))
            for line, span in zip(self.lines, core, strict=True)
        )

    def taken(self, core: tuple[slice, ...], arrays: Arrays) -> Arrays:
        """Copies of that part of the arrays, which cover `core`."""
        (frames, rows, columns), place = self.lines, self.place_of(core)
        numbers = [number - core[0].start for number in frames[place[0]]]
        where = numbers, _within(rows[place[1]], core[1]), _within(columns[place[2]], core[2])
        return {name: array[where] for name, array in arrays.items()}

    def describe(self) -> str:
        count, rows, columns = self.shape
        words = f"{count} of {self.whole[0]} frames, counted from 0"
        if (rows, columns) != self.whole[1:]:
            words += (
                f"; {columns} × {rows} pixels of each, "
                f"from column {self.columns.start}, row {self.rows.start}"
            )
        return f"{words}."


def _within(line: range, span: slice) -> slice:
    return slice(line.start - span.start, line.stop - span.start, line.step)


@frozen
class StackPreview:
    """Arrays are (frames, rows, columns, bands), by name: "before", "after", maybe "coherence"."""

    shown: Pick
    cut: Pick
    shown_arrays: Arrays
    cut_arrays: Arrays
    #: Of a volume: the cut along a column, its arrays, and the pixel widths between cut slices.
    side: tuple[Pick, Arrays, float] | None = None

    def orthogonal(self, name: str) -> np.ndarray:
        """The middle slice, with the cut along a row below it and along a column beside it."""
        assert self.side
        _, arrays, step = self.side
        count, (rows, columns) = len(self.cut.frames), self.shown.shape[1:]
        depth = min(max(round(count * step), 1), 2 * max(rows, columns))
        nearest = np.arange(depth) * count // depth
        top, darkest = self.shown_arrays[name][0], self.shown_arrays["after"]
        ground = np.min(darkest, where=np.isfinite(darkest), initial=np.inf)
        sheet = np.full(
            (rows + GAP + depth, columns + GAP + depth, top.shape[2]), ground, top.dtype
        )
        sheet[:rows, :columns] = top
        sheet[-depth:, :columns] = self.cut_arrays[name][nearest, 0]
        sheet[:rows, -depth:] = arrays[name][nearest, :, 0].swapaxes(0, 1)
        return sheet

    def describe(self) -> str:
        assert self.side
        return (
            f"Slice {self.shown.frames[0]} of {self.shown.whole[0]}; below it the cut along row "
            f"{self.cut.rows.start}, and beside it that along column {self.side[0].columns.start}."
        )


def picks(shape: tuple[int, ...], run: int, most_pixels: int) -> tuple[Pick, ...]:
    """The frames to show, then some cuts. Of either, only the centre that fits `most_pixels`.

    A cut stays within the middle `run` of frames: the next one starts the same axis anew.
    """
    count, rows, columns = whole = shape[:3]
    frames = np.unique(np.linspace(0, count - 1, SHOWN_FRAMES).round().astype(int)).tolist()
    scale = min(math.sqrt(most_pixels / (len(frames) * rows * columns)), 1)
    size = math.ceil(scale * rows), math.ceil(scale * columns)
    shown = Pick(whole, frames, *window_around((rows // 2, columns // 2), size, (rows, columns)))
    first = count // 2 // run * run
    through = range(first, first + run, math.ceil(run / CUT_FRAMES))
    width = min(size[1], CUT_COLUMNS, math.ceil(most_pixels / (CUT_ROWS * len(through))))
    cut_rows = (shown.rows.start + size[0] * (k + 1) // (CUT_ROWS + 1) for k in range(CUT_ROWS))
    windows = (window_around((row, columns // 2), (1, width), (rows, columns)) for row in cut_rows)
    return shown, *(Pick(whole, through, *window) for window in windows)


def orthogonal_picks(shape: tuple[int, ...], run: int, most_pixels: int) -> tuple[Pick, ...]:
    """Three slices through the centre of the middle `run` of frames."""
    count, rows, columns = whole = shape[:3]
    side, centre = min(math.isqrt(most_pixels // 3) + 1, CUT_COLUMNS), (rows // 2, columns // 2)
    first = count // 2 // run * run
    through = range(first, first + run, math.ceil(run / side))
    sizes = [([first + run // 2], (side, side)), (through, (1, side)), (through, (side, 1))]
    return tuple(
        Pick(whole, frames, *window_around(centre, size, (rows, columns))) for frames, size in sizes
    )


def contrast(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(dtype=np.float64)) if known.size else 0.0


def end_to_end(frames: np.ndarray) -> np.ndarray:
    """As one tall frame. With one display range for all, flicker and bleaching stay visible."""
    return frames.reshape(-1, *frames.shape[2:])
