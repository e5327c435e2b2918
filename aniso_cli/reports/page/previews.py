"""The encoded pictures of one image, sized so that all of a report's fit one usable page."""

import io
import math
from collections.abc import Callable

import numpy as np

from aniso_cli.frozen import frozen
from aniso_cli.reports.display import fit_display, level_rgb, residual, residual_limit, residual_rgb
from aniso_cli.reports.framing import (
    Overview,
    averaged,
    noise_by_place,
    reduction,
    strongest_corners,
    thinned,
    window_around,
)
from aniso_cli.reports.metrics import check_same_shape
from aniso_cli.reports.stack_preview import Pick, end_to_end

# Base64 adds a third to these.
REPORT_BYTES = 27_000_000
IMAGE_BYTES = 15_000_000
OVERVIEW_SIDE = 900
OVERVIEW_RESIDUAL_STEPS = 5
PROBE_SIDE, LEVEL_CELLS = 96, 32
LEAST_SIDE = 16
MOST_CROP_SIDE = 2400

Pictures = tuple[bytes, ...]


@frozen
class Preview:
    """Before, after and residual: `crop` holds real pixels, losslessly; `overview` is reduced.

    `origin` is the crop's first row and column. A crop of the whole image needs no overview.
    A stack has these three pictures for each of its `frames`, one frame after the other.
    """

    shape: tuple[int, int]
    origin: tuple[int, int]
    focus: tuple[int, int]
    crop: Pictures
    overview: Pictures
    labels: tuple[str, str]
    note: str
    residual_limit: float
    frames: tuple[int, ...] = ()
    frames_note: str = ""
    #: The noise that was taken away, by place, and its highest level.
    levels: tuple[bytes, float] | None = None


def preview(
    before: np.ndarray,
    after: np.ndarray,
    *,
    colour: str,
    count: int,
    labels: tuple[str, str] = ("before", "after"),
    stack: Pick | None = None,
    start: tuple[int, int] = (0, 0),
    whole: Overview | None = None,
) -> Preview:
    """The pictures of two frames, or of two picks of a `stack`, for a report of `count` images.

    Frames that are a part of the image have their `start` in the `whole`.
    """
    pairs = list(zip(before, after, strict=True)) if stack else [(before, after)]
    middle = pairs[len(pairs) // 2][1]
    if stack:
        before, after = end_to_end(before), end_to_end(after)
    check_same_shape(before, after)
    budget = min(REPORT_BYTES // max(count, 1), IMAGE_BYTES)
    shape = (middle.shape[0], middle.shape[1])
    wide: list[tuple[np.ndarray, np.ndarray]] = [(whole.before, whole.after)] if whole else pairs
    display = fit_display(whole.after if whole else after, colour, [before])
    limit = residual_limit(wide if whole else [(before, after)])
    focus = strongest_corners(middle, colour, PROBE_SIDE)

    def crop_of(side: int) -> Pictures:
        window, pictures = window_around(focus, (side, side), shape), Pictures()
        for frames in pairs:
            pair = [frame[window] for frame in frames]
            rgbs = *map(display.rgb, pair), residual_rgb(residual(*pair), limit)
            pictures += tuple(map(_png, rgbs))
        return pictures

    def overview_of(side: int) -> Pictures:
        factor, pictures = reduction(wide[0][0].shape, side), Pictures()
        for frames in wide:
            pair = [display.rgb(averaged(frame, factor)) for frame in frames]
            difference = residual(*(thinned(frame, factor) for frame in frames))
            # JPEG would turn the noise into blotches that look like lost structure.
            steps = np.rint(difference / limit * OVERVIEW_RESIDUAL_STEPS)
            pictures += *map(_jpeg, pair), _png(residual_rgb(steps, OVERVIEW_RESIDUAL_STEPS))
        return pictures

    # A small crop predicts the cost of a pixel, which saves encoding a large one in vain.
    pixel_bytes = _size(crop_of(PROBE_SIDE)) / math.prod(min(n, PROBE_SIDE) for n in shape)
    side, overview = max(shape), Pictures()
    affordable = math.prod(shape) <= min(budget / pixel_bytes, MOST_CROP_SIDE**2)
    crop = crop_of(side) if affordable or side <= PROBE_SIDE else ()
    if whole or not crop or _size(crop) > budget:
        widest = min(OVERVIEW_SIDE, math.isqrt(2 * budget // len(pairs)))
        _, overview = _fitted(overview_of, widest, budget // 2)
        left = max(budget - _size(overview), 0)
        side, crop = _fitted(crop_of, min(int(math.sqrt(left / pixel_bytes)), MOST_CROP_SIDE), left)
    rows, columns = window_around(focus, (side, side), shape)
    note = display.describe(before, after)
    if overview:
        note += " This overview is compressed; judge by the zoom."
    origin = rows.start, columns.start
    frames = (tuple(stack.frames), stack.describe()) if stack else ((), "")
    if whole:
        shape = whole.rows.stop - whole.rows.start, whole.columns.stop - whole.columns.start
        top, left = start[0] - whole.rows.start, start[1] - whole.columns.start
        origin, focus = (origin[0] + top, origin[1] + left), (focus[0] + top, focus[1] + left)
    rgb, highest = level_rgb(noise_by_place(*wide[len(wide) // 2], LEVEL_CELLS))
    levels = (_png(rgb), highest) if np.ptp(rgb, axis=(0, 1)).any() else None
    return Preview(shape, origin, focus, crop, overview, labels, note, limit, *frames, levels)


def fitted_figure(figure: bytes, count: int) -> bytes:
    """A PNG, reduced as far as a report of `count` images needs."""
    from PIL import Image

    budget, picture = REPORT_BYTES // max(count, 1), Image.open(io.BytesIO(figure)).convert("RGB")

    def encode(side: int) -> Pictures:
        picture.thumbnail((side, side))
        return (_jpeg(np.asarray(picture)),)

    return figure if len(figure) <= budget else _fitted(encode, max(picture.size), budget)[1][0]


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
