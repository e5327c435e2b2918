import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import aniso_cli
from aniso_cli.methods import COMMANDS
from aniso_cli.methods.declaration import Output

ROOT = Path(__file__).resolve().parents[1]
ANISO = [sys.executable, "-m", "aniso_cli"]
RESTORATIONS = [
    (command.name, model)
    for command in COMMANDS.values()
    for model in command.models or [None]
    if command.output is Output.IMAGE and model != "spacetime"
]


def function(command):
    return getattr(aniso_cli, command.replace("-", "_"))


def restore(method, image, **options):
    command, model = method
    return function(command)(image, **({"model": model} if model else {}) | options)


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def gain_over_blur(restored, noisy, clean):
    """In dB, above the Gaussian blur that is best for this image."""
    blurs = (gaussian_filter(noisy, s, axes=(0, 1)) for s in np.geomspace(0.4, 6, 16))
    return 20 * np.log10(min(rms(blur - clean) for blur in blurs) / rms(restored - clean))


def environment(**changes):
    """For child processes, which run the code under test wherever they start."""
    return os.environ | {"PYTHONPATH": str(Path(aniso_cli.__file__).parents[1])} | changes


def spawn(line, **options):
    options = {"env": environment(), "stderr": subprocess.PIPE} | options
    return subprocess.Popen([*ANISO, *line.split()], **options)
