"""One number of iterations for each solve, shared by all tiles of a large image.

Tiles that stopped at different iterations would differ by more than their overlap explains. So a
rehearsal on the survey's crops notes how long the hardest one takes. Every tile runs that long,
after which nearly all are certified at once; the others go on.
"""

from dataclasses import dataclass, field

LONG = 128


@dataclass(frozen=True)
class Course:
    """Of a run, in their order: each solve's iterations, and whether each round had settled."""

    iterations: list[int] = field(default_factory=list)
    settled: list[bool] = field(default_factory=list)

    def with_margin(self) -> "Course":
        """Over a long solve, a change travels beyond a crop, and a wider plateau settles later."""
        return Course([n + max(n - LONG, 0) // 6 for n in self.iterations], self.settled)


@dataclass(frozen=True)
class Pace:
    #: The frame is this many crops, one below the other, and each has to be certified.
    crops: int = 1
    rehearsal: Course = field(default_factory=Course)
    own: Course = field(default_factory=Course)

    def next_least(self) -> int:
        """The fewest iterations of the next solve."""
        [least] = self.rehearsal.iterations[len(self.own.iterations) :][:1] or [0]
        return least

    def has_settled(self, own_view: bool) -> bool:
        """Whether to end the rounds: as in the rehearsal, if there was one."""
        [settled] = self.rehearsal.settled[len(self.own.settled) :][:1] or [own_view]
        self.own.settled.append(settled)
        return settled
