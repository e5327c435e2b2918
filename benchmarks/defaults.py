"""Fits each method's defaults on drawn scenes and the training photographs.

    python -m benchmarks.defaults ["diffuse rotated" ...]

A coordinate search raises the mean PSNR, from the values in `aniso_cli/fitted.toml`, and rewrites
that file. A power or a constant is dropped if no kind of picture loses WORTH without it.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from aniso_cli import fitted, sample
from aniso_cli.engine.runtime.execution import executing
from aniso_cli.engine.survey import Stack, Survey
from aniso_cli.fitted import Rule
from aniso_cli.methods import COMMANDS
from aniso_cli.options import OPTIONS, Settings
from benchmarks import solids
from benchmarks.common import DATA, noisy, psnr
from benchmarks.films import panned
from training.simulator import LESSONS, RESTORER, Simulator

WORTH, LEAST_GAIN, STEPS = 0.05, 0.01, (0.4, 0.2)
KINDS = {"shapes": 0.3, "shading": 0.1, "photographs": 0.4, "sensors": 0.2}
SHAPES = {"rotated": "rectangles", "tv": "rectangles", "sheared": "parallelograms"}
# A parameter's powers are searched. The others are the same for every image, and since a report
# cannot name them, they move only for a gain that is WORTH a run that repeats less exactly.
PARAMETERS = {*OPTIONS, "filtering"}
#: The value at which a constant does nothing.
NEUTRAL = {"later_sigma": 1, "least_across": 0, "least_crossing": 0, "crossing_rho": 0, "alone": 0}
NEUTRAL |= {"crease": 0, "breaking": 0, "low_edge": 0, "steep_contrast": 1}
HEADER = (
    "# Written by benchmarks.defaults: [typical value, power of the detail, of the edges' slope].\n"
)
Case = tuple[Survey, np.ndarray, np.ndarray]


def shots(sensor: str, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Noisy and clean, as (bands, rows, columns) of 0..255, from the training photographs."""
    simulator, rng = Simulator(DATA / "training", RESTORER), np.random.default_rng(1)
    [lesson] = [each for each in LESSONS if each.sensor.__name__ == sensor]
    lesson = replace(lesson, drawn=(0, 0, 0, 0))
    found = [lesson.sensor(simulator.scene(rng, 256, lesson), rng) for _ in range(count)]
    return [(255 * np.moveaxis(s.noisy, 2, 0), 255 * np.moveaxis(s.wanted, 2, 0)) for s in found]


def _case(image: np.ndarray, clean: np.ndarray) -> Case:
    image = np.ascontiguousarray(image, np.float32)
    if image.ndim == 3:
        return Survey([image]), image, clean
    return (
        Survey(list(image[:, ::8].swapaxes(0, 1)), stack=Stack("T", image.shape[1])),
        image,
        clean,
    )


def _white(cleans: list[np.ndarray], levels: tuple[float, ...]) -> list[Case]:
    pairs = enumerate(zip(cleans, np.resize(levels, len(cleans)), strict=True))
    return [_case(noisy(clean[None], level, k), clean) for k, (clean, level) in pairs]


@cache
def _photographs() -> list[np.ndarray]:
    return [clean.mean(axis=0)[64:192, 64:192] for _, clean in shots("silent", 24)]


@cache
def pictures(shapes: str) -> dict[str, list[Case]]:
    drawn = [sample(name, seed=k + 1) for k, name in enumerate([shapes, "polygons"] * 2)]
    drawn += [sample(shapes, size=96, seed=seed) for seed in (5, 6)]
    shaded = [sample(name, seed=1) for name in ("saddle", "arctan")]
    real = [*shots("finished_camera", 4), *shots("raw_camera", 3), *shots("grain", 3)]
    return {
        "shapes": _white(drawn, (150, 50, 25, 100, 40, 60)),
        "shading": _white(shaded, (20, 10)),
        "photographs": _white(_photographs(), (10, 25, 50)),
        "sensors": [_case(*(each[:, 64:192, 64:192] for each in pair)) for pair in real],
    }


