"""Whole runs of the command line, timed from outside."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from skimage import data

from aniso_cli.files import Header, Image, write_windows
from benchmarks.common import noisy

ANISO = [sys.executable, "-m", "aniso_cli"]
# A child's peak memory starts at its parent's, so a small process stands in between.
MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def wall_seconds(*command: object, repeats: int = 3) -> float:
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(list(map(str, command)), check=True)
        best = min(best, time.perf_counter() - start)
    return best


def cost(*arguments: object) -> tuple[float, int]:
    """Seconds and peak resident bytes of one run of `aniso`."""
    start = time.perf_counter()
    command = [sys.executable, "-c", MEASURED, *ANISO, *map(str, arguments), "-q"]
    peak = int(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return time.perf_counter() - start, peak * (1 if os.uname().sysname == "Darwin" else 1024)


def photograph(side: int) -> np.ndarray:
    """scikit-image's cameraman, mirrored out to any size; its middle for a small one."""
    margin = max(512 - side, 0) // 2
    image = data.camera().astype(np.float32)[margin:, margin:]
    return np.pad(image, (0, max(side - len(image), 0)), "symmetric")[:side, :side]


def write_noisy(path: Path, side: int, clean: np.ndarray | None = None, noise: float = 25) -> Path:
    """An 8-bit TIFF of that photograph, or of copies of `clean`, with noise; written in pieces."""
    header = Header.plain((1, side, side, 1), np.uint8)
    piece = photograph(min(side, 2048)) if clean is None else clean
    with write_windows(path, header) as sink:
        for row in range(0, side, len(piece)):
            for column in range(0, side, len(piece)):
                values = noisy(piece, noise, row * side + column)[: side - row, : side - column]
                pixels = values.round().clip(0, 255).astype(np.uint8)
                sink.write(Image(header, pixels[None, ..., None]), 0, row, column)
    return path
