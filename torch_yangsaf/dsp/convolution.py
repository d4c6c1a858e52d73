"""Centred correlations along time, with zeros outside the signal.

They are ``conv2d`` with one row, because ``conv1d`` discards the channels-last
layout that makes them four times faster on a CPU.
"""

import torch
import torch.nn.functional as F
from torch import Tensor

from .blocks import ceil_div, excerpt


def correlate(signal: Tensor, kernels: Tensor, stride: int = 1) -> Tensor:
    """``(batch, time)`` with ``(filters, taps)``, as ``(batch, filters, ceil(time / stride))``."""
    reach, width = kernels.shape[1] // 2, ceil_div(kernels.shape[1], stride)
    steps = ceil_div(signal.shape[1], stride) + width - 1
    # The stride's phases as input channels: the same sums, with a far faster backward pass.
    phases = excerpt(signal, -reach, steps * stride - reach).view(-1, 1, steps, stride)
    kernels = excerpt(kernels, 0, width * stride).view(-1, 1, width, stride)
    return F.conv2d(phases.permute(0, 3, 1, 2), kernels.permute(0, 3, 1, 2)).squeeze(2)


def correlate_at(signal: Tensor, kernels: Tensor, instants: Tensor) -> Tensor:
    """:func:`correlate` at the samples ``instants`` alone: ``(batch, filters, instants)``."""
    reach = kernels.shape[1] // 2
    index = instants[:, None] + torch.arange(kernels.shape[1], device=signal.device)
    around = F.pad(signal, (reach, reach)).gather(1, index.flatten().expand(signal.shape[0], -1))
    return kernels @ around.unflatten(1, (-1, kernels.shape[1])).mT


def correlate_channels(signals: Tensor, kernels: Tensor) -> Tensor:
    """Each channel of ``(batch, channels, time)`` with its own row of ``(channels, taps)``."""
    channels, taps = kernels.shape
    weight = kernels.view(channels, 1, 1, taps)
    return F.conv2d(signals.unsqueeze(2), weight, None, 1, (0, taps // 2), 1, channels).squeeze(2)
