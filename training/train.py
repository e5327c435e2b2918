"""Trains one of the networks on one core. Run it again to go on from the last checkpoint."""

import argparse
from pathlib import Path

import numpy as np

from training import reader, restorer

NETWORKS = {"reader": reader, "restorer": restorer}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("images", type=Path, help="a folder of clean PNG photographs")
    parser.add_argument("weights", type=Path, help="the .npz file to write")
    parser.add_argument("--start", type=Path, help="weights to begin with, in place of random ones")
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--steps", type=int)
    given = parser.parse_args()
    module = NETWORKS[given.network]
    folder, steps = given.checkpoints / given.network, given.steps or module.STEPS
    np.savez(given.weights, **module.train(given.images, folder, steps, given.start))


if __name__ == "__main__":
    main()
