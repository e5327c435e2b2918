"""A fixed iteration count for each solve, shared by all tiles of a large image.

Tiles that stopped at different iterations would differ by more than their overlap explains. So a
trial run on the survey's crops notes how long the hardest one takes. Every tile runs that long,
after which nearly all are certified at once; the others go on.
"""

from dataclasses import field

from aniso_cli.frozen import frozen

LONG = 128


@frozen
class IterationCounts:
    """Of a run, in their order: each solve's iterations, and whether each round had settled."""

    iterations: list[int] = field(default_factory=list)
    settled: list[bool] = field(default_factory=list)

    def with_margin(self) -> "IterationCounts":
        """Over a long solve, a change travels beyond a crop, and a wider plateau settles later."""
        return IterationCounts([n + max(n - LONG, 0) // 6 for n in self.iterations], self.settled)


@frozen
class Stopping:
    """The solves on one frame run for the `fixed` counts at least, and note their `own`."""

    #: The frame is this many crops, one below the other, and each has to be certified.
    crops: int = 1
    fixed: IterationCounts = field(default_factory=IterationCounts)
    own: IterationCounts = field(default_factory=IterationCounts)

    def next_least(self) -> int:
        """The fewest iterations of the next solve."""
        [least] = self.fixed.iterations[len(self.own.iterations) :][:1] or [0]
        return least

    def has_settled(self, own_view: bool) -> bool:
        """Whether to end the rounds: as in the trial run, if there was one."""
        [settled] = self.fixed.settled[len(self.own.settled) :][:1] or [own_view]
        self.own.settled.append(settled)
        return settled
