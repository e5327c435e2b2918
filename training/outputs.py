"""What PyTorch makes of a small input with the shipped weights. A test holds NumPy to it."""

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import nn

from aniso_cli.engine.network.cells import Cells, Yardstick
from aniso_cli.engine.network.stored import weights
from aniso_cli.engine.network.told import hints, white_shares
from training import scenes
from training.reader import Reader
from training.restorer import DESIGNS, Restorer


def _loaded(network: nn.Module, name: str) -> nn.Module:
    network.layers.load_state_dict({k: torch.from_numpy(v) for k, v in weights(name).items()})
    return network.requires_grad_(False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("outputs", type=Path, help="the .npz file to write")
    rng = np.random.default_rng(0)
    image = np.moveaxis(scenes.polygons(rng)[:32, :48], 2, 0) + rng.normal(0, 0.1, (3, 32, 48))
    image, level = image.astype(np.float32), rng.uniform(0.05, 0.15, (16, 24)).astype(np.float32)
    told = hints(white_shares(3), 0.8, 0.1)
    inputs = [torch.from_numpy(each[None]) for each in (image, level[None], told)]
    found = {name: _loaded(Restorer(design), name)(*inputs)[0] for name, design in DESIGNS.items()}
    cells = Cells.of(image[None], np.ones((1, 32, 48), bool))
    features = Yardstick.of(cells).features(cells)
    logs, _, traits = _loaded(Reader(features.shape[-1]), "reader")(
        torch.from_numpy(features[None])
    )
    found |= {"logs": logs[0], "traits": traits[0].sigmoid()}
    np.savez_compressed(parser.parse_args().outputs, image=image, level=level, hints=told, **found)


if __name__ == "__main__":
    main()
