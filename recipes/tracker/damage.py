"""What rooms, microphones and lines do to a voice."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from torch_yangsaf.core.units import ANALYSIS_RATE, CONTOUR_HOP

from ..data import Array, active_level
from .examples import (
    SAMPLES,
    TIME,
    Example,
    at_speed,
    log_uniform,
    looped,
    replayed,
    smooth_noise,
    some_speed,
)
from .sources import Sources

FREQUENCY = np.fft.rfftfreq(SAMPLES, 1 / ANALYSIS_RATE)
# Each background's share, and how many dB under the voice it lies.
BACKGROUNDS = {
    "noise": (0.34, (-9, 11)),
    "music": (0.17, (1, 18)),
    "talker": (0.2, (6, 21)),
    "babble": (0.03, (0, 16)),
    "hiss": (0.13, (-9, 13)),
    "none": (0.13, (0, 0)),
}
# dB of a talker over the main voice between which it is in doubt whose frame it is. Where the
# main voice is voiced, the talker needs so much more.
CONTEST, VOICED_ADVANTAGE = (1, 6), 3
# The voicing of one who talks on behind the main voice. A turn of one's own counts in full.
BYSTANDER_VOICING = 0.25


def _filtered(audio: Array, gain: ArrayLike) -> Array:
    return np.fft.irfft(np.fft.rfft(audio) * np.asarray(gain))


def _at_level(audio: Array, decibels: float) -> Array:
    return audio / np.sqrt(active_level(audio, ANALYSIS_RATE)) * 10 ** (decibels / 20)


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


def _coloured(rng: Generator, audio: Array, decibels: float) -> Array:
    tilt = (FREQUENCY + 100) ** rng.normal(0, decibels / 16)
    return _filtered(audio, tilt * _random_curve(rng, rng.uniform(0, decibels)))


def _reverberation(rng: Generator, audio: Array, sources: Sources) -> Array:
    """Of a measured room, at another size, or of decaying noise."""
    if rng.random() < 0.8:
        room = sources.rooms[rng.integers(len(sources.rooms))]
        tail = at_speed(room, some_speed(rng, 0.7, 1.4))[:ANALYSIS_RATE]
    else:
        time = TIME[:ANALYSIS_RATE]
        tail = rng.standard_normal(len(time)) * 10 ** (-3 * time / log_uniform(rng, 0.1, 0.9))
    tail[: int(rng.uniform(0.002, 0.005) * ANALYSIS_RATE)] = 0
    return signal.fftconvolve(audio, tail)[:SAMPLES]


def _notes(rng: Generator) -> Array:
    """Generated music, so that the few recorded pieces are not learnt by heart."""
    audio, beat = np.zeros(SAMPLES), log_uniform(rng, 0.12, 0.6)
    # A single line could be a voice's.
    for _ in range(rng.integers(2, 4)):
        root, decay = log_uniform(rng, 45, 600), log_uniform(rng, 0.1, 5)
        numbers = np.arange(1, rng.integers(3, 12))
        weights = np.exp(rng.normal(0, 0.6, len(numbers))) / numbers ** rng.uniform(0.5, 2)
        size = int(beat * rng.choice([1, 2, 4]) * ANALYSIS_RATE)
        time = TIME[: int(size * rng.uniform(0.9, 1.6))]
        shape = np.exp(-time / decay) * np.minimum(time / log_uniform(rng, 0.002, 0.1), 1)
        shape *= np.minimum(time[::-1] / 0.03, 1)
        for start in range(0, SAMPLES, size):
            partials = root * 2 ** (rng.choice([0, 2, 3, 5, 7, 8, 12]) / 12) * numbers
            waves = np.sin(2 * np.pi * np.outer(time, partials).astype(np.float32))
            note = shape * (waves @ (weights * (partials < 3000)))
            audio[start : start + len(note)] += note[: SAMPLES - start]
    return audio


def _talker(rng: Generator, sources: Sources) -> Example:
    speakers = sources.voices["readers" if rng.random() < 0.9 else "children"]
    return replayed(rng, speakers[rng.integers(len(speakers))], 0.85, 1.2)


def _beside(example: Example, talker: Example) -> Example:
    """Both at once. The labels are the talker's where that voice is clearly the stronger."""
    own, other = (
        ndimage.gaussian_filter1d(np.square(x.audio).reshape(-1, CONTOUR_HOP).mean(1), 2.5) + 1e-20
        for x in (example, talker)
    )
    voiced = example.voicing > 0.5
    lead, heard = (
        10 * np.log10(other / own) - VOICED_ADVANTAGE * voiced,
        np.abs(talker.voicing) > 0.5,
    )
    wins, rivals = heard & (lead > CONTEST[1]), heard & (lead > CONTEST[0])
    f0 = np.where(wins, talker.f0, example.f0 * ~rivals)
    behind = np.where(talker.voicing < 0, -1, BYSTANDER_VOICING * talker.voicing)
    voicing = np.where(wins, behind, np.where(rivals & ~voiced, -1, example.voicing))
    bystander = rivals * np.where(voiced | (example.voicing < 0), -1.0, 1.0)
    return Example(example.audio + talker.audio, f0, voicing, example.spread, bystander)


