"""The blend on a run of frames, each merged with its neighbours first."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import product

import numpy as np

from aniso_cli.engine.basis import mixed_bands
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.movies.likeness import likeness_of
from aniso_cli.engine.movies.merging import FRAMES, Likeness, Shot, merged
from aniso_cli.engine.noise.probe import noise_like, relative_level
from aniso_cli.engine.operators.gaussian import gaussian, mirrored
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part

# The models know one level for a frame. Where the noise is so many times higher, a run that is
# told of it starts to take over: in a simple picture, and in a busy one, where it gains less.
TAKEOVER, SIMPLE_TO_BUSY, TRANSITION = (1.15, 1.4), (0.4, 0.8), 0.3
# It runs on the squares of this side that need it, each with a margin.
PIECE, MARGIN = 32, 8


@dataclass(frozen=True)
class Blend:
    candidates: Candidates
    parts: Sequence[Part]
    #: See `merging.merged`.
    sharpest: float
    likeness: Likeness | None = None

    def __call__(self, frame: Frame, _settings: object) -> Outcome:
        if frame.planes.ndim == 3:
            return self.candidates.blend(frame, self.parts)
        frames = range(frame.planes.shape[1])
        shot = lru_cache(2 * FRAMES + 1)(lambda index: Shot(frame.at(index)))
        planes, layers, outcomes = frame.planes.copy(), dict[str, np.ndarray](), []
        for index in frames[frame.wanted]:
            checkpoint()
            near = frames[max(index - FRAMES, 0) : index + FRAMES + 1]
            outcome = self._restored([shot(k) for k in near], near.index(index))
            planes[:, index] = outcome.planes
            for name, layer in outcome.layers.items():
                layers.setdefault(name, np.zeros(planes.shape[1:], np.float32))[index] = layer
            outcomes.append(replace(outcome, planes=planes, layers=layers))
        return reduce(Outcome.with_worst_of, outcomes)

    def among(self, pairs: Sequence[Frame]) -> "Blend":
        """With the likeness of these pairs of frames."""
        basis, noise = self.candidates.basis, self.candidates.noise
        drawn = noise_like((len(noise.bands), 256, 256), noise, 0) * (noise.sigma / basis.unit)
        drawn = drawn if basis.rotation is None else mixed_bands(basis.rotation, drawn)
        both = [(pair.at(0), pair.at(1)) for pair in pairs]
        return replace(self, likeness=likeness_of(both, drawn, noise.grain is not None))

    def _restored(self, shots: Sequence[Shot], index: int) -> Outcome:
        frame, basis, noise = shots[index].frame, self.candidates.basis, self.candidates.noise
        own = relative_level(frame, basis, noise)
        if not (found := self.likeness and merged(shots, index, self.likeness, own, self.sharpest)):
            return self.candidates.blend(frame, self.parts)
        planes, level = found[0], gaussian(found[1], 1.0)
        known = level if frame.valid is None else level[frame.valid]
        typical = np.float32(np.median(known[:: 1 + known.size // 20_000]))
        quiet = replace(frame, planes=planes / typical, level=own * level / typical)
        outcome = self.candidates.blend(quiet, self.parts)
        start = np.interp(self.sharpest, SIMPLE_TO_BUSY, TAKEOVER)
        result = typical * outcome.planes
        share = np.interp(level / typical, (start, start + TRANSITION), (0, 1))
        if share.any():
            high = np.float32(np.quantile(level[share > 0], 0.95))
            louder = replace(frame, planes=planes / high, level=own * level / high)
            result += share * (high * self._within(louder, share > 0) - result)
        layers = outcome.layers | {"frames": 1 / np.square(level)}
        return replace(outcome, planes=result, layers=layers)

    def _within(self, frame: Frame, wanted: np.ndarray) -> np.ndarray:
        """The blend's planes, which are right only where they are `wanted`."""
        corners = [
            (top, left)
            for top, left in product(*(range(0, size, PIECE) for size in wanted.shape))
            if wanted[top : top + PIECE, left : left + PIECE].any()
        ]
        side = PIECE + 2 * MARGIN
        if len(corners) * side**2 > wanted.size:
            return self.candidates.blend(frame, self.parts).planes
        # The pieces go as one picture, a few abreast.
        abreast = math.isqrt(len(corners))
        grid = np.resize(corners, (math.ceil(len(corners) / abreast), abreast, 2))
        steps = np.arange(side) - MARGIN
        rows, columns = np.broadcast_arrays(
            grid[:, None, :, None, 0] + steps[:, None, None], grid[:, None, :, None, 1] + steps
        )
        rows, columns = (each.reshape(-1, abreast * side) for each in (rows, columns))
        inner = (steps >= 0) & (steps < PIECE)
        kept = np.tile(inner[:, None] & inner, grid.shape[:2])
        kept &= (rows < wanted.shape[0]) & (columns < wanted.shape[1])
        rows, columns = mirrored(rows, wanted.shape[0]), mirrored(columns, wanted.shape[1])
        assert frame.level is not None
        pieces = Frame(
            np.ascontiguousarray(frame.planes[:, rows, columns]),
            None if frame.valid is None else frame.valid[rows, columns],
            level=frame.level[rows, columns],
        )
        planes = frame.planes.copy()
        restored = self.candidates.blend(pieces, self.parts).planes
        planes[:, rows[kept], columns[kept]] = restored[:, kept]
        return planes
