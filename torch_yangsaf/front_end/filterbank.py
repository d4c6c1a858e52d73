"""The paper's band-pass filters, at any one sample rate."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule
from ..dsp.windows import nuttall, taps

# Periods of its centre frequency that a filter reaches to either side.
REACH = 2


def impulse_responses(centres: Tensor, window_derivative: int = 0) -> Tensor:
    """``h``, or ``h`` with a derivative of its window, reversed in time: ``(channels, taps)``."""
    centre = centres.double()[:, None]
    time = -taps(int(REACH / float(centre.min()) + 1e-6))
    carrier = torch.exp(2j * math.pi * centre * time)
    return nuttall(time, REACH / centre, window_derivative) * carrier


class Filterbank(ConstantModule):
    """Complex band-pass filters (appendix B.1), with Nuttall's window ``w``::

        h(t) = w(t) exp(j 2 pi f_c t),   |t| < 2 / f_c
        X(t) = (x * h)(t)

    With ``w'`` and ``w''`` in place of ``w`` they give ``X'`` and ``X''``, the derivatives
    of ``X`` around its carrier. The ``centres`` ``f_c`` are in cycles per sample.
    """

    def __init__(self, centres: Tensor, derivatives: int = 0) -> None:
        super().__init__()
        responses = [impulse_responses(centres, order) for order in range(derivatives + 1)]
        kernels = torch.cat(responses)
        self.kernels = Constant(torch.cat([kernels.real, kernels.imag]).unsqueeze(1))
        self.channels, self.reach = len(centres), kernels.shape[1] // 2

    def forward(self, signal: Tensor, stride: int = 1) -> list[Tensor]:
        """Filter ``(batch, time)`` at every ``stride`` samples, from sample ``reach`` on.

        Gives ``X`` and its derivatives, complex ``(batch, channels, frames)`` each.
        """
        parts = F.conv1d(signal.unsqueeze(1), self.kernels.like(signal), stride=stride)
        real, imag = (x.split(self.channels, 1) for x in parts.chunk(2, 1))
        return list(map(torch.complex, real, imag))
