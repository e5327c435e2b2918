import threading

import numpy as np
import pytest

from aniso_cli.engine.runtime.execution import Stopped, copied, executing, map_threads, side_by_side
from aniso_cli.engine.tv.schedule import in_wavefronts


def test_as_many_tasks_run_at_once_as_there_are_threads():
    together, used = threading.Barrier(3, timeout=30), set()

    def task(item):
        together.wait()
        used.add(threading.get_ident())
        return item

    with executing(threads=3):
        assert map_threads(task, range(12)) == list(range(12))
    assert len(used) == 3


def test_an_error_on_another_thread_reaches_the_caller():
    together, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def task():
        together.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with executing(threads=2), pytest.raises(MemoryError):
        side_by_side([task, task])


def test_a_stop_ends_the_waiting_tasks():
    stop, ran = threading.Event(), []
    with executing(threads=1, stop=stop), pytest.raises(Stopped):
        side_by_side([stop.set, lambda: ran.append(1)])
    assert not ran


@pytest.mark.parametrize("shape", [(0, 3), (5,), (2, 700, 900), (1, 2, 800_000)])
def test_copies_in_parts(shape):
    field = np.random.default_rng(0).random(shape, np.float32)[..., ::-1]
    np.testing.assert_array_equal(copied(field), field)


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize(("rows", "iterations"), [(1, 3), (300, 1), (1201, 16), (130, 11)])
def test_every_half_step_finds_its_inputs_current(threads, rows, iterations):
    # How many half steps the rows of u [even] and of the dual [odd] have taken.
    taken = np.zeros(2 * rows, int)

    def sweep(schedule):
        for kind, row, iteration in schedule:
            position = 2 * row + kind
            beside = [p for p in (position - 1, position + 1) if 0 <= p < 2 * rows]
            assert taken[position] == iteration
            assert (taken[beside] == iteration + kind).all()
            taken[position] += 1

    with executing(threads=threads):
        in_wavefronts(sweep, rows, 12_000, iterations)
    assert (taken == iterations).all()
