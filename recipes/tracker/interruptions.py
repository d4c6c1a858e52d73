"""What breaks a voice's line and is a voice all the same: leaps, turns and trills; and dips."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from torch_yangsaf.core.units import CONTOUR_HOP

from ..data import Array
from .examples import CONTOUR_FRAMES, SAMPLES, TIME, Example, log_uniform, smooth_noise

# Semitones. At these, the two notes share harmonics.
CONSONANCES = (5, 7, 12, 12, 12, 19, 19)
# dB under the voice around it. A louder sound is the main voice too, and a softer turn is not.
AS_LOUD, ASIDE = 5, 9

Flags = NDArray[np.bool_]


def _at_samples(rng: Generator, values: Array, widest: float) -> Array:
    """From the contour's frames, with edges that take up to about ``widest`` samples."""
    held = np.roll(np.repeat(values * 1.0, CONTOUR_HOP), -CONTOUR_HOP // 2)
    return ndimage.uniform_filter1d(held, int(log_uniform(rng, 4, widest)))


def _span(rng: Generator, free: Flags, frames: int, margin: int = 0) -> slice | None:
    """So many frames that are all ``free``, with ``margin`` more to either side."""
    fits = ndimage.minimum_filter1d(free, frames + 2 * margin, mode="constant")
    if not fits.any():
        return None
    start = rng.choice(np.flatnonzero(fits)) - frames // 2
    return slice(start, start + frames)


def leaps(rng: Generator) -> tuple[Array, Array, Array]:
    """Log F0 offsets and ``Example.bystander`` at the contour's frames, and each sample's gain."""
    semitones, decibels = np.zeros((2, CONTOUR_FRAMES))
    for _ in range(rng.integers(3, 8)):
        if span := _span(rng, semitones == 0, int(log_uniform(rng, 18, 80)), 14):
            size = rng.choice(CONSONANCES) if rng.random() < 0.6 else rng.uniform(2, 21)
            semitones[span] = rng.choice([-1, 1]) * size
            decibels[span] = rng.choice([rng.uniform(-22, 5), rng.uniform(-22, -14), 0])
    offsets = ndimage.uniform_filter1d(semitones, rng.choice([1, 1, 3, 5])) * np.log(2) / 12
    # A soft leap is still the main voice. Only where it starts and ends is in doubt.
    edges = np.diff(decibels < -AS_LOUD, prepend=False)
    return offsets, -1.0 * edges, 10 ** (_at_samples(rng, decibels, 160) / 20)


def spliced(rng: Generator, example: Example, other: Example) -> Example:
    """With stretches of another voice: inside its notes as leaps, or between pauses as turns."""
    audio, f0, voicing = example.audio, example.f0.copy(), example.voicing.copy()
    bystander, free = np.zeros(CONTOUR_FRAMES), np.ones(CONTOUR_FRAMES, bool)
    for _ in range(rng.integers(2, 5)):
        is_turn = rng.random() < 0.55
        frames = int(log_uniform(rng, 30, 200) if is_turn else log_uniform(rng, 20, 75))
        pause = int(rng.integers(4, 24)) * is_turn
        mostly_voiced = ndimage.uniform_filter1d(1.0 * (other.f0 > 0), frames // 2) > 0.3
        source = _span(rng, mostly_voiced if is_turn else other.f0 > 0, frames)
        place = _span(rng, free & (is_turn | (f0 > 0)), frames, pause + 8)
        if source is None or place is None:
            continue
        inside, cleared, near = np.zeros((3, CONTOUR_FRAMES), bool)
        inside[place] = cleared[place.start - pause : place.stop + pause] = True
        near[max(place.start - 60, 0) : place.stop + 60] = True
        if not (near & (f0 > 0)).any() or not other.f0[source].any():
            continue
        shift, decibels = place.start - source.start, rng.uniform(-26 if is_turn else -20, 4)
        moved, moved_f0 = np.roll(other.audio, shift * CONTOUR_HOP), np.roll(other.f0, shift)
        level = audio[np.repeat(near & (f0 > 0), CONTOUR_HOP)].std()
        gain = level / (moved[np.repeat(inside & (moved_f0 > 0), CONTOUR_HOP)].std() + 1e-9)
        moved = moved * gain * 10 ** (decibels / 20) * _at_samples(rng, inside, 100)
        audio = audio * (1 - _at_samples(rng, cleared, 100)) + moved
        f0[cleared] = voicing[cleared] = 0
        f0[place], voicing[place] = other.f0[source], other.voicing[source]
        if decibels < -AS_LOUD:
            bystander[place] = 1 if is_turn and decibels < -ASIDE else -1
        free &= ~cleared
    return Example(audio, f0, voicing, example.spread, bystander)


def with_trills(rng: Generator, example: Example) -> Example:
    """The tongue or the lips close some 25 times a second, and the voice goes on behind them."""
    cycles = np.cumsum(rng.uniform(20, 34) * np.exp(0.04 * smooth_noise(rng, SAMPLES, 300)))
    closure = (0.5 + 0.5 * np.cos(2 * np.pi * cycles * TIME[1])) ** log_uniform(rng, 0.5, 4)
    if rng.random() < 0.35:  # abrupt
        closure = ndimage.uniform_filter1d(1.0 * (closure > 0.5), rng.integers(4, 50))
    least = 10 ** (-rng.uniform(12, 34) / 20)
    gain = least**closure if rng.random() < 0.5 else 1 - (1 - least) * closure
    trilled = (smooth_noise(rng, CONTOUR_FRAMES, 50) > rng.choice([-9, -0.5])) & (example.f0 > 70)
    return example._replace(audio=example.audio * gain ** _at_samples(rng, trilled, 300))


def with_dips(rng: Generator, example: Example) -> Example:
    """Short rests, in which a faint tone leaks through from an accompaniment. It is no voice."""
    audio, f0, voicing = example.audio, example.f0.copy(), example.voicing.copy()
    for _ in range(rng.integers(2, 6)):
        if (span := _span(rng, f0 > 0, int(rng.integers(12, 50)), 22)) is None:
            continue
        inside = np.zeros(CONTOUR_FRAMES, bool)
        inside[span] = True
        ratio = rng.choice([2, 2, 3, log_uniform(rng, 1.3, 4), log_uniform(rng, 0.4, 0.75)])
        partials = np.median(f0[span]) * ratio * np.arange(1, rng.choice([2, 2, 4]))
        tone = np.sin(2 * np.pi * np.outer(TIME, partials)) @ (1 / partials * (partials < 3000))
        level = audio[np.repeat(inside, CONTOUR_HOP)].std() * 10 ** (-rng.uniform(33, 50) / 20)
        audio = audio + _at_samples(rng, inside, 150) * (tone * level / (tone.std() + 1e-9) - audio)
        f0[span] = voicing[span] = 0
    return example._replace(audio=audio, f0=f0, voicing=voicing)
