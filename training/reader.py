"""The reader's weights and its lessons. Its layers are those of `engine.network.reader`."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from aniso_cli.engine.network.cells import Cells, Yardstick
from aniso_cli.engine.network.reader import FLOOR, LAYERS, OCTAVES, TRAITS, Pass
from training import loop
from training.scenes import log_uniform
from training.simulator import READER, Simulator
from training.truth import as_seen, truth

WIDTH, SHOWN = 64, 24
STEPS, RATES = 32_000, (4e-3, 1.5e-3)
#: Features are made once, in so many lots. The lots take these sides in turn.
LOTS, LOT = 400, 500
SIDES = (128, 192, 64, 128, 256, 96, 160, 128, 192, 48)
BATCH_CELLS = 3000
#: What a level that is too high costs, against 1 for one too low: to do harm is worse.
TOO_HIGH = 1.15


def _around(values: Tensor) -> Tensor:
    planes = values.flatten(0, 1).permute(0, 3, 1, 2).contiguous(memory_format=torch.channels_last)
    return functional.avg_pool2d(planes, 3, 1, 1).permute(0, 2, 3, 1).reshape(values.shape)


class Reader(nn.Module):
    def __init__(self, features: int) -> None:
        super().__init__()
        shapes = {"embed_a": (features, 2 * WIDTH, 1), "embed_b": (2 * WIDTH, WIDTH, 1)}
        for layer in range(LAYERS):
            shapes[f"value{layer}"] = WIDTH, 3 * SHOWN, 1
            shapes[f"trust{layer}"] = WIDTH, 3 * SHOWN, 0.5
            shapes[f"mix{layer}"] = WIDTH + 2 * SHOWN, 2 * WIDTH, 1
            shapes[f"all{layer}"] = SHOWN, 2 * WIDTH, 0.5
            shapes[f"update{layer}"] = 2 * WIDTH, WIDTH, 0.5
        shapes |= {name: (WIDTH, n, 0.1) for name, n in (("level", 4), ("trust", 3), ("gate", 4))}
        shapes |= {"witness": (WIDTH, WIDTH, 0.3), "traits_a": (WIDTH, 2 * WIDTH, 1)}
        shapes["traits_b"] = 2 * WIDTH, 2 * OCTAVES + len(TRAITS), 0.1
        self.layers = nn.ParameterDict()
        for name, (inputs, outputs, gain) in shapes.items():
            self.layers[name] = nn.Parameter(torch.randn(inputs, outputs) * gain / inputs**0.5)
            self.layers[f"{name}_bias"] = nn.Parameter(torch.zeros(outputs))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return Pass(self.layers, library=torch, around=_around)(features)


def example(simulator: Simulator, rng: Generator, size: int) -> tuple[np.ndarray, ...]:
    """The features; and the levels in their unit, the shares and the traits."""
    shot, known = simulator.picture(rng, size)
    true, noisy = truth(shot, known), shot.noisy
    if rng.random() < 0.07:
        # Hot pixels have a remedy of their own, and are no part of the level.
        hot = rng.random((size, size, rng.choice([1, noisy.shape[2]]))) < log_uniform(
            rng, 1e-4, 1e-2
        )
        noisy = noisy + hot * rng.random(hot.shape) * log_uniform(rng, 5, 100) * true.level.mean()
    mask = np.ones((size, size), bool) if known is None else known
    cells = Cells.of(as_seen(noisy, known)[None], mask[None])
    yardstick = Yardstick.of(cells)
    level = np.log(true.level[None] / yardstick.unit + FLOOR)
    return yardstick.features(cells), level, true.shares, np.array([true.traits[t] for t in TRAITS])


def _lots(images: Path, folder: Path, seed: int) -> list[list[Tensor]]:
    simulator, lots = Simulator(images, READER), []
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(LOTS):
        path = folder / f"lot{index}.npz"
        if not path.exists():
            rng, size = np.random.default_rng([READER, index, seed]), SIDES[index % len(SIDES)]
            parts = zip(*(example(simulator, rng, size) for _ in range(LOT)), strict=True)
            np.savez(folder / "new.npz", *(np.array(part, np.float16) for part in parts))
            (folder / "new.npz").replace(path)
        with np.load(path) as stored:
            lots.append([torch.from_numpy(part) for part in stored.values()])
    return lots


def _losses(network: Reader, features: Tensor, *wanted: Tensor) -> list[Tensor]:
    (level, shares, traits), (true_level, true_shares, true_traits) = network(features), wanted
    miss, known, noisy = level - true_level, features[..., -3], true_traits[:, :1]
    # Where there is no noise, any level well below the floor will do.
    miss = torch.where(true_level < np.log(FLOOR) + 0.01, (miss + 0.1).relu(), miss)
    level_loss = (torch.maximum(TOO_HIGH * miss, -miss) * known).mean()
    off = (shares.log_softmax(dim=1) / 2).exp() - true_shares.sqrt()
    wrong = functional.binary_cross_entropy_with_logits(traits, true_traits, reduction="none")
    trait_loss = wrong[:, 0].mean() + (wrong[:, 1:] * noisy).sum(dim=1).mean()
    return [level_loss, 0.2 * (off.abs() * noisy).sum(dim=1).mean(), 0.06 * trait_loss]


def train(images: Path, run: loop.Run) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    lots = _lots(images, run.folder, run.seed)
    network = Reader(lots[0][0].shape[-1])

    def losses(step: int) -> list[Tensor]:
        rng = np.random.default_rng([READER, step, run.seed, 1])
        lot = lots[rng.integers(len(lots))]
        chosen = rng.integers(LOT, size=np.clip(BATCH_CELLS // lot[1][0].numel(), 16, 64))
        return _losses(network, *(part[chosen].float() for part in lot))

    def inner(name: str) -> bool:
        return name not in ("level", "trust", "gate", "traits_b") and not name.endswith("bias")

    return loop.fit(network, inner, losses, RATES, run)
