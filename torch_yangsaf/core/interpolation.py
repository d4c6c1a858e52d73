"""Moving values from one frame grid to another."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule, table
from .batch import PaddedBatch
from .contour import FASTEST_GLIDE, Contour, without_jumps
from .frames import Conversion, FrameGrid
from .units import FRAME_RATE


class Interpolator(ConstantModule):
    """Moves ``(batch, ..., frames)`` to another grid, linearly. Each row's last frame is held."""

    shifts: tuple[int, ...] = (0, 1)

    def __init__(self, source: FrameGrid, target: FrameGrid) -> None:
        super().__init__()
        self.conversion = Conversion(source, target)
        self.neighbours = Constant(table(self.shifts).long()[:, None])

    def forward(
        self, values: Tensor, batch: PaddedBatch, span: Sequence[int] = (), first: int = 0
    ) -> Any:
        """``span`` limits the result to some of the target's frames.

        ``values`` may then start late, at the source's frame ``first``.
        """
        start, stop = span or (0, self.conversion.target.count(batch.size))
        before, fraction = self.conversion.between(start, stop, values)
        last = batch.last(self.conversion.source).unsqueeze(2)
        index = (torch.minimum(before + self.neighbours.like(before), last) - first).clamp_min(0)
        index = index.unsqueeze(1) if values.dim() == 3 else index
        repeated = values.unsqueeze(-2).expand(*values.shape[:-1], len(self.shifts), -1)
        return self._between(repeated.gather(-1, index.expand(*repeated.shape[:-1], -1)), fraction)

    def _between(self, around: Tensor, fraction: Tensor) -> Any:
        """From each new frame's neighbours, ``(batch, ..., shifts, frames)``."""
        before, after = around.unbind(-2)
        return torch.lerp(before, after, fraction)


class CubicInterpolator(Interpolator):
    """Moves log F0 ``(batch, frames)``: cubic along glides, nearest frame across jumps.

    ``frame_rate`` is the source's, in frames per second.
    """

    shifts = (-1, 0, 1, 2)

    def __init__(self, source: FrameGrid, target: FrameGrid, frame_rate: float) -> None:
        super().__init__(source, target)
        self.fastest = FASTEST_GLIDE * math.sqrt(FRAME_RATE / frame_rate)
        # The Lagrange cubic, as weights of three steps by powers of the fraction.
        self.cubic = Constant(table([[2, -3, 1], [5, 3, -2], [-1, 0, 1]])[..., None] / 6)
        self.powers = Constant(table([[1.0], [2.0], [3.0]]))

    def _between(self, around: Tensor, fraction: Tensor) -> Any:
        steps = without_jumps(around[:, 1:] - around[:, :-1], self.fastest)
        weights = (self.cubic.like(around) * fraction ** self.powers.like(around)).sum(1)
        start = torch.where(fraction > 0.5, around[:, 2] - steps[:, 1], around[:, 1])
        return start + (steps * weights).sum(1)


class ContourInterpolator(CubicInterpolator):
    """Moves a stacked :class:`Contour`: its log F0 cubically, and the rest linearly."""

    def _between(self, around: Tensor, fraction: Tensor) -> Contour:
        variance, voicing = torch.lerp(around[:, 1:, 1], around[:, 1:, 2], fraction).unbind(1)
        return Contour(super()._between(around[:, 0], fraction), variance, voicing)
