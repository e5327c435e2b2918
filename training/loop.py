"""The steps that train either network, on one core, from its last checkpoint."""

import copy
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

CHECKPOINT_STEPS = 250


@dataclass(frozen=True)
class Run:
    """A stretch of training, over which the rates rise and fall to nothing once."""

    steps: int
    #: For its checkpoints.
    folder: Path
    #: The weights that it begins with, in place of random ones.
    start: Path | None = None
    #: Each later round sees other pictures, at lower rates.
    round: int = 1

    @property
    def seed(self) -> int:
        return self.round - 1


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are evened out by Newton-Schulz steps (Jordan et al., 2024).

    PyTorch's own takes only matrices, and works in bfloat16, which is slow on most processors.
    """

    def __init__(self, layers: list[Tensor]) -> None:
        super().__init__(layers, {"lr": 0.0})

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


def fit(
    network: nn.Module,
    inner: Callable[[str], bool],
    losses: Callable[[int], Sequence[Tensor]],
    rates: tuple[float, float],
    run: Run,
) -> dict[str, np.ndarray]:
    """The running mean of `network.layers`, as it is shipped.

    Muon takes the layers whose names are `inner`, at the first of the rates, and Adam the others.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    steps, folder = run.steps, run.folder
    if run.start:
        with np.load(run.start) as stored:
            network.layers.load_state_dict({name: torch.tensor(stored[name]) for name in stored})
    average = copy.deepcopy(network).requires_grad_(False)
    muon = Muon([layer for name, layer in network.layers.items() if inner(name)])
    outer = [layer for name, layer in network.layers.items() if not inner(name)]
    adam = torch.optim.AdamW(outer, betas=(0.9, 0.99), weight_decay=0.01)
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
        pace = min((step + 1) / 100, 1, (1 - step / steps) / 0.7) / run.round**0.5
        muon.param_groups[0]["lr"], adam.param_groups[0]["lr"] = (rate * pace for rate in rates)
        terms = losses(step)
        network.zero_grad()
        sum(terms).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2.0, error_if_nonfinite=True)
        muon.step()
        adam.step()
        for mean, layer in zip(average.parameters(), network.parameters(), strict=True):
            mean.lerp_(layer.detach(), max(0.004, 10 / (step + 10)))
        recent.append([term.item() for term in terms])
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            state = {name: part.state_dict() for name, part in parts.items()}
            torch.save({**state, "step": step + 1}, folder / "state.new")
            (folder / "state.new").replace(checkpoint)
            minutes = (time.monotonic() - started) / 60
            print(f"{step + 1}/{steps} {minutes:.1f} min:", np.mean(recent, 0).round(4), flush=True)
            recent = []
    return {name: layer.numpy().astype("<f2") for name, layer in average.layers.items()}
