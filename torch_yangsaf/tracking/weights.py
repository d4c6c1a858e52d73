"""The network's weights, which are constants rather than parameters."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule

WEIGHTS_FILE = Path(__file__).with_name("weights.safetensors")

# Each layer's weight and bias, as torch's functions take them.
Weights = Mapping[str, tuple[Tensor, Tensor]]


@functools.cache
def shipped_tensors() -> dict[str, Tensor]:
    """A safetensors file is the size of a JSON header, that header, and the values."""
    stored = WEIGHTS_FILE.read_bytes()
    start = 8 + int.from_bytes(stored[:8], "little")
    values = torch.frombuffer(bytearray(stored[start:]), dtype=torch.uint8)
    return {
        name: values[slice(*entry["data_offsets"])].view(torch.float32).view(entry["shape"])
        for name, entry in json.loads(stored[8:start]).items()
    }


def by_layer(tensors: Mapping[str, Tensor]) -> Weights:
    """From tensors named ``layer.weight`` and ``layer.bias``."""
    layers = [name.removesuffix(".bias") for name in tensors if name.endswith(".bias")]
    return {layer: (tensors[f"{layer}.weight"], tensors[f"{layer}.bias"]) for layer in layers}


class FixedWeights(ConstantModule):
    def __init__(self, tensors: Mapping[str, Tensor]) -> None:
        super().__init__()
        self.names = {name: name.replace(".", "_") for name in tensors}
        vars(self).update({self.names[name]: Constant(x) for name, x in tensors.items()})

    def like(self, x: Tensor) -> Weights:
        return by_layer({name: getattr(self, own).like(x) for name, own in self.names.items()})
