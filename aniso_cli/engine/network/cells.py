"""What the reader sees of each cell of 16 × 16 pixels: energies by frequency, and a few shapes.

Every measure stays the same when the cell is mirrored or turned by a quarter.
"""

import numpy as np

from aniso_cli.engine.runtime.execution import map_threads
from aniso_cli.frozen import frozen

CELL, BLOCK = 16, 8
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]], np.float32)
OPPONENT /= np.linalg.norm(OPPONENT, axis=1, keepdims=True)
BRIGHTNESS_BINS = 8
#: Cells that are measured together, in whole rows, so that they stay in the cache.
STRIP = 256
#: Where `_energies` has those of colour; and fine, middle and coarse brightness, and colour.
COLOUR, SUMMARIES = slice(58, None), [5, 3, 42, 60]
#: The energies on JPEG's grid and off it that a level is told against.
ANCHORS = [3, 4, 5, 6, 26, 27, 28, 29]


def _means_over(groups: list[np.ndarray]) -> np.ndarray:
    members = np.stack(groups, axis=1)
    return (members / members.sum(axis=0)).astype(np.float32)


_U, _V = np.indices((BLOCK, BLOCK)).reshape(2, -1)
COSINES = np.cos(np.pi / BLOCK * np.outer(np.arange(BLOCK) + 0.5, np.arange(BLOCK)))
COSINES /= np.linalg.norm(COSINES, axis=0)
#: From a block's pixels to its cosine coefficients.
TRANSFORM = np.kron(COSINES, COSINES).astype(np.float32)
_RING = np.digitize(np.hypot(_U, _V), [0.5, 1.5, 2.5, 3.7, 5.1, 6.6, 8.1]) - 1
_HEADING = np.sign(_U - _V) * (2 * np.minimum(_U, _V) < np.maximum(_U, _V))
_RINGS = _means_over([np.equal(_RING, ring) for ring in range(7)])
_WIDE = _means_over([np.isin(_RING, rings) for rings in ((0, 1), (2, 3), (4, 5, 6))])
_SECTORS = _means_over(
    [np.isin(_RING, r) & (way == _HEADING) for way in (-1, 1, 0) for r in ((0, 1, 2), (3, 4, 5, 6))]
)