def background(rng: Generator, kind: str, sources: Sources) -> Array:
    if kind == "babble":
        talkers = (_talker(rng, sources) for _ in range(rng.integers(4, 9)))
        return np.sum([_at_level(talker.audio, 0) for talker in talkers], 0)
    if kind == "hiss":  # steady, or in gusts
        gusts = smooth_noise(rng, SAMPLES, log_uniform(rng, 30, 2000))
        return noise(rng) * np.exp(rng.choice([0, rng.uniform(0, 0.8)]) * gusts)
    if kind == "music" and rng.random() < 0.2:
        return _notes(rng)
    sounds = sources.music if kind == "music" else sources.noise
    sound = looped(
        rng, sounds[rng.integers(len(sounds))], *((0.7, 1.4) if kind == "music" else (0.5, 1.8))
    )
    sound = _coloured(rng, sound[:: rng.choice([1, 1, -1])], 6)
    if kind == "noise" and rng.random() < 0.25:  # the recordings are few
        other = looped(rng, sounds[rng.integers(len(sounds))], 0.5, 1.8)
        sound = _at_level(sound, 0) + _at_level(other, -rng.uniform(0, 10))
    return sound


def backed(rng: Generator, lead: Example, others: list[Example]) -> Example:
    """With backing vocals. The labels stay the lead's wherever it sings."""
    loudest = others[0]._replace(audio=np.sum([_at_level(x.audio, 0) for x in others], 0))
    backing = loudest._replace(audio=_at_level(loudest.audio, -rng.uniform(3, 13)))
    both, sings = _beside(lead._replace(audio=_at_level(lead.audio, 0)), backing), lead.f0 > 0
    return both._replace(
        f0=np.where(sings, lead.f0, both.f0 * (len(others) == 1)),
        voicing=np.where(sings, lead.voicing, both.voicing),
        bystander=both.bystander * ~sings,
    )


