"""The compact forms of spectra that acoustic models predict: SPTK's and WORLD's."""

import functools
import math

import torch
import torch.nn.functional as F
from torch import Tensor

from .constants import ramp
from .precision import product
from .sampling import read_held

# Hz. WORLD keeps aperiodicity in dB at multiples of the first, up to the second.
BAND_SPACING, HIGHEST_BAND = 3000, 15000
# dB. It decodes from the first at 0 Hz, and as noise alone if the bands average over the second.
LOWEST_LEVEL, NOISE_LEVEL = -60.0, -0.5
# The least and the greatest aperiodicity that WORLD's own analysis returns.
WORLD_LIMITS = (1e-3, 1 - 1e-12)
# The most in a voiced frame: clear of `NOISE_LEVEL`, for a model errs by about 0.5 dB.
WORLD_VOICED_LIMIT = 10 ** (-1.7 / 20)


@functools.cache
def usual_alpha(sample_rate: int) -> float:
    """The all-pass constant, to three digits, whose warping is nearest to the mel scale."""
    place, alphas = ramp(1000) / 1000, ramp(1000)[:, None] / 1000
    mel, warped = (sample_rate / 2000 * place).log1p(), _warped(math.pi * place, alphas)
    return int((warped / warped[:, -1:] - mel / mel[-1]).square().sum(1).argmin()) / 1000


def _warped(angle: Tensor, alpha: Tensor | float) -> Tensor:
    return angle + 2 * torch.atan(alpha * angle.sin() / (1 - alpha * angle.cos()))


def _count(size: int, like: Tensor) -> Tensor:
    return torch.arange(size, dtype=like.dtype, device=like.device)


def _cosines(order: int, bins: int, alpha: float, like: Tensor) -> tuple[Tensor, Tensor]:
    """``cos(m beta)`` ``(order + 1, bins)``, and each bin's angle before it is warped."""
    angle = _count(bins, like) * (math.pi / (bins - 1))
    return (_count(order + 1, like)[:, None] * _warped(angle, alpha)).cos(), angle


def log_size(values: Tensor) -> Tensor:
    """Of the size, because interpolation may leave a value a hair under 0."""
    return values.abs().clamp_min(torch.finfo(values.dtype).tiny).log()


def to_mel_cepstrum(power: Tensor, order: int, alpha: float) -> Tensor:
    """``(..., bins)`` as ``(..., order + 1)``, the cosine series on the warped axis ``beta``::

    log |H| = sum_m c_m cos(m beta)
    """
    bins = power.shape[-1]
    cosines, angle = _cosines(order, bins, alpha, power)
    slope = (1 - alpha**2) / (1 + alpha**2 - 2 * alpha * angle.cos())
    trapezoid = F.pad(torch.ones_like(angle[2:]), (1, 1), value=0.5) / (bins - 1)
    cosines = torch.cat([cosines[:1] / 2, cosines[1:]])
    return product(log_size(power), (cosines * slope * trapezoid).T)


def from_mel_cepstrum(cepstrum: Tensor, bins: int, alpha: float) -> Tensor:
    return (2 * product(cepstrum, _cosines(cepstrum.shape[-1] - 1, bins, alpha, cepstrum)[0])).exp()


def band_count(sample_rate: float) -> int:
    return int(min(HIGHEST_BAND, sample_rate / 2 - BAND_SPACING) / BAND_SPACING)


def to_bands(ratios: Tensor, sample_rate: float) -> Tensor:
    """Amplitude ratios ``(..., bins)`` as ``(..., bands)`` in dB."""
    number = _count(max(band_count(sample_rate), 0), ratios)
    places = (number + 1) * (2 * BAND_SPACING / sample_rate * (ratios.shape[-1] - 1))
    return read_held(log_size(ratios), places.expand(*ratios.shape[:-1], -1)) * (20 / math.log(10))


def from_bands(levels: Tensor, sample_rate: float, n_fft: int) -> Tensor:
    count, hertz = levels.shape[-1], _count(n_fft // 2 + 1, levels) * (sample_rate / n_fft)
    # From the last band it runs straight to 0 dB at Nyquist.
    beyond = (hertz - count * BAND_SPACING).relu() / (sample_rate / 2 - count * BAND_SPACING)
    places = (hertz / BAND_SPACING).clamp_max(count) + beyond
    nodes = F.pad(F.pad(levels, (1, 0), value=LOWEST_LEVEL), (0, 1))
    decibels = read_held(nodes, places.expand(*levels.shape[:-1], -1))
    return 10 ** (decibels.masked_fill(levels.sum(-1, keepdim=True) > NOISE_LEVEL * count, 0) / 20)
