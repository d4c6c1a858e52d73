"""Small convolutions along the time of ``(batch, time, channels)``, with zeros outside it."""

import torch
import torch.nn.functional as F
from torch import Tensor

from .constants import Constant, ConstantModule
from .framing import multiples
from .windows import hann, taps


def with_neighbours(values: Tensor, distance: int) -> Tensor:
    """``(batch, time, n)`` as ``(batch, time, 3 n)``: each value between those ``distance`` away.

    A linear layer on this is a dilated convolution, at half the cost for a short row.
    """
    padded = F.pad(values, (0, 0, distance, distance))
    earlier, later = padded[:, : -2 * distance], padded[:, 2 * distance :]
    return torch.stack([earlier, values, later], 3).flatten(2)


class LocalMean(ConstantModule):
    """A Hann-weighted mean of each channel.

    Args:
        reach: points to either side.
        spacing: only every so many samples is read, and the mean is held in between.
    """

    def __init__(self, reach: int, spacing: int = 1) -> None:
        super().__init__()
        window = hann(taps(reach), reach + 1)
        self.window = Constant(window / window.sum())
        self.reach, self.spacing, self.context = reach, spacing, (reach + 1) * spacing

    def forward(self, signals: Tensor) -> Tensor:
        if self.spacing == 1:
            return self._mean(signals)
        # A spare point keeps a graph from asking whether there is only one.
        kept = multiples(0, signals.shape[1] // self.spacing + 2, self.spacing, signals)
        points = F.pad(signals, (0, 0, 0, 2 * self.spacing)).index_select(1, kept)
        held = torch.arange(signals.shape[1], device=signals.device) // self.spacing
        return self._mean(points).index_select(1, held)

    def _mean(self, points: Tensor) -> Tensor:
        """As an image of one row: ``conv1d`` would discard the layout, and take 8 times as long."""
        channels = points.shape[2]
        weight = self.window.like(points).expand(channels, 1, 1, -1)
        image = points.contiguous().mT.unsqueeze(2)
        return F.conv2d(image, weight, padding=(0, self.reach), groups=channels).squeeze(2).mT
