"""Running `compare`, whose figure and gate span its jobs."""

from collections import defaultdict
from pathlib import Path

from aniso_cli.cli import batch, console
from aniso_cli.errors import OptionError
from aniso_cli.jobs import naming, trials
from aniso_cli.jobs.job import PIPE, Done, Job
from aniso_cli.jobs.listing import STEM, images_in, list_inputs

COLUMNS = ("input", "psnr", "ssim", "rmse", "peak")
MOST_IMAGES_IN_A_FIGURE = 12


def run(options: batch.Options) -> int:
    reference, plot = options["reference"], options["plot"]
    if reference == PIPE:
        raise OptionError("the reference cannot be the pipe; name its file")
    items = list_inputs(options["inputs"], options["recursive"])
    # A figure for each image, unless one file is named.
    one_figure = plot is not None and STEM not in plot and Path(plot).suffix.lower() == ".png"
    targets = {"plot": plot} if plot is not None and not one_figure else {}
    jobs = naming.make_jobs("compare", items, targets, {"reference": reference})
    references = {job.partners["reference"] for job in jobs if job.partners}
    if one_figure and (len(references) > 1 or len(jobs) > MOST_IMAGES_IN_A_FIGURE):
        raise OptionError(
            f"one figure holds one reference and {MOST_IMAGES_IN_A_FIGURE} images; "
            f"give --plot a folder or use {STEM}"
        )
    jobs = batch.prepared(jobs, options, *[Path(plot)] if one_figure else [])
    request = batch.request_for("compare", options, len(jobs))

    results = []
    figures: dict[Path, list[Job]] = defaultdict(list)
    for done, job in zip(batch.outcomes(trials.compare, jobs, request, options), jobs, strict=True):
        batch.tell(done, options)
        results.append(done)
        if plot is not None and "error" not in done.record:
            figures[job.output("plot") or Path(plot)].append(job)
    if not options["json"]:
        batch.print_table(results, COLUMNS)
    for path, shown in figures.items():
        trials.plot_comparison(shown, request, path)
    below = [done for done in results if _is_below(done, options["min_psnr"])]
    for done in below:
        console.error(f"{done.record['input']}: is below --min-psnr {options['min_psnr']:g}")
    gated = options["min_psnr"] is not None
    unpaired = _unpaired(options, references) if any(item.from_folder for item in items) else []
    for path in unpaired:
        (console.error if gated else console.warning)(
            f"{path}: has no image of its name to compare"
        )
    return batch.conclude("compare", results, options) or int(
        bool(below) or (gated and bool(unpaired))
    )


def _unpaired(options: batch.Options, used: set[tuple[Path, ...]]) -> list[Path]:
    """References without a result, which a gate on two folders must not overlook."""
    folder = Path(options["reference"])
    images = images_in(folder, options["recursive"]) if folder.is_dir() else []
    return [path for path in images if (path,) not in used]


def _is_below(done: Done, gate: float | None) -> bool:
    record = done.record
    if gate is None or "error" in record or record["identical"]:
        return False
    return record["psnr"] is None or record["psnr"] < gate
