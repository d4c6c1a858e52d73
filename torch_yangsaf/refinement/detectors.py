"""Detectors on the harmonics of a warped segment, and the mix of what they find."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import UNKNOWN_VARIANCE
from ..core.units import FRAME_RATE
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.convolution import LocalMean
from ..dsp.power import add_floor, power_of
from ..dsp.precision import product
from ..dsp.windows import nuttall, rising, taps
from ..front_end.channels import RESIDUAL_FLOOR
from ..vocal_tract.bend import FormantBend

# Periods. The paper's ±2, stretched as in its authors' program: ±2 leaks between harmonics.
HALF_WIDTH = 2.5
# Cycles per period. A detector that reads more is hearing its neighbour.
FASTEST = 0.5
# Signal-to-noise ratio under which a harmonic's frequency is noise rather than noisy.
THRESHOLD_SNR = 2.0
# Hz. Harmonics fade out over this width, up to this edge of the analysis band.
BAND_EDGE, EDGE_WIDTH = 3050.0, 200.0
# A harmonic under a moving formant is less sure, so its growth makes up this share of its variance.
MOVING_SHARE = 0.35
# Variance of a harmonic's growth in speech.
USUAL_GROWTH = 1e-3


class HarmonicEstimates(NamedTuple):
    """Of each harmonic, ``(batch, harmonics, frames)``. ``X' / X`` is ``growth + j detuning``."""

    growth: Tensor
    detuning: Tensor
    variance: Tensor
    in_band: Tensor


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
    """The paper's detectors on harmonics ``k``, mixed for the least variance (equation 8)::

        F0 = sum_k b_k f_k / k,   b_k = (k / sigma_k)^2 / sum_m (m / sigma_m)^2

    ``f_k`` is Flanagan's frequency, and ``sigma_k^2`` that harmonic's smoothed residual. A
    segment must be sampled at ``phases``, which count periods, with ``density`` points in each.
    """

    half_span = 2 * HALF_WIDTH
    # Frames to either side over which a residual is smoothed, and the half width of that window.
    reach, smoothing_width = 3, 5.0

    def __init__(self, harmonics: int, density: int) -> None:
        super().__init__()
        self.harmonics = harmonics
        self.phases = taps(math.ceil(self.half_span * density) - 1) / density
        window = nuttall(self.phases, HALF_WIDTH)
        slope = nuttall(self.phases, HALF_WIDTH, 1) / (-2 * math.pi)
        residual = self.residual_window()
        # Scaled so that the residual's power is the variance of the detuning.
        residual = residual * slope.norm() / residual.norm()
        windows = torch.stack([window, slope, residual]) / density
        numbers = ramp(1, harmonics + 1)[:, None]
        angle = -2 * math.pi * numbers * self.phases
        carriers = torch.stack([angle.cos(), angle.sin()])
        self.kernels = Constant((windows[:, None] * carriers[:, None]).flatten(0, 2))
        self.numbers, self.rates = Constant(numbers), Constant(numbers * FRAME_RATE)
        smoothing = nuttall(taps(self.reach), self.smoothing_width)
        self.smoothing = Constant(self.pooling()[..., None] * smoothing / smoothing.sum())
        self.noise_per_variance = float(2 * (window.norm() / slope.norm()) ** 2)

    def residual_window(self) -> Tensor:
        return twice_filtered(self.phases)

    def pooling(self) -> Tensor:
        """How much of each harmonic's residual counts towards each one's variance."""
        return torch.diag(table([1] * self.harmonics))

    def forward(
        self,
        segments: Tensor,
        period: Tensor,
        valid: Tensor,
        narrowing: Tensor | float = 0,
        cycles: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Measure ``segments`` ``(batch, frames, points)``.

        Args:
            period: ``(batch, frames)``, the one that was sampled for, in frames.
            valid: ``(batch, frames)``, 1 inside the row.
            narrowing: ``(batch, 1, frames)``, the Hz that a low-pass has taken off the band.
            cycles: ``(batch, frames)``, how many such periods were sampled as one.

        Returns:
            The log ratio of F0 to the one sampled for, and its inverse variance,
            ``(batch, frames)`` each.
        """
        parts = product(segments, self.kernels.like(segments).mT).mT.unflatten(1, (6, -1))
        number, hertz = self.numbers.like(period), self.rates.like(period) / period.unsqueeze(1)
        # Past the band's edge a detector would lock onto the resamplers' clean images.
        in_band = rising(hertz + narrowing, BAND_EDGE, BAND_EDGE - EDGE_WIDTH)
        if cycles is None:
            parts, scale = parts.contiguous(), torch.ones_like(period).unsqueeze(1)
        else:  # harmonic k lies on detector k * cycles
            detector, scale = number * cycles.unsqueeze(1), cycles.unsqueeze(1)
            row, frame = (torch.arange(size, device=period.device) for size in period.shape)
            index = detector.clamp_max(self.harmonics).long() - 1
            parts = parts[row[:, None, None], :, index, frame].movedim(3, 1)
            in_band = in_band * (detector <= self.harmonics)
        # Each harmonic's output, its slope, and what a second filter would change in it.
        output, slope, change = (torch.complex(parts[:, n], parts[:, 3 + n]) for n in range(3))
        power = add_floor(power_of(output))
        slope, change = slope * output.conj(), (change * output.conj()).imag
        variance = self.variance(change**2 / power * valid.unsqueeze(1), power) / scale**2
        growth = (slope.real / power).clamp(-FASTEST, FASTEST) / scale
        detuning = (slope.imag / power).clamp(-FASTEST, FASTEST) / scale
        offset, precision = self.mix(HarmonicEstimates(growth, detuning, variance, in_band), valid)
        return offset.log1p(), precision

    def mix(self, estimates: HarmonicEstimates, valid: Tensor) -> tuple[Tensor, Tensor]:
        """By what share F0 lies over the one sampled for, and the inverse variance of that."""
        weights, precision = self.weights(estimates.variance, estimates.in_band)
        return (weights * estimates.detuning).sum(1), precision

    def weights(self, variance: Tensor, in_band: Tensor) -> tuple[Tensor, Tensor]:
        """``b_k / k``, and the mix's inverse variance."""
        number = self.numbers.like(variance)
        weights = in_band * number / variance
        precision = (weights * number).sum(1) + 1 / UNKNOWN_VARIANCE
        return weights / precision.unsqueeze(1), precision

    def variance(self, residual: Tensor, power: Tensor) -> Tensor:
        """Of each detuning, from its residual's power. All are ``(batch, harmonics, frames)``."""
        # Smoothed as a power: a harmonic's nulls would make the weights chaotic.
        noise = F.conv1d(residual, self.smoothing.like(power), padding=self.reach)
        return add_floor(add_floor(noise) / power, RESIDUAL_FLOOR)


class PooledDetectors(HarmonicDetectors):
    """The default's detectors: half as long, with the noise pooled over neighbours.

    One harmonic's residual is too erratic to weigh by, or to give an error bar.
    """

    half_span, reach, smoothing_width = HALF_WIDTH, 2, 3.5

    def residual_window(self) -> Tensor:
        # To second order, filtering twice adds the window's curvature.
        return nuttall(self.phases, HALF_WIDTH, 2)

    def pooling(self) -> Tensor:
        number = ramp(self.harmonics)
        weights = (2 - (number[:, None] - number).abs()).clamp_min(0)
        return weights / weights.sum(1, keepdim=True)

    def variance(self, residual: Tensor, power: Tensor) -> Tensor:
        variance = super().variance(residual, power)
        steepness = (self.noise_per_variance * THRESHOLD_SNR) ** 2
        return variance + steepness * variance**3


class SourceDetectors(PooledDetectors):
    """For the default's last step, which takes out what a moving vocal tract adds."""

    def __init__(self, harmonics: int, density: int) -> None:
        super().__init__(harmonics, density)
        self.bend, self.mean = FormantBend(harmonics), LocalMean(1)

    def mix(self, estimates: HarmonicEstimates, valid: Tensor) -> tuple[Tensor, Tensor]:
        growth, detuning, noise, in_band = estimates
        # A change of the whole level turns no phase.
        sureness = in_band / (noise + USUAL_GROWTH)
        whole = (growth * sureness).sum(1, True) / (sureness.sum(1, True) + 1)
        growth = (growth - whole) * in_band
        moving = self.mean((growth**2 * valid.unsqueeze(1)).mT).mT
        weights, precision = self.weights(torch.lerp(noise, moving, MOVING_SHARE), in_band)
        bend = self.bend(growth, noise * in_band, weights, valid)
        return (weights * detuning).sum(1) - bend, precision
