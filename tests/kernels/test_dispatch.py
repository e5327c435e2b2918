"""No array reaches C unless its type, shape and strides are those that the kernel declares."""

import numpy as np
import pytest

from aniso_cli.engine.runtime.dispatch import Kernel

COMBINE = Kernel("operators/resampling.c", "combine_rows")
PLANES = np.arange(30, dtype=np.float32).reshape(2, 3, 5)


def combined(**changes):
    """Rows 2 and 0 of the planes, doubled."""
    arguments = {
        "planes": PLANES,
        "sources": np.array([[2], [0]], np.int64),
        "weights": np.full((2, 1), 2, np.float32),
        "out": np.zeros((2, 2, 5), np.float32),
        "first": 0,
        "last": 2,
    } | changes
    COMBINE(*arguments.values())
    return arguments["out"]


def misaligned(array):
    room = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    room[...] = array
    return room


@pytest.mark.parametrize(
    "planes",
    [PLANES, np.asfortranarray(PLANES), PLANES[..., ::-1].copy()[..., ::-1], misaligned(PLANES)],
    ids=["plain", "by columns", "backwards", "misaligned"],
)
def test_what_is_read_may_lie_in_any_way(planes):
    np.testing.assert_array_equal(combined(planes=planes), 2 * PLANES[:, [2, 0]])


@pytest.mark.parametrize("planes", [PLANES.astype(float), PLANES.astype(">f4"), PLANES.tolist()])
def test_another_type_is_refused(planes):
    with pytest.raises(TypeError, match="planes must be an array of float32"):
        combined(planes=planes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"planes": PLANES[0]}, "planes must have 3 axes"),
        ({"weights": np.ones((2, 2), np.float32)}, r"weights must have shape \(2, 1\)"),
        ({"out": np.zeros((2, 2, 4), np.float32)}, r"out must have shape \(2, 2, 5\)"),
        ({"out": np.zeros((2, 2, 10), np.float32)[..., ::2]}, "out must be contiguous"),
        ({"out": np.frombuffer(bytes(80), np.float32).reshape(2, 2, 5)}, "and writeable"),
        ({"sources": np.array([[3], [0]], np.int64)}, "out of range"),
        ({"sources": np.array([[0], [-1]], np.int64)}, "out of range"),
        ({"first": -1}, "out of range"),
        ({"last": 3}, "out of range"),
    ],
)
def test_what_does_not_fit_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        combined(**changes)
