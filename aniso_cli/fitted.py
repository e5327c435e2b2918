"""The fitted defaults of `fitted.toml`, which `benchmarks.defaults` writes."""

import pkgutil
import tomllib
from functools import cache
from typing import NamedTuple

# Survey.detail between a few polygons in heavy noise, 0.1, and a photograph full of texture.
TYPICAL_DETAIL, DETAILS, EDGES = 0.26, (0.1, 0.9), (0.1, 8.0)


class Rule(NamedTuple):
    """A default: its typical value, and the powers of the detail and of the edges' slope."""

    typical: float
    detail: float = 0.0
    edge: float = 0.0

    def at(self, detail: float, edge: float = 1.0) -> float:
        """Level beyond the range that was fitted."""
        detail, edge = min(max(detail, DETAILS[0]), DETAILS[1]), min(max(edge, EDGES[0]), EDGES[1])
        return float(self.typical * (detail / TYPICAL_DETAIL) ** self.detail * edge**self.edge)


@cache
def tables() -> dict[str, dict[str, Rule]]:
    """By method, such as "tvqp rotated", and by parameter."""
    found = tomllib.loads((pkgutil.get_data(__package__, "fitted.toml") or b"").decode())
    return {
        key: {name: Rule(*rule) for name, rule in table.items()} for key, table in found.items()
    }


def constants(method: str, names: str) -> list[float]:
    """The same for every image."""
    return [tables()[method][name].typical for name in names.split()]
