"""The paper's aperiodicity detector, and the default's shortcut to its residual."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule
from ..dsp.power import add_floor, power_of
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
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        h = impulse_responses(centres)
        rows = torch.stack([h.real, -h.imag], 1), torch.stack([h.imag, h.real], 1)
        self.second_filter = Constant(torch.stack(rows, 1).flatten(0, 1))
        self.smoothing = Constant((h.abs() / h.abs().sum(1, keepdim=True)).unsqueeze(1))
        self.channels, self.reach = len(centres), h.shape[1] - 1

    def forward(self, output: Tensor, stride: int = 1) -> Tensor:
        """``a_ks`` at every ``stride`` samples of ``y1``, from sample ``reach`` on.

        They are ``(batch, channels, frames)`` and ``(batch, channels, time)``.
        """
        once = _normalised(output)
        twice = _normalised(self._filter_again(once))
        residual = add_floor(power_of(once[..., self.reach // 2 : -self.reach // 2] - twice))
        smoothing = self.smoothing.like(residual)
        return F.conv1d(residual, smoothing, stride=stride, groups=self.channels)

    def _filter_again(self, y: Tensor) -> Tensor:
        pairs = torch.stack([y.real, y.imag], 2).flatten(1, 2)
        filtered = F.conv1d(pairs, self.second_filter.like(pairs), groups=self.channels)
        return torch.complex(*filtered.unflatten(1, (-1, 2)).unbind(2))


def _normalised(z: Tensor) -> Tensor:
    return z * add_floor(power_of(z)).rsqrt()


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

    def forward(self, output: Tensor, slope: Tensor, curvature: Tensor, power: Tensor) -> Tensor:
        """``a_k`` from ``X``, ``X'``, ``X''`` and ``|X|^2``. All are ``(..., channels)``."""
        of_log = power_of(curvature * output - slope * slope) / power
        return self.scale.like(power) * of_log / power
