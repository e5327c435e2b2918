"""What PyTorch makes of a small input with the shipped weights. A test holds NumPy to it."""

import argparse
from pathlib import Path

import numpy as np
import torch

from training import scenes
from training.model import Network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path)
    parser.add_argument("outputs", type=Path, help="the .npz file to write")
    arguments = parser.parse_args()
    network, rng = Network().requires_grad_(False), np.random.default_rng(0)
    with np.load(arguments.weights) as stored:
        for name, layer in network.layers.items():
            layer.copy_(torch.from_numpy(stored[name]))
    image = (scenes.polygons(rng)[:32, :48] + rng.normal(0, 0.1, (32, 48, 3))).astype(np.float32)
    # Each plane of `told` in turn.
    told = np.diag(np.float32([0.1, 0.1, 1]))[:, None, None] * np.ones((16, 24, 1), np.float32)
    images = np.stack([image] * len(told))
    restored, meter = network(*(torch.from_numpy(x).permute(0, 3, 1, 2) for x in (images, told)))
    np.savez_compressed(arguments.outputs, image=image, told=told, restored=restored, meter=meter)


if __name__ == "__main__":
    main()
