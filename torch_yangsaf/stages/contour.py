"""F0 contours: what they hold, and moving them between frame grids."""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..dsp.module import Constant, ConstantModule
from .frames import Conversion, FrameGrid
from .grid import CENTS, FRAME_RATE
from .intake import Clips

# Change of log F0 in 5 ms from which a step begins to count as a jump; twice that is one.
FASTEST_GLIDE = 110 / CENTS
# Variance of log F0 where nothing is known: half an octave, squared.
UNKNOWN_VARIANCE = (600 / CENTS) ** 2


class Contour(NamedTuple):
    """An estimate on a frame grid. All are ``(batch, frames)``."""

    log_f0: Tensor
    variance: Tensor
    voicing: Tensor


def differences(values: Tensor) -> Tensor:
    """``values.diff()``, which would pin a free length in a graph."""
    return values[..., 1:] - values[..., :-1]


def glides(log_f0: Tensor) -> Tensor:
    """The steps ``(..., frames - 1)`` of a contour, with the jumps taken out."""
    return _without_jumps(differences(log_f0), FASTEST_GLIDE)


def _without_jumps(steps: Tensor, fastest: float) -> Tensor:
    return 2 * steps.clamp(-fastest, fastest) - steps.clamp(-2 * fastest, 2 * fastest)


def voiced_links(voicing: Tensor) -> Tensor:
    """How far each step ``(batch, frames - 1)`` joins two frames of one voiced stretch."""
    return (torch.minimum(voicing[:, 1:], voicing[:, :-1]) * 4 - 0.6).clamp(0, 1)


def fill_gaps(log_f0: Tensor, gaps: Tensor, fallback: float) -> Tensor:
    """Draw straight lines across the ``gaps``, and hold the first and last value.

    A row that is all gap gets ``fallback``.
    """
    rows, frames = log_f0.shape
    frame, anchors = torch.arange(frames, device=log_f0.device), (~gaps).long()
    passed = anchors.cumsum(1)
    count = passed[:, -1:]
    # Entry n is the frame of the n-th anchor, counted from 1.
    table = passed.new_zeros(rows, frames + 1).scatter_add(1, passed, frame * anchors)
    before = table.gather(1, passed.clamp_min(1))
    after = table.gather(1, torch.minimum(passed + gaps, count))
    share = (frame - before).to(log_f0.dtype) / (after - before).clamp_min(1)
    line = torch.lerp(log_f0.gather(1, before), log_f0.gather(1, after), share)
    return line.masked_fill(count == 0, fallback)


class Interpolator(ConstantModule):
    """Moves ``(batch, ..., frames)`` from one grid to another, linearly.

    Values are held beyond the last frame of their row.
    """

    shifts: tuple[int, ...] = (0, 1)

    def __init__(self, source: FrameGrid, target: FrameGrid) -> None:
        super().__init__()
        self.conversion = Conversion(source, target)
        self.neighbours = Constant(torch.tensor(self.shifts)[:, None])

    def forward(self, values: Tensor, clips: Clips, span: tuple[int, int] | None = None) -> Any:
        """``span`` limits the result to some of the target's frames."""
        start, stop = span or (0, self.conversion.target.count(clips.size))
        before, fraction = self.conversion.between(start, stop, values)
        last = clips.last(self.conversion.source).view(-1, *[1] * values.dim())
        index = torch.minimum(before + self.neighbours.like(before), last).clamp_min(0)
        repeated = values.unsqueeze(-2).expand(*values.shape[:-1], len(self.shifts), -1)
        return self._between(repeated.gather(-1, index.expand(*repeated.shape[:-1], -1)), fraction)

    def _between(self, around: Tensor, fraction: Tensor) -> Any:
        """From each new frame's neighbours, ``(batch, ..., shifts, frames)``."""
        before, after = around.unbind(-2)
        return torch.lerp(before, after, fraction)


class CubicInterpolator(Interpolator):
    """Moves log F0 ``(batch, frames)``: cubic along glides, nearest frame across jumps.

    Args:
        frame_rate: of the source, in frames per second.
    """

    shifts = (-1, 0, 1, 2)

    def __init__(self, source: FrameGrid, target: FrameGrid, frame_rate: float) -> None:
        super().__init__(source, target)
        self.fastest = FASTEST_GLIDE * math.sqrt(FRAME_RATE / frame_rate)
        # The Lagrange cubic, as weights of three steps by powers of the fraction.
        self.cubic = Constant(torch.tensor([[2, -3, 1], [5, 3, -2], [-1, 0, 1]])[..., None] / 6)
        self.powers = Constant(torch.tensor([[1.0], [2.0], [3.0]]))

    def _between(self, around: Tensor, fraction: Tensor) -> Any:
        steps = _without_jumps(around[:, 1:] - around[:, :-1], self.fastest)
        weights = (self.cubic.like(around) * fraction ** self.powers.like(around)).sum(1)
        start = torch.where(fraction > 0.5, around[:, 2] - steps[:, 1], around[:, 1])
        return start + (steps * weights).sum(1)


class ContourInterpolator(CubicInterpolator):
    """Moves a stacked :class:`Contour`: its log F0 cubically, and the rest linearly."""

    def _between(self, around: Tensor, fraction: Tensor) -> Contour:
        variance, voicing = torch.lerp(around[:, 1:, 1], around[:, 1:, 2], fraction).unbind(1)
        return Contour(super()._between(around[:, 0], fraction), variance, voicing)
