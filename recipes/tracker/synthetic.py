"""Training voices whose labels are exact: resynthesised and generated."""

from typing import Any

import numpy as np
import pyworld
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, signal

from torch_yangsaf.core.units import ANALYSIS_RATE, CONTOUR_HOP

from ..data import Array
from ..voices import through_formants
from .damage import noise
from .examples import CONTOUR_FRAMES, SAMPLES, TIME, Example, exactly, log_uniform, smooth_noise
from .interruptions import leaps, with_trills
from .sources import STEP, WORLD_RATE, Speech

# Hz. Where each of the first three formants may lie.
FORMANT_LIMITS = ((250, 1000), (750, 2400), (2200, 3200))
# Semitones between a lead and its backing vocals.
INTERVALS = (-12, -9, -8, -7, -5, -4, -3, 3, 4, 5, 7, 12)
# What stands for `leaps` in a voice that has none.
STEADY = np.zeros(CONTOUR_FRAMES), np.zeros(CONTOUR_FRAMES), np.ones(SAMPLES)


def _melody(rng: Generator, size: int) -> Array:
    """Log F0 offsets of held notes with vibrato, at WORLD's frame rate."""
    notes = rng.normal(0, 0.2, size)[np.cumsum(rng.random(size) < rng.uniform(0.003, 0.02))]
    vibrato = np.sin(2 * np.pi * rng.uniform(4, 8) * STEP * np.arange(size))
    depth = rng.uniform(0, 0.06) * np.abs(smooth_noise(rng, size, 60)).clip(0, 1.3)
    return ndimage.gaussian_filter1d(notes, rng.uniform(2, 9)) + depth * vibrato


def _speech_accidents(rng: Generator, voiced: Array) -> Array:
    """Log F0 offsets that read speech has: swoops at voicing edges, and drops into creak."""
    offsets, frame = np.zeros(len(voiced)), np.arange(len(voiced))
    for edge in np.flatnonzero(np.diff(voiced)):
        offsets += rng.normal(0, 0.1) * np.exp(-np.abs(frame - edge) / rng.uniform(2, 7))
        if voiced[edge] and rng.random() < 0.08:
            offsets[max(edge - rng.integers(8, 30), 0) : edge + 3] -= rng.uniform(0.4, 0.75)
    return offsets


def _soft_edges(rng: Generator, voiced: Array) -> Array:
    """A gain with which each note swells from its start and dies away towards its end."""
    inwards = ndimage.distance_transform_edt(np.pad(voiced > 0, 1, mode="edge"))[1:-1]
    decibels = -rng.uniform(8, 26) * (1 - inwards / rng.uniform(4, 24)).clip(0)
    return np.interp(TIME, np.arange(len(voiced)) * STEP, 10 ** (decibels / 20))


