"""The network's layers. Their weights are constants, except while they are trained."""

import functools
import json
from pathlib import Path

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.constants import Constant, ConstantModule
from ..dsp.convolution import unrounded
from ..dsp.memory import add_into
from ..dsp.precision import linear, product

WEIGHTS_FILE = Path(__file__).with_name("weights.json")


class Layer(ConstantModule):
    """Gets ``weight`` and ``bias`` from :func:`load_weights`, and so draws no random numbers.

    Args:
        shape: of the weight: outputs, inputs, and the sizes of a kernel.
    """

    weight: Constant | Tensor
    bias: Constant | Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.shape = shape

    def weights_like(self, x: Tensor) -> tuple[Tensor, Tensor]:
        weight, bias = (w if isinstance(w, Tensor) else w.like(x) for w in (self.weight, self.bias))
        return weight, bias


class Linear(Layer):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(outputs, inputs)

    def forward(self, x: Tensor, more_bias: Tensor | None = None) -> Tensor:
        weight, bias = self.weights_like(x)
        if more_bias is not None:
            return add_into(product(x, weight.mT), bias + more_bias)
        return linear(x, weight, bias)


class Convolution(Layer):
    """Centred, over ``(batch, frames, channels, features)``, with a kernel size for both axes."""

    def __init__(self, inputs: int, outputs: int, *kernel: int, dilation: int = 1) -> None:
        super().__init__(outputs, inputs, *kernel)
        self.padding, self.dilation = [size // 2 * dilation for size in kernel], dilation

    def forward(self, x: Tensor) -> Tensor:
        weight, bias = self.weights_like(x)
        operands = unrounded(x.movedim(-1, 1), weight)
        return F.conv2d(*operands, bias, 1, self.padding, self.dilation).movedim(1, -1)


def read_weights(path: Path) -> dict[str, Tensor]:
    """The flattened tensors that ``recipes.tracker`` wrote."""
    stored = json.loads(path.read_text(encoding="ascii"))
    return {k: torch.tensor(v, dtype=torch.float32, device="cpu") for k, v in stored.items()}


@functools.cache
def shipped_weights() -> dict[str, Tensor]:
    return read_weights(WEIGHTS_FILE)


def layers_of(network: nn.Module) -> dict[str, Layer]:
    return {name: layer for name, layer in network.named_modules() if isinstance(layer, Layer)}


def load_weights(network: nn.Module, weights: dict[str, Tensor]) -> None:
    """An ``nn.Parameter`` is shared as it is. Any other tensor becomes a constant."""
    for name, layer in layers_of(network).items():
        for kind, shape in (("weight", layer.shape), ("bias", layer.shape[:1])):
            value = weights[f"{name}.{kind}"]
            trains = isinstance(value, nn.Parameter)
            setattr(layer, kind, value if trains else Constant(value.view(shape)))
