"""Reading signals between their samples."""

import torch
from torch import Tensor

from .blocks import overlapping
from .module import Constant, Hookless
from .tracing import is_tracing
from .windows import lagrange


def read(signal: Tensor, origins: Tensor | int, offsets: Tensor) -> Tensor:
    """Interpolate ``(batch, time)`` linearly at ``origins + offsets``, ``(batch, ...)``.

    The origins are integers, so a late place is as exact as an early one. A place
    outside the signal is read between the two samples at that end.
    """
    whole = offsets.detach().floor()
    index = whole.long().add_(origins).clamp_(0, signal.shape[1] - 2)
    return torch.lerp(*_with_next(signal, index), offsets - whole)


def read_held(values: Tensor, places: Tensor) -> Tensor:
    """Interpolate the last axis of ``values`` linearly, each row at its own ``places``."""
    places = places.clamp(0, values.shape[-1] - 1)
    whole = places.detach().floor().clamp_max(values.shape[-1] - 2)
    index = whole.long()
    return torch.lerp(values.gather(-1, index), values[..., 1:].gather(-1, index), places - whole)


def _with_next(signal: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
    if is_tracing():  # see ``in_groups``
        row = torch.arange(signal.shape[0], device=signal.device).view(-1, *[1] * (index.dim() - 1))
        return signal[row, index], signal[:, 1:][row, index]
    flat = index.flatten(1)
    return signal.gather(1, flat).view_as(index), signal[:, 1:].gather(1, flat).view_as(index)


class Upsampler(Hookless):
    """Raises the rate of ``(..., frames)``, which is held beyond its ends.

    Args:
        weights: ``(nodes, factor)``, of the frames from the one before onwards.
    """

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self.nodes = len(weights)
        self.weights = Constant(weights)

    def forward(self, values: Tensor) -> Tensor:
        held = torch.cat([values[..., :1], values, *[values[..., -1:]] * (self.nodes - 2)], -1)
        # Only differences enter the product, so that reduced precision there does little harm.
        centre = values.unsqueeze(-1)
        changes = (overlapping(held, self.nodes, 1) - centre) @ self.weights.like(values)
        return changes.add_(centre).flatten(-2)


def cubic_upsampler(factor: int) -> Upsampler:
    """Each frame lies on the first of its ``factor`` samples."""
    return Upsampler(lagrange(torch.arange(-1, 3).double(), torch.arange(factor).double() / factor))


def linear_upsampler(factor: int) -> Upsampler:
    """Each frame lies in the middle of its ``factor`` samples."""
    place = (torch.arange(factor).double() + 0.5) / factor - 0.5
    return Upsampler((1 - (place - torch.arange(-1, 2)[:, None]).abs()).relu())
