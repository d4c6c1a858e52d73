"""The recordings that the fit draws on, with their labels."""

import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import parselmouth
import pyworld
from scipy import ndimage

from torch_yangsaf import load_features
from torch_yangsaf.core.units import ANALYSIS_RATE

from ..data import Array, audio_files, data_folder, read_mono, resampled
from ..release import unpack_release

# Recordings are kept at this rate, so that they can be replayed at half speed.
RATE, STEP = 2 * ANALYSIS_RATE, 0.005
WORLD_RATE = 16000
LABELLED = {"arctic": ("arctic", "arctic-more")}
UNLABELLED = {
    "readers": ("librispeech", "ljspeech"),
    "children": ("children",),
    "singers": ("vocalset", "makam"),
}
# Every so many speakers of each unlabelled group are left out, to choose between fits.
HELD_OUT_EVERY = 6
# Readers who are also taken apart for resynthesis.
RESYNTHESISED = 90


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


def model_labelled(path: Path, features: Path) -> Voice:
    """The teacher's labels, less what Praat contradicts."""
    audio, (analysis, frame_times, _) = _at_rate(path), load_features(features)
    times = _times(audio)
    f0, voicing = (_nearest(times, frame_times.numpy(), x.numpy()) for x in analysis[:3:2])
    pitch = parselmouth.Sound(audio, RATE).to_pitch_ac(2 * STEP, 55, pitch_ceiling=1100)
    praat = _nearest(times, pitch.xs(), pitch.selected_array["frequency"])
    agrees = np.abs(praat - f0) < 0.2 * f0
    # Praat's voiced stretches are shorter, so its silence counts only away from them.
    confirmed = ndimage.binary_dilation(agrees, iterations=8) & (agrees | (praat == 0))
    voicing = np.where((voicing > 0.5) & ~confirmed & (praat == 0), -1, voicing)
    return Voice(audio, f0 * (confirmed & (voicing > 0.5)), voicing)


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


def _run_teacher(names: list[str], scratch: Path) -> None:
    """Release 0.1.0 labels the clean recordings that have no labels of their own."""
    unpack_release(scratch)
    for name in names:
        command = ["-m", "torch_yangsaf", "analyze", str(data_folder(name).resolve())]
        options = ["-o", f"labels/{name}", "--aperiodicity", "none"]
        subprocess.run([sys.executable, *command, *options], cwd=scratch, check=True)


def _speakers(names: tuple[str, ...], labels: Path | None) -> list[Voice]:
    """Each speaker's recordings, end to end. A file's name starts with its speaker."""
    clips = defaultdict(list)
    for name in names:
        for path in audio_files(data_folder(name)):
            speaker = path.stem.replace("-", "_").split("_")[0]
            clips[speaker].append(
                with_own_labels(path)
                if labels is None
                else model_labelled(path, labels / name / f"{path.name}.npz")
            )
    return [Voice(*map(np.concatenate, zip(*parts, strict=True))) for parts in clips.values()]


def load_sources() -> tuple[Sources, Sources]:
    """For the fit, and for validation: the same backgrounds, with other speakers."""
    fitted = {group: _speakers(names, None) for group, names in LABELLED.items()}
    held_out = {}
    with tempfile.TemporaryDirectory() as scratch:
        _run_teacher([name for names in UNLABELLED.values() for name in names], Path(scratch))
        for group, names in UNLABELLED.items():
            fitted[group] = _speakers(names, Path(scratch, "labels"))
            held_out[group] = fitted[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
            del fitted[group][HELD_OUT_EVERY - 1 :: HELD_OUT_EVERY]
    speech = [taken_apart(voice) for voice in fitted["readers"][:RESYNTHESISED] if voice.f0.any()]
    noise, music, rooms = (
        [_at_rate(path) for path in audio_files(data_folder(f"{name}/fit"))]
        for name in ("noise", "music", "rooms")
    )
    return Sources(fitted, speech, noise, music, rooms), Sources(held_out, [], noise, music, rooms)
