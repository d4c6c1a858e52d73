"""Centred correlations along time, with zeros outside the signal.

They are ``conv2d`` with one row, because ``conv1d`` discards the channels-last
layout that makes them four times faster on a CPU.
"""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from .blocks import in_groups
from .module import Constant, ConstantModule
from .windows import taps


def correlate(signal: Tensor, kernels: Tensor) -> Tensor:
    """``(batch, time)`` with ``(filters, taps)``, as ``(batch, filters, time)``."""
    weight = kernels[:, None, :, None].permute(0, 3, 1, 2)
    image = signal[:, None, :, None].permute(0, 3, 1, 2)
    return F.conv2d(image, weight, padding=(0, kernels.shape[1] // 2)).squeeze(2)


def correlate_at(signal: Tensor, kernels: Tensor, instants: Tensor) -> Tensor:
    """:func:`correlate` at the samples ``instants`` alone: ``(batch, filters, instants)``."""
    reach = kernels.shape[1] // 2
    index = instants[:, None] + torch.arange(kernels.shape[1], device=signal.device)
    around = F.pad(signal, (reach, reach)).gather(1, index.flatten().expand(signal.shape[0], -1))
    return kernels @ in_groups(around, kernels.shape[1]).mT


def correlate_channels(signals: Tensor, kernels: Tensor) -> Tensor:
    """Each channel of ``(batch, channels, time)`` with its own row of ``(channels, taps)``."""
    channels, size = kernels.shape
    weight = kernels.reshape(channels, 1, 1, size)
    return F.conv2d(signals.unsqueeze(2), weight, None, 1, (0, size // 2), 1, channels).squeeze(2)


class LocalMean(ConstantModule):
    """A Hann-weighted mean along the time of ``(batch, time, channels)``.

    Args:
        reach: points to either side.
        spacing: only every so many samples is read, and the mean is held in between.
    """

    def __init__(self, reach: int, spacing: int = 1) -> None:
        super().__init__()
        window = torch.cos(math.pi / 2 * taps(reach) / (reach + 1)) ** 2
        self.window = Constant(window / window.sum())
        self.spacing, self.context = spacing, (reach + 1) * spacing

    def forward(self, signals: Tensor) -> Tensor:
        kernels = self.window.like(signals).expand(signals.shape[2], -1)
        if self.spacing == 1:
            return correlate_channels(signals.mT, kernels).mT
        # A spare point keeps a graph from asking whether there is only one.
        kept = torch.arange(signals.shape[1] // self.spacing + 2, device=signals.device)
        points = F.pad(signals, (0, 0, 0, 2 * self.spacing)).index_select(1, kept * self.spacing)
        held = torch.arange(signals.shape[1], device=signals.device) // self.spacing
        return correlate_channels(points.mT, kernels).mT.index_select(1, held)
