"""Small convolutions and running sums and maxima, in the forms that a CPU takes fastest."""

import functools

import torch
import torch.nn.functional as F
from torch import Tensor

from .constants import Constant, ConstantModule
from .framing import multiples
from .onnx import is_exporting_onnx, nodes
from .tracing import is_tracing
from .windows import hann, taps

# Multiplications under which a convolution takes longer to start than it saves: in place of a
# matrix product, and of a weighted sum.
LARGE_PRODUCT, SMALL_MEAN = 5_000_000, 50_000


def has_onednn() -> bool:
    """Whether torch convolves with oneDNN, as it does on most CPUs."""
    return bool(torch.backends.mkldnn.is_available() and torch.backends.mkldnn.enabled)


def convolves_exactly(values: Tensor) -> bool:
    """By default CUDA rounds a convolution's operands to 10 bits, but not a matrix product's."""
    return values.is_cpu and (is_tracing() or has_onednn())


def _avoids_rounding(values: Tensor) -> bool:
    """A CPU does so only as a rehearsal, with oneDNN turned off. A compiler would undo it."""
    return not (is_tracing() or (values.is_cpu and torch.backends.mkldnn.enabled))


def unrounded(values: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    """Operands with the same convolution, in parts that CUDA's rounding leaves whole::

        x w = x_high w_high + (x - x_high) w + x_high (w - w_high)

    Rounding would tip a frame's voicing over a threshold now and then, and the gradient with it.
    """
    if not _avoids_rounding(values):
        return values, weight
    x_high, w_high = (x.detach().bfloat16() for x in (values, weight))
    parts = [x_high, values - x_high, x_high], [w_high, weight, weight - w_high]
    return torch.cat(parts[0], 1), torch.cat(parts[1], 1)


def suits_convolution(values: Tensor, matrix: Tensor) -> bool:
    """Whether :func:`product_by_convolution` is the faster way to ``values @ matrix``."""
    return (
        not is_tracing()
        and (values.device.type, values.dtype, matrix.dim()) == ("cpu", torch.float32, 2)
        and values.numel() * matrix.shape[1] > LARGE_PRODUCT
        and values.is_contiguous()
        and has_onednn()
    )


def product_by_convolution(values: Tensor, matrix: Tensor) -> Tensor:
    """``values @ matrix`` as a kernel of one point, which an AMD CPU takes in half the time."""
    image = values.view(1, 1, -1, matrix.shape[0]).movedim(3, 1)
    # The dilation changes nothing, except that torch then leaves this to oneDNN.
    output = F.conv2d(image, matrix.mT[..., None, None], dilation=2)
    return output.movedim(1, 3).reshape(*values.shape[:-1], -1)


def with_neighbours(values: Tensor, distance: int) -> Tensor:
    """``(batch, time, n)`` as ``(batch, time, 3 n)``: each value between those ``distance`` away.

    Zeros lie outside. A linear layer on this is a dilated convolution, at half the cost for a
    short row.
    """
    padded = F.pad(values, (0, 0, distance, distance))
    earlier, later = padded[:, : -2 * distance], padded[:, 2 * distance :]
    return torch.stack([earlier, values, later], 3).flatten(2)


class LocalMean(ConstantModule):
    """A Hann-weighted mean of each channel along time, with zeros outside it.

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
        channels, size = points.shape[2], 2 * self.reach + 1
        if not is_tracing() and points.shape[1] == 0:
            return points
        if _avoids_rounding(points) or (not is_tracing() and points.numel() * size < SMALL_MEAN):
            around = F.pad(points, (0, 0, self.reach, self.reach)).unfold(1, size, 1)
            return (around * self.window.like(points)).sum(3)
        weight = self.window.like(points).expand(channels, 1, 1, -1)
        image = points.contiguous().mT.unsqueeze(2)
        return F.conv2d(image, weight, padding=(0, self.reach), groups=channels).squeeze(2).mT


def strided_mean(values: Tensor, window: Tensor, hop: int) -> Tensor:
    """``(batch, frames * hop, n)`` under a ``window`` around each frame's start."""
    channels, half = values.shape[2], len(window) // 2
    image = F.pad(values, (0, 0, half, half - hop)).mT.unsqueeze(2)
    weight = window.expand(channels, 1, 1, -1)
    return F.conv2d(image, weight, stride=(1, hop), groups=channels).squeeze(2).mT


def running_sum(values: Tensor, reach: int) -> Tensor:
    """Of ``(..., time)`` within ``reach`` to either side."""
    padded, width = F.pad(values, (reach, reach)), 2 * reach + 1
    if is_exporting_onnx():  # it would gather every sample's window
        shifted = (padded[..., n : n - 2 * reach or None] for n in range(width))
        return functools.reduce(torch.add, shifted)
    return padded.unfold(-1, width, 1).sum(-1)


def running_maximum(values: Tensor, reach: int) -> Tensor:
    """The largest of ``(batch, ..., time)`` within ``reach`` to either side."""
    span, width = 1, 2 * reach + 1
    if not is_tracing():
        return F.max_pool1d(values, width, 1, reach)
    if is_exporting_onnx():
        return nodes.running_maximum(values, reach)
    # Pooling pins a free length in a graph, so there the span is doubled step by step.
    largest = F.pad(values, (reach, reach), value=-torch.inf)
    while span < width:
        shift = min(span, width - span)
        largest, span = torch.maximum(largest[..., :-shift], largest[..., shift:]), span + shift
    return largest


def pooled_maximum(values: Tensor) -> Tensor:
    """``values.amax(2, keepdim=True)`` of four axes. Pooling is faster, above all backwards."""
    if is_exporting_onnx():
        return values.amax(2, keepdim=True)
    return F.max_pool2d(values.permute(0, 3, 1, 2), (1, values.shape[2])).permute(0, 2, 3, 1)
