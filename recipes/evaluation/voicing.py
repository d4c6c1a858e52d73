"""Whether voicing follows from the sound itself: soft, low, thin and high voices; hum and pauses.

python -m recipes.evaluation.voicing
"""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from scipy import ndimage, signal

from torch_yangsaf import YANGSAF, fill_unvoiced

from ..data import (
    Array,
    Labelled,
    active_level,
    audio_files,
    data_folder,
    read_labelled,
    read_mono,
    resampled,
)
from ..report import print_header, print_row
from . import extractors
from .continuity import HOP, PEAK, RATE, Case, right_share, source, vowel
from .extractors import Extractor, at_times

TIME = np.arange(2 * RATE) / RATE
# Centre and width in Hz of each formant.
OPEN, CLOSE = ((800, 80), (1150, 90), (2900, 120)), ((325, 50), (700, 60), (2700, 170))
FRONT = ((350, 60), (2000, 100), (2800, 120))
# A step of F0 in 10 ms is sudden over so many cents, and so many times a straight line's.
SUDDEN_CENTS, SUDDEN_RATIO = 150, 3


def _sung(f0: float, cents: float = 40) -> Array:
    return f0 * 2 ** (cents / 1200 * np.sin(2 * np.pi * 5.5 * TIME))


def _at_level(audio: Array, decibels: float) -> Array:
    return audio / audio.std() * 10 ** (decibels / 20)


def _white(seed: int = 0, size: int = len(TIME)) -> Array:
    return np.random.default_rng(seed).standard_normal(size)


