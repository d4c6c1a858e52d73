"""F0, envelope and aperiodicity, under pyworld's names."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.contour import LOWEST_F0
from ..core.numbers import checked_number, checked_positive
from ..core.options import F0_LIMITS, LARGEST_FFT
from ..dsp.codecs import WORLD_LIMITS, WORLD_VOICED_LIMIT
from . import modules
from .conventions import (
    Array,
    bin_frequencies,
    checked_array,
    checked_rate,
    default_f0_ceil,
    default_f0_floor,
    default_frame_period,
    finite,
    get_cheaptrick_fft_size,
    interpolated,
    whole,
)

# `harvest` calls a frame voiced from this much voicing.
GENEROUS_VOICING = 0.02
# Values of `d4c`'s threshold, and the voicing that each asks for.
THRESHOLDS, LEAST_VOICINGS = (0, 0.15, 0.85, 1), (0, 0.015, 0.5, 1)
# Seconds. Times that are not a grid from 0 are analysed on this one.
FINE_STEP = 0.002
# Programs read voicing as `aperiodicity[:, 0] < 0.5`, so that bin stays clear of a half.
VOICED_BIN, DOUBTFUL_BIN = 0.4, 0.6
# CheapTrick never returns less power than about this, and programs take its log.
LEAST_POWER = 1e-17


def dio(
    x: ArrayLike,
    fs: int,
    f0_floor: float = default_f0_floor,
    f0_ceil: float = default_f0_ceil,
    channels_in_octave: float = 2.0,
    frame_period: float = default_frame_period,
    speed: int = 1,
    allowed_range: float = 0.1,
) -> tuple[Array, Array]:
    """F0 in Hz, 0 where voicing is under a half, and the frames' times in seconds.

    ``channels_in_octave``, ``speed`` and ``allowed_range`` have no effect.
    """
    return _track(x, fs, f0_floor, f0_ceil, frame_period, 0.5)


def harvest(
    x: ArrayLike,
    fs: int,
    f0_floor: float = default_f0_floor,
    f0_ceil: float = default_f0_ceil,
    frame_period: float = default_frame_period,
) -> tuple[Array, Array]:
    """Like :func:`dio`, but a voice keeps its F0 as far as it may reach, as synthesis needs."""
    return _track(x, fs, f0_floor, f0_ceil, frame_period, GENEROUS_VOICING)


def stonemask(x: ArrayLike, f0: ArrayLike, temporal_positions: ArrayLike, fs: int) -> Array:
    """Any extractor's ``f0``, refined. Its unvoiced frames come back as 0."""
    given = _Given.of(x, f0, temporal_positions, fs)
    refined, _ = modules.pitch(given.x, given.grid, given.search, given.on_grid)
    return np.where(given.voiced, np.interp(given.places, np.arange(len(refined)), refined), 0.0)


def cheaptrick(
    x: ArrayLike,
    f0: ArrayLike,
    temporal_positions: ArrayLike,
    fs: int,
    q1: float = -0.15,
    f0_floor: float = default_f0_floor,
    fft_size: int | None = None,
) -> Array:
    """The envelope ``(frames, fft_size // 2 + 1)``, as power.

    ``f0_floor`` only sets the default ``fft_size``, and ``q1`` has no effect.
    """
    given = _Given.of(x, f0, temporal_positions, fs)
    size = get_cheaptrick_fft_size(fs, f0_floor) if fft_size is None else fft_size
    return np.maximum(given.spectra(size)[0], LEAST_POWER)


def d4c(
    x: ArrayLike,
    f0: ArrayLike,
    temporal_positions: ArrayLike,
    fs: int,
    threshold: float = 0.85,
    fft_size: int | None = None,
) -> Array:
    """The aperiodicity ``(frames, fft_size // 2 + 1)``, an amplitude ratio.

    Its first bin is under 0.5 where ``f0`` has a voice and the analyser hears one: as
    :func:`dio` does by default, as :func:`harvest` does at ``threshold=0.15``, and
    everywhere at 0.
    """
    given = _Given.of(x, f0, temporal_positions, fs)
    ratios = given.spectra(get_cheaptrick_fft_size(fs) if fft_size is None else fft_size)[1]
    ratios = ratios.clip(WORLD_LIMITS[0], WORLD_VOICED_LIMIT)
    first = ratios[:, 0]
    least = np.interp(checked_number("threshold", threshold, 0.85), THRESHOLDS, LEAST_VOICINGS)
    heard = given.voiced
    if least > 0:
        heard = modules.pitch(given.x, given.grid, given.search)[1][given.nearest] > least
    ratios[:, 0] = np.where(heard, first.clip(max=VOICED_BIN), first.clip(min=DOUBTFUL_BIN))
    ratios[~given.voiced] = WORLD_LIMITS[1]
    return ratios


