"""The trained weights, which are shipped in half precision."""

import threading
from functools import cache
from pathlib import Path

import numpy as np

_loading = threading.Lock()


def weights(network: str) -> dict[str, np.ndarray]:
    """Of "reader", "restorer" or "white", by layer and as PyTorch has them."""
    with _loading:
        return _loaded(network)


@cache
def _loaded(network: str) -> dict[str, np.ndarray]:
    with np.load(Path(__file__).with_name(f"{network}.npz")) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}
