"""The commands as functions on arrays, and the steps that they share with the jobs on files."""

from aniso_cli.api.analyses import estimate_angles, estimate_shear, find_rectangles
from aniso_cli.api.restorations import adaptive_tv, denoise, diffuse, gwl, tvqp
from aniso_cli.api.result import Result
from aniso_cli.api.trials import add_noise, compare, sample

__all__ = [
    "Result",
    "adaptive_tv",
    "add_noise",
    "compare",
    "denoise",
    "diffuse",
    "estimate_angles",
    "estimate_shear",
    "find_rectangles",
    "gwl",
    "sample",
    "tvqp",
]
