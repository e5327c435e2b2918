"""What `denoise` chose, as text that a later run can be given: MODEL:STRENGTH:SHARE,..."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from aniso_cli.errors import OptionError

CANDIDATES = ("corners", "ellipse", "gwl", "patches", "input")


@dataclass(frozen=True)
class Part:
    model: str
    strength: float
    share: float


def spelled(parts: Sequence[Part]) -> str:
    return ",".join(f"{part.model}:{part.strength:.4g}:{part.share:.3g}" for part in parts)


def parsed(text: str) -> list[Part]:
    """Strength and share may be left out, and are then 1."""
    parts: list[Part] = []
    for entry in text.split(","):
        model, *words = entry.strip().split(":")
        try:
            strength, share = (float(word) for word in words + ["1"] * (2 - len(words)))
        except ValueError:
            strength = share = math.nan
        known = model in CANDIDATES and model not in [part.model for part in parts]
        if not (known and 0 <= strength <= 1e4 and 0 < share <= 1e6):
            raise OptionError(
                f"--choice cannot use {entry!r}; write MODEL:STRENGTH:SHARE with each of "
                f"{', '.join(CANDIDATES)} at most once"
            )
        parts.append(Part(model, strength, share))
    return parts
