"""The modules behind the functions, with arrays in and out. Each is built once."""

import functools
import math
import multiprocessing
import os
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..analysis.pitch import PitchAnalysis
from ..core.options import DEFAULTS, F0_LIMITS, RATE_LIMITS, checked_options
from ..core.results import Analysis
from ..core.rows import Audio, over_rows
from ..core.units import SearchRange
from ..vocoder import Vocoder
from .conventions import Array

# Hz. A module is built for the narrowest of these ranges that holds the caller's.
FLOORS = (DEFAULTS["f0_min"], 40.0, F0_LIMITS[0])
CEILINGS = (1100.0, F0_LIMITS[1])
_IMPORTED_BY = os.getpid()
Range = tuple[float, float]


class Grid(NamedTuple):
    """The caller's sample rate, and the samples between frames."""

    fs: int
    hop: float

    @property
    def speed(self) -> float:
        """Audio at a rate that the modules refuse is played this much faster or slower."""
        faster = max(math.ceil(math.log2(RATE_LIMITS[0] / self.fs)), 0)
        slower = max(math.ceil(math.log2(self.fs / RATE_LIMITS[1])), 0)
        return 2.0 ** (faster - slower)

    @property
    def played(self) -> tuple[int, float]:
        return round(self.fs * self.speed), self.hop

    def search_range(self, low: float, high: float) -> tuple[float, float]:
        """As played, and as far as the analyser reaches. It may be empty."""
        return max(low * self.speed, F0_LIMITS[0]), min(high * self.speed, F0_LIMITS[1])

    def covering_range(self, low: float, high: float) -> tuple[float, float]:
        """As played."""
        floor = next((floor for floor in FLOORS if floor <= low * self.speed), FLOORS[-1])
        return floor, next((top for top in CEILINGS if top >= high * self.speed), CEILINGS[-1])


def grid_of(fs: int, seconds: float) -> Grid:
    """Rounded, so that one frame period meets one module however it was computed."""
    return Grid(fs, float(f"{seconds * fs:.11g}"))


def _use_one_thread_in_a_worker() -> None:
    """Workers would spin against each other, and a forked one wait for its parent's threads."""
    is_worker = multiprocessing.parent_process() is not None or os.getpid() != _IMPORTED_BY
    if is_worker and torch.get_num_threads() > 1:
        torch.set_num_threads(1)


@functools.lru_cache(16)
def _pitch_stages(fs: int, hop: float, f0_min: float, f0_max: float) -> PitchAnalysis:
    return PitchAnalysis(checked_options("default", fs, hop, f0_min=f0_min, f0_max=f0_max))


@functools.lru_cache(16)
def _vocoder(fs: int, hop: float, n_fft: int, f0_min: float, f0_max: float) -> Vocoder:
    return Vocoder(fs, hop, f0_min=f0_min, f0_max=f0_max, n_fft=n_fft)


def pitch(x: Array, grid: Grid, search: Range, f0: Array | None = None) -> tuple[Array, Array]:
    """F0 and voicing. ``search`` is a range as played."""
    _use_one_thread_in_a_worker()
    factor = round(1 / grid.speed)
    if f0 is None and factor > 1 and factor * search[0] < F0_LIMITS[1]:
        # Played slower, a low voice would pass for hum. Tracking needs no treble, so decimate.
        x = np.pad(x, (0, -len(x) % factor)).reshape(-1, factor).mean(1)
        search = factor * search[0], min(factor * search[1], F0_LIMITS[1])
        grid = Grid(round(grid.fs / factor), grid.hop / factor)
    covering = grid.covering_range(*(limit / grid.speed for limit in search))
    analysis = _pitch_stages(*grid.played, *covering)
    given = None if f0 is None else _to_tensor(f0 * grid.speed)
    audio = Audio(_to_tensor(x / _scale(x)), None)
    out = Analysis(*over_rows(lambda *x: analysis(*x, SearchRange(*search))[0], audio, given))
    return _to_array(out.f0) / grid.speed, _to_array(out.voicing)


def spectra(x: Array, grid: Grid, search: Range, f0: Array, n_fft: int) -> tuple[Array, Array]:
    """The envelope and the aperiodicity, ``(frames, bins)`` each."""
    _use_one_thread_in_a_worker()
    scale, given = _scale(x), (f0 * grid.speed).tobytes()
    audio = (x / scale).astype(np.float32).tobytes()
    both = _analysed(audio, given, (*grid.played, n_fft, *search))
    return _to_array(both[0]) * scale**2, _to_array(both[1])


@functools.lru_cache(1)
def _analysed(audio: bytes, f0: bytes, key: tuple[int, float, int, float, float]) -> list[Tensor]:
    """Kept for one call: ``d4c`` usually follows ``cheaptrick``, and one analysis gives both."""
    waveform, contour = np.frombuffer(audio, np.float32), np.frombuffer(f0)
    voice = _vocoder(*key).analyze(_to_tensor(waveform), f0=_to_tensor(contour))
    return [x.T.contiguous() for x in (voice.envelope, voice.aperiodicity)]


def waveform(f0: Array, power: Array, ratios: Array, grid: Grid, length: int) -> Array:
    """From ``(frames,)`` and twice ``(frames, bins)``. The noise is the same at every call."""
    _use_one_thread_in_a_worker()
    vocoder = _vocoder(*grid.played, 2 * power.shape[1] - 2, FLOORS[0], CEILINGS[0])
    scale, noise = _scale(np.sqrt(power.max(1))), torch.Generator().manual_seed(0)
    envelope, aperiodicity = (_to_tensor(x).T for x in (power / scale**2, ratios))
    made = vocoder.synthesize(_to_tensor(f0 * grid.speed), envelope, aperiodicity, length, noise)
    return _to_array(made) * scale


def _scale(amplitudes: Array) -> float:
    """A power of two near the peak. It brings any float64 into float32's range, exactly."""
    return math.ldexp(1, math.frexp(np.abs(amplitudes).max())[1])


def _to_tensor(array: ArrayLike) -> Tensor:
    return torch.from_numpy(np.array(array, np.float32, order="C"))


def _to_array(tensor: Tensor) -> Array:
    return np.array(tensor.numpy(), np.float64, order="C")