def resynthesised(rng: Generator, speech: Speech, sung: bool, leaping: bool = False) -> Example:
    """WORLD's rendering of a sentence along a new contour, with a rougher or breathier voice."""
    size = CONTOUR_FRAMES + 2
    pace = np.full(len(speech.voiced), rng.uniform(0.75, 1.3))
    if sung:
        pace *= 1 + rng.uniform(1, 4) * ndimage.binary_erosion(speech.voiced, iterations=5)
    clock = np.cumsum(pace)
    start = rng.uniform(0, max(clock[-1] - size, 1))
    frame = np.searchsorted(clock, start + np.arange(size)).clip(0, len(clock) - 1)
    voiced = speech.voiced[frame] * (frame < len(clock) - 1)
    if sung:
        contour = np.log(log_uniform(rng, 95, rng.choice([450, 750, 1400]))) + _melody(rng, size)
    else:
        shape = ndimage.gaussian_filter1d(speech.contour[frame] - np.median(speech.contour), 1.5)
        contour = np.log(log_uniform(rng, 70, 300)) + shape * rng.uniform(0.5, 1.3)
        contour += _speech_accidents(rng, voiced)
    offsets, bystander, gain = leaps(rng) if leaping else STEADY
    f0 = np.exp(contour + np.pad(offsets, (0, 2))).clip(45, 1700)
    typical = log_uniform(rng, 0.002, 0.012 if sung else 0.03)
    roughness = typical * np.exp(0.6 * smooth_noise(rng, size, 12))
    # Only the lower half of the band is rendered, at half the rate.
    bins, rate = speech.envelope.shape[1], WORLD_RATE // 2
    kept = bins // 2 + 1
    source = (np.arange(kept) * rng.uniform(0.85, 1.3)).astype(int)
    shimmer = np.exp(8 * roughness * rng.standard_normal(size))
    envelope = speech.envelope[np.ix_(frame, source)] * shimmer[:, None]
    # The envelope is too weak below the speaker's own F0 for a lower voice.
    shelf = round(np.exp(np.median(speech.contour)) * 2 * bins / WORLD_RATE)
    slope = np.linspace(0.05, 1, shelf) ** rng.uniform(0, 2.5)
    envelope[voiced > 0, :shelf] = envelope[voiced > 0, shelf, None] * slope
    edge = 1 - ndimage.gaussian_filter1d(voiced, 4)
    breath = log_uniform(rng, 0.01, 0.25) * np.exp(0.6 * smooth_noise(rng, size, 15))
    breath = (breath + edge * rng.uniform(0, 1))[:, None] * np.sqrt(np.arange(kept) / 30)
    aperiodicity = np.maximum(speech.aperiodicity[frame, :kept], breath).clip(0.001, 0.99)
    jittered = f0 * np.exp(roughness * rng.standard_normal(size)) * voiced
    envelope, aperiodicity = np.ascontiguousarray(envelope), np.ascontiguousarray(aperiodicity)
    audio = pyworld.synthesize(jittered, envelope, aperiodicity, rate, STEP * 1000)
    audio = signal.resample_poly(audio, ANALYSIS_RATE, rate)[:SAMPLES]
    if rng.random() < 0.25:  # every other pulse a little weaker
        half_phase = np.pi * np.cumsum(np.repeat(f0, CONTOUR_HOP))[:SAMPLES] / ANALYSIS_RATE
        audio *= 1 + (0.15 * smooth_noise(rng, SAMPLES, 500)).clip(0, 0.3) * np.cos(half_phase)
    if sung and rng.random() < 0.7:  # a rest between phrases
        rest = np.abs(np.arange(size) - rng.integers(size)) < rng.integers(20, 120)
        voiced = voiced * ~rest
        audio *= ndimage.gaussian_filter1d(np.repeat(1.0 - rest, CONTOUR_HOP), 50)[:SAMPLES]
    if sung and rng.random() < 0.6:
        audio *= _soft_edges(rng, voiced)
    return exactly(audio * gain, (f0 * voiced)[:CONTOUR_FRAMES])._replace(bystander=bystander)


