"""The restoring networks in PyTorch, and their lessons. `engine.network.unet` runs them.

A U-Net (Ronneberger, Fischer and Brox, 2015) without biases (Mohan, Kadkhodaie, Simoncelli and
Fernandez-Granda, 2020). It is told the noise's level as FFDNet is (Zhang, Zuo and Zhang, 2018).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from aniso_cli.engine.network import cells
from aniso_cli.engine.network.told import CONTRAST, HINTS, WHITE_OCTAVES, hints
from training import loop
from training.blocks import block
from training.simulator import RESTORER, WHITE, Simulator
from training.truth import as_seen, truth

OPPONENT = torch.from_numpy(cells.OPPONENT)
#: (share of the steps done, crops, side). Small crops teach faster; large ones have less border.
STAGES = ((0.0, 14, 64), (0.55, 8, 96), (0.93, 6, 128))
#: Below this share of the noise's power, a smaller error stops counting for more.
ERROR_FLOOR = 0.015


@dataclass(frozen=True)
class Design:
    """The shape of a restorer, by depth, and how it is taught."""

    widths: tuple[int, ...]
    blocks_down: tuple[int, ...]
    blocks_up: tuple[int, ...]
    #: The channels within gated blocks. Without them a block is rectified, and of one width.
    gated: tuple[int, ...] | None
    #: Its column of the simulator's shares.
    lessons: int
    steps: int
    rates: tuple[float, float]


DESIGNS = {
    "restorer": Design(
        (40, 56, 72, 96), (1, 1, 1, 2), (1, 1, 2), None, RESTORER, 11_000, (3.5e-3, 1e-3)
    ),
    "white": Design(
        (48, 64, 80, 96), (2, 2, 2, 2), (2, 2, 2), (32, 48, 48, 48), WHITE, 12_000, (6e-3, 2e-3)
    ),
}


def _layer(inputs: int, outputs: int, size: int, gain: float = 1.0) -> nn.Parameter:
    weight = torch.randn(outputs, inputs, size, size) * gain / (inputs * size * size) ** 0.5
    return nn.Parameter(weight.contiguous(memory_format=torch.channels_last))


def _zero_sum(weight: Tensor) -> Tensor:
    """Filters that are blind to an offset, which therefore passes the network unchanged."""
    return weight - weight.mean(dim=(2, 3), keepdim=True)


def _mixed(image: Tensor, matrix: Tensor) -> Tensor:
    return (image.permute(0, 2, 3, 1) @ matrix.T).permute(0, 3, 1, 2)


class Restorer(nn.Module):
    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design, widths = design, design.widths
        self.layers = layers = nn.ParameterDict()
        for depth, width in enumerate(widths):
            layers[f"read{depth}"] = _layer(3, width, 4)
            layers[f"hint{depth}"] = nn.Parameter(torch.randn(HINTS, width) * 0.2)
            if depth:
                layers[f"down{depth}"] = _layer(widths[depth - 1], width, 2, 0.7)
                layers[f"up{depth}"] = _layer(width, 4 * widths[depth - 1], 1, 0.4)
        for side, counts in (("encode", design.blocks_down), ("decode", design.blocks_up)):
            for depth, count in enumerate(counts):
                width, inner = widths[depth], (design.gated or widths)[depth]
                outputs, gain = (2 * inner, 0.7) if design.gated else (inner, 1.2)
                for index in range(count):
                    layers[f"{side}{depth}_{index}a"] = _layer(width, outputs, 3, gain)
                    layers[f"{side}{depth}_{index}b"] = _layer(inner, width, 3, gain / 4)
        layers["write"] = _layer(widths[0], 12, 3, 0.02)

    def _blocks(self, features: Tensor, name: str, count: int) -> Tensor:
        for index in range(count):
            features = block(features, *(self.layers[f"{name}_{index}{k}"] for k in "ab"))
        return features

    def _readings(self, image: Tensor, level: Tensor, told: Tensor) -> list[Tensor]:
        view, readings = _mixed(image, OPPONENT), []
        for depth in range(len(self.design.widths)):
            padded = functional.pad(view, (1, 1, 1, 1), mode="replicate")
            features = functional.conv2d(padded, _zero_sum(self.layers[f"read{depth}"]), stride=2)
            hint = (told @ self.layers[f"hint{depth}"])[:, None, None]
            last = level.permute(0, 2, 3, 1)
            features = torch.addcmul(features.permute(0, 2, 3, 1), last, hint)
            power = features.square().mean(dim=3, keepdim=True) / CONTRAST**2
            readings.append((features * (last**2 + power + 1e-20).rsqrt()).permute(0, 3, 1, 2))
            view, level = functional.avg_pool2d(view, 2), functional.avg_pool2d(level, 2)
        return readings

    def forward(self, image: Tensor, level: Tensor, told: Tensor, rough: bool = False) -> Tensor:
        """`image` is (crops, 3, rows, columns), with sides that divide by 16.

        `level` is one plane of half that size, and `told` has each crop's `hints`. If `rough`, all
        but the first layers work in bfloat16.
        """
        layers, readings = self.layers, self._readings(image, level, told)
        skips: list[Tensor] = []
        with torch.autocast("cpu", torch.bfloat16, enabled=rough):
            for depth, count in enumerate(self.design.blocks_down):
                features = readings[depth].bfloat16() if rough else readings[depth]
                if depth:
                    features = features + functional.conv2d(
                        skips[-1], layers[f"down{depth}"], None, 2
                    )
                skips.append(self._blocks(features, f"encode{depth}", count))
            features = skips.pop()
            for depth, count in reversed(list(enumerate(self.design.blocks_up))):
                raised = functional.conv2d(features, layers[f"up{depth + 1}"])
                features = skips.pop() + functional.pixel_shuffle(raised, 2)
                features = self._blocks(features, f"decode{depth}", count)
            correction = functional.conv2d(features, layers["write"], padding=1)
        return image + _mixed(functional.pixel_shuffle(correction * level, 2), OPPONENT.T)


def _example(simulator: Simulator, rng: Generator, size: int) -> tuple[np.ndarray, ...]:
    """Noisy, wanted and known; and the description, about as far off as the reader is."""
    shot, known = simulator.picture(rng, size)
    true = truth(shot, known)
    level, shares, lost = true.level, true.shares, true.traits["lost"]
    if shot.white:
        shares = np.outer(shares.reshape(2, -1).sum(axis=1), WHITE_OCTAVES).ravel()
    if not (shot.white and np.ndim(shot.level) == 0 and rng.random() < 0.9):
        doubt = 0.07 if shot.white else 0.14
        level = level * np.exp(
            rng.normal(0, doubt) + rng.normal(0, doubt * (0.5 + lost), level.shape)
        )
    if not shot.white:
        shares = shares * np.exp(rng.normal(0, 0.25, shares.shape))
        lost = np.clip(lost + rng.normal(0, 0.1), 0, 1)
    whiteness = float(shot.white) if rng.random() < 0.93 else rng.random()
    noisy, wanted = (
        np.broadcast_to(as_seen(x, mask), (3, size, size)).transpose(1, 2, 0)
        for x, mask in ((shot.noisy, known), (shot.wanted, None))
    )
    known = np.ones((size, size)) if known is None else known
    told = hints(shares / shares.sum(), whiteness, lost)
    return noisy, wanted, known[..., None], level[..., None], told


def batch(simulator: Simulator, step: int, crops: int, size: int, seed: int) -> list[np.ndarray]:
    """Bands last. It depends on the step and the seed alone."""
    rng = np.random.default_rng([simulator.network, step, seed])
    examples = [_example(simulator, rng, size) for _ in range(crops)]
    return [np.array(part, np.float32) for part in zip(*examples, strict=True)]


def train(design: Design, images: Path, run: loop.Run) -> dict[str, np.ndarray]:
    torch.manual_seed(0)
    simulator, network = Simulator(images, design.lessons), Restorer(design)
    rough = not design.gated and torch.cpu._is_avx512_bf16_supported()

    def losses(step: int) -> list[Tensor]:
        _, crops, size = max(stage for stage in STAGES if stage[0] <= step / run.steps)
        *planes, told = map(torch.from_numpy, batch(simulator, step, crops, size, run.seed))
        noisy, wanted, known, level = (plane.permute(0, 3, 1, 2) for plane in planes)
        level = functional.interpolate(level, size // 2, mode="bilinear")
        restored = network(noisy, level, told, rough)
        error, noise = (((x - wanted).square() * known).mean((1, 2, 3)) for x in (restored, noisy))
        # Logarithmic, so that all levels count alike.
        return [(error / (noise + 1e-7) + ERROR_FLOOR).log().mean()]

    def inner(name: str) -> bool:
        return name.startswith(("encode", "decode", "down", "up"))

    return loop.fit(network, inner, losses, design.rates, run)
