"""Clean training examples with known F0: recorded, resynthesised and generated."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import parselmouth
import pyworld
from numpy.random import Generator
from scipy import ndimage, signal

from torch_yangsaf.stages.grid import ANALYSIS_RATE, TRACKER_HOP

from ..data import Array, Labelled, read_mono

FRAMES = 240
SAMPLES = FRAMES * TRACKER_HOP
FRAME_TIMES = np.arange(FRAMES) * TRACKER_HOP / ANALYSIS_RATE
WORLD_RATE, WORLD_STEP = 16000, 0.005


class Example(NamedTuple):
    """Audio at the analysis rate, and F0 per frame: 0 is unvoiced, -1 is unknown."""

    audio: Array
    f0: Array


class Speech(NamedTuple):
    """An unlabelled recording, with model-made labels and WORLD's parameters."""

    recording: Labelled
    contour: Array
    voiced: Array
    envelope: Array
    aperiodicity: Array


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def smooth_noise(rng: Generator, size: int, width: float) -> Array:
    """Unit-variance noise whose features are about ``width`` points wide."""
    noise = ndimage.gaussian_filter1d(rng.standard_normal(size), width, mode="wrap")
    return noise * np.sqrt(2 * np.sqrt(np.pi) * width)


def describe(path: Path) -> Speech:
    """Label a recording where Harvest and Praat agree, and take it apart with WORLD."""
    audio, rate = read_mono(path)
    audio = signal.resample_poly(audio, WORLD_RATE, rate)
    harvest, times = pyworld.harvest(audio, WORLD_RATE, 55, 600, WORLD_STEP * 1000)
    pitch = parselmouth.Sound(audio, WORLD_RATE).to_pitch_ac(WORLD_STEP, 65, pitch_ceiling=600)
    nearest = np.rint((times - pitch.x1) / WORLD_STEP).clip(0, pitch.nx - 1).astype(int)
    praat = pitch.selected_array["frequency"][nearest]
    agree = (praat > 0) & (np.abs(harvest - praat) < 0.08 * praat)
    # Praat hears a room's tail as voice, so the edges of its stretches stay unknown.
    labels = np.where(ndimage.binary_dilation(praat > 0, iterations=3), -1.0, 0.0)
    sure = agree & ndimage.binary_erosion(praat > 0, iterations=2)
    labels[sure] = harvest[sure]
    return Speech(
        Labelled(audio, WORLD_RATE, times, labels),
        np.interp(times, times[agree], np.log(harvest[agree])),
        ndimage.median_filter(praat > 0, 5).astype(float),
        pyworld.cheaptrick(audio, harvest, times, WORLD_RATE),
        pyworld.d4c(audio, harvest, times, WORLD_RATE, threshold=0.0),
    )


def replayed(rng: Generator, recording: Labelled, slowest: float, fastest: float) -> Example:
    """A stretch of a recording at another speed, which moves pitch and formants alike."""
    down = round(log_uniform(rng, slowest, fastest) * recording.rate / 200)
    speed = down * 200 / recording.rate
    needed = SAMPLES * down // 32 + 1
    start = rng.integers(max(len(recording.audio) - needed, 0) + 1)
    audio = signal.resample_poly(recording.audio[start : start + needed], 32, down)[:SAMPLES]
    place = (start / recording.rate + FRAME_TIMES * speed) / recording.times[1]
    last = len(recording.f0) - 1
    before, after = (
        recording.f0[np.minimum(f(place), last).astype(int)] for f in (np.floor, np.ceil)
    )
    fraction = place % 1
    nearest = np.where(fraction < 0.5, before, after)
    steady = (before > 0) & (np.abs(after - before) < 0.2 * before)
    f0 = np.where(steady, before + fraction * (after - before), nearest)
    f0 = np.where(f0 > 0, f0 * speed, f0) * (len(audio) > FRAME_TIMES * ANALYSIS_RATE)
    return Example(np.pad(audio, (0, SAMPLES - len(audio))), f0)


def _melody(rng: Generator, size: int) -> Array:
    """Log F0 offsets of held notes with vibrato, at WORLD's frame rate."""
    notes = rng.normal(0, 0.2, size)[np.cumsum(rng.random(size) < rng.uniform(0.003, 0.02))]
    vibrato = np.sin(2 * np.pi * rng.uniform(4, 8) * WORLD_STEP * np.arange(size))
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


