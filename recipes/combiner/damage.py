"""What rooms, microphones and lines do to a voice."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from torch_yangsaf.stages.grid import ANALYSIS_RATE

from ..data import Array
from .voices import SAMPLES, log_uniform, smooth_noise

FREQUENCY = np.fft.rfftfreq(SAMPLES, 1 / ANALYSIS_RATE)
TIME = np.arange(SAMPLES) / ANALYSIS_RATE


def _filtered(audio: Array, gain: Array) -> Array:
    return np.fft.irfft(np.fft.rfft(audio) * gain)


def _at_level(audio: Array, decibels: float) -> Array:
    return audio / (audio.std() + 1e-12) * 10 ** (decibels / 20)


def _random_curve(rng: Generator, decibels: float) -> Array:
    curve = np.interp(np.log(FREQUENCY + 30), np.linspace(3.4, 8.1, 8), rng.normal(0, decibels, 8))
    return 10 ** (curve / 20)


def noise(rng: Generator) -> Array:
    """Unit-power noise: white, or sloping with bumps."""
    white = rng.standard_normal(SAMPLES)
    if rng.random() < 0.45:
        return white
    slope = (FREQUENCY + 20) ** -rng.uniform(0, 1.3)
    return _at_level(_filtered(white, slope * _random_curve(rng, 5)), 0)


def _room(rng: Generator, audio: Array) -> Array:
    time = TIME[: ANALYSIS_RATE // 2]
    tail = rng.standard_normal(len(time)) * 10 ** (-3 * time / log_uniform(rng, 0.08, 0.6))
    tail *= (time > 0.002) * 10 ** (-rng.uniform(5, 28) / 20) / np.linalg.norm(tail)
    return audio + signal.fftconvolve(audio, tail)[:SAMPLES]


def _hum(rng: Generator) -> Array:
    mains = rng.choice([50, 60])
    weights = np.exp(rng.normal(0, 0.8, 7)) * np.arange(1.0, 8) ** -rng.uniform(0.7, 5)
    phases = 2 * np.pi * (np.outer(TIME * mains, np.arange(1, 8)) + rng.random(7))
    return np.sin(phases) @ weights


def damaged(rng: Generator, audio: Array, bystander: Array, is_speech: bool) -> Array:
    """``audio`` with random colour, echo and noise, and at times ``bystander`` far away."""
    if rng.random() < (0.45 if is_speech else 0.1):
        audio = _room(rng, audio)
    if is_speech:
        audio = audio * np.exp(rng.uniform(0, 0.5) * smooth_noise(rng, SAMPLES, 900))
        tilt = (FREQUENCY + 100) ** rng.normal(0, 0.35)
        audio = _filtered(audio, tilt * _random_curve(rng, rng.uniform(0, 6)))
    audio = _at_level(audio, 0)
    if rng.random() < 0.2:
        audio = audio + _at_level(bystander, rng.uniform(-48, -27))
    if rng.random() < 0.2:
        audio = audio + _at_level(_hum(rng), rng.uniform(-45, -16 if is_speech else -7))
    if is_speech and rng.random() < 0.3:  # breaths and knocks
        bursts = (smooth_noise(rng, SAMPLES, log_uniform(rng, 40, 500)) - 1).clip(0)
        audio = audio + _at_level(noise(rng) * bursts, rng.uniform(-38, -14))
    if is_speech and rng.random() < 0.35:
        corner = rng.uniform(250, 380) if rng.random() < 0.6 else rng.uniform(50, 250)
        audio = _at_level(
            _filtered(audio, 1 / (1 + (corner / (FREQUENCY + 1)) ** rng.choice([4, 8]))), 0
        )
    if rng.random() < (0.3 if is_speech else 0.4):
        audio = audio + _at_level(noise(rng), -rng.uniform(*((6, 22) if is_speech else (-3, 14))))
    elif rng.random() < 0.8:
        audio = audio + _at_level(noise(rng), -rng.uniform(22, 70))
    return audio + rng.normal(0, 0.02) * (rng.random() < 0.1)
