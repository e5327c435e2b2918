"""All that the command line, the man pages and the driver know of a command."""

from collections.abc import Callable, Mapping
from dataclasses import field
from enum import Enum, auto

from aniso_cli import engine
from aniso_cli.frozen import frozen
from aniso_cli.options import Settings

Planner = Callable[["engine.Survey", Settings], "engine.Plan"]


class Output(Enum):
    #: The input, restored.
    IMAGE = auto()
    #: Floats that were measured at each pixel.
    MAP = auto()
    #: A list of rectangles, beside the cartoon that they were found in.
    OUTLINES = auto()


@frozen(kw_only=True)
class Command:
    name: str
    help: str
    #: One command line to a line. The tests run them.
    examples: str
    #: Names in `Settings` or `EXTRA_OUTPUTS`, between spaces, in the order of the help.
    options: str
    #: Fixes every parameter, and says how much context and memory a pixel needs.
    plan: Planner
    #: The default comes first.
    models: tuple[str, ...] = ()
    output: Output = Output.IMAGE
    #: The models whose map has more than one value a pixel.
    map_bands: Mapping[str, int] = field(default_factory=dict)
    #: Its figure also shows the result in relief.
    plots_surface: bool = False
    #: A generous side for its smallest tile, to estimate the memory before there is a plan.
    ample_side: int = 400
    #: What a tile takes at most if the user names no limit.
    tile_bytes: int | None = None
