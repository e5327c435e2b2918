"""One module for each command: its options and its help."""

from aniso_cli.cli.commands.adaptive_tv import adaptive_tv
from aniso_cli.cli.commands.add_noise import add_noise
from aniso_cli.cli.commands.compare import compare
from aniso_cli.cli.commands.denoise import denoise
from aniso_cli.cli.commands.diffuse import diffuse
from aniso_cli.cli.commands.estimate_angles import estimate_angles
from aniso_cli.cli.commands.estimate_shear import estimate_shear
from aniso_cli.cli.commands.find_rectangles import find_rectangles
from aniso_cli.cli.commands.gwl import gwl
from aniso_cli.cli.commands.sample import sample
from aniso_cli.cli.commands.tvqp import tvqp

ALL = (
    denoise,
    tvqp,
    adaptive_tv,
    diffuse,
    gwl,
    estimate_angles,
    estimate_shear,
    find_rectangles,
    compare,
    sample,
    add_noise,
)