@cache
def films() -> dict[str, list[Case]]:
    pans = [panned(each, (k % 2, 0.4 * k), 8, 96) for k, each in enumerate(_photographs()[:4])]
    drawn = [sample("moving", size=128, seed=k)[:8] for k in (1, 2)]
    return {"shapes": _white(drawn, (25, 80)), "photographs": _white(pans, (15, 40))}


@cache
def volumes(model: str) -> dict[str, list[Case]]:
    """The kinds of solid that the model is for, as shapes, and tissue in place of photographs."""
    kinds = {"ced": [solids.fibres] * 2, "perona-malik": [solids.boxes] * 2}
    drawn = [
        draw(40, k + 1)
        for k, draw in enumerate(kinds.get(model, [solids.boxes, solids.membrane]) * 2)
    ]
    tissue = [solids.tissue(40, 1), solids.tissue(40, 2), solids.fibres(40, 7)]
    return {"shapes": _white(drawn, (60, 40, 25, 15)), "photographs": _white(tissue, (10, 40, 25))}


def scorer(method: str) -> tuple[Callable[[], np.ndarray], np.ndarray]:
    """The mean PSNR on each kind of picture, and the kinds' weights."""
    command, model, *volume = method.split()
    given = Settings(model="rof", volume=True) if model == "volume" else Settings(model=model)
    if volume:
        given, kinds = given.changed(volume=True), volumes(model)
    elif model in ("volume", "spacetime"):
        kinds = films()
    else:
        kinds = pictures(SHAPES.get(model, "polygons"))
    weights = np.array([KINDS[kind] for kind in kinds])

    def score(survey: Survey, image: np.ndarray, clean: np.ndarray) -> float:
        return psnr(COMMANDS[command].plan(survey, given).apply(image).planes, clean)

    def scores() -> np.ndarray:
        return np.array([np.mean([score(*case) for case in cases]) for cases in kinds.values()])

    return scores, weights / weights.sum()


def _moved(rule: Rule, field: str, step: float) -> Rule:
    if field == "typical":
        return rule._replace(typical=float(f"{rule.typical * np.exp(step):.3g}"))
    return rule._replace(**{field: round(getattr(rule, field) + step / 2, 2)})


def fit(method: str) -> None:
    table, (scores, weights) = fitted.tables()[method], scorer(method)
    best = start = scores()

    def taken(name: str, rule: Rule, accepts: Callable[[np.ndarray], bool]) -> bool:
        nonlocal best
        before, table[name] = table[name], rule
        if accepted := accepts((now := scores()) - best):
            best = now
        else:
            table[name] = before
        return accepted

    def gains(name: str, change: np.ndarray) -> bool:
        if name in PARAMETERS:  # the mean has to rise by half of what any kind pays for it
            return weights @ change > max(LEAST_GAIN, -change.min() / 2)
        return weights @ change > WORTH and change.min() > -WORTH

    for step in STEPS:
        for name in table:
            fields = Rule._fields if name in PARAMETERS else ["typical"]
            for field in fields:
                needs = partial(gains, name)
                for signed in (step, -step):
                    count = 0
                    while count < 4 and taken(name, _moved(table[name], field, signed), needs):
                        count += 1
                    if count:
                        break
    for name in table:
        for field in (field for field in ("edge", "detail") if getattr(table[name], field)):
            taken(name, table[name]._replace(**{field: 0.0}), lambda change: change.min() > -WORTH)
    for name in table.keys() & NEUTRAL:
        if taken(name, Rule(NEUTRAL[name]), lambda change: change.min() > -WORTH):
            print(f"{method} does as well without {name}; take it out of the code")
    print(f"{method}: {start.round(2)} dB to {best.round(2)}", flush=True)


def written() -> str:
    def line(name: str, rule: Rule) -> str:
        return f"{name} = {[*rule][: 3 if rule.edge else 2 if rule.detail else 1]}\n"

    return HEADER + "".join(
        f'\n["{method}"]\n' + "".join(line(*item) for item in table.items())
        for method, table in fitted.tables().items()
    )


if __name__ == "__main__":
    for each in sys.argv[1:] or fitted.tables():
        with executing(threads=1):  # the pictures are small
            fit(each)
        Path(fitted.__file__).with_suffix(".toml").write_text(written())
