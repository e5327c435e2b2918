"""How many times as fast two threads are as one, beside what two separate processes gain.

Shared machines change their pace from second to second, so the three ways take turns.
"""

from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial

import numpy as np

import aniso_cli
from benchmarks.common import noisy, seconds
from benchmarks.processes import photograph

#: For each side, the turns that are taken.
TURNS = {1024: 9, 2048: 5, 4096: 2}
COMMANDS = "denoise", "tvqp", "adaptive-tv", "diffuse", "gwl"


@cache
def _image(side: int) -> np.ndarray:
    return noisy(photograph(side), 25)


def call(command: str, side: int, threads: int) -> None:
    getattr(aniso_cli, command.replace("-", "_"))(_image(side), threads=threads)


def gains(command: str, side: int, other: Executor) -> tuple[float, float]:
    """Of two threads, and of two processes: best time over best time."""
    one, two = (partial(call, command, side, threads) for threads in (1, 2))

    def both() -> None:
        beside = other.submit(one)
        one()
        beside.result()

    both()
    turns = [[seconds(job, 1) for job in (one, two, both)] for _ in range(TURNS[side])]
    alone, threaded, separate = np.min(turns, axis=0)
    return alone / threaded, 2 * alone / separate


if __name__ == "__main__":
    print("| Two threads (two processes) | 1 MP | 4 MP | 16 MP |\n|---|---|---|---|")
    with ProcessPoolExecutor(1) as pool:
        for name in COMMANDS:
            cells = ("{:.2f} ({:.2f})".format(*gains(name, side, pool)) for side in TURNS)
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
