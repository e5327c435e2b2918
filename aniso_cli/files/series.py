"""Slices that say where they lie, as a volume."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .header import Header
from .metadata import Voxels

# In millimetres. Scanners round their positions to about so much.
_SLACK = 0.02


def _heights(slices: Sequence[Voxels | None]) -> np.ndarray | None:
    """Along their normal; None unless all have a place and are parallel."""
    affines = np.array([one.affine for one in slices if one and one.affine]).reshape(-1, 3, 4)
    if len(affines) < len(slices) or not np.allclose(
        affines[..., :2], affines[0, :, :2], atol=1e-3
    ):
        return None
    normal = np.cross(affines[0, :, 0], affines[0, :, 1])
    return affines[..., 3] @ normal / np.linalg.norm(normal) if normal.any() else None


def _places(heights: np.ndarray) -> np.ndarray:
    """The number of each slice's position, from the lowest."""
    rising = np.sort(heights)
    return np.searchsorted(rising[1:][np.diff(rising) > _SLACK / 10], heights, "right")


def order_of(slices: Sequence[Voxels | None]) -> list[int]:
    """By position, or else by number. Where positions repeat, one volume follows the other."""
    order = sorted(range(len(slices)), key=lambda k: (slices[k] or Voxels((0, 0, 0))).instance)
    if (heights := _heights(slices)) is None:
        return order
    places, seen, keys = _places(heights), np.zeros(len(slices), int), {}
    for k in order:
        keys[k] = seen[places[k]], places[k]
        seen[places[k]] += 1
    return sorted(order, key=keys.__getitem__)


def as_volume(header: Header, slices: Sequence[Voxels | None]) -> tuple[Header, list[str]]:
    """A plain stack's header with the axes and the place of its slices; and warnings."""
    first, heights = slices[0], _heights(slices)
    names = {one.instance[0] for one in slices if one}
    warnings = [f"it mixes {len(names)} series; give each its own folder"] if len(names) > 1 else []
    if first is None or heights is None:
        unlike = "its slices are not parallel, so they keep their order and get no spacing"
        return header, warnings + [unlike] * all(one and one.affine for one in slices)
    places = _places(heights)
    if (count := int(places.max()) + 1) == 1:
        return header, warnings
    rising, steps = np.resize(np.arange(count), len(slices)), np.diff(heights[:count])
    if len(slices) % count or not ((places == rising).all() or (places[::-1] == rising).all()):
        return header, [*warnings, "its slices are in no order of a volume, so they get no spacing"]
    if np.ptp(steps) > _SLACK + 0.01 * abs(steps.mean()):
        warnings.append(
            f"its slices are unevenly spaced, {abs(steps).min():.3g} to {abs(steps).max():.3g} mm "
            "apart, and get the mean spacing; see whether some are missing"
        )
    affine, last = np.reshape(first.affine, (3, 4)), slices[count - 1]
    assert last
    affine[:, 2] = (np.array(last.affine[3::4]) - affine[:, 3]) / (count - 1)
    voxels = Voxels((*first.size[:2], abs(float(steps.mean()))), tuple(affine.ravel().tolist()))
    stack = ((("T", len(slices) // count),) if len(slices) > count else ()) + (("Z", count),)
    return replace(header, stack=stack, metadata=header.metadata.with_voxels(voxels)), warnings