def _tiles(plane: np.ndarray, side: int) -> np.ndarray:
    """(rows, columns, side²), from the last two axes."""
    *outer, rows, columns = plane.shape
    tiles = plane.reshape(*outer, rows // side, side, columns // side, side).swapaxes(-2, -3)
    return tiles.reshape(*tiles.shape[:-2], side * side)


def _cosines(planes: np.ndarray) -> np.ndarray:
    blocks = _tiles(planes, BLOCK)
    # Less one of its pixels, a constant block has no energy at all.
    return ((blocks - blocks[..., :1]).reshape(-1, BLOCK**2) @ TRANSFORM).reshape(blocks.shape)


def _of_four(blocks: np.ndarray) -> np.ndarray:
    return np.stack([blocks[i::2, j::2] for i in range(2) for j in range(2)])


def _tent(blocks: np.ndarray) -> np.ndarray:
    """The mean over a cell, of blocks that straddle the grid."""
    rows = blocks[:-1:2] + 2 * blocks[1::2] + blocks[2::2]
    return (rows[:, :-1:2] + 2 * rows[:, 1::2] + rows[:, 2::2]) / 16


def _roots(squares: np.ndarray) -> np.ndarray:
    """Their mean, raised again, is an energy that a few large values hardly move."""
    return np.sqrt(np.sqrt(squares))


def halved(planes: np.ndarray) -> np.ndarray:
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _strip(padded: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The energies and the shapes, of planes with half a block of context around them."""
    if in_colour := len(padded) == 3:
        padded = (OPPONENT @ padded.reshape(3, -1)).reshape(padded.shape)
    planes = padded[:, 4:-4, 4:-4]
    cosines, coarse = _cosines(planes), np.square(2 * _cosines(halved(planes)))
    squares, off = np.square(cosines), np.square(_cosines(padded[0]))
    own = _of_four(squares[0])
    mean = own.mean(axis=0)
    sectors = mean @ _SECTORS

    grey = padded[0, 3:-3, 3:-3]
    down = grey[:-2] + grey[2:] - 2 * grey[1:-1]
    across = grey[1:-1, :-2] + grey[1:-1, 2:] - 2 * planes[0]
    finest = np.sort(np.abs(_tiles(down[:, :-2] + down[:, 2:] - 2 * down[:, 1:-1], CELL))) / 6
    bends = np.sort(_tiles(down[:, 1:-1] + across, CELL)) / 20**0.5
    tails = bends[..., [12, 64, 96]], bends[..., [-13, -65, -97]]
    energies = [
        mean @ _RINGS,
        np.maximum(sectors[..., :2], sectors[..., 2:4]),
        np.minimum(sectors[..., :2], sectors[..., 2:4]),
        sectors[..., 4:],
        _of_four(_roots(squares[0]) @ _RINGS).mean(axis=0) ** 4,
        (own @ _WIDE).min(axis=0),
        _tent(off @ _RINGS),
        _tent(_roots(off) @ _RINGS) ** 4,
        off[1::2, 1::2] @ _WIDE,
        coarse[0] @ _RINGS,
        (_roots(coarse[0]) @ _WIDE) ** 4,
        np.square(finest[..., [64, 128, 192, 243, 255]]),
        np.square(tails[1] - tails[0]) / 4,
    ]
    coherence = np.zeros((*mean.shape[:2], 3), np.float32)
    if in_colour:
        axes = [_of_four(axis).mean(axis=0) for axis in squares[1:]]
        colour, wide = (coarse[1] + coarse[2]) / 2, (axes[0] + axes[1]) @ _WIDE
        energies += [
            (axes[0] + axes[1]) / 2 @ _RINGS,
            _of_four(_roots(squares[1] + squares[2]) @ _WIDE).mean(axis=0) ** 4,
            axes[0] @ _WIDE,
            colour @ _RINGS,
            (_roots(colour) @ _WIDE) ** 4,
        ]
        shared = [_of_four(cosines[0] * axis @ _WIDE).mean(axis=0) for axis in cosines[1:]]
        coherence = np.hypot(*shared) / (np.sqrt(wide) * np.sqrt(mean @ _WIDE) + 1e-30)
    else:
        energies.append(np.zeros((*mean.shape[:2], 23), np.float32))

    pixels = _tiles(planes[0], CELL)
    middle = bends[..., 127:129].mean(axis=2, keepdims=True)
    equal = (grey[1:, 1:-1] == grey[:-1, 1:-1]), (grey[1:-1, 1:] == grey[1:-1, :-1])
    alike = equal[0][1:].view(np.uint8) + equal[0][:-1] + equal[1][:, 1:] + equal[1][:, :-1]
    shares = [
        _tiles(alike, CELL).mean(axis=2) / 4,
        (pixels == pixels.min(axis=2, keepdims=True)).mean(axis=2),
        (pixels == pixels.max(axis=2, keepdims=True)).mean(axis=2),
        np.full(mean.shape[:2], in_colour),
        _tiles(known, CELL).mean(axis=2),
        pixels.mean(axis=2),
    ]
    skews = (tails[0] + tails[1] - 2 * middle) / (tails[1] - tails[0] + 1e-30)
    shapes = np.concatenate([2 * skews, coherence, np.stack(shares, axis=2)], 2, dtype=np.float32)
    return np.concatenate(energies, axis=2), shapes


@frozen
class Cells:
    """Each of the shape (crops, rows, columns, measures)."""

    energies: np.ndarray
    #: They end with: in colour or not, the share of known pixels, and the brightness.
    shapes: np.ndarray

    @classmethod
    def of(cls, crops: np.ndarray, known: np.ndarray) -> "Cells":
        """Of float32 (crops, 1 or 3, rows, columns), in whole cells and without holes."""
        padded = np.pad(crops, [(0, 0), (0, 0), (4, 4), (4, 4)], "reflect")
        high = max(STRIP * CELL // known.shape[2], 1) * CELL
        strips = [
            (planes[:, top : top + high + BLOCK], mask[top : top + high])
            for planes, mask in zip(padded, known, strict=True)
            for top in range(0, len(mask), high)
        ]
        parts = map(np.concatenate, zip(*map_threads(lambda s: _strip(*s), strips), strict=True))
        return cls(*(part.reshape(len(crops), -1, *part.shape[1:]) for part in parts))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        pairs = ((part.energies, part.shapes) for part in parts)
        return cls(*map(np.concatenate, zip(*pairs, strict=True)))

    @property
    def known(self) -> np.ndarray:
        return self.shapes[..., -2]

    @property
    def brightness(self) -> np.ndarray:
        return self.shapes[..., -1]

    def logarithms(self, unit: float) -> np.ndarray:
        return np.log(self.energies / np.float32(unit**2) + np.float32(1e-6)) / 2


@frozen
class Yardstick:
    """The whole picture's measures. A cell's are told against them, so units do not matter."""

    #: The deviation within the median cell that is not constant.
    unit: float
    #: The 5, 20 and 50 % quantiles of the SUMMARIES.
    quiet: np.ndarray
    #: Evenly spaced quantiles of the brightness.
    shades: np.ndarray

    @classmethod
    def of(cls, cells: Cells) -> "Yardstick":
        power = cells.energies[..., :7].mean(axis=-1) + cells.energies[..., COLOUR][..., :7].mean(
            -1
        )
        usable = cells.known >= min(0.5, cells.known.max())
        lively = usable & (power > 0)
        unit = float(np.sqrt(np.median(power[lively]))) if lively.any() else 1.0
        summaries = cells.logarithms(unit)[lively if lively.any() else usable][:, SUMMARIES]
        shades = np.quantile(cells.brightness[usable], np.linspace(0, 1, 17))
        return cls(unit, np.quantile(summaries, [0.05, 0.2, 0.5], axis=0), shades)

    def features(self, cells: Cells) -> np.ndarray:
        """The reader's input, which ends with the known share, brightness's rank and anchor."""
        logs, in_colour = cells.logarithms(self.unit), cells.shapes[..., -3:-2]
        anchor = logs[..., ANCHORS].mean(axis=-1, keepdims=True)
        relative = (logs - anchor) / 2
        relative[..., COLOUR] *= in_colour
        above = (logs[..., None, SUMMARIES] - self.quiet).reshape(*logs.shape[:-1], -1)
        span = (self.shades[-1] - self.shades[0]) / self.unit
        light = np.maximum(cells.brightness - self.shades[0], 0) / self.unit
        # Shades that differ by a small part of the noise count as one.
        ranks = np.tanh((cells.brightness[..., None] - self.shades) * (16 / self.unit))
        shading = [
            np.minimum(light / (span + 1), 1),
            np.log1p(light) / 2,
            np.full_like(light, np.log1p(span) / 2),
            cells.known,
            ranks.mean(axis=-1),
        ]
        parts = [relative, above / 2, cells.shapes[..., :-2], np.stack(shading, axis=-1), anchor]
        return np.concatenate(parts, axis=-1, dtype=np.float32)
