"""The blend on a run of frames, each merged with its neighbours first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from aniso_cli.engine.basis import mixed_bands
from aniso_cli.engine.frame import Frame, Outcome, by_slice
from aniso_cli.engine.movies.likeness import likeness_of
from aniso_cli.engine.movies.merging import FRAMES, Likeness, Shot, merged
from aniso_cli.engine.noise.probe import noise_like
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.frozen import frozen
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part


@frozen
class Blend:
    candidates: Candidates
    parts: Sequence[Part]
    #: See `merging.merged`.
    sharpest: float
    likeness: Likeness | None = None

    def __call__(self, frame: Frame) -> Outcome:
        if frame.planes.ndim == 3:
            return self.candidates.blend(frame, self.parts)
        frames = range(frame.planes.shape[1])
        shot = lru_cache(2 * FRAMES + 1)(lambda index: Shot(frame.at(index)))

        def restored(index: int) -> Outcome:
            near = frames[max(index - FRAMES, 0) : index + FRAMES + 1]
            return self._restored([shot(k) for k in near], near.index(index))

        return by_slice(restored, frame, frame.wanted)

    def among(self, pairs: Sequence[Frame]) -> "Blend":
        """With the likeness of these pairs of frames."""
        basis, noise = self.candidates.basis, self.candidates.noise
        drawn = noise_like((len(noise.bands), 256, 256), noise, 0) * (noise.sigma / basis.unit)
        drawn = drawn if basis.rotation is None else mixed_bands(basis.rotation, drawn)
        both = [(pair.at(0), pair.at(1)) for pair in pairs]
        return replace(self, likeness=likeness_of(both, drawn, not noise.is_white))

    def _restored(self, shots: Sequence[Shot], index: int) -> Outcome:
        frame = shots[index].frame
        own = 1.0 if frame.level is None else frame.level
        if not (found := self.likeness and merged(shots, index, self.likeness, own, self.sharpest)):
            return self.candidates.blend(frame, self.parts)
        planes, level = found[0], gaussian(found[1], 1.0)
        known = level if frame.valid is None else level[frame.valid]
        typical = np.float32(np.median(known[:: 1 + known.size // 20_000]))
        quiet = replace(frame, planes=planes / typical, level=own * level / typical)
        outcome = self.candidates.blend(quiet, self.parts)
        layers = outcome.layers | {"frames": 1 / np.square(level)}
        return replace(outcome, planes=typical * outcome.planes, layers=layers)
