import contextlib
import json
import math
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from skimage.restoration import denoise_nl_means

from aniso_cli.cli.main import run
from aniso_cli.engine.scenes import Scene
from benchmarks.common import bm3d, near_corners, noisy, psnr, tuned_tv
from scripts.papers.experiments import PAPERS
from scripts.papers.scenes import SCENES

DOCS = Path(__file__).resolve().parents[2] / "docs"
SPECKLE, SPECKLE_HEIGHT, ABREAST = np.s_[4, 28:34, 6:12], 120, 7


def _nl_means(image: np.ndarray, clean: np.ndarray, noise: float) -> np.ndarray:
    """The paper's windows. Its `h` belongs to another program, so that of each pass is tuned."""
    for _ in range(2):
        tries = (denoise_nl_means(image, 21, 30, h * noise) for h in (0.1, 0.2, 0.4, 0.7))
        image = max(tries, key=lambda each: psnr(each, clean))
    return image


PEERS: dict[str, Callable[[np.ndarray, np.ndarray, float], np.ndarray]] = {
    "non-local means, twice": _nl_means,
    "TV at its best weight": tuned_tv,
    "BM3D": lambda image, _, noise: bm3d(image, noise),
}


@cache
def pair(name: str) -> tuple[Scene, np.ndarray]:
    drawn = SCENES[name][0]()
    image = noisy(drawn.image, SCENES[name][1])
    if image.ndim == 3:
        image[SPECKLE] += SPECKLE_HEIGHT
    return drawn, image


def result_of(figure: str, name: str, command: str) -> np.ndarray:
    drawn, image = pair(name)
    if command in PEERS:
        return PEERS[command](image, drawn.image, SCENES[name][1])
    tifffile.imwrite("in.tif", image, photometric="minisblack")
    output = "map.tif" if command.startswith("estimate") else "out.tif"
    ending = "-o found.json --edges" if command.startswith("find") else "-o"
    line = f"{command} in.tif -q {ending} {output}" + " --as-printed" * ("ours" not in figure)
    if run(line.split()):
        sys.exit(f"failed: aniso {line}")
    return tifffile.imread(output)


def _map_error(drawn: Scene, command: str, result: np.ndarray) -> str:
    is_shear, errors = "shear" in command, []
    for shape in drawn.shapes:
        x, y = np.rint(shape.corners).astype(int).T
        error = result[y, x] - (shape.shear if is_shear else shape.angle)
        errors += [*(error if is_shear else (error + 45) % 90 - 45)]
    return f"median error at the corners {np.median(np.abs(errors)):.2f}{'' if is_shear else '°'}"


def _found(drawn: Scene) -> str:
    found = [np.mean(each["corners"], axis=0) for each in _rectangles()]
    near = [
        [math.dist(shape.corners.mean(axis=0), centre) < 3 for centre in found]
        for shape in drawn.shapes
    ]
    return f"{np.any(near, axis=1).sum()} of {len(drawn.shapes)} roofs, among {len(found)} found"


def _rectangles() -> list[dict]:
    content = json.loads(Path("found.json").read_text())
    return content["rectangles"] if isinstance(content, dict) else content


def measures(name: str, command: str, result: np.ndarray) -> str:
    drawn, clean = pair(name)[0], pair(name)[0].image
    if command.startswith("estimate"):
        return _map_error(drawn, command, result)
    if command.startswith("find"):
        return _found(drawn)
    if name == "box":  # eq. 27, with the ground raised so that the mean is kept
        inside, loss = clean > 0, 800 * 2 * (24 + 40)
        exact = np.where(inside, 255 - loss / inside.sum(), loss / (~inside).sum())
        return f"at most {np.abs(result - exact).max():.3f} from the closed form"
    found = [f"{psnr(result, clean):.1f} dB"]
    if drawn.shapes:
        # The papers rescale their pictures, so the lost contrast is not held against the corners.
        rescaled = np.polyval(np.polyfit(result.ravel(), clean.ravel(), 1), result)
        found += [f"corners {psnr(rescaled, clean, near_corners(drawn)):.1f}"]
    if name.startswith(("saddle", "arctan")):
        edges = ndimage.binary_dilation(
            abs(ndimage.laplace(clean, mode="nearest")) > 6, iterations=3
        )
        found += [f"off the edges {psnr(result, clean, ~edges):.1f}"]
    elif name == "ramp":
        found += [f"{np.mean(np.hypot(*np.gradient(result))[16:-16, 16:-16] < 0.35):.0%} flat"]
    elif name == "depths":
        edges = np.hypot(*np.gradient(clean, axis=(1, 2))) > 10
        left = (result - clean)[SPECKLE].mean() - np.median((result - clean)[clean == clean.min()])
        found += [f"edges {psnr(result, clean, edges):.1f}", f"speckle {left / SPECKLE_HEIGHT:.0%}"]
    elif name != "moon":
        found += [f"range {result.min():.0f} to {result.max():.0f}"]
    return ", ".join(found)


def sheet(paper: str, panels: list[tuple[str, np.ndarray, bool]]) -> None:
    """Each panel is its title, its picture, and whether that is a map."""
    rows = math.ceil(len(panels) / ABREAST)
    figure = Figure((1.6 * ABREAST, 1.8 * rows), layout="constrained")
    for k, (title, image, is_map) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, ABREAST, k)
        scale = {"cmap": "gray"} | ({} if is_map else {"vmin": 0, "vmax": 255})
        axes.imshow(image[SPECKLE[0]] if image.ndim == 3 else image, **scale)
        axes.set_title(title, fontsize=8)
        axes.set_axis_off()
    path = DOCS / "images" / "papers" / f"{paper}.png"
    figure.savefig(path, dpi=100)
    Image.open(path).convert("L").save(path, optimize=True)


def rerun(paper: str) -> None:
    lines, panels, shown = (
        ["| | Fig. | Scene | Command | Ours |", "|--:|---|---|---|---|"],
        [],
        set(),
    )
    for number, (figure, name, command) in enumerate(PAPERS[paper], 1):
        result, noise = result_of(figure, name, command), SCENES[name][1]
        scene = name.rstrip("0123456789") + f", noise {noise}" * bool(noise)
        if name not in shown:
            shown.add(name)
            panels.append((scene, pair(name)[1], False))
        panels.append((str(number), result, command.startswith("estimate")))
        text = command if command in PEERS else f"`{command}`"
        lines.append(
            f"| {number} | {figure} | {scene} | {text} | {measures(name, command, result)} |"
        )
        print(lines[-1], flush=True)
    sheet(paper, panels)
    page = DOCS / "papers.md"
    table = rf"(\(images/papers/{paper}\.png\)\n\n)(?:\|.*\n)*"
    text = re.sub(table, lambda found: found[1] + "\n".join(lines) + "\n", page.read_text("utf-8"))
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for each in sys.argv[1:] or PAPERS:
            rerun(each)
