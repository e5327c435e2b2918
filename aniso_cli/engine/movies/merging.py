"""A frame's mean with its aligned neighbours, wherever they differ by no more than noise does."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from aniso_cli.engine.frame import Frame
from aniso_cli.engine.movies import motion
from aniso_cli.engine.operators.gaussian import gaussian, nearby_mean
from aniso_cli.frozen import frozen

#: Frames to either side, and the pixels of context that their motion needs.
FRAMES, REACH = 4, 48
# A difference is blurred by each of these widths, and its energy read in two windows.
WIDTHS, NEAR, WIDE = (1.2, 3.0), 3.0, 14.0
# So many of its own deviations by which that energy may exceed the noise's, at no cost.
CHANCE = 2.0
# The price of each excess in the two windows.
NEAR_PRICE, WIDE_PRICE = 1.5, 6.0
# After a cut, only flat ground agrees, and by chance: a frame counts from this mean weight on.
LEAST_AGREEMENT = 0.3
# Half the motion, in pixels, that is as good as none.
STILL = 0.06
# What `Shot.sharpness` finds in white noise.
FINE_NOISE = 0.058
# A frame that differs by less than this variance is the same exposure, shown again.
COPY = 0.05
# Within this factor, the noise of two frames counts as equal in variance.
ALIKE = 1.5
# Only so many components are compared; the later ones hold little picture.
COMPARED = 3


@frozen
class Likeness:
    """How two frames of one scene differ."""

    #: The energy of their difference, by WIDTHS and components.
    floors: np.ndarray
    #: The share of the noise's variance that both have in the same pixel.
    fixed: float = 0.0


def finest(planes: np.ndarray, where: np.ndarray | None = None) -> float:
    """The typical energy at the finest scale, where a picture has the least."""
    twist = np.diff(np.diff(planes[0], axis=0), axis=1)
    some = twist[::2, ::2] if where is None else twist[where[1:, 1:]]
    return float(np.quantile(np.square(some), 0.6))


@frozen
class Shot:
    frame: Frame

    @cached_property
    def planes(self) -> np.ndarray:
        """With no step at a hole."""
        planes, valid = self.frame.planes, self.frame.valid
        if valid is None:
            return planes
        return np.stack([np.where(valid, plane, nearby_mean(plane, valid)) for plane in planes])

    @cached_property
    def pyramid(self) -> list[motion.Level]:
        return motion.pyramid(self.planes[0])

    @cached_property
    def graininess(self) -> float:
        """Between frames of one scene, this goes as the noise's variance."""
        return finest(self.planes) + 1e-12

    def sharpness(self) -> np.ndarray:
        """At every second pixel, the energy of the finest detail over that of white noise."""
        fine = gaussian(self.planes[0], 0.7) - gaussian(self.planes[0], 1.2)
        return gaussian(np.square(fine), 1.5)[::2, ::2] / FINE_NOISE


