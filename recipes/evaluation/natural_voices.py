"""Aperiodicity and F0 of made voices that move as real ones do, beside D4C's aperiodicity.

python -m recipes.evaluation.natural_voices

Pulses and noise pass through one filter. F0, the level and the formants follow a reader.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np
import pyworld
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from torch_yangsaf import YANGSAF, lf_voice
from torch_yangsaf.glottal_source import EXCITATION

from ..data import Array, Labelled, data_folder, read_labelled, resampled
from ..report import print_header, print_row

RATE, HOP, N_FFT, SECONDS = 20000, 100, 1024, 6
EDGES = (0, 1000, 2000, 4000, 6000, 8000)
# Hz. A reader whose median F0 is under this has a low voice.
DIVIDE = 165
# Frames at each end of a voiced stretch that are not scored.
MARGIN = 4
# Standard deviations of a healthy voice's periods and pulse heights, as shares.
JITTER, SHIMMER = 0.007, 0.04
# Of the lattice filter, and samples to either side of a band-limited impulse.
ORDER, PULSE_REACH = 22, 32
# Hz. The limits between which each resonator of the second generator moves, and its width.
RESONATORS = (
    (300, 750, 80),
    (900, 2100, 100),
    (2300, 2900, 150),
    (3300, 3700, 200),
    (4400, 4700, 300),
    (5500, 5900, 400),
    (6700, 7200, 500),
)
NASAL_POLE, NASAL_ZERO = (270, 270, 100), (300, 1000, 120)


class Style(NamedTuple):
    """``depth`` is that to which the noise's amplitude follows the cycle."""

    snr: float
    uneven: bool = False
    depth: float = 0


STYLES = {f"even, {snr} dB": Style(snr) for snr in (10, 20, 30)}
STYLES |= {f"uneven, {snr} dB": Style(snr, True) for snr in (10, 20)}
STYLES |= {"breathy": Style(3, True, 0.5), "breathy, in puffs": Style(3, True, 1)}


class Made(NamedTuple):
    """The periodic part and the noise ``(2, time)``, and each frame's F0 and whether it counts.

    The glottal closures are in samples.
    """

    parts: Array
    f0: Array
    scored: NDArray[np.bool_]
    closures: Array = np.zeros(0)


def by_sex(readers: list[Labelled]) -> dict[str, list[Labelled]]:
    low = [np.median(x.f0[x.f0 > 0]) < DIVIDE for x in readers]
    men, women = ([x for x, y in zip(readers, low, strict=True) if y == z] for z in (True, False))
    return {"men": men, "women": women}


