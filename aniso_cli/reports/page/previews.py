"""The encoded pictures of one image, sized so that all of a report's fit one usable page."""

import io
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aniso_cli.reports.display import fit_display, residual, residual_limit, residual_rgb
from aniso_cli.reports.framing import averaged, reduction, strongest_corners, thinned, window_around
from aniso_cli.reports.metrics import check_same_shape

# Base64 adds a third to these.
REPORT_BYTES = 27_000_000
IMAGE_BYTES = 15_000_000
OVERVIEW_SIDE = 900
OVERVIEW_RESIDUAL_STEPS = 5
PROBE_SIDE = 96
LEAST_SIDE = 16
MOST_CROP_SIDE = 2400

Pictures = tuple[bytes, ...]


@dataclass(frozen=True)
class Preview:
    """Before, after and residual: `crop` holds real pixels, losslessly; `overview` is reduced.

    `origin` is the crop's first row and column. A crop of the whole image needs no overview.
    """

    shape: tuple[int, int]
    origin: tuple[int, int]
    focus: tuple[int, int]
    crop: Pictures
    overview: Pictures
    labels: tuple[str, str]
    note: str
    residual_limit: float


def preview(
    before: np.ndarray,
    after: np.ndarray,
    *,
    colour: str,
    count: int,
    labels: tuple[str, str] = ("before", "after"),
) -> Preview:
    """The pictures of two frames, for a report of `count` images."""
    check_same_shape(before, after)
    budget = min(REPORT_BYTES // max(count, 1), IMAGE_BYTES)
    shape = (before.shape[0], before.shape[1])
    display = fit_display(after, colour, [before])
    limit = residual_limit([(before, after)])
    focus = strongest_corners(after, colour, PROBE_SIDE)

    def crop_of(side: int) -> Pictures:
        pair = [frame[window_around(focus, (side, side), shape)] for frame in (before, after)]
        return tuple(map(_png, [*map(display.rgb, pair), residual_rgb(residual(*pair), limit)]))

    def overview_of(side: int) -> Pictures:
        factor = reduction(shape, side)
        pair = [display.rgb(averaged(frame, factor)) for frame in (before, after)]
        difference = residual(thinned(before, factor), thinned(after, factor))
        # JPEG would turn the noise into blotches that look like lost structure.
        steps = np.rint(difference / limit * OVERVIEW_RESIDUAL_STEPS)
        return *map(_jpeg, pair), _png(residual_rgb(steps, OVERVIEW_RESIDUAL_STEPS))

    # A small crop predicts the cost of a pixel, which saves encoding a large one in vain.
    pixel_bytes = _size(crop_of(PROBE_SIDE)) / math.prod(min(n, PROBE_SIDE) for n in shape)
    side, overview = max(shape), Pictures()
    affordable = math.prod(shape) <= min(budget / pixel_bytes, MOST_CROP_SIDE**2)
    crop = crop_of(side) if affordable or side <= PROBE_SIDE else ()
    if not crop or _size(crop) > budget:
        _, overview = _fitted(overview_of, min(OVERVIEW_SIDE, math.isqrt(2 * budget)), budget // 2)
        left = max(budget - _size(overview), 0)
        side, crop = _fitted(crop_of, min(int(math.sqrt(left / pixel_bytes)), MOST_CROP_SIDE), left)
    rows, columns = window_around(focus, (side, side), shape)
    note = display.describe(before, after)
    if overview:
        note += " This overview is compressed; judge by the zoom."
    return Preview(shape, (rows.start, columns.start), focus, crop, overview, labels, note, limit)


def _fitted(encode: Callable[[int], Pictures], side: int, budget: int) -> tuple[int, Pictures]:
    """Encode at ever smaller sides until the pictures fit the budget."""
    while True:
        side = max(side, LEAST_SIDE)
        pictures = encode(side)
        if _size(pictures) <= budget or side == LEAST_SIDE:
            return side, pictures
        side = int(0.95 * side * math.sqrt(budget / _size(pictures)))


def _size(pictures: Pictures) -> int:
    return sum(map(len, pictures))


def _png(rgb: np.ndarray) -> bytes:
    """Lossless, at one byte a pixel where there are few colours, as in a residual."""
    from PIL import Image

    picture = Image.fromarray(rgb)
    if _is_grey(rgb):
        picture = picture.getchannel(0)
    elif counted := picture.getcolors(256):
        palette = np.array(sorted(entry[1] for entry in counted), np.uint8)
        keys = np.array([1 << 16, 1 << 8, 1], np.int32)
        picture = Image.fromarray(np.searchsorted(palette @ keys, rgb @ keys).astype(np.uint8))
        picture.putpalette(palette.tobytes())
    encoded = io.BytesIO()
    picture.save(encoded, "PNG", compress_level=3)
    return encoded.getvalue()


def _jpeg(rgb: np.ndarray) -> bytes:
    from PIL import Image

    encoded = io.BytesIO()
    Image.fromarray(rgb[..., 0] if _is_grey(rgb) else rgb).save(encoded, "JPEG", quality=70)
    return encoded.getvalue()


def _is_grey(rgb: np.ndarray) -> bool:
    return bool((rgb == rgb[..., :1]).all())
