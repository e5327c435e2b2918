"""Trains one of the networks on one core. Run it again to go on from the last checkpoint."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from training import loop, reader, restorer

#: By name: what trains it, and for how many steps.
NETWORKS = {"reader": (reader.train, reader.STEPS)} | {
    name: (partial(restorer.train, design), design.steps)
    for name, design in restorer.DESIGNS.items()
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("images", type=Path, help="a folder of clean PNG photographs")
    parser.add_argument("weights", type=Path, help="the .npz file to write")
    parser.add_argument("--start", type=Path, help="weights to begin with, in place of random ones")
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--steps", type=int)
    parser.add_argument("--round", type=int, default=1, help="2 and up go on from --start")
    given = parser.parse_args()
    train, steps = NETWORKS[given.network]
    folder = given.checkpoints / f"{given.network}{given.round}"
    run = loop.Run(given.steps or steps, folder, given.start, given.round)
    np.savez(given.weights, **train(given.images, run))


if __name__ == "__main__":
    main()
