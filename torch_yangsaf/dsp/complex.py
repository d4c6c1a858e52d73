"""Complex signals as two real tensors, which every convolution and exporter takes."""

from typing import NamedTuple

import torch
from torch import Tensor

from .tracing import add_floor

# Power, relative to the row's peak, that counts as silence (-120 dB).
POWER_FLOOR = 1e-12


class Complex(NamedTuple):
    """``real + j imag``."""

    real: Tensor
    imag: Tensor

    def power(self) -> Tensor:
        """``|z|^2``, never under the power of silence."""
        return add_floor(torch.addcmul(self.real * self.real, self.imag, self.imag), POWER_FLOOR)

    def normalised(self) -> "Complex":
        """``z / |z|``."""
        scale = self.power().rsqrt()
        return Complex(self.real * scale, self.imag * scale)

    def cross(self, other: "Complex") -> Tensor:
        """``Im(conj(z) other)``."""
        return torch.addcmul(self.real * other.imag, self.imag, other.real, value=-1)

    def over(self, other: "Complex", power: Tensor) -> "Complex":
        """``z / other``, given the ``power`` of ``other``."""
        dot = torch.addcmul(self.real * other.real, self.imag, other.imag)
        return Complex(dot / power, other.cross(self) / power)

    def squared(self) -> "Complex":
        """``z^2``."""
        real, imag = self
        return Complex(torch.addcmul(real**2, imag, imag, value=-1), 2 * real * imag)

    def squared_distance(self, other: "Complex") -> Tensor:
        """``|z - other|^2``."""
        return Complex(self.real - other.real, self.imag - other.imag).power()
