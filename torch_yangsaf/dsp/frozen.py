"""Fitted layers as constants."""

from typing import Any

import torch.nn.functional as F
from torch import Tensor, nn

from .module import Constant, Hookless


class FrozenLinear(Hookless):
    def __init__(self, layer: nn.Linear) -> None:
        super().__init__()
        self.weight, self.bias = Constant(layer.weight), Constant(layer.bias)

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(x, self.weight.like(x), self.bias.like(x))


class FrozenConvolution(Hookless):
    def __init__(self, layer: nn.Conv1d | nn.Conv2d) -> None:
        super().__init__()
        assert layer.bias is not None
        self.weight, self.bias = Constant(layer.weight), Constant(layer.bias)
        self.shape: tuple[Any, ...] = layer.stride, layer.padding, layer.dilation, layer.groups

    def forward(self, x: Tensor) -> Tensor:
        convolve = F.conv1d if x.dim() == 3 else F.conv2d
        return convolve(x, self.weight.like(x), self.bias.like(x), *self.shape)


def freeze(network: nn.Module) -> None:
    """Replace each layer of ``network`` by one that computes the same and has no state."""
    for name, layer in network.named_children():
        if isinstance(layer, nn.Linear):
            setattr(network, name, FrozenLinear(layer))
        elif isinstance(layer, nn.Conv1d | nn.Conv2d):
            setattr(network, name, FrozenConvolution(layer))
        else:
            freeze(layer)
