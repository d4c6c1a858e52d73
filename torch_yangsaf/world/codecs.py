"""WORLD's compact formats. What either side codes, the other decodes."""

import numpy as np
import torch
from numpy.typing import ArrayLike

from ..core.numbers import checked_number
from ..dsp.codecs import WORLD_LIMITS, band_count, from_bands, log_size, to_bands
from .conventions import Array, bin_frequencies, checked_array, checked_rate, interpolated, whole

# Hz. The envelope is kept between these, as the cosine series of its log on the mel scale.
MEL_RANGE = (40.0, 20000.0)


def get_num_aperiodicities(fs: int) -> int:
    """How many bands :func:`code_aperiodicity` keeps."""
    return band_count(int(checked_number("fs", fs, 24000)))


def code_aperiodicity(aperiodicity: ArrayLike, fs: int) -> Array:
    """``(frames, bins)`` as ``(frames, bands)`` in dB."""
    ratios, fs = _checked_spectra("aperiodicity", aperiodicity), checked_rate(fs)
    return to_bands(torch.from_numpy(ratios.copy()), fs).numpy()


def decode_aperiodicity(coded_aperiodicity: ArrayLike, fs: int, fft_size: int) -> Array:
    """``(frames, bands)`` as ``(frames, fft_size // 2 + 1)``."""
    levels = checked_array("coded_aperiodicity", coded_aperiodicity, "frames", "bands")
    fs, bands = checked_rate(fs), max(band_count(checked_rate(fs)), 0)
    if levels.shape[1] != bands:
        said = f"coded_aperiodicity must have {bands} bands at fs={fs}"
        raise ValueError(f"{said}, got {levels.shape[1]}")
    ratios = from_bands(torch.from_numpy(levels.copy()), fs, whole("fft_size", fft_size, 1024))
    return np.where(ratios == 1, WORLD_LIMITS[1], ratios)


def code_spectral_envelope(spectrogram: ArrayLike, fs: int, number_of_dimensions: int) -> Array:
    """``(frames, bins)`` as ``(frames, number_of_dimensions)``."""
    power, fs = _checked_spectra("spectrogram", spectrogram), checked_rate(fs)
    orders = whole("number_of_dimensions", number_of_dimensions, 60)
    points, mels = power.shape[1] - 1, _to_mel(np.linspace(0, fs / 2, power.shape[1]))
    logs = log_size(torch.from_numpy(power.copy())).numpy()
    levels = interpolated(logs, mels, _mel_points(fs, points))
    # WORLD's coder, unlike its decoder, swaps each odd point with the next.
    odd = np.arange(1, points - 1, 2)
    levels[:, odd], levels[:, odd + 1] = levels[:, odd + 1], levels[:, odd]
    return _product(levels, _cosines(orders, points).T) / points


def decode_spectral_envelope(coded_spectral_envelope: ArrayLike, fs: int, fft_size: int) -> Array:
    """``(frames, dimensions)`` as ``(frames, fft_size // 2 + 1)``."""
    series = checked_array("coded_spectral_envelope", coded_spectral_envelope, "frames", "orders")
    fs, size = checked_rate(fs), whole("fft_size", fft_size, 1024)
    points = max(size // 2, 1)
    levels = _product(series, _cosines(series.shape[1], points))
    hertz = 700 * np.expm1(_mel_points(fs, points))
    return np.exp(interpolated(levels, hertz, bin_frequencies(fs, size)))


def _checked_spectra(name: str, value: ArrayLike) -> Array:
    spectra = checked_array(name, value, "frames", "bins")
    if spectra.shape[1] < 2:
        raise ValueError(f"{name} must have at least 2 bins, got shape {spectra.shape}")
    return spectra


def _product(rows: Array, matrix: Array) -> Array:
    """Not by BLAS, whose threads would spin against those of other workers."""
    return np.einsum("fi,io->fo", rows, np.ascontiguousarray(matrix))


def _to_mel(hertz: Array) -> Array:
    return np.log1p(hertz / 700)


def _mel_points(fs: int, count: int) -> Array:
    low, high = _to_mel(np.minimum(MEL_RANGE, fs / 2))
    return np.linspace(low, high, count, endpoint=False, dtype=np.float64)


def _cosines(orders: int, points: int) -> Array:
    """``(orders, points)``, each with a mean square of 1, or 0 past what the points can hold."""
    order = np.arange(orders)[:, None]
    cosines: Array = np.cos(np.pi * order * (np.arange(points) + 0.5) / points)
    return cosines * np.sqrt(1.0 + (order > 0)) * (order < points)
