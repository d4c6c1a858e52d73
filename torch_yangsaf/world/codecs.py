"""WORLD's compact formats. What either side codes, the other decodes."""

import numpy as np
from numpy.typing import ArrayLike

from ..pipeline.options import WORLD_LIMITS
from .conventions import Array, checked_array, checked_fft_size, positive

# Hz. Aperiodicity is kept in dB at multiples of the first, up to the second.
BAND_SPACING, HIGHEST_BAND = 3000.0, 15000.0
# dB. A frame whose bands average over this is decoded as noise alone.
NOISE_LEVEL = -0.5
# Hz. The envelope is kept between these, as the cosine series of its log on the mel scale.
MEL_RANGE = (40.0, 20000.0)


def get_num_aperiodicities(fs: int) -> int:
    """How many bands :func:`code_aperiodicity` keeps."""
    return max(int(min(HIGHEST_BAND, fs / 2 - BAND_SPACING) / BAND_SPACING), 0)


def code_aperiodicity(aperiodicity: ArrayLike, fs: int) -> Array:
    """``(frames, bins)`` as ``(frames, bands)`` in dB."""
    ratios = _checked_spectra("aperiodicity", aperiodicity)
    return _resampled(20 * _log(ratios) / np.log(10), _bins(fs, ratios.shape[1]), _bands(fs))


def decode_aperiodicity(coded_aperiodicity: ArrayLike, fs: int, fft_size: int) -> Array:
    """``(frames, bands)`` as ``(frames, fft_size // 2 + 1)``."""
    levels, bands = (
        checked_array("coded_aperiodicity", coded_aperiodicity, "frames", "bands"),
        _bands(fs),
    )
    if levels.shape[1] != len(bands):
        raise ValueError(
            f"coded_aperiodicity must have {len(bands)} bands at fs={fs}, got {levels.shape[1]}"
        )
    ends = np.broadcast_to(20 * np.log10(WORLD_LIMITS), (len(levels), 2))
    nodes = np.hstack([ends[:, :1], levels, ends[:, 1:]])
    bins = _bins(fs, checked_fft_size(fft_size) // 2 + 1)
    ratios = 10 ** (_resampled(nodes, np.r_[0, bands, fs / 2], bins) / 20)
    ratios[levels.sum(1) > NOISE_LEVEL * len(bands)] = WORLD_LIMITS[1]
    return ratios


def code_spectral_envelope(spectrogram: ArrayLike, fs: int, number_of_dimensions: int) -> Array:
    """``(frames, bins)`` as ``(frames, number_of_dimensions)``."""
    power = _checked_spectra("spectrogram", spectrogram)
    points, mels = power.shape[1] - 1, _to_mel(_bins(fs, power.shape[1]))
    levels = _resampled(_log(power), mels, _mel_points(fs, points))
    # WORLD's coder, unlike its decoder, swaps each odd point with the next.
    odd = np.arange(1, points - 1, 2)
    levels[:, odd], levels[:, odd + 1] = levels[:, odd + 1], levels[:, odd]
    return levels @ _cosines(number_of_dimensions, points).T / points


def decode_spectral_envelope(coded_spectral_envelope: ArrayLike, fs: int, fft_size: int) -> Array:
    """``(frames, dimensions)`` as ``(frames, fft_size // 2 + 1)``."""
    series = checked_array(
        "coded_spectral_envelope", coded_spectral_envelope, "frames", "dimensions"
    )
    points = checked_fft_size(fft_size) // 2
    levels = series @ _cosines(series.shape[1], points)
    hertz = 700 * np.expm1(_mel_points(fs, points))
    return np.exp(_resampled(levels, hertz, _bins(fs, points + 1)))


def _checked_spectra(name: str, value: ArrayLike) -> Array:
    spectra = checked_array(name, value, "frames", "bins")
    if spectra.shape[1] < 3 or (spectra < 0).any():
        raise ValueError(f"{name} must have at least 3 bins and no negative value")
    return spectra


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, np.finfo(float).tiny))


def _bins(fs: int, count: int) -> Array:
    return np.linspace(0, positive("fs", fs, 24000) / 2, count)


def _bands(fs: int) -> Array:
    return BAND_SPACING * np.arange(1.0, get_num_aperiodicities(fs) + 1)


def _to_mel(hertz: Array) -> Array:
    return np.log1p(hertz / 700)


def _mel_points(fs: int, count: int) -> Array:
    low, high = _to_mel(np.minimum(MEL_RANGE, fs / 2))
    return np.linspace(low, high, count, endpoint=False, dtype=np.float64)


def _cosines(orders: int, points: int) -> Array:
    """``(orders, points)``, each with a mean square of 1."""
    if not 1 <= orders <= points:
        raise ValueError(f"number_of_dimensions must be from 1 to {points}, got {orders}")
    order = np.arange(orders)[:, None]
    cosines: Array = np.cos(np.pi * order * (np.arange(points) + 0.5) / points)
    return cosines * np.sqrt(1.0 + (order > 0))


def _resampled(rows: Array, known: Array, wanted: Array) -> Array:
    """Each row's straight lines between ``known`` places, held beyond them."""
    place = np.interp(wanted, known, np.arange(len(known)))
    left = np.minimum(place.astype(int), len(known) - 2)
    return np.ascontiguousarray(
        rows[:, left] + (rows[:, left + 1] - rows[:, left]) * (place - left)
    )
