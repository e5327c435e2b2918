"""What `denoise` chose, as text that a later run can be given: MODEL:STRENGTH:SHARES,..."""

from collections.abc import Sequence
from dataclasses import replace

from aniso_cli.errors import OptionError
from aniso_cli.frozen import frozen
from aniso_cli.methods.denoise.places import KINDS_OF_PLACE

CANDIDATES = ("corners", "ellipse", "gwl", "network", "patches", "repeats", "input")
#: Takes its one share of a volume and leaves the rest to the others. A flat image ignores it.
CUBES = "cubes"


@frozen
class Part:
    model: str
    strength: float = 1.0
    #: One for each kind of place.
    shares: tuple[float, ...] = (1.0,) * len(KINDS_OF_PLACE)


def scaled(parts: Sequence[Part], factor: float) -> list[Part]:
    return [replace(part, strength=part.strength * factor) for part in parts]


def spelled(parts: Sequence[Part]) -> str:
    def entry(part: Part) -> str:
        shares = "/".join(f"{s:.3g}" for s in part.shares[: 1 if part.model == CUBES else None])
        return f"{part.model}:{part.strength:.4g}" + f":{shares}" * (len(parts) > 1)

    return ",".join(map(entry, parts))


def parsed(text: str) -> list[Part]:
    """Strength and shares may be left out, and are then 1. One share serves all kinds of place."""
    try:
        parts = [_part(*entry.strip().split(":")) for entry in text.split(",")]
    except (ValueError, TypeError):
        parts = []
    models = {part.model for part in parts}
    covered = all(
        any(p.shares[k] for p in parts if p.model != CUBES) for k in range(len(KINDS_OF_PLACE))
    )
    if not covered or len(models) < len(parts) or not models <= {*CANDIDATES, CUBES}:
        raise OptionError(
            f"--choice cannot use {text!r}; write MODEL:STRENGTH:SHARES,... with each of "
            f"{', '.join(CANDIDATES)} at most once"
        )
    return parts


def _part(model: str, strength: str = "1", shares: str = "1") -> Part:
    numbers = tuple(map(float, shares.split("/")))
    if len(numbers) not in (1, len(KINDS_OF_PLACE)) or not all(
        0 <= n <= 1e4 for n in (float(strength), *numbers)
    ):
        raise ValueError
    return Part(model, float(strength), numbers * (len(KINDS_OF_PLACE) // len(numbers)))
