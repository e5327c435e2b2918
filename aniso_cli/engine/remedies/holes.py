"""`--fill`: missing pixels get values from the restored picture around them."""

import math

import numpy as np

from aniso_cli.engine.frame import Outcome
from aniso_cli.engine.remedies.inpainting import inpainted, inpainting_reach
from aniso_cli.engine.remedies.remedy import Remedy, Restore, Tile, by_frame
from aniso_cli.frozen import frozen

# The corner of a gap lies √2 radii from the centre of the last disc that fits into it.
CORNER = 1.5


@frozen
class Fill(Remedy):
    #: A gap that holds a disc of this radius stays missing.
    radius: float
    span: float

    def reach(self, inner: int) -> int:
        return inner + max(math.ceil((1 + CORNER) * self.radius), inpainting_reach(self.radius))

    def around(self, restore: Restore, tile: Tile) -> Outcome:
        outcome = restore(tile).mapped(lambda planes: by_frame(self._filled, planes))
        return outcome.marked("filled", np.isnan(tile.values) & ~np.isnan(outcome.planes))

    def _filled(self, planes: np.ndarray) -> np.ndarray:
        missing = np.isnan(planes)
        # Bands that miss the same pixels share their steering.
        together = (missing == missing[0]).all()
        groups = [planes] if together else list(planes[:, None])
        return np.concatenate([self._filled_alike(group) for group in groups])

    def _filled_alike(self, planes: np.ndarray) -> np.ndarray:
        missing = np.isnan(planes[0])
        if missing.all() or not missing.any():
            return planes
        return inpainted(planes, missing & ~too_large(missing, self.radius), self.span, self.radius)


def too_large(missing: np.ndarray, radius: float) -> np.ndarray:
    """The gaps that hold a disc of that radius, without their narrow tails.

    Beyond the image all is missing, so that a long margin counts too, and a small notch does not.
    """
    from scipy import ndimage

    margin = min(math.ceil(radius) + 1, max(missing.shape))
    inside = np.s_[margin:-margin, margin:-margin]
    depth = ndimage.distance_transform_edt(np.pad(missing, margin, constant_values=True))
    centres = depth >= min(radius, margin)
    near = ndimage.distance_transform_edt(~centres)[inside] <= CORNER * radius
    labels, count = ndimage.label(missing)
    large = np.zeros(count + 1, bool)
    large[labels[centres[inside]]] = True
    for border in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
        large |= np.bincount(border, minlength=count + 1) > 2 * radius
    return missing & near & large[labels]
