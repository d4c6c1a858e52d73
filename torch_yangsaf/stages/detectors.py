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
    edge: Tensor
    edge_rates: Tensor
    floors: Tensor
    least: Tensor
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
        self.constant("kernels", (carriers[:, None] * windows[:, None]).flatten(0, 2))
        self.constant("numbers", numbers[:, None])
        # Past the band's edge a detector would lock onto the resamplers' clean images.
        self.constant("edge", numbers[:, None] * BAND_EDGE / EDGE_WIDTH)
        self.constant("edge_rates", numbers[:, None] ** 2 * FRAME_RATE / EDGE_WIDTH)
        smoothing = nuttall(taps(3), 5.0)
        self.constant("smoothing", self.pooling(harmonics)[..., None] * smoothing / smoothing.sum())
        self.constant("floors", torch.full((harmonics,), POWER_FLOOR))
        self.constant("least", torch.tensor(RESIDUAL_FLOOR))
        self.noise_per_variance = float(2 * (windows[0].norm() * density / slope.norm()) ** 2)

    def residual_window(self) -> Tensor:
        return twice_filtered(self.phases)

    def pooling(self, harmonics: int) -> Tensor:
        """How much of each harmonic's residual counts towards each one's variance."""
        return torch.eye(harmonics)

    def forward(self, segments: Tensor, period: Tensor, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Measure ``segments`` ``(batch * frames, points)``.

        Args:
            period: ``(batch, frames)``, the one that was sampled for, in frames.
            valid: ``(batch, frames)``, 1 inside the row.

        Returns:
            The log ratio of F0 to the one sampled for, and its inverse variance,
            ``(batch, frames)`` each.
        """
        outputs = (self.kernels.to(segments) @ segments.T).view(6, -1, *valid.shape).transpose(1, 2)
        real, real_others, imag, imag_others = outputs.split([1, 2, 1, 2])
        power = (real * real).addcmul_(imag, imag).add_(POWER_FLOOR)
        cross = (real * imag_others).addcmul_(imag, real_others, value=-1)
        detuning, residual = (cross / power).unbind()
        variance = self.variance(residual.square() * valid.unsqueeze(1), power.squeeze(0))
        numbers, edge = self.numbers.to(period), self.edge.to(period)
        in_band = torch.addcdiv(edge, self.edge_rates.to(period), period.unsqueeze(1), value=-1)
        weight = torch.minimum(in_band.relu_(), numbers) / variance
        precision = (weight * numbers).sum(1).add_(1 / UNKNOWN_VARIANCE)
        detuning = detuning.clamp(-LARGEST_DETUNING, LARGEST_DETUNING)
        return ((weight * detuning).sum(1) / precision).log1p(), precision

    def variance(self, residual: Tensor, power: Tensor) -> Tensor:
        """Of each detuning; all are ``(batch, harmonics, frames)``."""
        # Smoothed by power: a harmonic's nulls would make the weights chaotic.
        noise = F.conv1d(residual * power, self.smoothing.to(power), self.floors.to(power), 1, 3)
        return torch.addcdiv(self.least.to(power), noise, power)


class PooledDetectors(HarmonicDetectors):
    """The default's detectors: half as long, with the noise pooled over neighbours.

    One harmonic's residual is too erratic to weigh by, or to give an error bar.
    """

    half_span = HALF_WIDTH

    def residual_window(self) -> Tensor:
        # To second order, filtering twice adds the window's curvature.
        return nuttall(self.phases, HALF_WIDTH, 2)

    def pooling(self, harmonics: int) -> Tensor:
        number = torch.arange(harmonics)
        weights = (2 - (number[:, None] - number).abs()).clamp_min(0).double()
        return weights / weights.sum(1, keepdim=True)

    def variance(self, residual: Tensor, power: Tensor) -> Tensor:
        variance = super().variance(residual, power)
        steepness = (self.noise_per_variance * THRESHOLD_SNR) ** 2
        return variance.add(variance**3, alpha=steepness)
