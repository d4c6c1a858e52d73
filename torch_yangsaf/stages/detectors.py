"""Detectors on the harmonics of a warped segment, and the mix of what they find."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from ..dsp.windows import nuttall, taps
from .contour import UNKNOWN_VARIANCE
from .front_end import RESIDUAL_FLOOR
from .grid import FRAME_RATE, POWER_FLOOR

# Periods. The paper's ±2, stretched as in its authors' program: ±2 leaks between harmonics.
HALF_WIDTH = 2.5
# Cycles per period. A detector that reads more is hearing its neighbour.
LARGEST_DETUNING = 0.5
# Signal-to-noise ratio under which a harmonic's frequency is noise rather than noisy.
THRESHOLD_SNR = 3.0
# Hz. Harmonics fade out over this width, up to this edge of the analysis band.
BAND_EDGE, EDGE_WIDTH = 3050.0, 200.0


def twice_filtered(phases: Tensor) -> Tensor:
    """The window convolved with itself, less the window, at evenly spaced ``phases``.

    The phase that it adds to the first filter's is the paper's residual at the
    frame's centre, without a second pass.
    """
    window = nuttall(phases, HALF_WIDTH)
    size = 2 * len(phases)
    twice = torch.fft.irfft(torch.fft.rfft(window, size) ** 2)[len(phases) // 2 :][: len(phases)]
    return twice * (phases[1] - phases[0]) - window


class HarmonicDetectors(ConstantModule):
    """The paper's detectors: each harmonic is weighted by its own smoothed residual.

    Args:
        harmonics: how many, from the first.
        density: points per period.

    Attributes:
        phases: where a segment must be sampled, in periods.
    """

    kernels: Tensor
    numbers: Tensor
    edge_rates: Tensor
    smoothing: Tensor
    half_span = 2 * HALF_WIDTH

    def __init__(self, harmonics: int, density: int) -> None:
        super().__init__()
        self.phases = taps(math.ceil(self.half_span * density) - 1) / density
        slope = nuttall(self.phases, HALF_WIDTH, 1) / (-2 * math.pi)
        residual = self.residual_window()
        # Scaled so that the residual's power is the variance of the detuning.
        residual = residual * slope.norm() / residual.norm()
        windows = torch.stack([nuttall(self.phases, HALF_WIDTH), slope, residual]) / density
        numbers = torch.arange(1.0, harmonics + 1).double()
        angle = -2 * math.pi * numbers[:, None] * self.phases
        carriers = torch.stack([angle.cos(), angle.sin()])
        self.constant("kernels", (windows[:, None, None] * carriers).flatten(0, 2))
        self.constant("numbers", numbers.view(-1, 1, 1))
        self.constant("edge_rates", self.numbers * FRAME_RATE / EDGE_WIDTH)
        smoothing = nuttall(taps(3), 5.0)
        self.constant("smoothing", (smoothing / smoothing.sum()).view(1, 1, -1))
        self.noise_per_variance = float(2 * (windows[0].norm() * density / slope.norm()) ** 2)

    def residual_window(self) -> Tensor:
        return twice_filtered(self.phases)

    def forward(self, segments: Tensor, period: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Measure ``segments`` ``(batch * frames, points)``; ``valid`` is ``(batch, frames)``.

        ``period`` ``(batch, frames)`` is the one that was sampled for, in frames.
        Returns the log ratio of F0 to the F0 that was sampled for, and its
        variance, ``(batch, frames)`` each.
        """
        outputs = self.kernels.to(segments) @ segments.T
        real, imag, *others = outputs.view(6, -1, *valid.shape).unbind()
        power = torch.addcmul(real * real, imag, imag) + POWER_FLOOR
        detuning, residual = (
            torch.addcmul(real * other_imag, imag, other_real, value=-1) / power
            for other_real, other_imag in (others[:2], others[2:])
        )
        numbers = self.numbers.to(segments)
        # Past the band's edge a detector would lock onto the resamplers' clean images.
        in_band = (BAND_EDGE / EDGE_WIDTH - self.edge_rates.to(period) / period).clamp(0, 1)
        weight = numbers * in_band * self.precision(residual.square() * valid, power)
        variance = ((weight * numbers).sum(0) + 1 / UNKNOWN_VARIANCE).reciprocal()
        detuning = detuning.clamp(-LARGEST_DETUNING, LARGEST_DETUNING)
        return ((weight * detuning).sum(0) * variance).log1p(), variance

    def precision(self, residual: Tensor, power: Tensor) -> Tensor:
        """Inverse variance of each detuning; all are ``(harmonics, batch, frames)``."""
        return 1 / (self._smooth(residual) + RESIDUAL_FLOOR + POWER_FLOOR / power)

    def _smooth(self, values: Tensor) -> Tensor:
        rows = values.view(1, -1, values.shape[-1])
        kernel = self.smoothing.to(values).expand(rows.shape[1], -1, -1)
        return F.conv1d(rows, kernel, padding=3, groups=len(kernel)).view(values.shape)


class PooledDetectors(HarmonicDetectors):
    """The default's detectors: half as long, with the noise pooled over neighbours.

    One harmonic's residual is too erratic to weigh by, or to give an error bar.
    """

    pooling: Tensor
    half_span = HALF_WIDTH

    def __init__(self, harmonics: int, density: int) -> None:
        super().__init__(harmonics, density)
        number = torch.arange(harmonics)
        pooling = (2 - (number[:, None] - number).abs()).clamp_min(0).double()
        self.constant("pooling", pooling / pooling.sum(1, keepdim=True))

    def residual_window(self) -> Tensor:
        # To second order, filtering twice adds the window's curvature.
        return nuttall(self.phases, HALF_WIDTH, 2)

    def precision(self, residual: Tensor, power: Tensor) -> Tensor:
        pooled = self.pooling.to(power) @ (residual * power).flatten(1)
        noise = self._smooth(pooled.view(power.shape)) + POWER_FLOOR
        variance = noise / power + RESIDUAL_FLOOR
        threshold = variance * (self.noise_per_variance * THRESHOLD_SNR)
        return torch.addcmul(variance, variance, threshold.square()).reciprocal()
