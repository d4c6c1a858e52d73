"""F0 contours: what they hold, and moving them between frame grids."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from .grid import CENTS

# Change of log F0 in 5 ms from which a step begins to count as a jump; twice that is one.
FASTEST_GLIDE = 110 / CENTS
# Variance of log F0 where nothing is known: half an octave, squared.
UNKNOWN_VARIANCE = (600 / CENTS) ** 2


class Contour(NamedTuple):
    """An estimate on a frame grid. All are ``(batch, frames)``."""

    log_f0: Tensor
    variance: Tensor
    voicing: Tensor


def glides(steps: Tensor, fastest: float = FASTEST_GLIDE) -> Tensor:
    """Steps of log F0 with the jumps taken out."""
    return torch.lerp(steps.clamp(-2 * fastest, 2 * fastest), steps.clamp(-fastest, fastest), 2)


def voiced_links(voicing: Tensor) -> Tensor:
    """How far each step ``(batch, frames - 1)`` joins two frames of one voiced stretch."""
    return (torch.minimum(voicing[:, 1:], voicing[:, :-1]) * 4 - 0.6).clamp(0, 1)


def fill_gaps(log_f0: Tensor, gaps: Tensor, fallback: float) -> Tensor:
    """Draw straight lines across the ``gaps``, and hold the first and last value.

    A row that is all gap gets ``fallback``.
    """
    count = log_f0.shape[-1]
    frame = torch.arange(count, device=log_f0.device).expand_as(gaps)
    after = frame.masked_fill(gaps, count).flip(-1).cummin(-1).values.flip(-1)
    before = frame.masked_fill(gaps, -1).cummax(-1).values
    before = torch.where(before < 0, after, before)
    after = torch.where(after == count, before, after)
    values = F.pad(log_f0, (0, 1), value=fallback)
    share = ((frame - before) / (after - before).clamp_min(1)).to(log_f0)
    return torch.lerp(values.gather(1, before), values.gather(1, after), share)


class Places(NamedTuple):
    """Where new frames fall among old ones: ``(frames,)`` each."""

    before: Tensor
    fraction: Tensor


def places(count: int, first: int, step: int, unit: int, like: Tensor) -> Places:
    """New frame ``k`` lies at old frame ``(first + k * step) / unit``, in exact integers."""
    position = torch.arange(first, first + count * step, step, device=like.device)
    return Places(position // unit, (position % unit / unit).to(like))


def interpolate(values: Tensor, at: Places, last: Tensor) -> Tensor:
    """Linear interpolation of ``(batch, n, frames)``, held beyond frame ``last`` ``(batch, 1)``."""
    index = torch.stack([at.before, at.before + 1]).view(1, 1, -1).clamp_min(0)
    index = torch.minimum(index, last.unsqueeze(1)).expand(*values.shape[:2], -1)
    before, after = values.gather(2, index).tensor_split(2, 2)
    return torch.lerp(before, after, at.fraction)


class CubicInterpolator(ConstantModule):
    """Moves log F0 to other frames: cubic along glides, nearest frame across jumps.

    Args:
        frame_rate: of the contours it will be given, in frames per second.
    """

    offsets: Tensor
    cubic: Tensor
    powers: Tensor

    def __init__(self, frame_rate: float) -> None:
        super().__init__()
        self.fastest = FASTEST_GLIDE * math.sqrt(200 / frame_rate)
        self.constant("offsets", torch.arange(-1, 3)[:, None])
        # The Lagrange cubic, as weights of three steps by powers of the fraction.
        self.constant("cubic", torch.tensor([[2, -3, 1], [5, 3, -2], [-1, 0, 1]])[..., None] / 6)
        self.constant("powers", torch.arange(1.0, 4.0)[:, None])

    def forward(self, log_f0: Tensor, at: Places, last: Tensor) -> Tensor:
        """Interpolate ``(batch, frames)``, held beyond frame ``last`` ``(batch, 1)``."""
        index = (at.before + self.offsets.to(log_f0.device)).clamp_min(0).view(1, -1)
        around = log_f0.gather(1, torch.minimum(index, last)).view(len(log_f0), 4, len(at.before))
        steps = glides(around.diff(dim=1), self.fastest)
        weights = (self.cubic.to(log_f0) * at.fraction ** self.powers.to(log_f0)).sum(1)
        _, before, after, _ = around.unbind(1)
        start = torch.where(at.fraction > 0.5, after - steps.select(1, 1), before)
        return start + (steps * weights).sum(1)
