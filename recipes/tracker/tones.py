"""Hollow tones, and notes that ring on in a room."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from torch_yangsaf.core.units import ANALYSIS_RATE, CONTOUR_HOP

from . import damage, synthetic
from .examples import CONTOUR_FRAMES, SAMPLES, TIME, Example, exactly, log_uniform, smooth_noise

# Frames after a note in a room of which nothing is asked.
RINGING = 14


def odd_tone(rng: Generator) -> Example:
    """A square or a triangular wave, or one whose even harmonics are only weak."""
    vibrato = rng.choice([0, 0, 0.03]) * np.sin(2 * np.pi * rng.uniform(4, 8) * TIME)
    f0 = log_uniform(rng, 55, rng.choice([250, 900])) * np.exp(vibrato)
    numbers = np.arange(1, 3100 // f0.max() + 1)
    weights = np.where(numbers % 2, 1, rng.choice([0, 0, log_uniform(rng, 0.003, 0.3)]))
    phases = np.outer(2 * np.pi * f0.cumsum() / ANALYSIS_RATE + 6 * rng.random(), numbers)
    audio = np.sin(phases) @ (weights / numbers ** rng.choice([1, 1, 2, rng.uniform(0.5, 2)]))
    audio = damage.over_a_floor(rng, audio, 30) if rng.random() < 0.5 else audio
    return exactly(audio, f0[::CONTOUR_HOP])


def ringing_notes(rng: Generator) -> Example:
    """Their tails keep the pitch, but are no voice."""
    note = synthetic.generated(rng, 90, 700)
    sounding = (smooth_noise(rng, CONTOUR_FRAMES, 45) > 0) | (np.arange(CONTOUR_FRAMES) < 60)
    gate = ndimage.gaussian_filter1d(np.repeat(sounding * 1.0, CONTOUR_HOP), rng.uniform(1, 40))
    dry, decay = note.audio * gate + 1e-9 * rng.standard_normal(SAMPLES), rng.uniform(0.25, 0.9)
    tail = signal.fftconvolve(dry, rng.standard_normal(SAMPLES) * 10 ** (-3 * TIME / decay))
    audio = dry + tail[:SAMPLES] * dry.std() / tail[:SAMPLES].std() * log_uniform(rng, 0.15, 0.6)
    example = exactly(damage.over_a_floor(rng, audio, 45), note.f0 * sounding)
    after = np.convolve(example.f0 > 0, np.ones(RINGING))[:CONTOUR_FRAMES] > 0
    return example._replace(voicing=np.where(after & (example.f0 == 0), -1, example.voicing))
