"""The network in PyTorch. `aniso_cli.engine.network` runs the same layers in NumPy.

A U-Net (Ronneberger, Fischer and Brox, 2015) without biases (Mohan, Kadkhodaie, Simoncelli and
Fernandez-Granda, 2020), so that scaling the input scales the output. It is told the noise's level
as FFDNet is (Zhang, Zuo and Zhang, 2018).
"""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

WIDTHS = (40, 56, 72, 96)
BLOCKS_DOWN = (1, 1, 1, 2)
BLOCKS_UP = (1, 1, 2)
#: The meter reads this level, whose cells are 8 pixels wide.
METER_LEVEL = 2
METER_QUANTILES = (0.15, 0.5, 0.85)
OPPONENT = torch.tensor([[1.0, 1, 1], [1, 0, -1], [1, -2, 1]])
OPPONENT /= OPPONENT.norm(dim=1, keepdim=True)


def _layer(inputs: int, outputs: int, size: int, gain: float = 1.0) -> nn.Parameter:
    weight = torch.randn(outputs, inputs, size, size) * gain / (inputs * size * size) ** 0.5
    return nn.Parameter(weight.contiguous(memory_format=torch.channels_last))


def _zero_sum(weight: Tensor) -> Tensor:
    """Filters that are blind to an offset, which therefore passes the network unchanged."""
    return weight - weight.mean(dim=(2, 3), keepdim=True)


def _mixed(image: Tensor, matrix: Tensor) -> Tensor:
    return (image.permute(0, 2, 3, 1) @ matrix.T).permute(0, 3, 1, 2)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = layers = nn.ParameterDict()
        for level, width in enumerate(WIDTHS):
            layers[f"read{level}"] = _layer(3, width, 4)
            layers[f"hint{level}"] = _layer(3, width, 1, 0.5)
            if level:
                layers[f"down{level}"] = _layer(WIDTHS[level - 1], width, 2, 0.7)
                layers[f"up{level}"] = _layer(width, 4 * WIDTHS[level - 1], 1, 0.4)
        for side, counts in (("encode", BLOCKS_DOWN), ("decode", BLOCKS_UP)):
            for level, count in enumerate(counts):
                for block in range(count):
                    width = WIDTHS[level]
                    layers[f"{side}{level}_{block}a"] = _layer(width, width, 3, 1.2)
                    layers[f"{side}{level}_{block}b"] = _layer(width, width, 3, 0.3)
        layers["write"] = _layer(WIDTHS[0], 12, 3, 0.02)
        layers["meter_a"] = _layer(WIDTHS[METER_LEVEL], 48, 1)
        layers["meter_b"] = _layer(48, len(METER_QUANTILES), 1, 0.3)

    def _blocks(self, features: Tensor, name: str, count: int) -> Tensor:
        for block in range(count):
            inner = functional.conv2d(features, self.layers[f"{name}_{block}a"], padding=1).relu_()
            features = features + functional.conv2d(
                inner, self.layers[f"{name}_{block}b"], padding=1
            )
        return features

    def forward(self, image: Tensor, told: Tensor) -> tuple[Tensor, Tensor]:
        """The restored image, and quantiles of the noise's level in each cell of the meter.

        `image` is (crops, 3, rows, columns), with sides that divide by 16. `told` has half that
        size and three planes, of which one is in use: the level of white noise, the level of any
        other noise, or ones where the level is unknown.
        """
        layers, view = self.layers, _mixed(image, OPPONENT)
        # A flag of ones would not scale with the image; its finest detail does.
        detail = view - functional.interpolate(functional.avg_pool2d(view, 2), scale_factor=2)
        activity = functional.avg_pool2d(detail.abs().mean(dim=1, keepdim=True), 2)
        hints = torch.cat([told[:, :2], told[:, 2:] * activity], dim=1)
        hints = hints.contiguous(memory_format=torch.channels_last)
        skips: list[Tensor] = []
        for level, count in enumerate(BLOCKS_DOWN):
            padded = functional.pad(view, (1, 1, 1, 1), mode="replicate")
            features = functional.conv2d(padded, _zero_sum(layers[f"read{level}"]), stride=2)
            features = features + functional.conv2d(hints, layers[f"hint{level}"])
            if level:
                features = features + functional.conv2d(skips[-1], layers[f"down{level}"], stride=2)
            skips.append(self._blocks(features, f"encode{level}", count))
            if level + 1 < len(WIDTHS):
                view, hints = functional.avg_pool2d(view, 2), functional.avg_pool2d(hints, 2)
        features = skips.pop()
        for level in reversed(range(len(BLOCKS_UP))):
            raised = functional.conv2d(features, layers[f"up{level + 1}"])
            features = skips.pop() + functional.pixel_shuffle(raised, 2)
            features = self._blocks(features, f"decode{level}", BLOCKS_UP[level])
            if level == METER_LEVEL:
                inner = functional.conv2d(features, layers["meter_a"]).relu()
                meter = functional.conv2d(inner, layers["meter_b"]).abs()
        correction = functional.conv2d(features, layers["write"], padding=1)
        return image + _mixed(functional.pixel_shuffle(correction, 2), OPPONENT.T), meter

    def arrays(self) -> dict[str, np.ndarray]:
        """The weights as they are shipped."""
        return {name: layer.detach().numpy().astype("<f2") for name, layer in self.layers.items()}