def resynthesised(rng: Generator, speech: Speech, sung: bool) -> Example:
    """WORLD's rendering of a sentence along a new contour, with a rougher or breathier voice."""
    size = 2 * FRAMES + 2
    pace = np.full(len(speech.voiced), rng.uniform(0.75, 1.3))
    if sung:
        pace *= 1 + rng.uniform(1, 4) * ndimage.binary_erosion(speech.voiced, iterations=5)
    clock = np.cumsum(pace)
    start = rng.uniform(0, max(clock[-1] - size, 1))
    frame = np.searchsorted(clock, start + np.arange(size)).clip(0, len(clock) - 1)
    voiced = speech.voiced[frame] * (frame < len(clock) - 1)
    if sung:
        contour = np.log(log_uniform(rng, 95, 750)) + _melody(rng, size)
    else:
        shape = ndimage.gaussian_filter1d(speech.contour[frame] - np.median(speech.contour), 1.5)
        contour = np.log(log_uniform(rng, 70, 300)) + shape * rng.uniform(0.5, 1.3)
        contour += _speech_accidents(rng, voiced)
    f0 = np.exp(contour).clip(45, 1150)
    typical = log_uniform(rng, 0.002, 0.012 if sung else 0.03)
    roughness = typical * np.exp(0.6 * smooth_noise(rng, size, 12))
    bins = speech.envelope.shape[1]
    source = (np.arange(bins) * rng.uniform(0.85, 1.3)).clip(0, bins - 1).astype(int)
    shimmer = np.exp(8 * roughness * rng.standard_normal(size))
    envelope = speech.envelope[frame][:, source] * shimmer[:, None]
    # The envelope is too weak below the speaker's own F0 for a lower voice.
    shelf = round(np.exp(np.median(speech.contour)) * 2 * bins / WORLD_RATE)
    slope = np.linspace(0.05, 1, shelf) ** rng.uniform(0, 2.5)
    envelope[voiced > 0, :shelf] = envelope[voiced > 0, shelf, None] * slope
    edge = 1 - ndimage.gaussian_filter1d(voiced, 4)
    breath = log_uniform(rng, 0.01, 0.25) * np.exp(0.6 * smooth_noise(rng, size, 15))
    breath = (breath + edge * rng.uniform(0, 1))[:, None] * np.sqrt(np.arange(bins) / 30)
    aperiodicity = np.maximum(speech.aperiodicity[frame], breath).clip(0.001, 0.99)
    jittered = f0 * np.exp(roughness * rng.standard_normal(size)) * voiced
    envelope, aperiodicity = np.ascontiguousarray(envelope), np.ascontiguousarray(aperiodicity)
    audio = pyworld.synthesize(jittered, envelope, aperiodicity, WORLD_RATE, WORLD_STEP * 1000)
    audio = signal.resample_poly(audio, ANALYSIS_RATE, WORLD_RATE)[:SAMPLES]
    if rng.random() < 0.25:  # every other pulse a little weaker
        half_phase = np.pi * np.cumsum(np.repeat(f0, TRACKER_HOP // 2))[:SAMPLES] / ANALYSIS_RATE
        audio *= 1 + (0.15 * smooth_noise(rng, SAMPLES, 500)).clip(0, 0.3) * np.cos(half_phase)
    if sung and rng.random() < 0.5:  # a rest between phrases
        rest = np.abs(np.arange(size) - rng.integers(size)) < rng.integers(20, 120)
        voiced = voiced * ~rest
        audio *= ndimage.gaussian_filter1d(np.repeat(1.0 - rest, TRACKER_HOP // 2), 50)[:SAMPLES]
    return Example(audio, (f0 * voiced)[: 2 * FRAMES : 2])


def generated(rng: Generator, low: float, high: float) -> Example:
    """A sum of harmonics with any spectrum, from a pure tone to a pulse train."""
    time = np.arange(SAMPLES) / ANALYSIS_RATE
    centre = log_uniform(rng, low, high)
    contour = rng.normal(0, 0.25) * (time - time.mean()) * rng.integers(2)
    rate = log_uniform(rng, 2, min(40, centre / 2.5))
    contour += rng.uniform(0, 0.07) * rng.integers(2) * np.sin(2 * np.pi * rate * time)
    if rng.random() < 0.3:
        contour += rng.uniform(0, 0.1) * smooth_noise(rng, SAMPLES, log_uniform(rng, 150, 600))
    if rng.random() < 0.2:
        contour += rng.uniform(-0.8, 0.8) * (time > rng.uniform(0.4, 2))
    f0 = (centre * np.exp(contour)).clip(low, high)
    phase = 2 * np.pi * np.cumsum(f0) / ANALYSIS_RATE
    axis = np.arange(0.0, ANALYSIS_RATE / 2, 5)
    response = np.ones(len(axis), complex)
    for limits in ((250, 1000), (900, 2400), (2200, 3200))[: rng.choice([0, 0, 1, 3, 3])]:
        formant = rng.uniform(*limits)
        response /= 1 - (axis / formant) ** 2 + 1j * axis * rng.uniform(40, 180) / formant**2
    count = 1 if rng.random() < 0.1 else int(3100 / f0.min())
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
        2 * np.pi * rng.uniform(3, 10) * time
    )
    sounding = smooth_noise(rng, FRAMES, 14) > rng.choice([-9, -1, -0.5])
    sounding[rng.integers(FRAMES - 20) :][:20] = True
    gate = np.roll(np.repeat(sounding * 1.0, TRACKER_HOP), -TRACKER_HOP // 2)
    audio *= ndimage.gaussian_filter1d(gate, log_uniform(rng, 2, 50))
    return Example(audio, f0[::TRACKER_HOP] * sounding)


def buried(rng: Generator) -> Example:
    """A bright, held voice about as loud as the white noise around it."""
    time = np.arange(SAMPLES) / ANALYSIS_RATE
    vibrato = rng.uniform(0, 0.04) * np.sin(2 * np.pi * rng.uniform(2, 10) * time)
    f0 = log_uniform(rng, 55, 160 if rng.random() < 0.6 else 800) * np.exp(vibrato)
    numbers = np.arange(1.0, 3000 // f0.max() + 1)
    phases = np.outer(2 * np.pi * np.cumsum(f0) / ANALYSIS_RATE, numbers)
    phases += rng.integers(2) * rng.uniform(0, 2 * np.pi, len(numbers))
    audio = np.cos(phases) @ numbers ** -max(rng.uniform(-0.5, 0.6), 0)
    audio *= 10 ** (rng.uniform(-2, 5) / 20) / audio.std()
    sounding = np.abs(np.arange(FRAMES) - rng.integers(FRAMES)) >= rng.integers(0, 60)
    gate = np.roll(np.repeat(sounding, TRACKER_HOP), -TRACKER_HOP // 2)
    return Example(audio * gate + rng.standard_normal(SAMPLES), f0[::TRACKER_HOP] * sounding)
