"""Whether every voiced sound is found: dropouts in clean recordings, leaps, trills and turns.

python -m recipes.evaluation.continuity                  # the public corpora
python -m recipes.evaluation.continuity my/folder        # the dropouts in any clean recordings
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage, signal

from torch_yangsaf import lf_voice

from ..data import (
    Array,
    Labelled,
    active_level,
    audio_files,
    data_folder,
    decibels_under_peak,
    read_labelled,
    read_mono,
    resampled,
)
from ..report import print_header, print_row
from ..voices import through_formants
from . import extractors
from .extractors import Extractor, Track, at_times

Flags = NDArray[np.bool_]

RATE, HOP, PEAK = 16000, 160, 0.4
CLEAN_FOLDERS = ("studio", "vocalset", "makam", "mir1k", "ljspeech", "vctk", "keele", "arctic")
TRACKERS = ("yangsaf", "Praat", "SwiftF0")
# A frame is sure within so many cents and dB, and so many sure frames make a dropout.
SURE_CENTS, SURE_DECIBELS, DROPOUT_FRAMES = 50, 20, 5
# Centre and width in Hz of each formant.
VOWELS = (((730, 90), (1090, 110), (2440, 170)), ((280, 60), (2250, 100), (2900, 170)))
TURN_DECIBELS, TURN_SECONDS, PAUSE_SECONDS = (0, 10, 20), 0.36, 0.06


class Case(NamedTuple):
    """Audio at ``RATE``, and the true F0 at the times that are scored."""

    name: str
    audio: Array
    times: Array
    f0: Array


def _cents(f0: Array, other: Array) -> Array:
    return np.abs(1200 * np.log2(f0 / other))


def dropouts(audio: Array, tracks: dict[str, Track]) -> dict[str, list[tuple[float, float]]]:
    """For each of three trackers, start and end in seconds of what only the others hear."""
    times = np.arange(len(audio) // HOP) * HOP / RATE
    loud = decibels_under_peak(audio, RATE, times) <= SURE_DECIBELS
    found = {}
    for name, track in tracks.items():
        (one, by_one), (other, by_other) = (
            at_times(x, times) for x in tracks.values() if x is not track
        )
        sure = ndimage.binary_erosion(loud & by_one & by_other & (_cents(one, other) <= SURE_CENTS))
        runs = ndimage.find_objects(ndimage.label(sure & ~at_times(track, times)[1])[0])
        found[name] = [
            (times[run.start], times[run.stop])
            for (run,) in runs
            if run.stop - run.start >= DROPOUT_FRAMES
        ]
    return found


def dropouts_in(path: Path, chosen: dict[str, Extractor]) -> dict[str, list[tuple[float, float]]]:
    audio = resampled(*read_mono(path), RATE)
    audio = audio * PEAK / (np.abs(audio).max() + 1e-30)
    return dropouts(audio, {name: extract(audio, RATE, HOP) for name, extract in chosen.items()})


def vowel(source: Array, formants: tuple[tuple[int, int], ...]) -> Array:
    return through_formants(source, formants, RATE)


def source(f0: Array) -> Array:
    return lf_voice(torch.from_numpy(f0), RATE).numpy()


def _case(name: str, audio: Array, f0: Array, scored: Flags) -> Case:
    """With a floor of noise 60 dB under the peak."""
    audio = audio / np.abs(audio).max() + 1e-3 * np.random.default_rng(0).standard_normal(
        len(audio)
    )
    samples = np.flatnonzero(scored[::HOP]) * HOP
    return Case(name, PEAK * audio, samples / RATE, f0[samples])


def leaps() -> Iterator[Case]:
    """A short note inside a held one, scored without 30 ms at each end."""
    time = np.arange(2 * RATE) / RATE
    vibrato = 2 ** (20 / 1200 * np.sin(2 * np.pi * 5.5 * time))
    kinds = itertools.product(
        (110, 220, 330), (-19, -12, -5, 7, 12, 19), (0.12, 0.35), (3, 0, -9, -18)
    )
    for number, (held, semitones, seconds, decibels) in enumerate(kinds):
        if not 60 < (leap := held * 2 ** (semitones / 12)) < 1000:
            continue
        distance = np.abs(time - 1 - 0.001 * number % 0.015) - seconds / 2
        inside, f0 = distance < 0, np.where(distance < 0, leap, held) * vibrato
        audio = vowel(source(f0), VOWELS[(number + number // 4) % 2])
        gain = audio[distance > 0.03].std() / audio[distance < -0.03].std() * 10 ** (decibels / 20)
        audio = audio * gain ** ndimage.uniform_filter1d(1.0 * inside, RATE // 100)
        name = f"{semitones:+} semitones from {held} Hz, {seconds} s, {decibels:+} dB"
        yield _case(name, audio, f0, distance < -0.03)


def trills() -> Iterator[Case]:
    """A held vowel whose source closes again and again, for 0.8 s."""
    time = np.arange(2 * RATE) / RATE
    inside = np.abs(time - 1) < 0.4
    for f0, rate, depth, formants in itertools.product(
        (100, 160, 240, 400), (24, 30), (18, 30), VOWELS
    ):
        closure = inside * (0.5 - 0.5 * np.cos(2 * np.pi * rate * (time - 0.6)))
        contour = f0 * 2 ** (20 / 1200 * np.sin(2 * np.pi * 5.5 * time))
        audio = vowel(source(contour) * 10 ** (-depth * closure / 20), formants)
        yield _case(f"{f0} Hz, {rate} closures a second of {depth} dB", audio, contour, inside)


def _sentences(reader: Labelled) -> list[Array]:
    """Stretches of at least 1.5 s that begin and end in voiced speech, at pauses."""
    spoken = ndimage.binary_closing(reader.f0 > 0, np.ones(15))
    runs = [run for (run,) in ndimage.find_objects(ndimage.label(spoken)[0])]
    audio, found, start = resampled(reader.audio, reader.rate, RATE), [], None
    for run in runs:
        start = reader.times[run.start] if start is None else start
        if (end := reader.times[run.stop - 1]) - start > 1.5:
            found.append(audio[int(start * RATE) : int(end * RATE)])
            start = None
    return found


def turns(readers: list[Labelled], decibels: float, each: int = 6) -> Iterator[Case]:
    """A little of one reader's voiced speech, between two sentences of one of the other sex."""
    readers = sorted(readers, key=lambda reader: float(np.median(reader.f0[reader.f0 > 0])))
    pause, size = np.zeros(round(PAUSE_SECONDS * RATE)), round(TURN_SECONDS * RATE)
    for number, (host, guest) in enumerate(zip(readers, reversed(readers), strict=True)):
        frames = round(TURN_SECONDS / (guest.times[1] - guest.times[0]))
        runs = ndimage.find_objects(ndimage.label(guest.f0 > 0)[0])
        starts = [run.start for (run,) in runs if run.stop - run.start >= frames]
        audio, sentences = resampled(guest.audio, guest.rate, RATE), _sentences(host)
        for start, before, after in zip(starts[:each], sentences, sentences[1:], strict=False):
            turn = audio[round(guest.times[start] * RATE) :][:size] * signal.windows.tukey(
                size, 0.05
            )
            level = active_level(np.concatenate([before, after]), RATE)
            turn = turn * np.sqrt(level / active_level(turn, RATE)) * 10 ** (-decibels / 20)
            joined = np.concatenate([before, pause, turn, pause, after])
            times = guest.times[start : start + frames] - guest.times[start]
            times = times + (len(before) + len(pause)) / RATE
            name = f"reader {number} at {guest.times[start]:.1f} s"
            yield Case(name, joined * PEAK / np.abs(joined).max(), times, guest.f0[start:][:frames])


