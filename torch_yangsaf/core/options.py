"""The analyser's options, checked once at construction."""

import dataclasses
import math
import re
from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

from .frames import FrameGrid
from .numbers import checked_integer, checked_number, checked_positive

RATE_LIMITS = (8000, 192000)
LOWEST_SOURCE_RATE = 1000
F0_LIMITS = (25.0, 2200.0)
PADDINGS = ("center", "same")
FORMS = ("bands", "harmonics", "spectrum")
VOICES = ("all", "main")
DEFAULT_BAND_EDGES = (1000.0, 2000.0, 4000.0, 6000.0, 8000.0)
MOST_HARMONICS, LARGEST_FFT = 30, 2**16
# WORLD sizes its transform for three periods of this F0.
WORLD_F0_FLOOR = 71.0

DEFAULTS: dict[str, Any] = {
    "f0_min": 50.0,
    "f0_max": 1600.0,
    "padding": "center",
    "refinement": ("H6", "T10"),
    "aperiodicity": "bands",
    "band_edges": None,
    "n_fft": None,
    "silence_db": None,
    "voices": "all",
}
PAPER_DEFAULTS: dict[str, Any] = dict(
    DEFAULTS, f0_min=40.0, f0_max=1000.0, refinement=("H3", "T10", "T10")
)


class Step(NamedTuple):
    """``H3`` is ``Step(False, 3)``, and ``T10`` is ``Step(True, 10)``."""

    warps: bool
    harmonics: int


@dataclasses.dataclass(frozen=True)
class Options:
    """Every setting that a result depends on, with defaults resolved."""

    method: str
    sample_rate: int
    hop_length: float
    f0_min: float
    f0_max: float
    padding: str
    refinement: tuple[str, ...]
    aperiodicity: str | None
    band_edges: tuple[float, ...]
    n_fft: int
    silence_db: float | None = None
    voices: str = "all"

    @property
    def frames(self) -> FrameGrid:
        if self.padding == "center":
            return FrameGrid(self.hop_length)
        return FrameGrid(self.hop_length, first=0.5, spare=-1)

    @property
    def steps(self) -> list[Step]:
        return [Step(step[0] == "T", int(step[1:])) for step in self.refinement]

    @property
    def layout(self) -> list[float]:
        """Band edges in Hz, harmonic numbers, or bin frequencies in Hz, by the form."""
        nyquist = self.sample_rate / 2
        if self.aperiodicity == "bands":
            return [0.0, *self.band_edges, nyquist]
        if self.aperiodicity == "harmonics":
            return [float(number + 1) for number in range(int(nyquist / self.f0_min))]
        return [index * self.sample_rate / self.n_fft for index in range(self.n_fft // 2 + 1)]


def world_fft_size(sample_rate: float, f0_floor: float = WORLD_F0_FLOOR) -> int:
    return int(2 ** (1 + int(math.log2(3 * sample_rate / f0_floor + 1))))


def _search_range(f0_min: Any, f0_max: Any) -> tuple[float, float]:
    low, high = F0_LIMITS
    numbers = isinstance(f0_min, Real) and isinstance(f0_max, Real)
    if not (numbers and low <= float(f0_min) < float(f0_max) <= high):
        raise ValueError(
            f"f0_min must be under f0_max and both from {low:g} to {high:g} Hz, got "
            f"f0_min={f0_min!r} and f0_max={f0_max!r}; try f0_min=50, f0_max=1600"
        )
    return float(f0_min), float(f0_max)


def _refinement(steps: Any) -> tuple[str, ...]:
    advice = "try refinement=('H3', 'T10', 'T10'), or () for none"
    if isinstance(steps, str) or not isinstance(steps, Iterable):
        raise TypeError(f"refinement must be a sequence of steps, got {steps!r}; {advice}")
    steps = tuple(steps)
    for step in steps:
        known = isinstance(step, str) and re.fullmatch(r"[HT][1-9][0-9]?", step)
        if not known or int(step[1:]) > MOST_HARMONICS:
            raise ValueError(
                f"unknown refinement step {step!r}: a step is H or T and 1 to "
                f"{MOST_HARMONICS} harmonics; {advice}"
            )
    return steps


def _band_edges(edges: Any, sample_rate: int) -> tuple[float, ...]:
    nyquist = sample_rate / 2
    if edges is None:
        return tuple(edge for edge in DEFAULT_BAND_EDGES if edge < nyquist)
    try:
        inner = (math.nan,) if isinstance(edges, str) else tuple(float(edge) for edge in edges)
    except (TypeError, ValueError):
        inner = (math.nan,)
    if not all(low < high for low, high in zip((0, *inner), (*inner, nyquist), strict=True)):
        raise ValueError(
            f"band_edges must rise from above 0 to under {nyquist:g} Hz (Nyquist), got "
            f"{edges!r}; try band_edges=(1000, 2000, 3000)"
        )
    return inner


def checked_choice(name: str, value: Any, choices: tuple[str | None, ...]) -> Any:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def checked_options(method: str, sample_rate: Any, hop_length: Any, **given: Any) -> Options:
    """Raises ``TypeError`` or ``ValueError`` with the argument's name and a value that works."""
    given = (PAPER_DEFAULTS if method == "paper" else DEFAULTS) | given
    sample_rate = checked_integer("sample_rate", sample_rate, 24000, *RATE_LIMITS)
    if method == "paper" and given["voices"] == "main":
        raise ValueError("the paper's method cannot tell the main voice apart; try voices='all'")
    hop = checked_positive("hop_length", hop_length, 256)
    world_size, silence = world_fft_size(sample_rate), given["silence_db"]
    n_fft = world_size if given["n_fft"] is None else given["n_fft"]
    return Options(
        method,
        sample_rate,
        int(hop) if hop.is_integer() else hop,  # so that 512.0 and 512 are one setting
        *_search_range(given["f0_min"], given["f0_max"]),
        checked_choice("padding", given["padding"], PADDINGS),
        _refinement(given["refinement"]),
        checked_choice("aperiodicity", given["aperiodicity"], (*FORMS, None)),
        _band_edges(given["band_edges"], sample_rate),
        checked_integer("n_fft", n_fft, world_size, 2, LARGEST_FFT),
        None if silence is None else checked_number("silence_db", silence, -60, high=0),
        checked_choice("voices", given["voices"], VOICES),
    )


def checked_source_options(sample_rate: Any, hop_length: Any, padding: Any, edges: Any) -> Options:
    """A source signal is not analysed, so it may have a lower rate, which need not be whole."""
    number = checked_number("sample_rate", sample_rate, 24000, LOWEST_SOURCE_RATE, RATE_LIMITS[1])
    rate: Any = int(number) if number.is_integer() else number
    analysed_rate = max(int(rate), RATE_LIMITS[0])
    options = checked_options("default", analysed_rate, hop_length, padding=padding)
    return dataclasses.replace(options, sample_rate=rate, band_edges=_band_edges(edges, rate))
