"""F0, envelope and aperiodicity, under pyworld's names."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..pipeline.options import F0_LIMITS, WORLD_LIMITS, WORLD_VOICED_LIMIT
from . import modules
from .conventions import (
    Array,
    checked_array,
    checked_fft_size,
    checked_rate,
    default_f0_ceil,
    default_f0_floor,
    default_frame_period,
    get_cheaptrick_fft_size,
    positive,
)

# `harvest` calls a frame voiced from this much voicing.
GENEROUS_VOICING = 0.02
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
    """Like :func:`dio`, but any frame that may be voiced gets its F0, as synthesis needs."""
    return _track(x, fs, f0_floor, f0_ceil, frame_period, GENEROUS_VOICING)


def stonemask(x: ArrayLike, f0: ArrayLike, temporal_positions: ArrayLike, fs: int) -> Array:
    """Any extractor's ``f0``, refined. Its unvoiced frames come back as 0."""
    given = _Given.of(x, f0, temporal_positions, fs)
    refined = modules.pitch(given.x, given.fs, given.hop, *given.f0_range, given.on_grid).f0[0]
    at_times = np.interp(given.places, np.arange(len(refined)), modules.to_array(refined))
    return np.where(given.voiced, at_times, 0.0)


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
    return np.maximum(given.parameters(size)[0], LEAST_POWER)


def d4c(
    x: ArrayLike,
    f0: ArrayLike,
    temporal_positions: ArrayLike,
    fs: int,
    threshold: float = 0.85,
    fft_size: int | None = None,
) -> Array:
    """The aperiodicity ``(frames, fft_size // 2 + 1)``, an amplitude ratio.

    Its first bin is under 0.5 where ``f0`` and :func:`dio` both find a voice. With
    ``threshold=0`` that is left to ``f0``; other values all act alike.
    """
    given = _Given.of(x, f0, temporal_positions, fs)
    ratios = given.parameters(get_cheaptrick_fft_size(fs) if fft_size is None else fft_size)[1]
    ratios = ratios.clip(WORLD_LIMITS[0], WORLD_VOICED_LIMIT)
    first = ratios[:, 0]
    heard = given.heard() if threshold > 0 else given.voiced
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
    audio, fs, period = (
        checked_array("x", x, "time"),
        checked_rate(fs),
        positive("frame_period", period, 5),
    )
    low = max(positive("f0_floor", floor, 71), F0_LIMITS[0])
    high = min(positive("f0_ceil", ceiling, 800), F0_LIMITS[1])
    if low >= high:
        raise ValueError(
            f"f0_floor must be under f0_ceil, and the range must meet {F0_LIMITS[0]:g} to "
            f"{F0_LIMITS[1]:g} Hz; got {floor!r} and {ceiling!r}"
        )
    out = modules.pitch(audio, fs, modules.to_hop(period / 1000, fs), low, high)
    f0 = modules.to_array(out.f0[0]).clip(low, high) * (out.voicing[0] > least_voicing).numpy()
    # WORLD's own arithmetic, whose rounding may count one frame more or less.
    frame = np.arange(int(1000.0 * len(audio) / fs / period) + 1)
    return f0[frame.clip(max=len(f0) - 1)], frame * period / 1000.0


class _Given(NamedTuple):
    """A caller's contour, moved to an even grid.

    Attributes:
        places: the caller's times, in frames of that grid.
        voiced: for each of those times.
    """

    x: Array
    fs: int
    hop: float
    on_grid: Array
    places: Array
    voiced: NDArray[np.bool_]

    @staticmethod
    def of(x: ArrayLike, f0: ArrayLike, times: ArrayLike, fs: int) -> "_Given":
        audio, fs = checked_array("x", x, "time"), checked_rate(fs)
        hertz = np.nan_to_num(checked_array("f0", f0, "frames", finite=False), posinf=0).clip(0)
        seconds = checked_array("temporal_positions", times, "frames")
        if len(seconds) != len(hertz):
            raise ValueError(f"f0 has {len(hertz)} frames, but temporal_positions {len(seconds)}")
        step = seconds[-1] / max(len(seconds) - 1, 1)
        even = step > 0 and np.abs(seconds - step * np.arange(len(seconds))).max() < 1 / fs
        hop = modules.to_hop(step if even else FINE_STEP, fs)
        # Times in float32 would otherwise give each file a hop, and so a module, of its own.
        hop = next(near for near in (round(hop, 2), hop) if abs(near - hop) < 2e-7 * hop)
        places, frame = seconds * fs / hop, np.arange(int(len(audio) // hop) + 1)
        order = np.argsort(places)
        nearest = order[np.rint(np.interp(frame, places[order], np.arange(len(order)))).astype(int)]
        known = order[hertz[order] > 0]
        line = np.interp(frame, places[known], hertz[known]) if len(known) else 0.0
        return _Given(audio, fs, hop, line * (hertz[nearest] > 0), places, hertz > 0)

    @property
    def f0_range(self) -> tuple[float, float]:
        known = self.on_grid[self.on_grid > 0]
        return modules.covering_range(known.min(initial=np.inf), known.max(initial=0))

    @property
    def nearest(self) -> NDArray[np.int_]:
        return np.rint(self.places).clip(0, len(self.on_grid) - 1).astype(int)

    def heard(self) -> NDArray[np.bool_]:
        """Where the analyser finds a voice by itself."""
        voiced = modules.pitch(self.x, self.fs, self.hop, *self.f0_range).voiced[0]
        return np.asarray(voiced.numpy()[self.nearest])

    def parameters(self, fft_size: int) -> list[Array]:
        """The envelope and the aperiodicity at the caller's times."""
        key = self.fs, self.hop, checked_fft_size(fft_size), *self.f0_range
        both = _analysed(self.x.astype(np.float32).tobytes(), self.on_grid.tobytes(), key)
        return [values[self.nearest].astype(np.float64) for values in both]


@functools.lru_cache(1)
def _analysed(
    audio: bytes, f0: bytes, key: tuple[int, float, int, float, float]
) -> list[NDArray[np.float32]]:
    """Kept for one call: ``d4c`` usually follows ``cheaptrick``, and one analysis gives both."""
    waveform, contour = np.frombuffer(audio, np.float32), np.frombuffer(f0)
    voice = modules.vocoder(*key).analyze(
        modules.to_tensor(waveform), f0=modules.to_tensor(contour)
    )
    return [x.T.contiguous().numpy() for x in (voice.envelope, voice.aperiodicity)]