def contour_of(reader: Labelled, pace: float = 3) -> tuple[Array, Array, NDArray[np.bool_]]:
    """The audio, F0 under a Gaussian of ``pace`` frames, and which frames are scored."""
    audio = resampled(reader.audio, reader.rate, RATE)[: SECONDS * RATE]
    times, known = np.arange(len(audio) // HOP + 1) * HOP / RATE, reader.f0 > 0
    log_f0 = np.interp(times, reader.times[known], np.log(reader.f0[known]))
    f0 = np.exp(ndimage.gaussian_filter1d(ndimage.median_filter(log_f0, 7), pace))
    scored = ndimage.binary_erosion(np.interp(times, reader.times, known) == 1, iterations=MARGIN)
    return audio, f0, scored


def at_samples(values: Array) -> Array:
    return np.interp(np.arange((len(values) - 1) * HOP) / HOP, np.arange(len(values)), values)


def _cycles(rng: Generator, f0: Array, uneven: bool) -> tuple[Array, Array]:
    """The sample at which each cycle starts, and its height."""
    phase = np.cumsum(at_samples(f0)) / RATE
    count = int(phase[-1] * 1.1)
    starts = np.cumsum(1 + uneven * JITTER * rng.standard_normal(count))
    starts = np.interp(starts[starts < phase[-1]], phase, np.arange(len(phase)))
    return starts, 1 + uneven * SHIMMER * rng.standard_normal(len(starts))


def _noise(rng: Generator, starts: Array, size: int, style: Style) -> Array:
    phase = np.interp(np.arange(size), starts, np.arange(len(starts)))
    noise = rng.standard_normal(size) * (1 + style.depth * np.cos(2 * np.pi * phase))
    return noise / noise.std() * 10 ** (-style.snr / 20)


def _impulses(starts: Array, heights: Array, size: int) -> Array:
    """Band-limited, and of unit power."""
    index = starts.astype(int)[:, None] + np.arange(-PULSE_REACH, PULSE_REACH + 1)
    time = index - starts[:, None]
    pulses = np.sinc(time) * np.cos(np.pi / 2 * time / (PULSE_REACH + 1)) ** 2
    pulses *= (heights * np.sqrt(np.gradient(starts)))[:, None]
    return np.bincount(index.clip(0, size).ravel(), pulses.ravel(), size + 1)[:size].astype(float)


def _reflections(audio: Array) -> tuple[Array, Array]:
    """By Levinson's recursion: coefficients ``(ORDER, frames)``, and each frame's amplitude."""
    size = 6 * HOP
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(audio, size // 2), size)[::HOP]
    lags = np.fft.irfft(np.abs(np.fft.rfft(frames * np.hanning(size), 2 * size)) ** 2).T
    error, predictor, found = lags[0] * (1 + 1e-9) + 1e-20, np.ones((1, len(frames))), []
    for order in range(1, ORDER + 1):
        found.append(-(predictor * lags[order:0:-1]).sum(0) / error)
        predictor = np.pad(predictor, ((0, 1), (0, 0)))
        predictor, error = predictor + found[-1] * predictor[::-1], error * (1 - found[-1] ** 2)
    return np.array(found), np.sqrt(lags[0])


@numba.njit
def _lattice(source: Array, sines: Array) -> Array:
    """All-pole and normalised, so that it stays stable as it moves."""
    out, state = np.zeros(len(source)), np.zeros(ORDER + 1)
    for time in range(len(source)):
        forward = source[time]
        for stage in range(ORDER - 1, -1, -1):
            sine = sines[time, stage]
            cosine = np.sqrt(1 - sine**2)
            state[stage + 1] = sine * forward + cosine * state[stage]
            forward = cosine * forward - sine * state[stage]
        out[time] = state[0] = forward
    return out


def through_a_lattice(reader: Labelled, style: Style, seed: int = 0) -> Made:
    """Impulses, through the reader's own linear prediction."""
    rng, (audio, f0, scored) = np.random.default_rng(seed), contour_of(reader)
    sines, level = (ndimage.gaussian_filter1d(x, 2) for x in _reflections(audio))
    sines, level = np.stack([*map(at_samples, sines)], 1), at_samples(level)
    starts, heights = _cycles(rng, f0, style.uneven)
    sources = _impulses(starts, heights, len(level)), _noise(rng, starts, len(level), style)
    parts = np.stack([_lattice(x, sines) * level for x in sources])
    return Made(parts / np.abs(parts.sum(0)).max(), f0, scored, starts)


@numba.njit
def _resonator(source: Array, hertz: Array, width: float, inverse: bool) -> Array:
    """A pair of poles with unit gain at 0 Hz, or the pair of zeros that undoes it."""
    out, radius = np.zeros(len(source)), np.exp(-np.pi * width / RATE)
    past = source if inverse else out
    for time in range(2, len(source)):
        first, second = 2 * radius * np.cos(2 * np.pi * hertz[time] / RATE), -(radius**2)
        ringing, gain = first * past[time - 1] + second * past[time - 2], 1 - first - second
        out[time] = (source[time] - ringing) / gain if inverse else gain * source[time] + ringing
    return out


def through_resonators(reader: Labelled, style: Style, seed: int = 0) -> Made:
    """The L-F source, through moving resonators and a nasal zero. Nothing was fitted to it."""
    rng, (_, f0, scored) = np.random.default_rng(seed), contour_of(reader)
    size, (starts, heights) = (len(f0) - 1) * HOP, _cycles(rng, f0, style.uneven)
    cycle = np.searchsorted(starts[1:-1], np.arange(size))
    rates = 1 / np.diff(starts)[cycle]
    voice = lf_voice(torch.from_numpy(RATE * rates), RATE).numpy()
    closures = np.interp(np.arange(int(rates.sum())) + EXCITATION, rates.cumsum(), np.arange(size))
    voice = np.diff(voice * np.interp(np.arange(size), starts, heights), prepend=0)
    parts = np.stack([voice / voice.std(), _noise(rng, starts, size, style)])
    for limits in (*RESONATORS, NASAL_POLE, NASAL_ZERO):
        (low, high, width), targets = limits, np.repeat(rng.random(len(f0)), 24)[: len(f0)]
        hertz = low + (high - low) * at_samples(ndimage.gaussian_filter1d(targets, 4))
        parts = np.stack([_resonator(x, hertz, width, limits is NASAL_ZERO) for x in parts])
    parts = signal.lfilter([1, -0.9], 1, parts)  # stands for the formants above the last
    return Made(parts / np.abs(parts.sum(0)).max(), f0, scored, closures)


def in_bands(power: Array) -> Array:
    """Sums ``(..., bands, frames)`` of ``(..., bins, frames)``."""
    return np.add.reduceat(power, np.array(EDGES) * N_FFT // RATE, -2)[..., :-1, :]


def _spectra(audio: Array) -> Array:
    return np.abs(signal.stft(audio, nperseg=8 * HOP, noverlap=7 * HOP, nfft=N_FFT)[2]) ** 2


def our_shares(made: Made) -> Array:
    out = YANGSAF(RATE, HOP)(torch.from_numpy(made.parts.sum(0)).float())
    return out.aperiodicity[: len(EDGES) - 1].square().numpy()


def d4c_shares(made: Made) -> Array:
    """D4C is given the true F0."""
    audio, times = made.parts.sum(0), np.arange(len(made.f0)) * HOP / RATE
    ratios, power = pyworld.d4c(audio, made.f0, times, RATE, 0.0, N_FFT).T, _spectra(audio)
    return in_bands(ratios**2 * power) / in_bands(power)


def band_errors(voices: list[Made], measure: Callable[[Made], Array] = our_shares) -> Array:
    """Each band's median, in dB, of the measured noise share over the true one."""
    errors = []
    for made in voices:
        voice, noise = in_bands(_spectra(made.parts))
        errors.append((measure(made) * (voice + noise) / noise)[:, made.scored])
    return 10 * np.log10(np.median(np.concatenate(errors, 1), 1))


def f0_error(voices: list[Made]) -> float:
    """The median, in cents."""
    analyzer, errors = YANGSAF(RATE, HOP, aperiodicity=None), []
    for parts, f0, scored, _ in voices:
        errors.append((analyzer(torch.from_numpy(parts.sum(0)).float()).f0.numpy() / f0)[scored])
    return float(np.median(np.abs(1200 * np.log2(np.concatenate(errors)))))


def main() -> None:
    groups = by_sex(read_labelled(data_folder("keele")))
    makers = {"lattice": through_a_lattice, "resonators": through_resonators}
    cases = list(itertools.product(makers, groups))
    print_header("worst band's error, dB: ours / D4C", map(", ".join, cases))
    for name, style in STYLES.items():
        cells = []
        for maker, sex in cases:
            voices = [makers[maker](x, style, seed) for seed, x in enumerate(groups[sex])]
            worst = (max(band_errors(voices, x), key=abs) for x in (our_shares, d4c_shares))
            cells.append("{:+.1f} / {:+.1f}".format(*worst))
        print_row([name, *cells])
    print_header("F0, median error in cents", map(", ".join, cases))
    for name in ("even, 30 dB", "even, 10 dB"):
        made = ([makers[x](reader, STYLES[name]) for reader in groups[sex]] for x, sex in cases)
        print_row([name, *(f"{f0_error(voices):.2f}" for voices in made)])


if __name__ == "__main__":
    main()