def _gate(rng: Generator, sounding: Array | NDArray[np.bool_]) -> Array:
    gate = np.roll(np.repeat(sounding * 1.0, CONTOUR_HOP), -CONTOUR_HOP // 2)
    return ndimage.gaussian_filter1d(gate, log_uniform(rng, 2, 50))


def generated(rng: Generator, low: float, high: float, leaping: bool = False) -> Example:
    """A sum of harmonics with any spectrum, from a pure tone to a pulse train."""
    centre = log_uniform(rng, low, high)
    contour = rng.normal(0, 0.17) * (TIME - TIME.mean()) * rng.integers(2)
    rate = log_uniform(rng, 2, min(40, centre / 2.5))
    contour += rng.uniform(0, 0.07) * rng.integers(2) * np.sin(2 * np.pi * rate * TIME)
    if rng.random() < 0.3:
        contour += rng.uniform(0, 0.1) * smooth_noise(rng, SAMPLES, log_uniform(rng, 150, 600))
    if rng.random() < 0.2:
        contour += rng.uniform(-0.8, 0.8) * (rng.uniform(0.4, 3.6) < TIME)
    offsets, bystander, gain = leaps(rng) if leaping else STEADY
    f0 = (centre * np.exp(contour + np.interp(TIME, TIME[::CONTOUR_HOP], offsets))).clip(low, high)
    phase = 2 * np.pi * np.cumsum(f0) / ANALYSIS_RATE
    axis = np.arange(0.0, ANALYSIS_RATE / 2, 5)
    response = np.ones(len(axis), complex)
    for limits in FORMANT_LIMITS[: rng.choice([0, 0, 1, 3, 3])]:
        formant = rng.uniform(*limits)
        response /= 1 - (axis / formant) ** 2 + 1j * axis * rng.uniform(40, 180) / formant**2
    count = 1 if rng.random() < 0.15 else max(int(3100 / f0.min()), 1)
    weights = np.arange(1.0, count + 1) ** -max(rng.uniform(-0.4, 2.2), 0) + 0j
    if rng.random() < 0.4:
        weights *= np.exp(rng.normal(0, 0.4, count) + 2j * np.pi * rng.random(count))
    if count > 3 and rng.random() < 0.3:
        weights[0] *= log_uniform(rng, 0.002, 0.3)
    if count > 3 and rng.random() < 0.25:  # a formant tuned to one harmonic
        weights[rng.integers(1, 4)] *= log_uniform(rng, 2, 15)
    response *= np.clip((3100 - axis) / 300, 0, 1)
    audio, rotor, wave = np.zeros(SAMPLES), np.exp(1j * phase), np.ones(SAMPLES, complex)
    for number, weight in enumerate(weights, 1):
        wave *= rotor
        audio += (weight * response.take((number * f0 / 5).astype(int), mode="clip") * wave).real
    audio *= 1 + rng.uniform(0, 0.5) * rng.integers(2) * np.sin(
        2 * np.pi * rng.uniform(3, 10) * TIME
    )
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 28) > rng.choice([-9, -9, -1, -0.5])
    sounding[rng.integers(CONTOUR_FRAMES - 40) :][:40] = True
    if leaping:  # a formant would otherwise add its own leap in level
        periods = np.cumsum(f0) / ANALYSIS_RATE
        power = np.bincount(periods.astype(int), audio**2) / np.bincount(periods.astype(int))
        audio /= np.sqrt(np.interp(periods, np.arange(len(power)) + 0.5, power) + 1e-12)
    audio *= gain * _gate(rng, sounding)
    return exactly(audio, f0[::CONTOUR_HOP] * sounding)._replace(bystander=bystander)


