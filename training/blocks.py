"""The restorer's residual block, in PyTorch and on the engine's Winograd kernel.

PyTorch has no Winograd convolution on a CPU, and takes over twice as long for these layers.
"""

import ctypes
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from aniso_cli.engine.network.layers import FROM_TAPS
from aniso_cli.engine.runtime import build, library
from aniso_cli.engine.runtime.dispatch import LINE

_BOTH = torch.from_numpy(np.kron(FROM_TAPS, FROM_TAPS)).float()


def plain_block(features: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Gated, after Dauphin et al. (2017), if `first` has two outputs for each inner channel.

    Gates that level off each by itself turn into steps beside strong edges, and training diverges.
    """
    inner = functional.conv2d(features, first, padding=1)
    if len(first) == second.shape[1]:
        inner = inner.relu_()
    else:
        values, gates = inner.chunk(2, dim=1)
        inner = values * (1 + gates * (1 + gates.square().mean(1, keepdim=True)).rsqrt())
    return features + functional.conv2d(inner, second, padding=1)


@cache
def _kernels() -> ctypes.CDLL:
    if not (variant := library.variant()):
        raise SystemExit("the kernels are not built: make kernels")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        sources, out = [Path(__file__).with_suffix(".c")], Path(folder, "blocks")
        build.compile_library(build.compiler_line(), variant, sources, out)
        return ctypes.CDLL(str(out))


def _call(name: str, *arguments: Tensor | int) -> None:
    words = (each if isinstance(each, int) else each.data_ptr() for each in arguments)
    if getattr(_kernels(), name)(*map(ctypes.c_void_p, words)):
        raise RuntimeError(f"{name} refused its arrays")


def _convolved(source: Tensor, weight: Tensor, added: Tensor | int = 0) -> Tensor:
    """`source` and `added` are (crops, side, side, channels), and `weight` is PyTorch's."""
    (outputs, inputs), (crops, side) = weight.shape[:2], source.shape[:2]
    rows = weight.new_zeros(3, 3, inputs, outputs + -outputs % LINE)
    rows[..., :outputs] = weight.permute(2, 3, 1, 0)
    taps, target = _BOTH @ rows.view(9, -1), source.new_empty(crops, side, side, outputs)
    _call("forward", crops, side, inputs, outputs, source, taps, added, target)
    return target


def _gradient(source: Tensor, errors: Tensor) -> Tensor:
    """Of the weight of a convolution, from that of its outputs."""
    (crops, side, _, inputs), outputs = source.shape, errors.shape[3]
    sums = source.new_zeros(len(_BOTH), inputs * (outputs + -outputs % LINE))
    _call("backward", crops, side, inputs, outputs, source, errors, sums)
    return (_BOTH.T @ sums).view(3, 3, inputs, -1)[..., :outputs].permute(3, 2, 0, 1)


class _GatedBlock(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, features: Tensor, first: Tensor, second: Tensor) -> Tensor:
        features = features.permute(0, 2, 3, 1).contiguous()
        pairs = _convolved(features, first)
        inner = pairs.new_empty(*pairs.shape[:3], second.shape[1])
        _call("gate", inner[..., 0].numel(), inner.shape[3], pairs, inner)
        context.save_for_backward(features, pairs, inner, first, second)
        return _convolved(inner, second, features).permute(0, 3, 1, 2)

    @staticmethod
    def backward(context: Any, errors: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        features, pairs, inner, *weights = context.saved_tensors
        first, second = (weight.transpose(0, 1).flip(2, 3) for weight in weights)
        errors = errors.permute(0, 2, 3, 1).contiguous()
        gated, within = _convolved(errors, second), torch.empty_like(pairs)
        _call("ungate", inner[..., 0].numel(), inner.shape[3], pairs, gated, within)
        before = _convolved(within, first, errors).permute(0, 3, 1, 2)
        return before, _gradient(features, within), _gradient(inner, errors)


def block(features: Tensor, first: Tensor, second: Tensor) -> Tensor:
    is_gated, is_square = len(first) > second.shape[1], features.shape[2] == features.shape[3]
    fits = is_gated and is_square and features.dtype == torch.float32 and features.requires_grad
    return (_GatedBlock.apply if fits else plain_block)(features, first, second)
