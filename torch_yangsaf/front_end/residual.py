"""The paper's aperiodicity detector, and the default's shortcut to its residual."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.complex import Complex
from ..dsp.constants import Constant, ConstantModule
from .filterbank import impulse_responses

# The standard deviation of a filter's window, in periods of its centre frequency.
SPREAD = 0.53


class AperiodicityDetector(ConstantModule):
    """What filtering a second time changes (section 3.1.2 and appendix B)::

        y1 = x * h        y1' = y1 / |y1|
        y2 = y1' * h      y2' = y2 / |y2|
        a_k = |y1' - y2'|^2
        a_ks = a_k * |h|

    A lone sinusoid passes both filters alike, and leaves no residual ``a_k``.

    Args:
        centres: in cycles per sample, ``(channels,)``.

    Attributes:
        reach: samples to either side of an output that it depends on.
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        h = impulse_responses(centres)
        rows = torch.stack([h.real, -h.imag], 1), torch.stack([h.imag, h.real], 1)
        self.second_filter = Constant(torch.stack(rows, 1).flatten(0, 1))
        self.smoothing = Constant((h.abs() / h.abs().sum(1, keepdim=True)).unsqueeze(1))
        self.channels, self.reach = len(centres), h.shape[1] - 1

    def forward(self, output: Complex, stride: int = 1) -> Tensor:
        """``a_ks`` at every ``stride`` samples of ``y1``, from sample ``reach`` on.

        They are ``(batch, channels, frames)`` and ``(batch, channels, time)``.
        """
        once = output.normalised()
        twice = self._filter_again(once).normalised()
        inner = slice(self.reach // 2, -self.reach // 2)
        residual = twice.squared_distance(Complex(once.real[..., inner], once.imag[..., inner]))
        smoothing = self.smoothing.like(residual)
        return F.conv1d(residual, smoothing, stride=stride, groups=self.channels)

    def _filter_again(self, y: Complex) -> Complex:
        pairs = torch.stack([y.real, y.imag], 2).flatten(1, 2)
        filtered = F.conv1d(pairs, self.second_filter.like(pairs), groups=self.channels)
        return Complex(*filtered.unflatten(1, (-1, 2)).unbind(2))


class CurvatureDetector(ConstantModule):
    """The aperiodicity detector from one instant alone, at a fifth of the cost::

        a_k = |s^2 (log X)'' / 2|^2 / 2

    To second order, filtering again with a window of spread ``s`` adds ``s^2 / 2`` times
    the phase's curvature. The amplitude's curvature, which peaks where the phase's
    vanishes, stands in for the smoothing.
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        self.scale = Constant((SPREAD / centres) ** 4 / 8)

    def forward(self, output: Complex, log_slope: Complex, bend: Complex, power: Tensor) -> Tensor:
        """``a_k`` from ``X``, ``X' / X``, ``X''`` and ``|X|^2``. All are ``(..., channels)``."""
        residual = bend.over(output, power).squared_distance(log_slope.squared())
        return self.scale.like(power) * residual
