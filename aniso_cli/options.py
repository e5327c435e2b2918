"""Every option of the methods, declared once for the command line, the functions and the engine.

Imports nothing heavy: `aniso --help` reads this module.
"""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

from aniso_cli.errors import OptionError
from aniso_cli.frozen import frozen

SCENES = (
    "rectangles",
    "parallelograms",
    "both",
    "polygons",
    "stripes",
    "saddle",
    "arctan",
    "moving",
)
DIFFUSIVITIES = ("perona-malik", "exponential", "charbonnier", "tukey", "weickert")
MAX_RADIUS = 1e4
TIFF = (".tif", ".tiff")
Value = TypeVar("Value")


@frozen
class Option:
    """What one option means and which values it takes."""

    help: str
    kind: type = float
    low: float = 0
    high: float = math.inf
    above_low: bool = False
    choices: tuple[str, ...] = ()
    #: A length in pixels, which has to fit the image.
    radius: bool = False
    #: A map may stand in place of the number.
    takes_map: bool = False
    #: Checks a value that has several parts, and gives it as text.
    spelled: Callable[[Any], str] | None = None
    #: A switch has a --no- form.
    negatable: bool = True

    def checked(self, name: str, value: Any) -> Any:
        """`value` as a plain Python object, or an OptionError that gives the range."""
        if value is None:
            return None
        if self.spelled:
            return self.spelled(value)
        if self.choices and value not in self.choices:
            raise OptionError(f"{flag(name)} is one of {', '.join(self.choices)}, not {value!r}")
        if self.kind in (str, bool) or (self.takes_map and isinstance(value, str)):
            return value
        wanted = numbers.Integral if self.kind is int else numbers.Real
        number: Any = value
        if (
            not isinstance(value, wanted)
            or not math.isfinite(number)
            or not self.low <= number <= self.high
            or (self.above_low and number == self.low)
        ):
            raise OptionError(f"{flag(name)} must be {self.range}, not {value}")
        return self.kind(value)

    @property
    def range(self) -> str:
        noun = "a whole number" if self.kind is int else "a finite number"
        lower = f"above {self.low:g}" if self.above_low else f"of at least {self.low:g}"
        return f"{noun} {lower}" + (
            f" and at most {self.high:.10g}" if self.high < math.inf else ""
        )


def entries_of(matrix: Any) -> list[float]:
    """The four entries of a matrix, given as "a,b,c,d" or two rows. Refuses a singular one."""
    with contextlib.suppress(TypeError, ValueError):
        rows = [matrix.split(",")] if isinstance(matrix, str) else matrix
        a, b, c, d = entries = [float(entry) for row in rows for entry in row]
        if math.hypot(*entries) <= 100 and abs(a * d - b * c) >= 1e-4:
            return entries
    raise OptionError("--transform must be an invertible matrix a,b,c,d with entries below 100")


def region_of(region: Any) -> tuple[slice, slice]:
    """The rows and the columns of "X,Y,W,H", or of those four numbers."""
    with contextlib.suppress(TypeError, ValueError):
        parts = region.split(",") if isinstance(region, str) else map(str, region)
        x, y, width, height = map(int, parts)
        if min(x, y, width - 1, height - 1) >= 0:
            return slice(y, y + height), slice(x, x + width)
    raise OptionError("--region must be X,Y,W,H in whole pixels, such as 200,100,640,480")


def _spelled_region(region: Any) -> str:
    rows, columns = region_of(region)
    return f"{columns.start},{rows.start},{columns.stop - columns.start},{rows.stop - rows.start}"


def squared_norm(transform: str) -> float:
    a, b, c, d = entries_of(transform)
    return (math.hypot(a + d, b - c) + math.hypot(a - d, b + c)) ** 2 / 4


def given_or(value: Value | None, default: Value) -> Value:
    return default if value is None else value


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _option(text: str, **rules: Any) -> Any:
    return dataclasses.field(default=None, metadata={"option": Option(text, **rules)})


def _radius(text: str, **rules: Any) -> Any:
    return _option(text + ", in pixels.", high=MAX_RADIUS, radius=True, **rules)


