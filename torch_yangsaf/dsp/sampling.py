"""Interpolating spectra and contours."""

import torch
from torch import Tensor

from .constants import Constant, ConstantModule, ramp
from .framing import overlapping
from .precision import product
from .windows import lagrange


def read_held(values: Tensor, places: Tensor) -> Tensor:
    """Interpolate the last axis of ``values`` linearly, each row at its own ``places``."""
    places = places.clamp(0, values.shape[-1] - 1)
    whole = places.detach().floor().clamp_max(values.shape[-1] - 2)
    index = whole.long()
    return torch.lerp(values.gather(-1, index), values[..., 1:].gather(-1, index), places - whole)


class Upsampler(ConstantModule):
    """Raises the rate of ``(..., frames)``, which is held beyond its ends.

    Args:
        weights: ``(nodes, factor)``, of the frames from the one before onwards.
    """

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self.nodes = len(weights)
        self.weights = Constant(weights)

    def forward(self, values: Tensor) -> Tensor:
        return self.by_frame(values).flatten(-2)

    def by_frame(self, values: Tensor) -> Tensor:
        """``(..., frames, factor)``."""
        held = torch.cat([values[..., :1], values, *[values[..., -1:]] * (self.nodes - 2)], -1)
        # Only differences enter the product, so that reduced precision there does little harm.
        centre = values.unsqueeze(-1)
        changes = product(overlapping(held, self.nodes, 1) - centre, self.weights.like(values))
        return centre + changes


def cubic_upsampler(factor: int) -> Upsampler:
    """Each frame lies on the first of its ``factor`` samples."""
    return Upsampler(lagrange(ramp(-1, 3), ramp(factor) / factor))


def linear_upsampler(factor: int) -> Upsampler:
    """Each frame lies in the middle of its ``factor`` samples."""
    place = (ramp(factor) + 0.5) / factor - 0.5
    return Upsampler((1 - (place - ramp(-1, 2)[:, None]).abs()).relu())