def right_share(extract: Extractor, case: Case, cents: float) -> float:
    """Percent of the scored frames that are voiced and within ``cents``."""
    f0, voiced = at_times(extract(case.audio, RATE, HOP), case.times)
    return 100 * float(np.mean(voiced & (_cents(f0, case.f0) <= cents)))


def print_dropouts(folders: list[Path], listed: bool) -> None:
    chosen = extractors.installed(list(TRACKERS))
    print_header("dropouts (seconds lost)", chosen)
    ours = []
    for folder in folders:
        found = {path: dropouts_in(path, chosen) for path in audio_files(folder)}
        spans = ([span for x in found.values() for span in x[name]] for name in chosen)
        print_row([folder.name, *(f"{len(x)} ({sum(b - a for a, b in x):.2f})" for x in spans)])
        ours += [
            f"{path} {a:.2f} to {b:.2f} s" for path, x in found.items() for a, b in x["yangsaf"]
        ]
    if listed:
        print("", *ours, sep="\n")


def print_interruptions(names: list[str]) -> None:
    readers = read_labelled(data_folder("keele"))
    kinds = {"leaps": (list(leaps()), 50), "trills": (list(trills()), 100)}
    kinds |= {f"turns at -{x} dB": (list(turns(readers, x)), 300) for x in TURN_DECIBELS}
    print_header("frames right, % (in the worst case)", kinds)
    for name, extract in extractors.installed(names).items():
        shares = (
            [right_share(extract, x, cents) for x in cases] for cases, cents in kinds.values()
        )
        print_row([name, *(f"{np.mean(x):.1f} ({min(x):.0f})" for x in shares)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--list", action="store_true", help="name each of our dropouts")
    args = parser.parse_args()
    print_dropouts(args.folders or [data_folder(name) for name in CLEAN_FOLDERS], args.list)
    if not args.folders:
        print_interruptions(["yangsaf", "yangsaf-main", "Praat", "SwiftF0"])


if __name__ == "__main__":
    main()