@frozen
class Settings:
    """Options as a user writes them, in the file's units. None is one that is not given.

    A plan also uses this class to report the options that repeat its run. The engine gets other
    records, in which every value is set.
    """

    model: str | None = _option("The method's variant.", kind=str)
    noise: float | None = _option("Standard deviation of the noise, in the file's units.")
    strength: float | None = _option(
        "Factor on the automatic amount of smoothing; larger smooths more.  [default: 1]", high=1e3
    )
    colour_strength: float | None = _option(
        "Factor for colour noise alone; above 1 stains go, and detail stays.  [default: 1]",
        high=100,
    )
    keep_grain: float | None = _option(
        "Share of the brightness noise that is put back, against a waxy look.  [default: 0]", high=1
    )
    region: str | None = _option(
        "Restore and write only this part: the column and row of its top left corner, its width "
        "and its height.  [default: all]",
        kind=str,
        spelled=_spelled_region,
    )
    wrap: str | None = _option(
        "The last of these lines joins the first; columns for a panorama.  [default: no]",
        kind=str,
        choices=("rows", "columns", "both"),
    )
    weight: float | None = _option(
        "Weight of the regulariser, in the file's units; 0 returns the input."
    )
    sigma: float | None = _radius("Smoothing before derivatives are taken")
    rho: float | None = _radius("Scale over which directions are averaged")
    rho_x: float | None = _radius("Horizontal scale over which the shear is averaged")
    rho_y: float | None = _radius("Vertical scale over which the shear is averaged")
    mu: float | None = _option(
        "Smoothness of the variational angles, in the file's units squared.", above_low=True
    )
    contrast: float | None = _option(
        "Gradient above which something counts as an edge, in the file's units per pixel.",
        above_low=True,
    )
    nu: float | None = _option(
        "Strength of the term against checkerboards, without unit. In diffuse it is a filter, "
        "and in the 3D models of adaptive-tv plain total variation.",
        high=100,
    )
    edge_nu: float | None = _option(
        "Share of that term that acts across edges too.  [default: all of a given --nu]", high=1
    )
    angles: float | str | None = _option(
        "A map from estimate-angles, or one angle in degrees, counter-clockwise.",
        low=-360,
        high=360,
        takes_map=True,
    )
    shear: float | str | None = _option(
        "A map from estimate-shear, or one number; positive leans to the right.",
        low=-100,
        high=100,
        takes_map=True,
    )
    transform: str | None = _option(
        "A matrix a,b,c,d, row by row, that the gradient (right, up) is multiplied by before it "
        "is turned.  [default: none]",
        kind=str,
        spelled=lambda matrix: ",".join(f"{entry:.10g}" for entry in entries_of(matrix)),
    )
    estimator: str | None = _option(
        "How the angles are estimated.  [default: tensor]",
        kind=str,
        choices=("tensor", "variational", "single"),
    )
    rounds: int | None = _option(
        "How often the steering is estimated anew.", kind=int, low=1, high=1000
    )
    bregman: int | None = _option(
        "Bregman steps after the first solve, which restore contrast.",
        kind=int,
        high=1000,
    )
    solver: str | None = _option(
        "The solver; osqp is for small images.  [default: fista]",
        kind=str,
        choices=("fista", "osqp"),
    )
    tolerance: float | None = _option(
        "RMS error at which the solver stops, in the file's units; certified for TV.",
        above_low=True,
    )
    volume: bool | None = _option(
        "Work in three dimensions.  [default: no; for denoise, along a Z axis]", kind=bool
    )
    spacing: float | None = _option(
        "Distance between frames, in pixel widths.  [default: from the file, else 1]",
        low=1e-3,
        high=1e3,
    )
    speckles: bool | None = _option(
        "Remove what shows in one frame only.  [default: yes, except along a Z axis]", kind=bool
    )
    time: float | None = _option(
        "Diffusion time, in pixels squared; 0 returns the input.", high=1e7
    )
    scheme: str | None = _option(
        "How it is solved; explicit is the paper's, and reweighted is for gwl.  [default: fast]",
        kind=str,
        choices=("fast", "explicit", "reweighted"),
    )
    tau: float | None = _option(
        "Time step of the explicit scheme, and the step that --nu refers to.", above_low=True
    )
    diffusivity: str | None = _option(
        "How diffusion falls off at edges.  [default: perona-malik]",
        kind=str,
        choices=DIFFUSIVITIES,
    )
    epsilon: float | None = _option(
        "Rounding of the norm in model tv, in the file's units per pixel.", above_low=True
    )
    snapshot_count: int | None = _option(
        "How many snapshots, evenly spaced in time.  [default: 8]", kind=int, low=1, high=1000
    )
    as_printed: bool | None = _option(
        "Run the paper's method, without any of our additions.  [default: no]",
        kind=bool,
        negatable=False,
    )
    choice: str | None = _option(
        "The choice that an earlier run reported, to use it again.  [default: chosen anew]",
        kind=str,
    )
    network: bool | None = _option(
        "Let the trained network restore pixels; without it, it only measures the noise.  "
        "[default: yes]",
        kind=bool,
    )
    neighbours: bool | None = _option(
        "In a stack, draw on the frames around each one, where they show the same.", kind=bool
    )
    specks: bool | None = _option("Replace salt and pepper, and hot and dead pixels.", kind=bool)
    stripes: str | None = _option(
        "Remove an offset from each of these lines, a pattern that repeats, or a CT slice's rings.",
        kind=str,
        choices=("rows", "columns", "both", "periodic", "rings", "none"),
    )
    law: str | None = _option(
        "What the noise's level follows: nothing, the value's root, the value, or the place; "
        "rician is for magnitude MRI.",
        kind=str,
        choices=("even", "photon", "multiplicative", "varying", "rician"),
    )
    bands: str | None = _option(
        "Restore the bands together, or each by itself.", kind=str, choices=("joined", "apart")
    )
    constants: bool | None = _option(
        "Keep exactly what is constant: padding, holes, burnt-in text, an enlargement's blocks.",
        kind=bool,
    )
    fill: bool | None = _option("Fill in missing pixels.  [default: they stay missing]", kind=bool)
    fill_radius: float | None = _option(
        "A gap that holds a disc of this radius, in pixels, stays missing.  [default: 16]",
        low=1,
        high=200,
    )
    min_size: float | None = _option(
        "Shortest side of a rectangle, in pixels.", low=4, high=MAX_RADIUS
    )
    max_size: float | None = _option(
        "Longest side of a rectangle, in pixels.", low=4, high=MAX_RADIUS
    )
    min_score: float | None = _option("Least score of a rectangle, from 0 to 1.", high=1)
    noise_right: float | None = _option(
        "The level at the right edge, to which --noise changes from the left.  [default: the same]",
        high=1e150,
    )
    photons: str | None = _option(
        "Count photons: so many at the brightest value, or such as 900,30,5 by band.  "
        "[default: none]",
        kind=str,
    )
    looks: float | None = _option(
        "Multiply by speckle of so many looks.  [default: none]", low=0.01
    )
    row_stripes: float | None = _option(
        "Deviation of an offset for each row.  [default: 0]", high=1e150
    )
    column_stripes: float | None = _option(
        "Deviation of an offset for each column.  [default: 0]", high=1e150
    )
    hot_pixels: float | None = _option("Share of the pixels that are raised.  [default: 0]", high=1)
    hot_height: float | None = _option(
        "How far hot pixels are raised.  [default: the brightest value]", high=1e150
    )
    dead_pixels: float | None = _option("Share of the pixels that are black.  [default: 0]", high=1)
    salt_pepper: float | None = _option(
        "Share of the pixels that are black or white.  [default: 0]", high=1
    )
    seed: int | None = _option(
        "Seed of the random numbers.  [default: 0]", kind=int, high=2**32 - 1
    )

    @classmethod
    def checked(cls, **given: Any) -> "Settings":
        """Settings from a user's values, each held to its range."""
        return cls(**{k: OPTIONS[k].checked(k, v) for k, v in given.items()})

    def values(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def filled(self, **defaults: Any) -> "Settings":
        """Only the named options: the user's value where there is one, else the default."""
        return Settings(**(defaults | {k: v for k, v in self.values().items() if k in defaults}))

    def changed(self, **changes: Any) -> "Settings":
        """With other values; None takes one away."""
        return dataclasses.replace(self, **changes)

    def __or__(self, other: "Settings") -> "Settings":
        return dataclasses.replace(self, **other.values())

    @property
    def factor(self) -> float:
        """The strength as a number."""
        return given_or(self.strength, 1.0)


OPTIONS: dict[str, Option] = {f.name: f.metadata["option"] for f in dataclasses.fields(Settings)}
#: The options of every restoring command.
RESTORING = (
    *("colour_strength", "keep_grain", "region", "wrap"),
    *("specks", "stripes", "law", "bands", "constants", "fill", "fill_radius"),
)
#: What `add-noise` adds beside white noise.
ADDED_NOISE = (
    "noise_right",
    "photons",
    "looks",
    "row_stripes",
    "column_stripes",
    "hot_pixels",
    "hot_height",
    "dead_pixels",
    "salt_pepper",
)
GUIDES = [name for name, option in OPTIONS.items() if option.takes_map]

#: Images that a command may write beside its result: the help, and the suffixes if not all do.
EXTRA_OUTPUTS: dict[str, tuple[str, tuple[str, ...]]] = {
    "snapshots": ("A TIFF stack of the image along the way, to choose a time by eye.", TIFF),
    "residual": (
        "Save what was taken away: as floats, or in a PNG around middle grey.",
        (*TIFF, ".npy", ".png"),
    ),
    "cartoon": ("Save the cartoon.", ()),
    "coherence_map": ("Save how clear the direction is, from 0 to 1.", TIFF),
    "energy_map": ("Save the mean squared gradient, in the file's units.", TIFF),
    "histogram": ("A CSV with a row for each degree and a column for each frame.", (".csv",)),
    "edges": ("Save the edges, white on black.", (".png", *TIFF)),
}

# Options that are no method's parameters.
BACKEND = Option(
    "Compiled kernels, or their plain twins; numba means compiled.  [default: compiled]",
    kind=str,
    choices=("compiled", "numpy", "numba"),
)
THREADS = Option("Threads in all.  [default: the usable cores]", kind=int, low=1, high=256)
PEAK = Option(
    "White level for PSNR and SSIM.  [default: the reference's; for floats 1, 255 or 65535]",
    above_low=True,
    high=1e150,
)
SIZE = Option("Side of the scene, in pixels.  [default: 256]", kind=int, low=16, high=16_384)
