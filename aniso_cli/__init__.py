"""Remove heavy noise from images and keep their corners.

Each command of `aniso` is a function of the same name here, on NumPy arrays. The names in
`__all__` are the whole public interface; the subpackages are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aniso_cli.api import *  # noqa: F403 (those of __all__)

__version__ = "0.4.0"
__all__ = [  # noqa: F405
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


def __getattr__(name: str) -> Any:
    # Late, so that `aniso --help` does not wait for NumPy.
    if name in __all__:
        return getattr(import_module("aniso_cli.api"), name)
    raise AttributeError(f"module 'aniso_cli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