@frozen
class Match:
    #: The neighbour less the frame, at the frame's brightness; 0 where it is not `seen`.
    difference: np.ndarray
    seen: np.ndarray
    #: The factor that the neighbour took.
    gain: float
    #: The variance of its noise then, over the frame's.
    loudness: float = 1.0

    def energies(self) -> Iterator[np.ndarray]:
        """For each of WIDTHS, at every second pixel."""
        fine = gaussian(self.difference[:COMPARED], WIDTHS[0])[:, ::2, ::2]
        coarse = gaussian(fine, (WIDTHS[1] ** 2 - WIDTHS[0] ** 2) ** 0.5 / 2)
        return (np.square(each) * (2 / (1 + self.gain**2)) for each in (fine, coarse))

    def weights(self, floors: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """At every second pixel. `level` is that of the noise there, over its typical one."""
        cost = np.zeros((), np.float32)
        for width, energy, floor in zip(WIDTHS, self.energies(), floors, strict=True):
            ratio = energy / (floor[:, None, None] * level**2).astype(np.float32)
            near = gaussian(ratio, NEAR / 2)
            wide = gaussian(np.minimum(near, 4), WIDE / 2)
            for mean, window, price in ((near, NEAR, NEAR_PRICE), (wide, WIDE, WIDE_PRICE)):
                chance = CHANCE * width / (width**2 / 2 + window**2) ** 0.5
                cost = cost + price * np.maximum(mean.max(axis=0) - 1 - chance, 0)
        return np.maximum(1.1 / (1 + cost) - 0.1, 0) * self.seen[::2, ::2]


def match(own: Shot, other: Shot, flow: np.ndarray | None) -> Match:
    planes, valid = other.planes, other.frame.valid
    seen = np.ones(planes.shape[1:], bool) if valid is None else valid
    if flow is not None:
        flow = motion.doubled(flow, seen.shape)
        whole = valid is None or motion.warped(valid[None], flow)[0] > 0.9
        planes, seen = motion.warped(planes, flow), motion.inside(flow) & whole
    seen = seen if own.frame.valid is None else seen & own.frame.valid
    gain, offsets = _brightness(own.planes, planes, seen)
    ratio = other.graininess / own.graininess
    loudness = gain**2 * (ratio if abs(np.log(ratio)) > np.log(ALIKE) else 1)
    return Match((gain * planes + offsets - own.planes) * seen, seen, gain, loudness)


def _brightness(own: np.ndarray, other: np.ndarray, seen: np.ndarray) -> tuple[float, np.ndarray]:
    """The line from the other's values to the own, for bleaching and flicker."""
    side = 8
    rows, columns = (size // side for size in seen.shape)

    def means(planes: np.ndarray) -> np.ndarray:
        lines = planes[:, : rows * side, : columns * side].reshape(-1, rows, side, columns * side)
        return lines.mean(axis=2).reshape(len(planes), -1, side).mean(axis=2)

    whole = means(seen[None])[0] == 1
    y, x = means(own)[:, whole].astype(float), means(other)[:, whole].astype(float)
    gain, offsets, weights = 1.0, np.zeros(len(own)), np.ones(x.shape[1])
    for _ in range(3 if len(weights) > 3 else 0):
        centres = [np.average(each, 1, weights) for each in (y, x)]
        spreads = [
            np.average((v[0] - c[0]) ** 2, 0, weights) for v, c in zip((y, x), centres, strict=True)
        ]
        gain = float(np.clip(((spreads[0] + 0.1) / (spreads[1] + 0.1)) ** 0.5, 0.6, 1.6))
        offsets = centres[0] - gain * centres[1]
        errors = (y[0] - gain * x[0] - offsets[0]) ** 2
        weights = 1 / (1 + errors / (9 * np.median(errors) + 1e-9)) ** 2
    return gain, offsets.astype(np.float32)[:, None, None]


def matches(
    own: Shot, others: Sequence[Shot], floors: np.ndarray, level: np.ndarray | float = 1.0
) -> Iterator[tuple[Match, np.ndarray, np.ndarray]]:
    """For frames ever further to one side: match, weights and flow; the last two at half size."""
    pace = np.zeros(2)
    for distance, other in enumerate(others, 1):
        flow = motion.flow_between(own.pyramid, other.pyramid, distance * pace)
        pace = np.median(flow[:, ::4, ::4], axis=(1, 2)) / distance
        found = match(own, other, None if (np.abs(flow) < STILL).mean() > 0.999 else flow)
        weights = found.weights(floors, level)
        if weights.mean() > LEAST_AGREEMENT * found.seen.mean():
            yield found, weights, flow
        elif distance > 1:
            return


def lies_still(flow: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return spread(np.abs(flow).max(axis=0) < 4 * STILL, shape)


def spread(half: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return half.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]]


def merged(
    shots: Sequence[Shot],
    index: int,
    likeness: Likeness,
    level: np.ndarray | float,
    sharpest: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The planes, and the level of their noise over one frame's. None if no neighbour helps.

    Sharp edges cannot be shifted by part of a pixel without an error that is too faint to be seen
    in the noise, and that all neighbours share. Such a shift counts half at `sharpest`.
    """
    own, shape = shots[index], shots[index].planes.shape[1:]
    level = level[::2, ::2] if isinstance(level, np.ndarray) else level
    sharpness = np.maximum(own.sharpness() / level**2 - 2, 0) / sharpest
    change = np.zeros_like(own.planes)
    total, squares, fixed = np.ones((3, *change.shape[1:]), np.float32)
    moving = np.zeros_like(total)
    for others in (shots[:index][::-1], shots[index + 1 :]):
        for found, weights, flow in matches(own, others, likeness.floors, level):
            if np.square(found.difference[0, ::3, ::3]).mean() < COPY:
                continue
            between = np.square(np.sin(2 * np.pi * flow)).max(axis=0)
            weights /= (1 + np.square(between * sharpness)) * max(found.loudness, 1)
            weights = spread(weights, shape) * found.seen
            change += weights * found.difference
            total += weights
            squares += found.loudness * np.square(weights)
            if likeness.fixed:
                still = lies_still(flow, shape)
                fixed += weights * still
                moving += np.square(weights) * ~still
    if total.max() == 1:
        return None
    change /= total
    # The frame's brightness is its own, whatever the neighbours' is.
    shared = 1 - 1 / total
    change -= shared * (change.mean(axis=(1, 2), keepdims=True, dtype=float) / shared.mean())
    variance = (1 - likeness.fixed) * squares + likeness.fixed * (fixed**2 + moving)
    return own.frame.planes + change, np.minimum(np.sqrt(variance) / total, 1)
