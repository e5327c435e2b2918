"""Trains the network on one core. Run it again to go on from the last checkpoint."""

import argparse
import copy
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from training.batches import Batches
from training.model import METER_QUANTILES, Network

STEPS = 20_000
SEED = 0
#: (share of the steps done, crops, side). Small crops teach faster; large ones have less border.
STAGES = ((0.0, 14, 64), (0.6, 8, 96), (0.93, 6, 128))
#: An error of 44 dB, below which a crop stops counting for more.
ERROR_FLOOR = 4e-5
LEVEL_FLOOR = 1 / 255
METER_WEIGHT = 0.5
INNER_RATE, OUTER_RATE = 5e-3, 1.5e-3
CHECKPOINT_STEPS = 250


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are evened out by Newton-Schulz steps (Jordan et al., 2024).

    PyTorch's own takes only matrices, and works in bfloat16, which is slow on most processors.
    """

    def __init__(self, layers: list[Tensor]) -> None:
        super().__init__(layers, {"lr": INNER_RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for layer in group["params"]:
            momentum = self.state[layer].setdefault("momentum", torch.zeros_like(layer))
            momentum.lerp_(layer.grad, 0.05)
            update = layer.grad.lerp(momentum, 0.95).flatten(1)
            tall = update.shape[0] > update.shape[1]
            update = (update.T if tall else update) / (update.norm() + 1e-12)
            # The steps act on the small Gram matrix, and their product is applied once.
            gram, unit = update @ update.T, torch.eye(len(update))
            whitening = unit
            for _ in range(5):
                factor = 3.4445 * unit - 4.775 * gram + 2.0315 * gram @ gram
                whitening, gram = factor @ whitening, factor @ gram @ factor
            update = whitening @ update
            layer.mul_(1 - 0.02 * group["lr"])
            layer.sub_((update.T if tall else update).reshape(layer.shape), alpha=group["lr"])


def losses(network: Network, noisy: Tensor, wanted: Tensor, told: Tensor) -> tuple[Tensor, Tensor]:
    """Of the image and of the meter. Both are logarithmic, so that all levels count alike."""
    restored, meter = network(noisy, told)
    image_loss = ((restored - wanted).square().mean(dim=(1, 2, 3)) + ERROR_FLOOR).log().mean()
    power = functional.avg_pool2d((noisy - wanted).square().mean(dim=1, keepdim=True), 8)
    level = functional.avg_pool2d(power, 3, 1, 1, count_include_pad=False).sqrt()
    miss = (level + LEVEL_FLOOR).log() - (meter + LEVEL_FLOOR).log()
    quantiles = torch.tensor(METER_QUANTILES)[:, None, None]
    pinball = torch.maximum(quantiles * miss, (quantiles - 1) * miss)
    return image_loss, (pinball * told[:, 2:, :1, :1]).mean()


def train(images: Path, folder: Path, steps: int) -> Network:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(SEED)
    batches, network = Batches(images, SEED), Network()
    average = copy.deepcopy(network).requires_grad_(False)
    inner: list[Tensor] = []
    outer: list[Tensor] = []
    for name, layer in network.layers.items():
        (inner if name.startswith(("encode", "decode", "down", "up")) else outer).append(layer)
    muon = Muon(inner)
    adam = torch.optim.AdamW(outer, OUTER_RATE, betas=(0.9, 0.99), weight_decay=0.01)
    parts = {"network": network, "average": average, "muon": muon, "adam": adam}
    checkpoint, first = folder / "state.pt", 0
    folder.mkdir(parents=True, exist_ok=True)
    if checkpoint.exists():
        state = torch.load(checkpoint, weights_only=True)
        first = state["step"]
        for name, part in parts.items():
            part.load_state_dict(state[name])
    started, recent = time.monotonic(), []
    for step in range(first, steps):
        done = step / steps
        pace = min((step + 1) / 100, 1, (1 - done) / 0.7)
        muon.param_groups[0]["lr"], adam.param_groups[0]["lr"] = (
            INNER_RATE * pace,
            OUTER_RATE * pace,
        )
        _, crops, size = max(stage for stage in STAGES if stage[0] <= done)
        batch = [torch.from_numpy(x).permute(0, 3, 1, 2) for x in batches.at(step, crops, size)]
        image_loss, meter_loss = losses(network, *batch)
        network.zero_grad()
        (image_loss + METER_WEIGHT * meter_loss).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0, error_if_nonfinite=True)
        muon.step()
        adam.step()
        for mean, layer in zip(average.parameters(), network.parameters(), strict=True):
            mean.lerp_(layer.detach(), max(0.004, 10 / (step + 10)))
        recent.append((image_loss.item(), meter_loss.item()))
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({**state, "step": step + 1}, folder / "state.new")
            (folder / "state.new").replace(checkpoint)
            image, meter = np.mean(recent, axis=0)
            minutes, recent = (time.monotonic() - started) / 60, []
            print(f"{step + 1}/{steps} {minutes:.1f} min: {image:.3f}, {meter:.4f}", flush=True)
    return average


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path, help="a folder of clean PNG photographs")
    parser.add_argument("weights", type=Path, help="the .npz file to write")
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--steps", type=int, default=STEPS)
    arguments = parser.parse_args()
    network = train(arguments.images, arguments.checkpoints, arguments.steps)
    np.savez(arguments.weights, **network.arrays())


if __name__ == "__main__":
    main()
