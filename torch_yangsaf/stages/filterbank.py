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
# The window's standard deviation, in the same periods.
SPREAD = 0.53


def impulse_responses(centres: Tensor, window_derivative: int = 0) -> Tensor:
    """``h``, or ``h`` with a derivative of its window, reversed in time: ``(channels, taps)``."""
    centre = centres.double()[:, None]
    time = -taps(int(REACH / float(centre.min()) + 1e-6))
    return nuttall(time, REACH / centre, window_derivative) * torch.exp(
        2j * math.pi * centre * time
    )


class Filterbank(ConstantModule):
    """Complex band-pass filters (appendix B.1), with Nuttall's window ``w``::

        h(t) = w(t) exp(j 2 pi f_c t),   |t| < 2 / f_c
        X(t) = (x * h)(t)

    Args:
        derivative: filter with ``h_d = dh/dt``, which gives ``X_d = dX/dt``.
    """

    def __init__(self, centres: Tensor, derivative: bool = False) -> None:
        super().__init__()
        responses = impulse_responses(centres)
        if derivative:
            responses = impulse_responses(centres, 1) + 2j * math.pi * centres[:, None] * responses
        self.real, self.imag = Constant(responses.real), Constant(responses.imag)

    def forward(self, signal: Tensor) -> Complex:
        """``X``, ``(batch, channels, time)``."""
        real, imag = self.real.like(signal), self.imag.like(signal)
        return Complex(correlate(signal, real), correlate(signal, imag))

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
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        self.filters = Filterbank(centres)
        again = impulse_responses(centres)
        self.real, self.imag = Constant(again.real), Constant(again.imag)
        self.smoothing = Constant(again.abs() / again.abs().sum(-1, keepdim=True))

    def forward(self, signal: Tensor) -> Tensor:
        """``a_ks``, ``(batch, channels, time)``."""
        once = self.filters(signal).normalised()
        twice = self._filter_again(once).normalised()
        return correlate_channels(once.squared_distance(twice), self.smoothing.like(signal))

    def _filter_again(self, y: Complex) -> Complex:
        real, imag = self.real.like(y.real), self.imag.like(y.real)
        return Complex(
            correlate_channels(y.real, real) - correlate_channels(y.imag, imag),
            correlate_channels(y.imag, real) + correlate_channels(y.real, imag),
        )


class QuickDetectors(ConstantModule):
    """Both detectors at chosen instants alone, at a fifth of the cost::

        f_i = Im (log X)' / (2 pi)
        a_k = |s^2 (log X)'' / 2|^2 / 2

    To second order, filtering again with a window of spread ``s`` adds ``s^2 / 2`` times
    the phase's curvature. The amplitude's curvature, which peaks where the phase's
    vanishes, stands in for the smoothing.
    """

    def __init__(self, centres: Tensor) -> None:
        super().__init__()
        responses = [impulse_responses(centres, order) for order in range(3)]
        self.kernels = Constant(torch.cat([part for h in responses for part in (h.real, h.imag)]))
        self.centres = Constant(centres[:, None])
        self.scale = Constant((SPREAD / centres[:, None]) ** 4 / 8)

    def forward(self, signal: Tensor, instants: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """``f_i``, ``a_k`` and ``|X|^2``, ``(batch, channels, instants)`` each."""
        parts = correlate_at(signal, self.kernels.like(signal), instants).chunk(6, 1)
        output, first, second = (Complex(*parts[n : n + 2]) for n in (0, 2, 4))
        power = output.power()
        slope = first.over(output, power)
        curvature = second.over(output, power).squared_distance(slope.squared())
        frequency = self.centres.like(signal) + slope.imag / (2 * math.pi)
        return frequency, self.scale.like(signal) * curvature, power
