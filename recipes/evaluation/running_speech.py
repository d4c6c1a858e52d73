"""Aperiodicity of running speech whose noise share is known, beside D4C's.

Pulses and white noise pass through one filter. F0, the level and the formants follow a reader.
"""

import itertools

import numpy as np
import pyworld
import torch
from numpy.typing import NDArray
from scipy import ndimage, signal

from torch_yangsaf import YANGSAF

from ..data import Array, Labelled
from ..report import print_header, print_row
from .natural_voices import EDGES, HOP, N_FFT, RATE, at_samples, by_sex, contour_of, in_bands

# The standard deviations, in frames, of the Gaussians that smooth the formants and F0.
FORMANT_PACES, CONTOUR_PACE = {"slow": 3.0, "fast": 1.0}, 2.0


def contour_and_envelope(reader: Labelled) -> tuple[Array, NDArray[np.bool_], Array]:
    """Smooth F0, which frames are scored, and log amplitudes ``(frames, bins)`` by CheapTrick."""
    audio, f0, scored = contour_of(reader, CONTOUR_PACE)
    times = np.arange(len(f0)) * HOP / RATE
    return f0, scored, np.log(pyworld.cheaptrick(audio, f0, times, RATE, fft_size=N_FFT)) / 2


def pulses_and_noise(f0: Array, snr: float) -> Array:
    """``(2, time)``. Both have a flat spectrum, and the pulses have unit power."""
    contour = at_samples(f0)
    phase, pulses = 2 * np.pi * contour.cumsum() / RATE, np.zeros(len(contour))
    for number in range(1, int(RATE / 2 / contour.min()) + 1):
        pulses += np.cos(number * phase) * np.clip((RATE / 2 - number * contour) / 500, 0, 1)
    noise = np.random.default_rng(0).standard_normal(len(contour)) * 10 ** (-snr / 20)
    return np.stack([pulses * 2 * np.sqrt(contour / RATE), noise])


def through_formants(sources: Array, log_envelope: Array) -> Array:
    """Each frame has a minimum-phase filter, which fades into the next."""
    cepstrum = np.fft.irfft(log_envelope)
    cepstrum[:, 1 : N_FFT // 2] *= 2
    cepstrum[:, N_FFT // 2 + 1 :] = 0
    responses = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))
    padded, fade = np.pad(sources, ((0, 0), (HOP, HOP))), signal.get_window("hann", 2 * HOP)
    out = np.zeros((len(sources), padded.shape[1] + N_FFT))
    for start, response in zip(itertools.count(0, HOP), responses, strict=False):
        piece = signal.fftconvolve(padded[:, start : start + 2 * HOP] * fade, response[None])
        out[:, start : start + piece.shape[1]] += piece
    return out[:, HOP : HOP + sources.shape[1]]


def band_errors(reader: Labelled, snr: float, pace: float) -> Array:
    """Measured less true noise share in dB, ``(2, bands, frames)``: ours, then D4C's.

    D4C is given the true F0.
    """
    f0, scored, log_envelope = contour_and_envelope(reader)
    smooth = ndimage.gaussian_filter1d(log_envelope, pace, 0)
    parts = through_formants(pulses_and_noise(f0, snr), smooth)
    spectra = signal.stft(parts, nperseg=8 * HOP, noverlap=7 * HOP, nfft=N_FFT)[2]
    voice, noise = in_bands(np.abs(spectra) ** 2)
    audio, times = parts.sum(0), np.arange(len(f0)) * HOP / RATE
    ours = YANGSAF(RATE, HOP)(torch.from_numpy(audio).float()).aperiodicity[: len(voice)] ** 2
    d4c, power = pyworld.d4c(audio, f0, times, RATE, 0.0, N_FFT).T ** 2, np.exp(2 * smooth.T)
    shares = np.stack([ours.numpy(), in_bands(d4c * power) / in_bands(power)])
    return 10 * np.log10(shares * (voice + noise) / noise)[..., scored]


def print_table(readers: list[Labelled]) -> None:
    bands = [f"{low // 1000} to {high // 1000} kHz" for low, high in itertools.pairwise(EDGES)]
    print_header("median error, dB: ours / D4C", ["formants", "SNR, dB", *bands])
    for voice, group in zip(("low", "high"), by_sex(readers).values(), strict=True):
        for pace, snr in (("slow", 10), ("slow", 20), ("slow", 30), ("fast", 20)):
            errors = np.concatenate([band_errors(x, snr, FORMANT_PACES[pace]) for x in group], 2)
            cells = (f"{ours:+.1f} / {d4c:+.1f}" for ours, d4c in np.median(errors, 2).T)
            print_row([f"{voice} voices", pace, snr, *cells])
