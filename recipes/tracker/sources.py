"""The recordings that the training draws on, with their labels."""

import functools
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyworld
from scipy import ndimage

from torch_yangsaf.core.units import ANALYSIS_RATE

from ..data import Array, audio_files, data_folder, read_mono, resampled
from .labels import agreed_labels

# Recordings are kept at this rate, so that they can be replayed at half speed.
RATE, STEP = 2 * ANALYSIS_RATE, 0.005
WORLD_RATE = 16000
LABELLED = {"arctic": ("arctic", "arctic-more")}
UNLABELLED = {
    "readers": ("librispeech", "ljspeech"),
    "children": ("children",),
    "singers": ("vocalset", "makam"),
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


def with_own_labels(path: Path) -> Voice:
    audio = _at_rate(path)
    table = np.loadtxt(path.with_suffix(".f0.csv"), delimiter=",", skiprows=1)
    f0 = _nearest(_times(audio), table[:, 0], table[:, 1])
    return Voice(audio, f0.clip(0), np.sign(f0))


def model_labelled(path: Path, sung: bool) -> Voice:
    audio = _at_rate(path)
    return Voice(audio, *agreed_labels(audio, RATE, _times(audio), sung))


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


def _speakers(names: tuple[str, ...], label: Callable[[Path], Voice]) -> list[Voice]:
    """Each speaker's recordings, end to end. A file's name starts with its speaker."""
    clips = defaultdict(list)
    for name in names:
        for path in audio_files(data_folder(name)):
            clips[path.stem.replace("-", "_").split("_")[0]].append(label(path))
    return [Voice(*map(np.concatenate, zip(*parts, strict=True))) for parts in clips.values()]


def load_sources() -> tuple[Sources, Sources]:
    """For training, and for validation: the same backgrounds, with other speakers."""
    trained = {group: _speakers(names, with_own_labels) for group, names in LABELLED.items()}
    held_out = {}
    for group, names in UNLABELLED.items():
        trained[group] = _speakers(
            names, functools.partial(model_labelled, sung=group == "singers")
        )
        held_out[group] = trained[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
        del trained[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
    speech = [taken_apart(voice) for voice in trained["readers"][:RESYNTHESISED] if voice.f0.any()]
    noise, music, rooms = (
        [_at_rate(path) for path in audio_files(data_folder(f"{name}/fit"))]
        for name in ("noise", "music", "rooms")
    )
    return Sources(trained, speech, noise, music, rooms), Sources(held_out, [], noise, music, rooms)
