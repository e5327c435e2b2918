"""The blend on a run of frames, each merged with its neighbours first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from aniso_cli.engine.basis import mixed_bands
from aniso_cli.engine.frame import Frame, Outcome
from aniso_cli.engine.movies.likeness import likeness_of
from aniso_cli.engine.movies.merging import Likeness, Shot, merged
from aniso_cli.engine.noise.probe import noise_like, relative_level
from aniso_cli.engine.operators.gaussian import gaussian
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.methods.denoise import network
from aniso_cli.methods.denoise.candidates import Candidates
from aniso_cli.methods.denoise.choice import Part

# The other models know one level for a frame. Where the noise is from so many to so many times
# higher, a run that is told of it takes over.
TAKEOVER = (1.15, 1.45)


@dataclass(frozen=True)
class Blend:
    candidates: Candidates
    parts: Sequence[Part]
    with_network: bool
    likeness: Likeness | None = None

    def __call__(self, frame: Frame, _settings: object) -> Outcome:
        if frame.planes.ndim == 3:
            return self.candidates.blend(frame, self.parts)
        shots = [Shot(frame.at(index)) for index in range(frame.planes.shape[1])]
        planes, layers, outcomes = frame.planes.copy(), dict[str, np.ndarray](), []
        for index in range(len(shots))[frame.wanted]:
            checkpoint()
            outcome = self._restored(shots, index)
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
        if not (found := self.likeness and merged(shots, index, self.likeness, own)):
            return self.candidates.blend(frame, self.parts)
        planes, level = found[0], gaussian(found[1], 1.0)
        known = level if frame.valid is None else level[frame.valid]
        typical = np.float32(np.median(known[:: 1 + known.size // 20_000]))
        quiet = replace(frame, planes=planes / typical, level=own * level / typical)
        outcome = self.candidates.blend(quiet, self.parts)
        result, share = typical * outcome.planes, np.interp(level / typical, TAKEOVER, (0, 1))
        if share.any() and [part.model for part in self.parts] != ["network"]:
            result += share * (self._louder(frame, planes, own * level, share > 0) - result)
        layers = outcome.layers | {"frames": 1 / np.square(level)}
        return replace(outcome, planes=result, layers=layers)

    def _louder(
        self, frame: Frame, planes: np.ndarray, level: np.ndarray, where: np.ndarray
    ) -> np.ndarray:
        """The result for the places that kept more of their noise."""
        merged_frame = replace(frame, planes=planes, level=level)
        if self.with_network:
            strength = max(part.strength for part in self.parts)
            return network.restored(
                merged_frame, self.candidates.basis, self.candidates.noise, strength
            )
        high = np.float32(np.quantile(level[where], 0.75))
        return high * self.candidates.blend(merged_frame.holding(planes / high), self.parts).planes
