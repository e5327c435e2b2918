"""One number of iterations for each solve, shared by all tiles of a large image.

Tiles that stopped at different iterations would differ by more than their overlap explains. So a
rehearsal on the survey's crops notes how long the hardest one takes. Every tile runs that long,
after which nearly all are certified at once; the others go on.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

LONG = 128


@dataclass
class Pace:
    #: The frame is this many crops, one below the other, and each has to be certified.
    crops: int = 1
    #: The fewest iterations of each solve, in their order.
    least: tuple[int, ...] = ()
    taken: list[int] = field(default_factory=list)

    @property
    def is_shared(self) -> bool:
        return self.crops > 1 or bool(self.least)

    def next_least(self) -> int:
        return self.least[len(self.taken)] if len(self.taken) < len(self.least) else 0


_current: ContextVar[Pace | None] = ContextVar("pace", default=None)


@contextmanager
def keeping(pace: Pace) -> Iterator[Pace]:
    token = _current.set(pace)
    try:
        yield pace
    finally:
        _current.reset(token)


def current() -> Pace:
    return _current.get() or Pace()


def with_margin(iterations: int) -> int:
    """Over a long solve, a change travels beyond a crop, and a wider plateau settles later."""
    return iterations + max(iterations - LONG, 0) // 6
