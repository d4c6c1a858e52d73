"""Interpolating spectra and contours."""

import torch
from torch import Tensor

from .constants import Constant, ConstantModule, ramp
from .framing import multiples, overlapping
from .precision import product
from .tracing import is_tracing
from .windows import lagrange


def read_held(values: Tensor, places: Tensor) -> Tensor:
    """Interpolate the last axis of ``values`` linearly, each row at its own ``places``."""
    places = places.clamp(0, values.shape[-1] - 1)
    node = places.long().clamp_max(values.shape[-1] - 2)
    return torch.lerp(values.gather(-1, node), values[..., 1:].gather(-1, node), places - node)


def read_around(values: Tensor, offsets: Tensor) -> Tensor:
    """``(batch, time, n)`` read linearly at each point's ``offsets`` from itself, with held ends.

    ``offsets`` is ``(reads, batch, time)``, and the result ``(reads, batch, time, n)``.
    """
    rows, time, size = values.shape
    whole, flat = offsets.detach().floor(), values.reshape(-1, size)
    place = whole.long() + torch.arange(time, device=values.device)
    places = torch.stack([place, place + 1]).clamp(0, time - 1)
    index = places + multiples(0, rows, time, values).unsqueeze(1)
    before, after = flat.index_select(0, index.flatten()).view(*index.shape, size).unbind()
    return torch.lerp(before, after, (offsets - whole).unsqueeze(3))


def read_in_runs(signal: Tensor, origins: Tensor, offsets: Tensor, run: int, gap: int) -> Tensor:
    """Read ``(batch, time)`` linearly at ``origins + offsets``, and every ``gap`` samples on.

    The samples of a run share the work of finding their place. ``origins`` are integers, so that
    a late place is as exact as any. ``offsets`` ``(batch, ...)`` gives ``(batch, run, places)``.
    """
    whole, reach = offsets.detach().floor(), (run - 1) * gap
    first = (whole.long() + origins).clamp(0, signal.shape[1] - reach - 2).flatten(1).unsqueeze(1)
    if is_tracing() or signal.requires_grad:  # the fast way's backward pass holds `run` signals
        later = multiples(0, run, gap, first) + torch.arange(2, device=first.device).unsqueeze(1)
        both = signal.gather(1, (first + later.view(-1, 1)).flatten(1))
        before, after = both.view(signal.shape[0], 2, run, -1).unbind(1)
    else:
        shifted, index = signal.unfold(1, signal.shape[1] - reach, gap), first.expand(-1, run, -1)
        before, after = shifted.gather(2, index), shifted[..., 1:].gather(2, index)
    return torch.lerp(before, after, (offsets - whole).flatten(1).unsqueeze(1))


def read_cubic(values: Tensor, places: Tensor, slope: Tensor) -> Tensor:
    """A cardinal spline at ``places``, with ``slope`` times the neighbours' difference."""
    held, node = _held(values, 1, 2), places.long()
    slopes, rise = (held[..., 2:] - held[..., :-2]) * slope, held[..., 2:-1] - values
    start, end, fraction = slopes[..., :-1], slopes[..., 1:], places - node
    result = (start + end - 2 * rise).gather(-1, node)
    for coefficient in (3 * rise - 2 * start - end, start, values):  # by Horner's rule
        result = coefficient.gather(-1, node).addcmul(result, fraction)
    return result


def _held(values: Tensor, before: int, after: int) -> Tensor:
    return torch.cat([*[values[..., :1]] * before, values, *[values[..., -1:]] * after], -1)


class Upsampler(ConstantModule):
    """Raises the rate of ``(..., frames)``, which is held beyond its ends.

    The ``weights`` ``(nodes, factor)`` are those of the frames from the one before onwards.
    """

    def __init__(self, weights: Tensor) -> None:
        super().__init__()
        self.nodes, self.weights = len(weights), Constant(weights)

    def forward(self, values: Tensor) -> Tensor:
        return self.by_frame(values).flatten(-2)

    def by_frame(self, values: Tensor) -> Tensor:
        """``(..., frames, factor)``."""
        held = _held(values, 1, self.nodes - 2)
        # Only differences enter the product, so that reduced precision there does little harm.
        centre = values.unsqueeze(-1)
        changes = product(overlapping(held, self.nodes, 1) - centre, self.weights.like(values))
        return centre + changes


def cubic_sampler(fractions: Tensor) -> Upsampler:
    """Gives the values at these ``fractions`` of the way from each frame to the next."""
    return Upsampler(lagrange(ramp(-1, 3), fractions))


def linear_sampler(fractions: Tensor) -> Upsampler:
    """The same, along straight lines."""
    return Upsampler(torch.stack([0 * fractions, 1 - fractions, fractions]))


def linear_upsampler(factor: int) -> Upsampler:
    """Each frame lies in the middle of its ``factor`` samples."""
    place = (ramp(factor) + 0.5) / factor - 0.5
    return Upsampler((1 - (place - ramp(-1, 2)[:, None]).abs()).relu())
