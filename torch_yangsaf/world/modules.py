"""The modules behind the functions, built once for each rate and hop."""

import functools

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..dsp.precision import full_precision
from ..pipeline.analysis import AnalysisPipeline
from ..pipeline.chunks import padded_batch
from ..pipeline.options import DEFAULTS, F0_LIMITS, checked_options
from ..pipeline.results import Analysis
from ..vocoder import Vocoder
from .conventions import Array

# Hz. A module is built for the narrowest of these ranges that holds the caller's.
FLOORS = (DEFAULTS["f0_min"], 40.0, F0_LIMITS[0])
CEILINGS = (DEFAULTS["f0_max"], F0_LIMITS[1])


def covering_range(low: float, high: float) -> tuple[float, float]:
    floor = next((floor for floor in FLOORS if floor <= low), FLOORS[-1])
    return floor, next((ceiling for ceiling in CEILINGS if ceiling >= high), CEILINGS[-1])


@functools.lru_cache(16)
def _pipeline(fs: int, hop: float, f0_min: float, f0_max: float) -> AnalysisPipeline:
    options = checked_options("default", fs, hop, f0_min=f0_min, f0_max=f0_max, aperiodicity=None)
    return AnalysisPipeline(options)


def pitch(
    x: Array, fs: int, hop: float, low: float, high: float, f0: Array | None = None
) -> Analysis:
    """The analyser's result for one row, searched from ``low`` to ``high``."""
    pipeline = _pipeline(fs, hop, *covering_range(low, high)).narrowed(low, high)
    waveform, given = to_tensor(x)[None], None if f0 is None else to_tensor(f0)[None]
    with full_precision(waveform.device):
        result: Analysis = pipeline(padded_batch(waveform, None), given)
    return result


@functools.lru_cache(16)
def vocoder(fs: int, hop: float, n_fft: int, f0_min: float, f0_max: float) -> Vocoder:
    return Vocoder(fs, hop, f0_min=f0_min, f0_max=f0_max, n_fft=n_fft)


def to_hop(seconds: float, fs: int) -> float:
    """Rounded, so that one frame period meets one module however it was computed."""
    return float(f"{seconds * fs:.11g}")


def to_tensor(array: ArrayLike) -> Tensor:
    return torch.from_numpy(np.array(array, np.float32, order="C"))


def to_array(tensor: Tensor) -> Array:
    return np.array(tensor.numpy(), np.float64, order="C")
