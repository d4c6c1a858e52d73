"""The noise part of made voices against their true noise, beside WORLD's and librosa's.

python -m recipes.evaluation.separation
"""

import itertools
from pathlib import Path

import librosa
import numpy as np
import pyworld
import torch
from scipy import ndimage, signal

from torch_yangsaf import YANGSAF, lf_voice

from ..data import Array, audio_files, data_folder, read_labelled, read_mono
from ..report import print_header, print_row
from ..voices import through_formants
from .natural_voices import HOP, RATE, STYLES, Made, at_samples, by_sex, through_a_lattice

# Centre and width in Hz of each formant of /a/, /i/ and /o/.
VOWELS = (
    ((730, 90), (1090, 110), (2440, 170), (3400, 250)),
    ((280, 60), (2250, 100), (2900, 170), (3600, 250)),
    ((500, 70), (850, 80), (2500, 150), (3400, 250)),
)
NOTES = (110, 165, 220, 330, 440)
# Semitones and seconds of each change of note.
GLIDES = ((3, 0.01), (-4, 0.03), (5, 0.1), (7, 0.02), (-7, 0.06))
TIME, INNER = np.arange(3 * RATE // 2) / RATE, slice(RATE // 4, -RATE // 4)


def sung_vowel(note: float, snr: float, vowel: int = 0, is_pulse: bool = True) -> Made:
    """2 s with a vibrato of 90 cents at 6 Hz. The SNR is that of the source."""
    f0 = note * 2 ** (
        45 / 1200 * np.sin(2 * np.pi * 6 * np.arange(2 * RATE // HOP + 1) * HOP / RATE)
    )
    contour = at_samples(f0)
    phases = np.outer(2 * np.pi * contour.cumsum() / RATE, np.arange(1, 0.48 * RATE / f0.max()))
    voice = np.cos(phases).sum(1) if is_pulse else lf_voice(torch.from_numpy(contour), RATE).numpy()
    noise = np.random.default_rng(0).standard_normal(len(voice)) * 10 ** (-snr / 20)
    parts = np.stack([voice / voice.std(), noise])
    parts = through_formants(parts, VOWELS[vowel], RATE)
    return Made(parts / np.abs(parts.sum(0)).max(), f0, np.abs(np.arange(len(f0)) - 200) < 160)


def ours(audio: Array, rate: int = RATE) -> Array:
    return YANGSAF(rate, HOP).separate(torch.from_numpy(audio).float())[1].double().numpy()


def by_world(audio: Array) -> Array:
    """Its noise is drawn anew, so it has the recording's level at best, and not its waveform."""
    f0, envelope, ratio = pyworld.wav2world(audio, RATE)
    noise: Array = pyworld.synthesize(0 * f0, envelope * ratio**2, np.ones_like(ratio), RATE)
    return noise[: len(audio)]


def by_librosa(audio: Array) -> Array:
    return audio - librosa.effects.harmonic(audio)


SYSTEMS = {"ours": ours, "WORLD": by_world, "librosa's harmonic-percussive split": by_librosa}


def scores(made: Made, noise: Array) -> tuple[float, float]:
    """The signal-to-error ratio in voiced stretches, and the level over the true one, in dB."""
    inside = np.repeat(made.scored[:-1], HOP)
    true, error, own = (
        np.square(x[inside]).sum() for x in (made.parts[1], noise - made.parts[1], noise)
    )
    return 10 * np.log10(true / error), 10 * np.log10(own / true)


def _sung(f0: Array, gain: Array | float = 1.0, vowel: int = 0) -> Array:
    """At a power of 1, before the ``gain``."""
    voice = through_formants(lf_voice(torch.from_numpy(f0), RATE).numpy(), VOWELS[vowel], RATE)
    return voice / voice.std() * gain


def _white(decibels: float) -> Array:
    return np.random.default_rng(0).standard_normal(len(TIME)) * 10 ** (decibels / 20)


def _levels(audio: Array) -> Array:
    """In dB, under a window of 45 ms."""
    return 10 * np.log10(ndimage.uniform_filter1d(audio**2, round(0.045 * RATE)) + 1e-20)


def changes_of_note() -> list[float]:
    """The largest rise of the noise part over the true noise's level, in dB."""
    rises = []
    for number, (note, (semitones, seconds)) in enumerate(itertools.product(NOTES, GLIDES)):
        f0 = note * 2 ** (semitones / 12 * ((TIME - 0.75) / seconds).clip(0, 1))
        noise = ours((_sung(f0, vowel=number % 3) + _white(-30)) / 10) * 10
        rises.append(float(_levels(noise)[INNER].max() + 30))
    return rises


def ends_of_notes() -> list[float]:
    """The noise part's peak over the voice's in dB, for notes that fade in and out in 30 ms."""
    gain = (np.minimum(TIME - 0.3, 1.2 - TIME) / 0.03).clip(0, 1)
    notes = [_sung(note + 0 * TIME, gain, n % 3) / 10 for n, note in enumerate(NOTES)]
    return [20 * np.log10(abs(ours(x + _white(-70))).max() / abs(x).max()) for x in notes]


def periodic_shares(kind: str) -> list[float]:
    """How much of the amplitude of a sound 20 dB under a voice lies in the periodic part."""
    shares = []
    for number, note in enumerate(NOTES):
        if kind == "rumble":
            added = signal.sosfilt(signal.butter(6, 45, fs=RATE, output="sos"), _white(0))
        else:
            added = np.sin(2 * np.pi * TIME * (60 if kind == "hum" else note * (number + 2.5)))
        added = added / added.std() / 10
        audio = (
            _sung(note * 2 ** (np.sin(11 * np.pi * TIME) / 60), vowel=number % 3)
            + _white(-40)
            + added
        )
        periodic = audio - ours(audio / 10) * 10
        shares.append(float(periodic[INNER] @ added[INNER] / (added[INNER] @ added[INNER])))
    return shares


def bands_of_noise() -> list[float]:
    """The periodic part's share in dB of the power over 5 kHz, where a voice ends at 3 kHz."""
    low, high = (
        signal.butter(16, *x, fs=RATE, output="sos") for x in ((3000, "low"), (5000, "high"))
    )
    shares = []
    for number, note in enumerate(NOTES):
        audio = (signal.sosfilt(low, _sung(note + 0 * TIME, vowel=number % 3)) + _white(-25)) / 10
        periodic, whole = (
            signal.sosfilt(high, x)[INNER].var() for x in (audio - ours(audio), audio)
        )
        shares.append(10 * np.log10(periodic / whole))
    return shares


def largest_excess(path: Path) -> float:
    """Of either part's peak over the recording's within 20 ms, where that is no pause, in dB."""
    audio, rate = read_mono(path)
    noise, around = ours(audio, rate), ndimage.maximum_filter1d(abs(audio), rate // 25)
    larger = np.maximum(abs(noise), abs(audio - noise))
    return float(20 * np.log10((larger / around.clip(around.max() / 30)).max()))


def noise_in_voiced_frames(path: Path) -> float:
    """Its share of the power in dB. Elsewhere, all is noise: breaths, consonants and the room."""
    audio, rate = read_mono(path)
    voiced = YANGSAF(rate, HOP, aperiodicity=None)(torch.from_numpy(audio).float()).voiced
    inside = np.repeat(voiced.numpy(), HOP)[: len(audio)]
    return float(10 * np.log10(ours(audio, rate)[inside].var() / audio[inside].var()))


def controls_and_breathy_takes(folder: Path) -> list[tuple[Path, Path]]:
    takes = [x for x in audio_files(folder) if "Breathy" in x.stem]
    pairs = [(x.with_stem(x.stem.replace("Breathy", "Control")), x) for x in takes]
    return [pair for pair in pairs if pair[0].exists()]


def main() -> None:
    kinds = list(itertools.product(NOTES, range(len(VOWELS))))
    groups = {f"sung, {x} dB": [sung_vowel(f0, x, n) for f0, n in kinds] for x in (5, 15, 25)}
    for sex, readers in by_sex(read_labelled(data_folder("keele"))).items():
        groups[f"uneven {sex}, 10 dB"] = [
            through_a_lattice(x, STYLES["uneven, 10 dB"]) for x in readers
        ]
    print_header("signal-to-error ratio (worst error of level), dB", groups)
    for name, separate in SYSTEMS.items():
        found = (
            np.array([scores(x, separate(x.parts.sum(0))) for x in made])
            for made in groups.values()
        )
        print_row([name, *(f"{x[:, 0].mean():.1f} ({max(x[:, 1], key=abs):+.1f})" for x in found)])
    print_header("sung vowels", ["mean", "worst"])
    for name, figures in {
        "a change of note: rise of the noise part, dB": changes_of_note(),
        "a note's ends: the noise part's peak over the voice's, dB": ends_of_notes(),
        **{
            f"{x}: share in the periodic part": periodic_shares(x)
            for x in ("hum", "rumble", "whine")
        },
        "a band of pure noise: share in the periodic part, dB": bands_of_noise(),
        "`studio`: a part's peak over the recording's, dB": [
            *map(largest_excess, audio_files(data_folder("studio")))
        ],
    }.items():
        print_row([name, f"{np.mean(figures):.2f}", f"{max(figures):.2f}"])
    print_header("`studio`: the noise's share in voiced frames, dB", ["control", "breathy"])
    for pair in controls_and_breathy_takes(data_folder("studio")):
        print_row([pair[0].stem.split("_")[0], *(f"{noise_in_voiced_frames(x):.1f}" for x in pair)])


if __name__ == "__main__":
    main()
