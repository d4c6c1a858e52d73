"""What F0 is where there is no voice."""

import torch
from torch import Tensor, nn

from ..core.contour import gap_ends, line_between
from ..core.units import CENTS
from ..dsp.convolution import LocalMean

# How far F0 may leave the span of a gap's two voiced ends.
SLACK = 190 / CENTS
# How far it may leave the straight line, how fast in a second, and the seconds over which it is
# smoothed. Together they keep its deviation under 100 cents in 10 ms.
MOST_DEVIATION, SLOPE, SMOOTHING = 240 / CENTS, 9000 / CENTS, 0.04
# Frames to either side. At a still finer hop the smoothing is shorter, or it would cost too much.
MOST_FRAMES = 60


class GapBridge(nn.Module):
    """A straight line between a gap's voiced ends, drawn gently towards what the tracker found.

    A doubtful frame's own pitch is often right, but models read these frames too, and must see no
    spike and no sudden step.
    """

    def __init__(self, frame_rate: float) -> None:
        super().__init__()
        self.slope = SLOPE / frame_rate
        self.mean = LocalMean(min(round(SMOOTHING * frame_rate), MOST_FRAMES))

    def forward(self, log_f0: Tensor, gaps: Tensor, inside: Tensor, fallback: float) -> Tensor:
        """All are ``(batch, frames)``. A row that is all gap gets ``fallback``."""
        before, after, empty = gap_ends(gaps)
        line = line_between(log_f0, (before, after, empty), fallback)
        ends = log_f0.gather(1, before), log_f0.gather(1, after)
        span = torch.minimum(*ends) - SLACK, torch.maximum(*ends) + SLACK
        frame = torch.arange(gaps.shape[1], device=gaps.device)
        distance = torch.minimum((frame - before).abs(), (after - frame).abs())
        limit = (self.slope * (distance * inside).to(line.dtype)).clamp_max(MOST_DEVIATION)
        wanted = (log_f0.clamp(*span) - line).clamp(-limit, limit)
        deviation = self.mean(wanted.unsqueeze(2)).squeeze(2)
        return torch.where(empty, line, (line + deviation.clamp(-limit, limit)).clamp(*span))
