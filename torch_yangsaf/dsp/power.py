"""The power of complex signals, and the floors under what is divided by."""

import torch
from torch import Tensor

# Power, relative to the row's peak, that counts as silence (-120 dB).
POWER_FLOOR = 1e-12


def power_of(z: Tensor) -> Tensor:
    """``|z|^2``. ``abs`` takes four times as long, and its second derivative fails at zero."""
    real, imag = torch.view_as_real(z).square().unbind(-1)
    return real + imag


def add_floor(x: Tensor, floor: float = POWER_FLOOR) -> Tensor:
    """``x + floor``. The ONNX optimiser would take so small a number for zero, but not a vector."""
    return x + torch.full((1,), floor, dtype=x.dtype, device=x.device)
