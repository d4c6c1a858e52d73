"""Centred correlations along time, with zeros outside the signal.

They are ``conv2d`` with one row, because ``conv1d`` discards the channels-last
layout that makes them four times faster on a CPU.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from .blocks import is_short, multiples, segments_at
from .module import Constant, Hookless
from .windows import hann, taps


def correlate(signal: Tensor, kernels: Tensor) -> Tensor:
    """``(batch, time)`` with ``(filters, taps)``, as ``(batch, filters, time)``."""
    weight = kernels[:, None, :, None].permute(0, 3, 1, 2)
    image = signal[:, None, :, None].permute(0, 3, 1, 2)
    return F.conv2d(image, weight, padding=(0, kernels.shape[1] // 2)).squeeze(2)


def correlate_at(signal: Tensor, kernels: Tensor, instants: Tensor) -> Tensor:
    """:func:`correlate` at the samples ``instants`` alone: ``(batch, filters, instants)``."""
    reach = kernels.shape[1] // 2
    return kernels @ segments_at(F.pad(signal, (reach, reach)), instants, kernels.shape[1]).mT


def correlate_channels(signals: Tensor, kernels: Tensor) -> Tensor:
    """Each channel of ``(batch, channels, time)`` with its own row of ``(channels, taps)``."""
    channels, size = kernels.shape
    weight = kernels.reshape(channels, 1, 1, size)
    return F.conv2d(signals.unsqueeze(2), weight, None, 1, (0, size // 2), 1, channels).squeeze(2)


def with_neighbours(values: Tensor, distance: int) -> Tensor:
    """``(batch, time, n)`` as ``(batch, time, 3 n)``: each value between those ``distance`` away.

    A linear layer on this is a dilated convolution, at half the cost for a short row.
    """
    padded = F.pad(values, (0, 0, distance, distance))
    earlier, later = padded[:, : -2 * distance], padded[:, 2 * distance :]
    return torch.stack([earlier, values, later], 3).flatten(2)


class LocalMean(Hookless):
    """A Hann-weighted mean along the time of ``(batch, time, channels)``.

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
        window, size = self.window.like(points), 2 * self.reach + 1
        if is_short(points, size):
            return F.pad(points, (0, 0, self.reach, self.reach)).unfold(1, size, 1) @ window
        return correlate_channels(points.mT, window.expand(points.shape[2], -1)).mT