def buried(rng: Generator) -> Example:
    """A bright, held voice about as loud as the white noise around it."""
    vibrato = rng.uniform(0, 0.04) * np.sin(2 * np.pi * rng.uniform(2, 10) * TIME)
    f0 = log_uniform(rng, 55, 160 if rng.random() < 0.6 else 800) * np.exp(vibrato)
    numbers = np.arange(1.0, 3000 // f0.max() + 1)
    phases = np.outer(2 * np.pi * np.cumsum(f0) / ANALYSIS_RATE, numbers)
    phases += rng.integers(2) * rng.uniform(0, 2 * np.pi, len(numbers))
    audio = np.cos(phases) @ numbers ** -max(rng.uniform(-0.5, 0.6), 0)
    audio *= 10 ** (rng.uniform(-2, 5) / 20) / audio.std()
    sounding = np.abs(np.arange(CONTOUR_FRAMES) - rng.integers(CONTOUR_FRAMES)) >= rng.integers(
        0, 120
    )
    gate = np.roll(np.repeat(sounding, CONTOUR_HOP), -CONTOUR_HOP // 2)
    return exactly(audio * gate + rng.standard_normal(SAMPLES), f0[::CONTOUR_HOP] * sounding)


def _vowel(rng: Generator, source: Array) -> Array:
    """A held vowel, from a dark source to a flat one."""
    audio = signal.lfilter([1], [1, -rng.choice([0, 0, rng.uniform(0.5, 0.95)])], source)
    formants = [rng.uniform(*limits) for limits in FORMANT_LIMITS]
    if rng.random() < 0.4:  # an open vowel, whose first two formants ring together
        formants[:2] = rng.uniform(600, 900), rng.uniform(1000, 1400)
    widths = [log_uniform(rng, 50, 150) * 1.25**number for number in range(rng.choice([2, 3, 3]))]
    return through_formants(audio, zip(formants, widths, strict=False), ANALYSIS_RATE)


def whispered(rng: Generator) -> Example:
    """Noise through formants, which ring like a voice."""
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 28) > rng.choice([-9, -9, -0.7])
    source = rng.standard_normal(SAMPLES) * _gate(rng, sounding)
    return exactly(_vowel(rng, source), np.zeros(CONTOUR_FRAMES))


def trilled(rng: Generator) -> Example:
    """A trill whose formants ring on through each closure."""
    example = with_trills(rng, generated(rng, 80, 200 if rng.random() < 0.5 else 600))
    audio = _vowel(rng, example.audio) if rng.random() < 0.7 else example.audio
    return example._replace(audio=audio)


def creaky(rng: Generator) -> Example:
    """Single pulses at uneven intervals. Its F0 is their local rate."""
    period, jitter = log_uniform(rng, 0.015, 0.033), rng.uniform(0.03, 0.3)
    pulses = np.cumsum(period * (1 + rng.uniform(-jitter, jitter, int(TIME[-1] / period * 1.5))))
    f0 = np.interp(
        TIME[::CONTOUR_HOP], pulses[1:], 1 / ndimage.gaussian_filter1d(np.diff(pulses), 2)
    )
    index = (pulses[pulses < TIME[-1]] * ANALYSIS_RATE).astype(int)
    source = np.zeros(SAMPLES)
    source[index] = np.exp(rng.normal(0, rng.uniform(0, 0.3), len(index)))
    if rng.random() < 0.4:  # radiation from the lips
        source = np.diff(source, prepend=0)
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 50) > rng.choice([-9, -0.8])
    audio = _vowel(rng, source * _gate(rng, sounding))
    return Example(audio, f0 * sounding, sounding * 1.0, spread=120.0)


def hollow(rng: Generator) -> Example:
    """A voice with nothing at its fundamental. A high one must not pass for one out of range."""
    vibrato = rng.uniform(0, 0.04) * rng.integers(2) * np.sin(2 * np.pi * rng.uniform(3, 8) * TIME)
    f0 = log_uniform(rng, *((330, 750) if rng.random() < 0.7 else (70, 330))) * np.exp(vibrato)
    numbers = np.arange(2.0, min(3150 // f0.max(), rng.integers(4, 20)) + 1)
    phases = np.outer(2 * np.pi * np.cumsum(f0) / ANALYSIS_RATE, numbers)
    weights = numbers ** -rng.uniform(0, 2) * np.exp(
        rng.normal(0, rng.uniform(0, 0.4), len(numbers))
    )
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 28) > rng.choice([-9, -9, -0.7])
    audio = np.cos(phases + rng.uniform(0, 2 * np.pi, len(numbers))) @ weights
    return exactly(audio * _gate(rng, sounding), f0[::CONTOUR_HOP] * sounding)


def _note(rng: Generator, low: float, high: float) -> Array:
    """F0 at each sample: steady, or with vibrato and some drift."""
    vibrato = rng.uniform(0, 0.05) * np.sin(2 * np.pi * rng.uniform(4, 8) * TIME)
    drift = rng.uniform(0, 0.04) * smooth_noise(rng, SAMPLES, log_uniform(rng, 300, 3000))
    return log_uniform(rng, low, high) * np.exp(rng.integers(2, size=2) @ [vibrato, drift])


def _harmonics(f0: Array, weights: NDArray[np.complexfloating[Any, Any]] | Array) -> Array:
    """They fade out as they pass the edge of the analysis band."""
    rotor = np.exp(2j * np.pi * np.cumsum(f0) / ANALYSIS_RATE)
    audio, wave = np.zeros(SAMPLES), np.ones(SAMPLES, complex)
    for number, weight in enumerate(weights[: int(3200 / f0.min())], 1):
        wave *= rotor
        audio += (weight * wave).real * np.clip((3200 - number * f0) / 400, 0, 1)
    return audio


def breathy(rng: Generator) -> Example:
    """A note whose breath passes through its own formants, and rings there as a whisper does."""
    f0 = _note(rng, *((280, 1000) if rng.random() < 0.8 else (110, 1500)))
    voice = _harmonics(f0, np.arange(1.0, 30) ** -max(rng.uniform(-0.5, 2), 0))
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 28) > rng.choice([-9, -9, -0.7])
    sounding[:40] = True
    sources = np.stack([voice / voice.std(), rng.standard_normal(SAMPLES)]) * _gate(rng, sounding)
    voice, breath = _vowel(rng, sources)
    # The ratio at the glottis, as far as that leaves anything of the voice to hear.
    snr = 20 * np.log10(voice.std() / breath.std()) * rng.integers(2) + rng.uniform(2, 15)
    audio = voice / voice.std() + breath / breath.std() * 10 ** (-np.clip(snr, -4, 25) / 20)
    return exactly(audio + 1e-3 * noise(rng), f0[::CONTOUR_HOP] * sounding)


