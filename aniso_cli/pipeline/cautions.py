"""The warnings that follow from what a run took away, and from what it wrote."""

import math
from collections import Counter

from aniso_cli.files import Header
from aniso_cli.methods.declaration import Output
from aniso_cli.options import Settings
from aniso_cli.pipeline.planning import survey_windows
from aniso_cli.pipeline.sources import Opened
from aniso_cli.pipeline.treatment import Planned
from aniso_cli.reports.records import Measures

# Nearly nothing: less than these shares of the noise, or of both the picture's range and the
# variation within a typical cell. Above the last, benchmarks.fitting finds mostly false warnings.
LITTLE_OF_NOISE, LITTLE_OF_RANGE, LITTLE_OF_DETAIL = 0.2, 0.001, 0.05
#: From benchmarks.fitting.
MUCH_PICTURE = 0.3
# Where photon noise spans fewer whole numbers, rounding adds to the error, or loses the counts.
COARSE_LEVELS, DITHERED_LEVELS = 2.5, 1.0
# A picture of fewer levels is lost by rounding; and shows its contours once the noise is gone.
FEW_LEVELS, BANDED_LEVELS = 4, 16


def removal_cautions(measures: Measures, given: Settings, planned: Planned) -> list[str]:
    if 0 in (given.noise, given.weight, given.time, given.factor):
        return []
    noise, share = measures["noise"] or 0, measures["picture_removed"]
    lever = "--weight" if given.weight else "--time" if given.time else "--strength"
    read = planned.read
    detail = read.sigma / read.reading.typical if read and read.reading else math.inf
    # Bone or a star widens the range far beyond the contrast that is looked at.
    visible = min(LITTLE_OF_RANGE * planned.span, LITTLE_OF_DETAIL * detail)
    if measures["removed"] < max(LITTLE_OF_NOISE * noise, visible):
        if {"specks", "filled"} & {*measures["pixels"]}:
            return []
        if noise or lever != "--strength":
            return [f"nearly nothing changed; if noise is left, give a higher {lever}"]
        return ["shows no noise, so nothing is smoothed; give --noise if it has some"]
    if share > MUCH_PICTURE and given.law != "rician":  # whose correction follows the picture
        return [f"some of the picture went with the noise; see --residual, or give a lower {lever}"]
    return []


def pixel_cautions(counts: Counter[str], given: Settings, has_mask: bool) -> list[str]:
    found = []
    if has_mask and not (counts["masked"] or counts["filled"]):
        found.append("the mask marks no pixel of the picture; paint the marks white on black")
    if counts["specks"] and not given.specks:
        found.append(
            f"{counts['specks']} specks are replaced, which may be signal; --no-specks keeps them"
        )
    if counts["masked"] and given.fill:
        found.append(
            f"{counts['masked']} masked pixels are not filled; give a larger --fill-radius"
        )
    return found


def matte_cautions(source: Opened) -> list[str]:
    header = source.header
    if header.has_alpha and header.metadata.premultiplied:
        from aniso_cli.engine.remedies.matte import is_noisy

        alphas = (source.read(*window).alpha for window in survey_windows(header.shape))
        if is_noisy(alpha[0] / header.opaque for alpha in alphas if alpha is not None):
            return [
                "its alpha channel is noisy too, and is kept as it is; --alpha band restores it"
            ]
    return []


def rounding_cautions(
    planned: Planned, photon_levels: float, source: Header, output: Header, asked: bool
) -> list[str]:
    """`asked` says that the user gave the output's type."""
    coarse = "whole numbers are too coarse for the result, and {}; give --dtype float32"
    if photon_levels < DITHERED_LEVELS:
        return [coarse.format("are dithered to keep the counts")]
    if photon_levels < COARSE_LEVELS:
        return [coarse.format("lose some of it")]
    if not output.limits or planned.plan.idle:
        return []
    if source.limits is None and asked and planned.span < FEW_LEVELS:
        return [f"--dtype rounds without rescaling, to under {FEW_LEVELS} levels; write floats"]
    if (
        planned.noise
        and planned.span * source.gain_to(output) < BANDED_LEVELS
        and planned.command.output is Output.IMAGE
    ):
        return ["the picture spans few levels, and may show bands; give a finer --dtype"]
    return []
