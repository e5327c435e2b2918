"""A module for each command: its declaration, its models, their defaults and its plan.

`aniso --help` reads these modules, so they reach NumPy only through `engine`'s late names.
"""

from aniso_cli.methods import adaptive_tv, denoise, diffuse, find_rectangles, gwl, maps, tvqp

COMMANDS = {
    command.name: command
    for command in (
        denoise.COMMAND,
        tvqp.COMMAND,
        adaptive_tv.COMMAND,
        diffuse.COMMAND,
        gwl.COMMAND,
        maps.ANGLES,
        maps.SHEAR,
        find_rectangles.COMMAND,
    )
}