def _note(name: str, audio: Array, f0: Array) -> Case:
    """Its last 2 s are scored, without 0.1 s at each end."""
    samples = np.arange(RATE // 10, len(TIME) - RATE // 10, HOP)
    times = (len(audio) - len(TIME) + samples) / RATE
    return Case(name, PEAK * audio / np.abs(audio).max(), times, f0[samples])


def _read(reader: Labelled, seconds: float) -> Case:
    audio = resampled(reader.audio, reader.rate, RATE)[: round(seconds * RATE)]
    scored = (reader.f0 > 0) & (reader.times < seconds)
    return Case("", PEAK * audio / np.abs(audio).max(), reader.times[scored], reader.f0[scored])


def softer_readers(readers: list[Labelled], decibels: float) -> Iterator[Case]:
    """A reader, 2 s of silence, and then another who is so much softer."""
    for number, (first, second) in enumerate(itertools.pairwise(_read(x, 5) for x in readers)):
        before = np.pad(first.audio, (0, 2 * RATE))
        audio = np.concatenate([before, second.audio * 10 ** (-decibels / 20)])
        yield Case(f"reader {number + 1}", audio, second.times + len(before) / RATE, second.f0)


def low_notes() -> Iterator[Case]:
    """A C3, and then a note near the mains frequencies that is 22 dB softer."""
    for f0, formants in itertools.product((52, 55, 58, 60, 62), (OPEN, FRONT)):
        first, second = (vowel(source(_sung(x)), formants) for x in (131, f0))
        audio = np.concatenate([_at_level(first, 0), _at_level(second, -22)])
        yield _note(f"{f0} Hz", audio + _at_level(_white(size=len(audio)), -65), _sung(f0))


def thin_notes() -> Iterator[Case]:
    """The harmonics under the leading one lie 30 dB under it, over low noise at 20 dB SNR."""
    low_pass = signal.butter(2, 300, fs=RATE)
    for f0, leader in itertools.product((110, 165, 250, 330, 440, 550, 660), (2, 3, 4, 5, 6)):
        if f0 * leader > 2800:
            continue
        numbers, contour = np.arange(1, 7000 // f0), _sung(f0, 30 * (leader % 2))
        decibels = np.where(numbers < leader, -30, -6 * (numbers - leader))
        audio = np.sin(np.outer(2 * np.pi * contour.cumsum() / RATE, numbers)) @ 10 ** (
            decibels / 20
        )
        audio = _at_level(audio, 0) + _at_level(signal.lfilter(*low_pass, _white(leader)), -20)
        yield _note(f"harmonic {leader} of {f0} Hz", audio, contour)


def breathy_notes() -> Iterator[Case]:
    """Voice and breath pass through the same formants. The SNR is that of what comes out."""
    notes = (440, OPEN), (587, CLOSE), (349, FRONT), (523, OPEN), (698, OPEN), (494, CLOSE)
    for (f0, formants), snr in itertools.product(notes, (5, 10)):
        voice, breath = (vowel(x, formants) for x in (source(_sung(f0)), _white(f0)))
        yield _note(f"{f0} Hz, {snr} dB", _at_level(voice, 0) + _at_level(breath, -snr), _sung(f0))


def high_notes() -> Iterator[Case]:
    for f0, formants in itertools.product((1100, 1175, 1319, 1397, 1500), (OPEN, FRONT)):
        audio = _at_level(vowel(source(_sung(f0, 60)), formants), 0) + _at_level(_white(), -35)
        yield _note(f"{f0} Hz", audio, _sung(f0, 60))


def backed_singers(singers: list[Labelled]) -> Iterator[Case]:
    """Another singer sings along, 6 dB softer."""
    for number, pair in enumerate(zip(singers, singers[4:] + singers[:4], strict=True)):
        lead, backing = (_read(x, 8) for x in pair)
        other = np.resize(backing.audio, len(lead.audio))
        gain = np.sqrt(active_level(lead.audio, RATE) / active_level(other, RATE)) / 2
        yield lead._replace(name=f"clip {number}", audio=lead.audio + gain * other)


def buzz(hertz: float, decibels: float, seconds: float, rate: int = RATE, seed: int = 0) -> Array:
    """Mains hum with its harmonics, at an RMS level in dB of full scale, over a little noise."""
    rng, numbers = np.random.default_rng(seed), np.arange(1, 25)
    cycles = np.outer(np.arange(round(seconds * rate)) * hertz / rate, numbers) + rng.random(24)
    audio = np.sin(2 * np.pi * cycles) @ (rng.uniform(0.3, 1, 24) / numbers ** rng.uniform(0.5, 2))
    return _at_level(audio, decibels) + _at_level(_white(seed, len(audio)), decibels - 20)


def crops_of_buzz() -> Iterator[Case]:
    kinds = itertools.product((50, 60, 100, 120), (-55, -70), (0.9995, 1, 1.0005))
    for seed, (hertz, decibels, drift) in enumerate(kinds):
        audio, times = buzz(hertz * drift, decibels, 0.37, seed=seed), np.arange(37) / 100
        yield Case(f"{hertz} Hz at {decibels} dB", audio, times, 0 * times)


def denoised_pauses(readers: list[Labelled]) -> Iterator[Case]:
    """A reader and then 2 s of nothing, with white noise that a gate or a subtraction took out."""
    for seed, reader in enumerate(readers):
        clean, size = np.pad(_read(reader, 2).audio, (0, len(TIME))), (512, 1024)[seed // 2 % 2]
        noise = _at_level(_white(seed, len(clean)), 10 * np.log10(active_level(clean, RATE)) - 25)
        framing = {"nperseg": size, "noverlap": size * 3 // 4}
        spectra, alone = signal.stft(np.stack([clean + noise, noise]), **framing)[2]
        ratio = np.abs(spectra) ** 2 / np.mean(np.abs(alone) ** 2)
        gain = ratio > 4 if seed % 2 else np.sqrt((1 - 2.5 / (ratio + 1e-9)).clip(0))
        audio, times = signal.istft(spectra * gain, **framing)[1], np.arange(220, 390) / 100
        yield Case(f"{'gate' if seed % 2 else 'subtraction'}, {size}", audio, times, 0 * times)


def whispers() -> Iterator[Case]:
    for seed, formants in enumerate((OPEN, CLOSE, FRONT) * 2):
        yield _note(f"formant at {formants[0][0]} Hz", vowel(_white(seed), formants), 0 * TIME)


def voiced_share(extract: Extractor, case: Case) -> float:
    """Percent of the scored frames."""
    return 100 * float(np.mean(at_times(extract(case.audio, RATE, HOP), case.times)[1]))


def gaps_with_a_sudden_step(audio: Array, rate: int) -> tuple[int, int]:
    """How many gaps have one, and how many there are."""
    out = YANGSAF(rate, rate / 100, aperiodicity=None)(torch.from_numpy(audio).float())
    own, line = (1200 * x.log2().diff().abs() for x in (out.f0, fill_unvoiced(out.f0 * out.voiced)))
    gaps, count = ndimage.label(~(out.voiced[1:] & out.voiced[:-1]))
    return len(set(gaps[(own > SUDDEN_CENTS) & (own > SUDDEN_RATIO * line)])), count


def main() -> None:
    readers, singers = (read_labelled(data_folder(name)) for name in ("keele", "mir1k"))
    chosen = extractors.installed(["yangsaf", "Praat", "SwiftF0", "FCPE"])
    voices = {f"a reader {x} dB softer": softer_readers(readers, x) for x in (0, 40, 50)}
    voices |= {"low notes": low_notes(), "thin notes": thin_notes()}
    voices |= {"breathy notes": breathy_notes(), "high notes": high_notes()}
    voices |= {"over backing vocals": backed_singers(singers)}
    print_header("frames right, % (in the worst case)", chosen)
    for title, cases in voices.items():
        shares = np.array([[right_share(x, case, 50) for x in chosen.values()] for case in cases])
        print_row([title, *(f"{x.mean():.1f} ({x.min():.0f})" for x in shares.T)])
    others = {"crops of buzz": crops_of_buzz(), "denoised pauses": denoised_pauses(readers)}
    print_header("frames voiced, % (in the worst case)", chosen)
    for title, cases in (others | {"whispers": whispers()}).items():
        shares = np.array([[voiced_share(x, case) for x in chosen.values()] for case in cases])
        print_row([title, *(f"{x.mean():.1f} ({x.max():.0f})" for x in shares.T)])
    print_header("corpus", ["gaps with a sudden step", "gaps"])
    for name in ("ljspeech", "keele", "mir1k"):
        counts = [gaps_with_a_sudden_step(*read_mono(x)) for x in audio_files(data_folder(name))]
        print_row([name, *np.sum(counts, 0)])


if __name__ == "__main__":
    main()
