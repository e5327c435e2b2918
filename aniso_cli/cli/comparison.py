"""Running `compare`, whose figure and gate span its jobs."""

from collections import defaultdict
from pathlib import Path

from aniso_cli.batch import naming, utilities
from aniso_cli.batch.job import PIPE, Done, Job
from aniso_cli.batch.listing import STEM, images_in, list_inputs
from aniso_cli.cli import console, running
from aniso_cli.cli.flags import Arguments
from aniso_cli.errors import OptionError
from aniso_cli.methods.declaration import Output

COLUMNS = ("input", "psnr", "ssim", "rmse", "peak")
MOST_IMAGES_IN_A_FIGURE = 12


def run(given: Arguments, gate: float | None) -> int:
    reference, plot = given.partners["reference"], given.targets.get("plot")
    if reference == PIPE:
        raise OptionError("the reference cannot be the pipe; name its file")
    items = list_inputs(given.inputs, given.recursive, warn=console.warning)
    # A figure for each image, unless one file is named.
    one_figure = plot is not None and STEM not in plot and Path(plot).suffix.lower() == ".png"
    targets = {"plot": plot} if plot is not None and not one_figure else {}
    jobs = naming.make_jobs(Output.IMAGE, items, targets, given.partners)
    references = {job.partners["reference"] for job in jobs if job.partners}
    if one_figure and (len(references) > 1 or len(jobs) > MOST_IMAGES_IN_A_FIGURE):
        raise OptionError(
            f"one figure holds one reference and {MOST_IMAGES_IN_A_FIGURE} images; "
            f"give --plot a folder or use {STEM}"
        )
    jobs = running.prepared(jobs, given, *[Path(plot)] if plot and one_figure else [])
    request = running.request_for("compare", given, len(jobs))

    results = []
    figures: dict[Path, list[Job]] = defaultdict(list)
    for done, job in zip(
        running.outcomes(utilities.compare, jobs, request, given), jobs, strict=True
    ):
        running.tell(done, given)
        results.append(done)
        if plot is not None and "error" not in done.record:
            figures[job.output("plot") or Path(plot)].append(job)
    if not given.json:
        running.print_table(results, COLUMNS)
    for path, shown in figures.items():
        utilities.plot_comparison(shown, request, path)
    below = [done for done in results if _is_below(done, gate)]
    for done in below:
        console.error(f"{done.record['input']}: is below --min-psnr {gate:g}")
    gated = gate is not None
    unpaired = _unpaired(given, references) if any(item.from_folder for item in items) else []
    for path in unpaired:
        (console.error if gated else console.warning)(
            f"{path}: has no image of its name to compare"
        )
    return running.conclude("compare", results, given) or int(
        bool(below) or (gated and bool(unpaired))
    )


def _unpaired(given: Arguments, used: set[tuple[Path, ...]]) -> list[Path]:
    """References without a result, which a gate on two folders must not overlook."""
    folder = Path(given.partners["reference"])
    images = images_in(folder, given.recursive) if folder.is_dir() else []
    return [path for path in images if (path,) not in used]


def _is_below(done: Done, gate: float | None) -> bool:
    record = done.record
    if gate is None or "error" in record or record["identical"]:
        return False
    return record["psnr"] is None or record["psnr"] < gate
