"""The paper's filters and its two detectors, at any one sample rate.

Each takes ``centres``, the channels' frequencies ``(channels,)`` in cycles per sample,
and analyses a signal ``(batch, time)``.
"""

import math

import torch
from torch import Tensor, nn

from ..dsp.convolution import correlate, correlate_at, correlate_channels
from ..dsp.module import Constant, ConstantModule
from ..dsp.pairs import Complex
from ..dsp.windows import nuttall, taps

# Periods of its centre frequency that a filter reaches to either side.
REACH = 2


def impulse_responses(centres: Tensor, stride: int = 1, derivative: bool = False) -> Tensor:
    """``h`` or ``dh/dt`` at every ``stride``-th sample, reversed in time: ``(channels, taps)``."""
    centre = centres.double()[:, None]
    time = -stride * taps(int(REACH / float(centre.min()) / stride + 1e-6))
    window = nuttall(time, REACH / centre) + 0j
    if derivative:
        window = nuttall(time, REACH / centre, 1) + 2j * math.pi * centre * window
    return stride * window * torch.exp(2j * math.pi * centre * time)


class Filterbank(ConstantModule):
    """Complex band-pass filters (appendix B.1), with Nuttall's window ``w``::

        h(t) = w(t) exp(j 2 pi f_c t),   |t| < 2 / f_c
        X(t) = (x * h)(t)

    Args:
        derivative: filter with ``h_d = dh/dt``, which gives ``X_d = dX/dt``.
    """

    def __init__(self, centres: Tensor, derivative: bool = False) -> None:
        super().__init__()
        responses = impulse_responses(centres, derivative=derivative)
        self.real, self.imag = Constant(responses.real), Constant(responses.imag)

    def forward(self, signal: Tensor, stride: int = 1) -> Complex:
        """``X`` at every ``stride``-th sample, ``(batch, channels, ceil(time / stride))``."""
        real, imag = self.real.like(signal), self.imag.like(signal)
        return Complex(correlate(signal, real, stride), correlate(signal, imag, stride))

    def at(self, signal: Tensor, instants: Tensor) -> Complex:
        """``X`` at the samples ``instants`` alone, ``(batch, channels, instants)``."""
        kernels = torch.cat([self.real.like(signal), self.imag.like(signal)])
        return Complex(*correlate_at(signal, kernels, instants).chunk(2, 1))


class InstantaneousFrequency(nn.Module):
    """Flanagan's equation (section 3.1.1 and appendix A)::

        f_i = (Re X Im X_d - Im X Re X_d) / (2 pi |X|^2)

    It needs no phase, and so no unwrapping.
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        self.filters = Filterbank(centres)
        self.derivatives = Filterbank(centres, derivative=True)

    def forward(self, signal: Tensor, instants: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """``f_i`` in cycles per sample and ``|X|^2``, ``(batch, channels, time or instants)``."""
        output, slope = (
            bank(signal) if instants is None else bank.at(signal, instants)
            for bank in (self.filters, self.derivatives)
        )
        power = output.power()
        return output.cross(slope) / (2 * math.pi * power), power


class AperiodicityDetector(ConstantModule):
    """What filtering a second time changes (section 3.1.2 and appendix B)::

        y1 = x * h        y1' = y1 / |y1|
        y2 = y1' * h      y2' = y2 / |y2|
        a_k = |y1' - y2'|^2
        a_ks = a_k * |h|

    A lone sinusoid passes both filters alike, and leaves no residual ``a_k``.

    Args:
        stride: ``y1`` is kept at every ``stride``-th sample. 1 is the paper's
            detector; 4 is a coarse one at a quarter of the cost.
    """

    def __init__(self, centres: Tensor, stride: int = 1) -> None:
        super().__init__()
        self.stride = stride
        self.filters = Filterbank(centres)
        again = impulse_responses(centres, stride)
        self.real, self.imag = Constant(again.real), Constant(again.imag)
        self.smoothing = Constant(again.abs() / again.abs().sum(-1, keepdim=True))

    def forward(self, signal: Tensor) -> Tensor:
        """``a_ks``, ``(batch, channels, ceil(time / stride))``."""
        once = self.filters(signal, self.stride).normalised()
        twice = self._filter_again(once).normalised()
        return correlate_channels(once.squared_distance(twice), self.smoothing.like(signal))

    def _filter_again(self, y: Complex) -> Complex:
        real, imag = self.real.like(y.real), self.imag.like(y.real)
        return Complex(
            correlate_channels(y.real, real) - correlate_channels(y.imag, imag),
            correlate_channels(y.imag, real) + correlate_channels(y.real, imag),
        )