def thin(rng: Generator) -> Example:
    """One harmonic leads by far, as an infant's does, and low noise covers those under it."""
    leader = rng.integers(2, 8)
    f0, numbers = _note(rng, rng.choice([90, 250]), min(3300 / leader, 1100)), np.arange(1.0, 36)
    above = -rng.uniform(0, 12) * (numbers - leader) - rng.choice([0, rng.uniform(0, 30)])
    decibels = np.where(numbers < leader, -rng.uniform(15, 38), above * (numbers > leader))
    decibels = decibels + rng.normal(0, rng.uniform(0, 4), len(numbers))
    phases = 2 * np.pi * rng.random(len(numbers)) * rng.integers(2)
    audio = _harmonics(f0, 10 ** (decibels / 20) * np.exp(1j * phases))
    low_pass = signal.butter(rng.integers(1, 5), log_uniform(rng, 30, 1200), fs=ANALYSIS_RATE)
    low = signal.lfilter(*low_pass, rng.standard_normal(SAMPLES))
    sounding = smooth_noise(rng, CONTOUR_FRAMES, 28) > rng.choice([-9, -9, -0.7])
    audio = audio / audio.std() * _gate(rng, sounding) + log_uniform(rng, 1e-4, 1e-2) * noise(rng)
    audio += low / low.std() * 10 ** (-rng.uniform(13, 35) / 20)
    return exactly(audio, f0[::CONTOUR_HOP] * sounding)


def harmony(rng: Generator, lead: Example) -> Example:
    """A second singer, who follows the ``lead`` a little early or late, at a musical interval."""
    late, sings = rng.integers(-8, 9), lead.f0 > 0
    times = TIME[::CONTOUR_HOP]
    line = ndimage.gaussian_filter1d(np.interp(times, times[sings], np.log(lead.f0[sings])), 2)
    line = np.roll(line, late) + rng.choice(INTERVALS) * np.log(2) / 12
    f0 = np.exp(np.interp(TIME, times, line) + 0.006 * smooth_noise(rng, SAMPLES, 250)).clip(60)
    audio = _vowel(rng, _harmonics(f0, np.arange(1.0, 50) ** -rng.uniform(0.7, 2.2)))
    own, wanted = (ndimage.gaussian_filter1d(x**2, 100) + 1e-20 for x in (audio, lead.audio))
    sounding = np.roll(sings, late)
    gain = np.sqrt(np.roll(wanted, late * CONTOUR_HOP) / own) * _gate(rng, sounding)
    gain *= np.exp(0.25 * smooth_noise(rng, SAMPLES, 700))
    return exactly(audio * gain, f0[::CONTOUR_HOP] * sounding)
