"""An alias-free test voice whose F0 is known exactly."""

import functools
import math

import torch
from torch import Tensor

from .core.arguments import check_waveform

# Modal voice (Childers and Ahn, 1995), as fractions of a period: the peak of the flow,
# the excitation, the return phase's time constant, and closure.
PEAK, EXCITATION, RETURN, CLOSURE = 0.4134, 0.5530, 0.0041, 0.5817
# Points at which one period is drawn to find its Fourier series.
PERIOD_POINTS = 2**17
# Harmonics fade out over this share of the band under Nyquist, so a glide makes no clicks.
FADE = 0.05


@functools.cache
def _fourier_series() -> list[complex]:
    """Of the Liljencrants-Fant flow derivative, scaled to a negative peak of 1."""
    time = torch.arange(PERIOD_POINTS, dtype=torch.float64, device="cpu") / PERIOD_POINTS
    tail, decay = CLOSURE - EXCITATION, 1 / RETURN
    for _ in range(20):
        decay = (1 - math.exp(-decay * tail)) / RETURN
    closing = (math.exp(-decay * tail) - (decay * (EXCITATION - time)).exp()) / (decay * RETURN)
    sine = -(math.pi * time / PEAK).sin() / math.sin(math.pi * EXCITATION / PEAK)
    low, high = -20.0, 50.0
    for _ in range(50):  # bisect for the growth at which the flow returns to zero
        growth = (low + high) / 2
        opening = sine * (growth * (time - EXCITATION)).exp()
        period = torch.where(time <= EXCITATION, opening, closing * (time < CLOSURE))
        low, high = (growth, high) if period.sum() > 0 else (low, growth)
    return (2 * torch.fft.rfft(period)[1:8192] / PERIOD_POINTS).tolist()


def lf_voice(f0: Tensor, sample_rate: int, *, snr: float | None = None, seed: int = 0) -> Tensor:
    """A modal Liljencrants-Fant glottal source along any F0 contour.

    Sums one period's Fourier series along the integrated F0, under Nyquist only.
    It has the shape, dtype and device of ``f0``, and is differentiable in it.

    Args:
        f0: ``(..., time)`` in Hz, one value for each sample; 0 is silence.
        sample_rate: in Hz.
        snr: adds white noise this many dB under each utterance's power.
        seed: of the noise. The global random state is not touched.

    Raises:
        ValueError: an F0 is neither 0 nor between 10 Hz and Nyquist.

    Example:
        >>> import torch
        >>> from torch_yangsaf import lf_voice
        >>> lf_voice(torch.full((22050,), 120.0), 22050, snr=20).shape
        torch.Size([22050])
    """
    check_waveform(f0, "f0")
    nyquist = sample_rate / 2
    hertz = f0.cpu().double()
    sounding = hertz > 0
    if not ((hertz == 0) | ((hertz >= 10) & (hertz < nyquist))).all():
        raise ValueError(f"f0 must be 0 or from 10 Hz to under {nyquist:g} Hz; try 120")
    # The trapezoid rule keeps the frequency centred on its own sample.
    phase = 2 * math.pi * (hertz.cumsum(-1) - hertz / 2) / sample_rate
    lowest = float(hertz.detach().masked_fill(~sounding, nyquist).min())
    voice = torch.zeros_like(hertz)
    for number, weight in enumerate(_fourier_series()[: int(nyquist / lowest)], 1):
        room = ((1 - number * hertz / nyquist) / FADE).clamp(0, 1)
        angle = number * phase + math.atan2(weight.imag, weight.real)
        voice = voice + abs(weight) * room**2 * (3 - 2 * room) * angle.cos()
    voice = voice * sounding
    if snr is not None:
        generator = torch.Generator().manual_seed(seed)
        noise = torch.randn(voice.shape, generator=generator, dtype=voice.dtype, device="cpu")
        level = voice.detach().square().mean(-1, keepdim=True).sqrt()
        voice = voice + noise * level * 10 ** (-snr / 20)
    return voice.to(f0.dtype).to(f0.device)