def denoised(rng: Generator, audio: Array, added: Array) -> Array:
    """The sum after a spectral gate or subtraction, which leaves chirps where the noise was."""
    size = int(rng.choice([128, 160, 204, 256, 300, 408, 600, 820]))
    framing = {"nperseg": size, "noverlap": size - size // rng.choice([2, 4, 4])}
    spectra, alone = signal.stft(np.stack([audio + added, added]), **framing)[2]
    ratio = np.abs(spectra) ** 2 / (np.mean(np.abs(alone) ** 2, 1, keepdims=True) + 1e-30)
    excess, exponent = log_uniform(rng, 1, 7), rng.choice([0.5, 1])
    if rng.random() < 0.5:
        gain = ndimage.gaussian_filter(
            1.0 * (ratio > excess), rng.uniform(0, 1.5, 2) * rng.integers(2)
        )
    else:
        gain = (1 - (excess / (ratio + 1e-9)) ** exponent).clip(0) ** (0.5 / exponent)
    gain = gain.clip(rng.choice([0, log_uniform(rng, 0.003, 0.2)]))
    return signal.istft(spectra * gain, **framing)[1][:SAMPLES]


def through_a_denoiser(rng: Generator, example: Example, sources: Sources) -> Example:
    audio = _at_level(_coloured(rng, example.audio, 4), 0)
    added = noise(rng) if rng.random() < 0.75 else background(rng, "noise", sources)
    added = _at_level(added, -rng.uniform(12, 42))
    return example._replace(audio=denoised(rng, audio, added))


def over_a_floor(rng: Generator, audio: Array, least: float) -> Array:
    """With noise that lies at ``least`` so many dB down."""
    return _at_level(audio, 0) + _at_level(noise(rng), -rng.uniform(least, 80))


def _hum(rng: Generator) -> Array:
    mains = rng.choice([50, 60])
    weights = np.exp(rng.normal(0, 0.8, 7)) * np.arange(1.0, 8) ** -rng.uniform(0.7, 5)
    phases = 2 * np.pi * (np.outer(TIME * mains, np.arange(1, 8)) + rng.random(7))
    return np.sin(phases) @ weights


def _knock(rng: Generator) -> Array:
    """With a peak of 1."""
    since = TIME - rng.uniform(0, TIME[-1])
    shape = ((since >= 0) & (since < rng.uniform(0.005, 0.04))) * np.exp(-np.abs(since) * 80)
    thump = np.sin(2 * np.pi * log_uniform(rng, 60, 400) * since)
    knock = shape * (thump if rng.random() < 0.3 else noise(rng))
    return knock / (np.abs(knock).max() + 1e-9)


def _rumble(rng: Generator) -> Array:
    gain = 1 / (1 + (FREQUENCY / rng.uniform(10, 28)) ** rng.choice([4, 8, 30]))
    return _filtered(rng.standard_normal(SAMPLES), gain)


def softened(rng: Generator, audio: Array, most: float) -> Array:
    """With a drop, a rise or a fade of up to ``most`` dB."""
    duration = rng.choice([log_uniform(rng, 0.002, 0.1), rng.uniform(0.5, 4)])
    progress = ((TIME - rng.uniform(0.6, 3.4)) / duration + 0.5).clip(0, 1)
    progress = progress[::-1] if rng.random() < 0.45 else progress
    return audio * 10 ** (-rng.uniform(most / 4, most) * progress / 20)


def with_murmurs(rng: Generator, audio: Array, f0: Array) -> Array:
    """With nasals and voiced stops: stretches in which only a faint fundamental goes on.

    The floor is quiet, or nothing would tell them from pauses. ``f0`` is at the contour's frames.
    """
    audio, deepest = _at_level(_coloured(rng, audio, 3), 0), rng.uniform(18, 44)
    taken = f0 <= 0
    for _ in range(rng.integers(2, 7)):
        half, vowel = rng.integers(4, 32), rng.integers(4, 16)
        free = np.flatnonzero(~ndimage.maximum_filter1d(taken, 2 * (half + vowel) + 1))
        if len(free) == 0:
            continue
        centre = rng.choice(free)
        span = np.abs(np.arange(len(f0)) - centre) <= half
        taken, inside = taken | span, np.repeat(span, CONTOUR_HOP)
        cutoff = np.median(f0[span]) * (
            rng.uniform(1.1, 1.4) if rng.random() < 0.7 else rng.uniform(1.4, 2.6)
        )
        murmur = _filtered(audio, 1 / (1 + (FREQUENCY / cutoff) ** rng.choice([4, 8, 16])))
        murmur *= audio[inside].std() / (murmur[inside].std() + 1e-9)
        share = ndimage.uniform_filter1d(inside * 1.0, int(log_uniform(rng, 4, 200)))
        audio = audio + share * (murmur * 10 ** (-rng.uniform(deepest - 10, deepest) / 20) - audio)
    return audio + _at_level(noise(rng), -rng.uniform(deepest + 6, 80))


def surrounded(rng: Generator, example: Example, sources: Sources) -> Example:
    """In a room, before a background, or both."""
    audio = _at_level(example.audio, 0)
    kind = rng.choice(list(BACKGROUNDS), p=[share for share, _ in BACKGROUNDS.values()])
    if kind == "none" or rng.random() < 0.45:
        echo = _at_level(_reverberation(rng, audio, sources), -rng.uniform(-1, 14))
        audio = _at_level(audio + echo, 0)
    example, level = example._replace(audio=audio), -rng.uniform(*BACKGROUNDS[kind][1])
    if kind == "none":
        return example
    if kind == "talker":
        talker = _talker(rng, sources)
        return _beside(example, talker._replace(audio=_at_level(talker.audio, level)))
    return example._replace(audio=audio + _at_level(background(rng, kind, sources), level))


def recorded(rng: Generator, audio: Array, sources: Sources, is_speech: bool, noisy: bool) -> Array:
    """With the small faults of any recording: colour, hum, knocks, rumble, a line's band."""
    if is_speech:
        audio = audio * np.exp(rng.uniform(0, 0.4) * smooth_noise(rng, SAMPLES, 900))
        audio = _coloured(rng, audio, 6)
    if is_speech and rng.random() < 0.1:  # a second microphone, or a desk
        late = np.exp(-2j * np.pi * FREQUENCY * rng.uniform(0.0007, 0.005))
        audio = _filtered(audio, 1 + rng.uniform(0.6, 1) * rng.choice([1, 1, 1, -1]) * late)
    audio = _at_level(audio, 0)
    if is_speech and rng.random() < 0.3:
        echo = _reverberation(rng, audio, sources)
        audio = audio + _at_level(echo, -rng.uniform(14 if noisy else 24, 30))
    if rng.random() < 0.15:
        audio = audio + _at_level(_hum(rng), rng.uniform(-60, -16 if is_speech else -7))
    if is_speech and rng.random() < 0.06:
        tone = np.sin(2 * np.pi * log_uniform(rng, 90, 900) * np.outer(TIME, [1, 2, 3]))
        audio = audio + _at_level(tone @ rng.random(3), rng.uniform(-60, -35))
    if is_speech and rng.random() < 0.2:  # breaths
        bursts = (smooth_noise(rng, SAMPLES, log_uniform(rng, 40, 500)) - 1).clip(0)
        audio = audio + _at_level(noise(rng) * bursts, rng.uniform(-38, -14))
    if is_speech and rng.random() < 0.22:
        corner = rng.uniform(250, 380) if rng.random() < 0.6 else rng.uniform(50, 250)
        gain = 1 / (1 + (corner / (FREQUENCY + 1)) ** rng.choice([4, 8]))
        audio = _at_level(_filtered(audio, gain), 0)
    if noisy and not is_speech and rng.random() < 0.35:
        audio = audio + _at_level(noise(rng), -rng.uniform(-3, 14))
    elif rng.random() < 0.7:
        audio = audio + _at_level(noise(rng), -rng.uniform(24 if noisy else 32, 70))
    if rng.random() < 0.06:
        audio = audio + _knock(rng) * np.abs(audio).max() * log_uniform(rng, 0.3, 45)
    if rng.random() < 0.06:
        audio = audio + _at_level(_rumble(rng), rng.uniform(-5, 28))
    return audio
