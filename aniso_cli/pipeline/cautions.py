"""The warnings that follow from the options, and from what a run took away."""

from aniso_cli.options import KINDS, Settings, flag
from aniso_cli.reports.records import Measures

# Nearly nothing: less than these shares of the noise, or of the picture's range.
LITTLE_OF_NOISE, LITTLE_OF_RANGE = 0.2, 0.001
#: From benchmarks.fitting.
MUCH_PICTURE = 0.3


def removal_cautions(measures: Measures, given: Settings, span: float) -> list[str]:
    if 0 in (given.noise, given.weight, given.time, given.factor):
        return []
    noise, share = measures["noise"] or 0, measures["picture_removed"]
    lever = "--weight" if given.weight else "--time" if given.time else "--strength"
    if measures["removed"] < max(LITTLE_OF_NOISE * noise, LITTLE_OF_RANGE * span):
        if {"specks", "filled"} & {*measures["pixels"]}:
            return []
        if noise or lever != "--strength":
            return [f"nearly nothing changed; if noise is left, give a higher {lever}"]
        return ["shows no noise, so nothing is smoothed; give --noise if it has some"]
    if share > MUCH_PICTURE:
        return [f"some of the picture went with the noise; see --residual, or give a lower {lever}"]
    return []


def unused_options(given: Settings, used: Settings) -> tuple[str, ...]:
    heeded = {"noise", *KINDS, *used.values()}
    if (given.time if used.weight is None else given.weight) is None:
        heeded.add("strength")
    unused = [name for name, value in given.values().items() if name not in heeded and value]
    return tuple(f"{flag(name)} has no effect with these options" for name in unused)
