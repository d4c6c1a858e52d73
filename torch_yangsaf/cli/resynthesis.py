"""A recording with another pitch, timbre or pace."""

import io
import math
from pathlib import Path
from typing import Any, NamedTuple

import soundfile
import torch
from torch import Tensor

from ..dsp.sampling import read_held
from ..files.errors import InputError, cause
from ..vocoder import Vocoder

FRAMES_PER_SECOND = 200
# The highest peak that is written, and the frames whose formants are moved at a time.
FULL_SCALE, BLOCK = 0.999, 4096
# By suffix: libsndfile's format and encoding.
FORMATS = {
    ".wav": ("WAV", "PCM_24"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}


class Changes(NamedTuple):
    semitones: float
    formants: float
    speed: float


def format_of(path: Path) -> tuple[str, str]:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} must end in one of {', '.join(FORMATS)}; try -o copy.wav")
    return FORMATS[path.suffix.lower()]


def _move_formants(envelope: Tensor, ratio: float) -> None:
    """Stretch ``(bins, frames)`` along frequency, in place, and keep its power."""
    places = torch.arange(len(envelope)) / ratio
    for block in envelope.T.split(BLOCK):
        block.copy_(read_held(block.log(), places.expand_as(block)).exp() / ratio)


@torch.inference_mode()
def changed(waveform: Tensor, rate: int, changes: Changes, **search: Any) -> Tensor:
    hop = rate / FRAMES_PER_SECOND
    f0, _, envelope, aperiodicity, _ = Vocoder(rate, hop, **search).analyze(waveform)
    if changes.formants != 1:
        _move_formants(envelope, changes.formants)
    # The same frames at another hop are the same voice at another pace.
    vocoder, length = (
        Vocoder(rate, hop / changes.speed),
        max(round(len(waveform) / changes.speed), 1),
    )
    f0, noise = f0 * 2 ** (changes.semitones / 12), torch.Generator().manual_seed(0)
    return vocoder.synthesize(f0, envelope, aperiodicity, length, noise)


def unclipped(waveform: Tensor) -> tuple[Tensor, float]:
    """The waveform, and by how many dB it was lowered."""
    excess = max(float(waveform.abs().max()) / FULL_SCALE, 1)
    return waveform / excess, 20 * math.log10(excess)


def encoded(waveform: Tensor, rate: int, kind: tuple[str, str]) -> bytes:
    buffer = io.BytesIO()
    try:
        with soundfile.SoundFile(buffer, "w", rate, 1, kind[1], format=kind[0]) as file:
            for block in waveform.split(2**16):  # Vorbis overflows its stack on one long write
                file.write(block.numpy())
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"cannot write {kind[0]} at {rate} Hz ({cause(error)}); try .wav"
        ) from None
    return buffer.getvalue()
