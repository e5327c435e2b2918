"""The options that commands share, each defined once, and their values."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from aniso_cli.errors import OptionError
from aniso_cli.frozen import frozen
from aniso_cli.options import (
    BACKEND,
    EXTRA_OUTPUTS,
    GUIDES,
    OPTIONS,
    PEAK,
    RESTORING,
    THREADS,
    Option,
    Settings,
    flag,
)

Decorator = Callable[[Any], Any]
DTYPES = ("uint8", "uint16", "uint32", "int8", "int16", "int32", "float32", "float64")
COMPRESSIONS = ("none", "deflate", "lzw", "zstd", "jpeg")


@frozen(kw_only=True)
class Arguments:
    """One command line. What a command has no option for keeps its default."""

    settings: Settings
    #: Paths by option: `targets` are outputs; `partners` are the reference, the mask and maps.
    targets: dict[str, str]
    partners: dict[str, str]
    inputs: tuple[str, ...] = ()
    dtype: str | None = None
    compression: str | None = None
    quality: int | None = None
    format: str | None = None
    peak: float | None = None
    report: str | None = None
    json: bool = False
    update: bool = False
    sequence: bool = False
    recursive: bool = False
    nodata: tuple[float, ...] = ()
    axes: str | None = None
    alpha: str = "auto"
    max_pixels: int | None = None
    backend: str | None = None
    scheduler: str | None = None
    jobs: int | None = None
    threads: int | None = None
    max_memory: int | None = None
    quiet: bool = False
    verbose: bool = False

    @classmethod
    def of(cls, **given: Any) -> "Arguments":
        outputs = {role: given.pop(role, None) for role in ("output", "plot", *EXTRA_OUTPUTS)}
        read = {role: given.pop(role, None) for role in ("reference", "mask")}
        read |= {role: given.get(role) for role in GUIDES}
        return cls(
            settings=Settings.checked(**{k: given.pop(k) for k in OPTIONS if k in given}),
            targets={role: name for role, name in outputs.items() if name is not None},
            partners={role: name for role, name in read.items() if isinstance(name, str)},
            **given,
        )


class _Ranged(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, option: Option) -> None:
        self.option = option
        self.name = (
            "integer" if option.kind is int else "map|number" if option.takes_map else "number"
        )

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            value = self.option.kind(value)
        except ValueError:
            if not self.option.takes_map:
                self.fail(f"{value!r} is not {self.option.range}", param, ctx)
        return self.option.checked(str(param and param.name), value)


class _Name(click.Path):
    """Refuses the empty name of an unset shell variable, which would mean the current folder."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":
            self.fail("the name is empty", param, ctx)
        return value


PATH = _Name()


def _size(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", text.strip().upper())
    if not match or not float(match[1]):
        raise OptionError(f"--max-memory must be a size such as 500M or 2G, not {text}")
    return math.ceil(float(match[1]) * 1024 ** ["", "K", "M", "G", "T"].index(match[2]))


def declared(name: str, option: Option, *more_flags: str, **settings: Any) -> Decorator:
    """A click option from its declaration."""
    text = option.help if "[default" in option.help else f"{option.help}  [default: automatic]"
    if option.kind is bool:
        off = f"/--no-{name}" if option.negatable else ""
        return click.option(flag(name) + off, is_flag=True, default=None, help=text)
    kind = (
        click.Choice(option.choices)
        if option.choices
        else str
        if option.kind is str
        else _Ranged(option)
    )
    if name == "region":
        settings["metavar"] = "X,Y,W,H"
    return click.option(*more_flags, flag(name), type=kind, help=text, **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def method(*names: str) -> Decorator:
    """Options of the methods, by their names in `Settings` or `EXTRA_OUTPUTS`."""
    return together(
        *(
            declared(k, OPTIONS[k]) if k in OPTIONS else path(flag(k), EXTRA_OUTPUTS[k][0])
            for k in names
        )
    )


def model(choices: Sequence[str]) -> Decorator:
    if not choices:
        return together()
    kind, text = click.Choice(choices), OPTIONS["model"].help
    return click.option("--model", type=kind, default=choices[0], show_default=True, help=text)


def path(name: str, text: str) -> Decorator:
    return click.option(name, type=PATH, help=text)


inputs = click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=PATH)
output = click.option(
    "-o",
    "--output",
    type=PATH,
    help="A file, a folder, a template with {stem}, or - for a pipe.",
)
dtype = click.option(
    "--dtype",
    type=click.Choice(DTYPES),
    metavar="TYPE",
    help=f"One of {', '.join(DTYPES)}.  [default: the input's]",
)
QUALITY = Option(
    "Of JPEG and lossy video; it makes WebP and AVIF lossy.  [default: nearly lossless]",
    int,
    1,
    100,
)
writing = together(
    click.option(
        "--compression",
        type=click.Choice(COMPRESSIONS),
        help="Of TIFF outputs; jpeg is lossy.  [default: deflate; none for ImageJ files]",
    ),
    declared("quality", QUALITY),
    click.option(
        "--format",
        metavar="SUFFIX",
        help="What -o - writes, such as ppm or jpg.  [default: png for a PNG, else tif]",
    ),
)
peak = declared("peak", PEAK)
plot = path("--plot", "A PNG figure for people; a folder or a template for several inputs.")
json = click.option("--json", is_flag=True, help="Print one JSON object for each input.")
report = path("--report", "One .json, .csv or .html file about all inputs.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print no progress and no summaries.")
update = click.option("--update", is_flag=True, help="Skip inputs whose outputs are newer.")
reading = together(
    click.option(
        "-r",
        "--recursive",
        is_flag=True,
        help="Look into folders within folders, and mirror the tree.",
    ),
    click.option(
        "--nodata",
        type=float,
        multiple=True,
        metavar="NUMBER",
        help="A value that marks missing pixels; may be repeated.",
    ),
    click.option(
        "--axes", metavar="LETTERS", help="The axes of an ambiguous array, such as TYX or CYX."
    ),
    click.option(
        "--alpha",
        type=click.Choice(("auto", "band")),
        default="auto",
        show_default=True,
        help="With band, a channel tagged as alpha is one more band.",
    ),
    declared(
        "max_pixels",
        Option("Refuse a header that claims more pixels.  [default: 50000000000]", int, low=1),
    ),
)
running = together(
    declared("jobs", Option("Files at once.  [default: one for each thread]", int, 1, 256), "-j"),
    declared("threads", THREADS),
    click.option(
        "--max-memory",
        metavar="SIZE",
        callback=_size,
        help="Memory limit, such as 1G.  [default: up to half of what is free]",
    ),
    quiet,
)
processing = together(
    writing,
    plot,
    json,
    update,
    click.option(
        "--sequence",
        is_flag=True,
        help="Take a folder, or the files given, as the frames of one stack.",
    ),
    reading,
    declared("backend", BACKEND),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    running,
    click.option(
        "-v", "--verbose", is_flag=True, help="Add the method's own figures to summaries."
    ),
)
measuring = together(report, processing)
restoring = together(
    method(*RESTORING, "residual"),
    path("--mask", "An image whose non-zero pixels count as missing, for --fill to paint out."),
    dtype,
    path("--reference", "A clean image, folder or template: adds PSNR and SSIM before and after."),
    peak,
    measuring,
)
