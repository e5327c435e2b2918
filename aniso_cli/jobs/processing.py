"""One job of a restoring or estimating command: survey, plan, then block by block."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field

from aniso_cli.api.blocks import blocks
from aniso_cli.api.planning import Planned, make_plan
from aniso_cli.api.scoring import check_same_shape, score_fields
from aniso_cli.api.summary import Summary
from aniso_cli.engine.execution import checkpoint, executing
from aniso_cli.files import Header
from aniso_cli.jobs import memory
from aniso_cli.jobs.job import Done, Job, Request
from aniso_cli.jobs.products import Products
from aniso_cli.jobs.sources import Opened, Partner, open_files, open_guide, stack_of
from aniso_cli.jobs.spans import Spans
from aniso_cli.jobs.tasks import Finished, Task, perform
from aniso_cli.reports.metrics import Tally

# More than any method takes for a sample, and than its smallest tile mostly does. They decide
# which jobs may run side by side, and what need is named before there is a plan.
AMPLE_SAMPLE_BYTES = 300
AMPLE_SIDE, AMPLE_SIDES = 400, {"find-rectangles": 900}
FEW_LEVELS = 4


def _here(tasks: Iterator[Task], count: int) -> Iterator[Finished]:
    return map(perform, tasks)


@dataclass(frozen=True)
class Means:
    """What the runner lends to a job."""

    budget: memory.Budget = field(default_factory=lambda: memory.Budget(2**62))
    #: Performs that many tasks, taking them only as needed, and yields in their order.
    spread: Callable[[Iterator[Task], int], Iterator[Finished]] = _here


def plan_for(source: Opened, request: Request) -> Planned:
    header = source.header
    with executing(backend=request.backend):
        return make_plan(
            request.command,
            request.settings,
            header.shape,
            stack_of(header),
            lambda w: source.read(*w).values(),
        )


def choice_for(job: Job, request: Request) -> str:
    """What `denoise` chooses for this input."""
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        memory.check_whole(source.read_bytes, request.memory)
        return plan_for(source, request).plan.settings.choice


def process(job: Job, request: Request, means: Means) -> Done:
    started = time.perf_counter()
    with ExitStack() as closing:
        source = open_files(job.inputs, job.piped_in, request.read, closing)
        header, stack = source.header, stack_of(source.header)
        products = Products(job, request, source)
        partners = _open_partners(job, request, header, closing)
        reading = source.read_bytes + sum(each.source.read_bytes for each in partners.values())
        ample = math.prod(header.shape) * AMPLE_SAMPLE_BYTES
        side = AMPLE_SIDES.get(request.command, AMPLE_SIDE)
        tile = min(ample, side**2 * header.shape[3] * AMPLE_SAMPLE_BYTES)
        memory.check_whole(reading + products.held(), request.memory, tile, products.wants_view)
        closing.enter_context(means.budget.reserved(reading + products.held() + ample))

        planned = plan_for(source, request)
        reference = partners.pop("reference", None)
        extra = 8 * len(partners) + 24 * (reference is not None) + 4 * header.dtype.itemsize
        tiling = memory.tiling(
            header.shape,
            stack,
            planned,
            lambda frames: reading + products.held(frames),
            request.memory,
            extra,
        )
        plan = tiling.plan
        layout = list(blocks(header.shape, stack, plan, tiling.counts))
        gain = reference.header.gain_to(header) if reference else 1.0
        peak = (request.peak or reference.peak()) if reference else 1.0
        others = [*partners.values(), *filter(None, [reference])]
        room = tiling.spare // (1 + len(others))
        spans = Spans(source.read, header, room)
        for other in others:
            other.read_ahead(room)
        tasks = (
            Task(
                plan,
                request.backend,
                block,
                spans.read(*block.outer),
                {name: guide.values(block.outer)[0, ..., 0] for name, guide in partners.items()},
                products.headers,
                reference.values(block.outer) * gain if reference else None,
                peak * gain,
                products.wants_view and block is layout[len(layout) // 2],
            )
            for block in layout
        )
        summary, before, after, view = Summary(), Tally(), Tally(), None
        with ExitStack() as writing:
            products.open(writing)
            for finished in means.spread(tasks, len(layout)):
                checkpoint()
                products.take(finished)
                summary, view = summary + finished.summary, finished.view or view
                before, after = before + finished.before, after + finished.after
                del finished  # or its images would live on beside the next block's

        record = job.record(
            **planned.fields() | summary.fields(plan), seconds=time.perf_counter() - started
        )
        record |= {"psnr": None, "ssim": None, "peak": None}
        warnings = [*source.warnings, *products.warnings, *planned.warnings]
        rounds = header.limits is None and any(each.limits for each in products.headers.values())
        if rounds and request.dtype and planned.span < FEW_LEVELS:
            warnings.append(
                f"--dtype rounds without rescaling, to under {FEW_LEVELS} levels; write floats"
            )
        if reference:
            scores, notes = score_fields(after, peak * gain, before)
            record |= scores | {"peak": peak, "rmse": scores["rmse"] and scores["rmse"] / gain}
            warnings += notes
        record["parameters"] |= {
            n: p.name for n, p in partners.items() if n in record["parameters"]
        }
        return products.finish(record | {"warnings": list(dict.fromkeys(warnings))}, plan, view)


def _open_partners(
    job: Job, request: Request, header: Header, closing: ExitStack
) -> dict[str, Partner]:
    partners = {}
    for role, paths in job.partners.items():
        if role == "reference":
            partners[role] = Partner(paths, request.read, closing)
            check_same_shape(partners[role].header.shape, header.shape)
        else:
            partners[role] = open_guide(paths, header, request.read, closing)
    return partners
