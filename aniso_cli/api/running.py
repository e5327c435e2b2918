"""A command run on an array in memory."""

import time
import warnings
from typing import Any

import numpy as np

from aniso_cli.api.arrays import Arranged
from aniso_cli.api.blocks import apply_block, blocks
from aniso_cli.api.planning import make_plan
from aniso_cli.api.result import Result
from aniso_cli.api.scoring import check_same_shape, float_peak, score_fields, tally_frames
from aniso_cli.api.summary import Summary
from aniso_cli.engine.execution import executing
from aniso_cli.errors import InputError
from aniso_cli.options import BACKEND, GUIDES, OPTIONS, PEAK, THREADS, Settings


def run(command: str, arguments: dict[str, Any]) -> Result:
    """`arguments` are those of the command's public function."""
    backend = BACKEND.checked("backend", arguments["backend"])
    with executing(backend=backend, threads=THREADS.checked("threads", arguments["threads"])):
        return _run(command, arguments)


def _run(command: str, arguments: dict[str, Any]) -> Result:
    started = time.perf_counter()
    source = Arranged.of(arguments["image"], arguments["axes"], arguments["nodata"])
    shape, stack = source.values.shape, source.stack
    guides = {
        name: _guide(name, arguments[name], shape)
        for name in GUIDES
        if np.ndim(arguments.get(name, 0))
    }
    options = {name: value for name, value in arguments.items() if name in OPTIONS}
    given = Settings.checked(**options | dict.fromkeys(guides, "map"))
    for name in set(GUIDES) - set(guides):
        if isinstance(getattr(given, name), str):
            raise InputError(f"{name} must be a number or an array, not text")
    reference = arguments.get("reference")
    if reference is not None:
        reference = Arranged.of(reference, arguments["axes"], arguments["nodata"])
        check_same_shape(reference.values.shape, shape)

    planned = make_plan(command, given, shape, stack, source.values.__getitem__)
    plan, summary, results, snapshots = planned.plan, Summary(), [], []
    for block in blocks(shape, stack, plan):
        local = {name: guide[block.outer][0] for name, guide in guides.items()}
        piece = apply_block(plan, block, source.values[block.outer], local)
        summary += piece.summary
        results.append(piece.values)
        snapshots.append(piece.snapshots)

    values = results[0] if len(results) == 1 else np.concatenate(results)
    image = source.map(values) if plan.map_bands else source.image(values)
    fields: dict[str, Any] = planned.fields() | summary.fields(plan)
    fields["seconds"] = time.perf_counter() - started
    fields["parameters"] |= {
        name: arguments[name] for name in guides if name in fields["parameters"]
    }
    if snapshots[0]:
        fields["snapshots"] = np.stack(
            [source.image(np.concatenate(s)) for s in zip(*snapshots, strict=True)]
        )
    notes = list(planned.warnings)
    if reference is not None:
        peak = (
            PEAK.checked("peak", arguments["peak"])
            or reference.peak
            or float_peak(reference.values)
        )
        restored = Arranged.of(image, source.axes, source.nodata).values
        after, before = (
            tally_frames(reference.values, v * source.gain_to(reference), peak)
            for v in (restored, source.values)
        )
        scores, more = score_fields(after, peak, before)
        fields, notes = fields | scores, notes + more
    for note in notes:
        warnings.warn(note, stacklevel=4)
    return Result(image=image, **fields)


def _guide(name: str, guide: Any, shape: tuple[int, ...]) -> np.ndarray:
    guide = np.asarray(guide, np.float32)
    if guide.shape[-2:] != shape[1:3] or guide.size not in (
        np.prod(shape[1:3]),
        np.prod(shape[:3]),
    ):
        raise InputError(f"the map of {name} is {guide.shape}, but the image is {shape[1:3]}")
    return np.broadcast_to(guide.reshape(-1, *shape[1:3]), shape[:3])