def wav2world(
    x: ArrayLike, fs: int, fft_size: int | None = None, frame_period: float = default_frame_period
) -> tuple[Array, Array, Array]:
    """:func:`dio`'s F0, which is refined already, with its envelope and aperiodicity."""
    f0, times = dio(x, fs, frame_period=frame_period)
    envelope = cheaptrick(x, f0, times, fs, fft_size=fft_size)
    return f0, envelope, d4c(x, f0, times, fs, threshold=0, fft_size=fft_size)


def _track(
    x: ArrayLike, fs: int, floor: float, ceiling: float, period: float, least_voicing: float
) -> tuple[Array, Array]:
    audio, fs = finite("x", x, "time"), checked_rate(fs)
    period = checked_positive("frame_period", period, 5)
    floor = checked_positive("f0_floor", floor, 71)
    ceiling = checked_positive("f0_ceil", ceiling, 800)
    if floor >= 2 * ceiling:  # pyworld lets a narrower mistake pass
        raise ValueError(f"f0_floor must be under f0_ceil, got {floor:g} and {ceiling:g}")
    # WORLD's own arithmetic, whose rounding may count one frame more or less.
    frame = np.arange(int(1000.0 * len(audio) / fs / period) + 1)
    times, grid = frame * period / 1000.0, modules.grid_of(fs, period / 1000)
    low, high = grid.search_range(floor, ceiling)
    if low >= high:
        said = f"f0_floor={floor:g} and f0_ceil={ceiling:g} leave nothing of {F0_LIMITS[0]:g} to "
        warnings.warn(f"{said}{F0_LIMITS[1]:g} Hz to search, so no frame is voiced", stacklevel=3)
    if low >= high or len(audio) == 0:
        return np.zeros(len(times)), times
    f0, voicing = modules.pitch(audio, grid, (low, high))
    # A doubtful frame takes its F0 from the voice that it borders on. By itself it has none.
    heard = voicing > least_voicing
    stretch = np.cumsum(~heard)
    f0 = f0.clip(floor, ceiling) * (heard & np.isin(stretch, stretch[voicing > 0.5]))
    return f0[frame.clip(max=len(f0) - 1)], times


def _grid_for(seconds: Array, fs: int) -> modules.Grid:
    """The caller's own, if the times are one that starts at 0."""
    step = seconds[-1] / (len(seconds) - 1) if len(seconds) > 1 else 0
    even = step * fs >= 1 and np.abs(seconds - step * np.arange(len(seconds))).max() < 1 / fs
    hop = modules.grid_of(fs, step if even else FINE_STEP).hop
    # Times in float32 would otherwise give each file a hop, and so a module, of its own.
    return modules.Grid(fs, round(hop, 2) if abs(round(hop, 2) - hop) < 2e-7 * hop else hop)


class _Given(NamedTuple):
    """A caller's contour, moved to an even grid."""

    x: Array
    grid: modules.Grid
    on_grid: Array
    places: Array  # the caller's times, in frames of that grid
    voiced: NDArray[np.bool_]  # for each of those times

    @staticmethod
    def of(x: ArrayLike, f0: ArrayLike, times: ArrayLike, fs: int) -> "_Given":
        audio, fs = finite("x", x, "time"), checked_rate(fs)
        hertz = checked_array("f0", f0, "frames")
        seconds = finite("temporal_positions", times, "frames")[: len(hertz)]
        if len(seconds) != len(hertz):
            raise ValueError(f"f0 has {len(hertz)} frames, but temporal_positions {len(seconds)}")
        audio = audio if len(audio) else np.zeros(1)
        grid, voiced = _grid_for(seconds, fs), (hertz >= LOWEST_F0) & (hertz < np.inf)
        places, frame = seconds * fs / grid.hop, np.arange(int(len(audio) // grid.hop) + 1)
        order, on_grid = np.argsort(places), np.zeros(len(frame))
        if voiced.any():
            rank = np.interp(frame, places[order], np.arange(len(order)))
            known, nearest = order[voiced[order]], order[np.rint(rank).astype(int)]
            on_grid = np.interp(frame, places[known], hertz[known]) * voiced[nearest]
        return _Given(audio, grid, on_grid, places, voiced)

    @property
    def search(self) -> tuple[float, float]:
        known = self.on_grid[self.on_grid > 0]
        return self.grid.covering_range(known.min(initial=np.inf), known.max(initial=0))

    @property
    def nearest(self) -> NDArray[np.int_]:
        return np.rint(self.places).clip(0, len(self.on_grid) - 1).astype(int)

    def spectra(self, fft_size: int) -> list[Array]:
        """The envelope and the aperiodicity at the caller's times."""
        wanted = whole("fft_size", fft_size, 1024)
        size = min(max(wanted, 2), LARGEST_FFT)
        on_grid = modules.spectra(self.x, self.grid, self.search, self.on_grid, size)
        both = [x[self.nearest] for x in on_grid]
        bins = [bin_frequencies(self.grid.fs, n) for n in (size, wanted)]
        return both if size == wanted else [interpolated(values, *bins) for values in both]
