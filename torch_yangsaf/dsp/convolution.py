"""Small convolutions and running sums and maxima, in the forms that a CPU takes fastest."""

import functools

import torch
import torch.nn.functional as F
from torch import Tensor

from .constants import Constant, ConstantModule
from .framing import multiples
from .onnx import is_exporting_onnx
from .tracing import is_eager_on_a_cpu
from .windows import hann, taps

# Multiplications under which a convolution takes longer to start than it saves: in place of a
# matrix product, and of a weighted sum.
LARGE_PRODUCT, SMALL_MEAN = 5_000_000, 50_000
HAS_ONEDNN = bool(torch.backends.mkldnn.is_available())


def has_onednn() -> bool:
    """Whether torch convolves with oneDNN, as it does on most CPUs."""
    return HAS_ONEDNN and bool(torch.backends.mkldnn.enabled)


def suits_convolution(values: Tensor, matrix: Tensor) -> bool:
    """Whether :func:`multiplied` takes its faster way."""
    if not (is_eager_on_a_cpu(values) and has_onednn() and values.is_contiguous()):
        return False
    is_plain = (values.dtype, matrix.dim()) == (torch.float32, 2)
    return is_plain and values.numel() * matrix.shape[1] > LARGE_PRODUCT


def multiplied(values: Tensor, matrix: Tensor) -> Tensor:
    """``values @ matrix``. An AMD CPU takes a large one in half the time as a convolution."""
    if not suits_convolution(values, matrix):
        return values @ matrix
    image = values.view(1, 1, -1, matrix.shape[0]).movedim(3, 1)
    # The dilation changes nothing, except that torch then leaves this to oneDNN.
    output = F.conv2d(image, matrix.mT[..., None, None], dilation=2)
    return output.movedim(1, 3).reshape(*values.shape[:-1], -1)


class LocalMean(ConstantModule):
    """A Hann-weighted mean of each channel along time, with zeros outside it.

    It takes ``reach`` points to either side. They lie ``spacing`` apart, and it is held between.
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
        channels, size = points.shape[2], 2 * self.reach + 1
        # With a spare point, a row that has none is no exception.
        padded = F.pad(points, (0, 0, self.reach, self.reach + 1))
        if is_eager_on_a_cpu(points) and points.numel() * size < SMALL_MEAN:
            return (padded.unfold(1, size, 1)[:, :-1] * self.window.like(points)).sum(3)
        weight = self.window.like(points).expand(channels, 1, 1, -1)
        image = padded.contiguous().mT.unsqueeze(2)
        return F.conv2d(image, weight, groups=channels).squeeze(2).mT[:, :-1]


def strided_mean(values: Tensor, window: Tensor, hop: int) -> Tensor:
    """``(batch, frames * hop, n)`` under a ``window`` around each frame's start."""
    channels, half = values.shape[2], len(window) // 2
    image = F.pad(values, (0, 0, half, half - hop)).mT.unsqueeze(2)
    weight = window.expand(channels, 1, 1, -1)
    return F.conv2d(image, weight, stride=(1, hop), groups=channels).squeeze(2).mT


def running_sum(values: Tensor, reach: int) -> Tensor:
    """Of ``(..., time)`` within a short ``reach`` to either side."""
    padded = F.pad(values, (reach, reach))
    shifted = (padded[..., n : n - 2 * reach or None] for n in range(2 * reach + 1))
    return functools.reduce(torch.add, shifted)


def running_maximum(values: Tensor, reach: int) -> Tensor:
    """The largest of ``(batch, ..., time)`` within ``reach`` to either side."""
    if is_eager_on_a_cpu(values):  # many times faster, but it would pin a graph's free length
        return F.max_pool1d(values, 2 * reach + 1, 1, reach)
    return F.max_pool2d(values.unsqueeze(-2), (1, 2 * reach + 1), 1, (0, reach)).squeeze(-2)


def pooled_maximum(values: Tensor) -> Tensor:
    """``values.amax(2, keepdim=True)`` of four axes. Pooling is faster, above all backwards."""
    if is_exporting_onnx():
        return values.amax(2, keepdim=True)
    return F.max_pool2d(values.permute(0, 3, 1, 2), (1, values.shape[2])).permute(0, 2, 3, 1)
