"""Gross error, raw pitch accuracy, voicing error and FFE on labelled recordings.

python -m recipes.evaluation.recordings                  # the public corpora
python -m recipes.evaluation.recordings my/folder        # NAME.wav beside NAME.f0.csv
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import mir_eval
import numpy as np
from scipy import signal

from ..data import Array, Labelled, data_folder, read_labelled
from ..report import print_header, print_row
from . import extractors

CONDITIONS = ("clean", "telephone", "noise")
HOP_SECONDS = 0.005


class Scores(NamedTuple):
    """Percentages over the frames of a whole corpus."""

    gross: float
    rpa: float
    voicing: float
    ffe: float


def degraded(recordings: list[Labelled], condition: str) -> list[Labelled]:
    """Through a 300 to 3400 Hz band-pass, or with white noise at 10 dB SNR."""
    rng = np.random.default_rng(0)

    def degrade(audio: Array, rate: int) -> Array:
        if condition == "telephone":
            band = signal.butter(4, (300, 3400), "bandpass", fs=rate, output="sos")
            return np.ascontiguousarray(signal.sosfiltfilt(band, audio))
        if condition == "noise":
            return audio + rng.standard_normal(len(audio)) * np.sqrt(np.mean(audio**2) / 10)
        return audio

    return [one._replace(audio=degrade(one.audio, one.rate)) for one in recordings]


def score(extract: extractors.Extractor, recordings: list[Labelled]) -> Scores:
    parts = []
    for audio, rate, times, labels in recordings:
        track = extract(audio, rate, round(rate * HOP_SECONDS))
        parts.append(np.stack([labels, *extractors.at_times(track, times)])[:, labels >= 0])
    truth, f0, flags = np.concatenate(parts, 1)
    voiced, called = truth > 0, flags > 0
    far = voiced & (np.abs(f0 - truth) > 0.2 * truth)
    cents = mir_eval.melody.hz2cents
    rpa = mir_eval.melody.raw_pitch_accuracy(voiced, cents(truth), called, cents(f0))
    wrong = voiced != called
    shares = far.sum() / voiced.sum(), rpa, wrong.mean(), (wrong | (far & called)).mean()
    return Scores(*(100 * float(share) for share in shares))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    extractors.add_option(parser, without=("DIO", "paper-H3-H10", "paper-unrefined"))
    args = parser.parse_args()
    cases = [(folder, condition) for folder in args.folders for condition in args.conditions]
    if not cases:
        cases = [(data_folder(name), "clean") for name in ("keele", "arctic", "mir1k")]
        cases += [(data_folder("keele"), condition) for condition in CONDITIONS[1:]]
        cases = [case for case in cases if case[1] in args.conditions]
    corpora = [degraded(read_labelled(folder), condition) for folder, condition in cases]
    chosen = extractors.installed(args.extractors)
    names = (f"{folder.name}, {condition}".removesuffix(", clean") for folder, condition in cases)
    print_header("gross / RPA / voicing / FFE, %", names)
    for name, extract in chosen.items():
        cells = ("{:.2f} / {:.1f} / {:.2f} / {:.2f}".format(*score(extract, c)) for c in corpora)
        print_row([name, *cells])


if __name__ == "__main__":
    main()
