"""The recordings that the training draws on, with their labels."""

import csv
import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyworld
from scipy import ndimage
from torch import Tensor

from torch_yangsaf import YANGSAF
from torch_yangsaf.core.units import ANALYSIS_RATE
from torch_yangsaf.tracking.weights import FixedWeights

from ..data import Array, audio_files, data_folder, read_mono, resampled
from .labels import Baselines, baselines_of, consensus, own_labels

Clip = TypeVar("Clip")

# Recordings are kept at this rate, so that they can be replayed at half speed.
RATE, STEP = 2 * ANALYSIS_RATE, 0.005
WORLD_RATE = 16000
LABELLED = {"arctic": ("arctic", "arctic-more")}
UNLABELLED = {
    "readers": ("librispeech", "ljspeech"),
    "children": ("children",),
    "singers": ("vocalset", "makam"),
}
BACKGROUNDS = ("noise/fit", "music/fit", "rooms/fit")
ORIGINS = {
    "arctic": "CMU ARCTIC; closures by the University of West Bohemia",
    "arctic-more": "CMU ARCTIC; closures by the University of West Bohemia",
    "librispeech": "LibriSpeech",
    "ljspeech": "LJ Speech",
    "children": "speechocean762",
    "vocalset": "VocalSet",
    "makam": "MTG's Turkish makam a cappella sections",
    "noise/fit": "ESC-10 or the Blanket project",
    "music/fit": "Tanner Helland's free music",
    "rooms/fit": "itsmusician's IR-Library",
}
# Every so many speakers of each unlabelled group are left out, to choose between runs.
HELD_OUT_EVERY = 6
# Readers who are also taken apart for resynthesis.
RESYNTHESISED = 120


class Voice(NamedTuple):
    """Audio at ``RATE``, and labels every ``STEP``: F0 is 0 and voicing is -1 where unknown."""

    audio: Array
    f0: Array
    voicing: Array


class Speech(NamedTuple):
    """WORLD's parameters of a recording, every ``STEP``."""

    contour: Array
    voiced: Array
    envelope: Array
    aperiodicity: Array


class Sources(NamedTuple):
    """``voices`` holds each group's speakers. The backgrounds are at ``RATE``."""

    voices: dict[str, list[Voice]]
    speech: list[Speech]
    noise: list[Array]
    music: list[Array]
    rooms: list[Array]


def _at_rate(path: Path) -> Array:
    audio, size = resampled(*read_mono(path), RATE), round(RATE * STEP)
    return audio[: len(audio) // size * size]


def _times(audio: Array) -> Array:
    return np.arange(round(len(audio) / RATE / STEP)) * STEP


def _nearest(times: Array, known_times: Array, values: Array) -> Array:
    return values[np.rint(np.interp(times, known_times, np.arange(len(values)))).astype(int)]


def with_public_labels(path: Path) -> Voice:
    audio = _at_rate(path)
    table = np.loadtxt(path.with_suffix(".f0.csv"), delimiter=",", skiprows=1)
    f0 = _nearest(_times(audio), table[:, 0], table[:, 1])
    return Voice(audio, f0.clip(0), np.sign(f0))


def taken_apart(voice: Voice) -> Speech:
    audio, times, known = (
        resampled(voice.audio, RATE, WORLD_RATE),
        _times(voice.audio),
        voice.f0 > 0,
    )
    return Speech(
        np.interp(times, times[known], np.log(voice.f0[known])),
        ndimage.median_filter(known, 5).astype(float),
        pyworld.cheaptrick(audio, voice.f0.astype(float), times, WORLD_RATE),
        pyworld.d4c(audio, voice.f0.astype(float), times, WORLD_RATE, threshold=0.0),
    )


def _speakers(names: tuple[str, ...], read: Callable[[Path], Clip]) -> list[list[Clip]]:
    """Each speaker's recordings. A file's name starts with its speaker."""
    clips = defaultdict(list)
    for name in names:
        for path in audio_files(data_folder(name)):
            clips[path.stem.replace("-", "_").split("_")[0]].append(read(path))
    return list(clips.values())


def _joined(clips: list[Voice]) -> Voice:
    return Voice(*map(np.concatenate, zip(*clips, strict=True)))


def _with_baselines(path: Path) -> tuple[Array, Baselines]:
    audio = _at_rate(path)
    return audio, baselines_of(audio, RATE, _times(audio))


class Recordings:
    """Reads the recordings once, and labels them anew for each teacher."""

    def __init__(self) -> None:
        self.labelled = {
            group: [_joined(clips) for clips in _speakers(names, with_public_labels)]
            for group, names in LABELLED.items()
        }
        self.unlabelled = {
            group: _speakers(names, _with_baselines) for group, names in UNLABELLED.items()
        }
        self.backgrounds = [
            [_at_rate(path) for path in audio_files(data_folder(name))] for name in BACKGROUNDS
        ]

    def __call__(self, teacher: Mapping[str, Tensor] | None) -> tuple[Sources, Sources]:
        """For training, and for validation: the same backgrounds, with other speakers.

        Without a ``teacher``'s weights, the labels are the baselines' consensus.
        """
        analyzer = None if teacher is None else analyzer_with(teacher)

        def voice(audio: Array, baselines: Baselines, sung: bool) -> Voice:
            if analyzer is None:
                return Voice(audio, *consensus(baselines))
            return Voice(audio, *own_labels(analyzer, audio, baselines, sung))

        trained, held_out = dict(self.labelled), {}
        for group, speakers in self.unlabelled.items():
            sung = group == "singers"
            trained[group] = [_joined([voice(*x, sung) for x in clips]) for clips in speakers]
            held_out[group] = trained[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
            del trained[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
        speech = [taken_apart(x) for x in trained["readers"][:RESYNTHESISED] if x.f0.any()]
        return Sources(trained, speech, *self.backgrounds), Sources(held_out, [], *self.backgrounds)


def analyzer_with(weights: Mapping[str, Tensor]) -> YANGSAF:
    analyzer = YANGSAF(RATE, round(RATE * STEP), aperiodicity=None)
    analyzer._stages.pitch.first_contour.weights = FixedWeights(weights)
    return analyzer


def write_manifest(path: Path) -> None:
    """Names each file that a run reads, with its source and its hash."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["file", "source", "sha256"])
        for name, origin in ORIGINS.items():
            folder = data_folder(name)
            for read in sorted([*audio_files(folder), *folder.glob("*.f0.csv")]):
                digest = hashlib.sha256(read.read_bytes()).hexdigest()
                table.writerow([f"{name}/{read.relative_to(folder).as_posix()}", origin, digest])
