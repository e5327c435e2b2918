"""The commands that need no plan: `compare`, `add-noise` and `sample`."""

import math
from dataclasses import replace

import numpy as np

from aniso_cli.engine.adding_noise import with_added_noise
from aniso_cli.engine.runtime.execution import checkpoint
from aniso_cli.engine.scenes import Scene, scene
from aniso_cli.errors import OptionError
from aniso_cli.files import Image
from aniso_cli.options import OPTIONS, SCENES, SIZE, Settings
from aniso_cli.pipeline.sources import ALL, Opened, Partner
from aniso_cli.reports.metrics import SSIM_RADIUS, Score, Tally, tally

STRIP_SAMPLES = 2**20


def compare(source: Opened, reference: Partner, peak: float | None) -> Score:
    """Strip by strip, in the reference's units."""
    is_stated, largest = peak is not None, 0.0
    gain, peak = source.header.gain_to(reference.header), peak or reference.peak()
    frames, rows, columns, bands = source.header.shape
    height, total = max(STRIP_SAMPLES // (columns * bands), 32), Tally()
    for frame, strip in np.ndindex(frames, math.ceil(rows / height)):
        checkpoint()
        top, context = strip * height, SSIM_RADIUS * (strip > 0)
        window = slice(frame, frame + 1), slice(top - context, top + height + SSIM_RADIUS), ALL
        pair = reference.values(window)[0], source.read(*window).values()[0] * gain
        total += tally(*pair, peak, (slice(context, context + height), ALL))
        largest = max(largest, float(np.nanmax(np.abs(pair[0]), initial=0)))
    score = total.score(peak)
    # Cameras keep 10 to 14 bits in 16, which a file seldom says.
    if is_stated or score.psnr is None or peak < 2**15 - 1 or not 0 < largest < peak / 4:
        return score
    likely = 2 ** max(int(largest).bit_length(), 8) - 1
    hint = (
        f"the reference reaches only {largest:g} of the peak {peak:.0f}, which flatters the "
        f"scores; if its white level is lower, give it, as in --peak {likely}"
    )
    return replace(score, warnings=(*score.warnings, hint))


def with_noise(image: Image, given: Settings) -> np.ndarray:
    """The image's values."""
    if not given.values().keys() - {"seed", "hot_height"}:
        raise OptionError("name the noise to add, such as --noise 25")
    return with_added_noise(image.values(), given, image.header.limits)


def make_scene(name: str, size: int, seed: int) -> Scene:
    if name not in SCENES:
        raise OptionError(f"the scene is one of {', '.join(SCENES)}, not {name!r}")
    return scene(name, SIZE.checked("size", size), OPTIONS["seed"].checked("seed", seed))
