"""Straight runs of edge pixels along the angle map: the places where a window is worth a look."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from aniso_cli.engine.operators.sampling import places_of
from aniso_cli.engine.rectangles.edges import ALIGNED
from aniso_cli.frozen import frozen

# Steps (down, right) to the later pixels within reach; a run bridges gaps of two pixels.
LINKS = [(r, c) for r in range(4) for c in range(-3, 4) if (r, c) > (0, 0) and r * r + c * c <= 10]
# How far a link may go across the run, in pixels.
SIDESTEP = 1.5


@frozen
class Run:
    centre: complex
    #: The unit vector along the run.
    axis: complex
    length: float


def straight_runs(normals: np.ndarray, angles: np.ndarray, least: float) -> list[Run]:
    """Lines through connected edge pixels that face the same one of the map's four directions."""
    rows, columns = places_of(normals != 0)
    gradient, angle = normals[rows, columns], angles[rows, columns]
    quarters = np.rint((np.angle(gradient) - angle) / (math.pi / 2))
    facing = np.exp(1j * (angle + quarters * math.pi / 2))
    kept = (gradient * facing.conj()).real > ALIGNED
    if not kept.any():
        return []
    rows, columns, facing = rows[kept], columns[kept], facing[kept]
    labels = _connected(rows, columns, facing)
    counts = np.bincount(labels)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(labels, values.real) + 1j * np.bincount(labels, values.imag)) / counts

    points = columns - 1j * rows
    centres = mean(points)
    offsets = points - centres[labels]
    # The mean of z² points along twice the main axis; on a line its size is length² / 12.
    moments = mean(offsets**2)
    lengths = np.sqrt(12 * np.abs(moments) + 1)
    axes = np.exp(0.5j * np.angle(moments))
    return [
        Run(complex(centres[k]), complex(axes[k]), float(lengths[k]))
        for k in np.flatnonzero(lengths >= least)
    ]


def _connected(rows: np.ndarray, columns: np.ndarray, facing: np.ndarray) -> np.ndarray:
    count = len(rows)
    index = np.full((rows.max() + 4, columns.max() + 4), -1, np.int32)
    index[rows, columns] = np.arange(count)
    pairs = []
    for down, right in LINKS:
        # Negative columns wrap into the empty margin.
        other = index[rows + down, columns + right]
        linked = (other >= 0) & ((facing * facing[other].conj()).real > ALIGNED)
        linked &= np.abs((complex(right, -down) * facing.conj()).real) < SIDESTEP
        pairs.append(np.array([np.flatnonzero(linked), other[linked]], np.int32))
    first, second = np.concatenate(pairs, axis=1)
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
