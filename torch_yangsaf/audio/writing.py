"""Encoding mono audio, in the format that a file's name asks for."""

import io
from pathlib import Path

import numpy as np
from soundfile import LibsndfileError, SoundFile

from ..files.errors import InputError, cause
from .reading import Samples

# By suffix: libsndfile's format and encoding.
FORMATS = {
    ".wav": ("WAV", "PCM_24"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", "MPEG_LAYER_III"),
}
# Samples written at a time. Vorbis overflows its stack on one long write.
WRITE_BLOCK = 2**16


def encoded(samples: Samples, rate: int, path: Path, floats: bool = False) -> memoryview:
    """The content of a file. Raises :class:`InputError` if a sample is not finite."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} must end in one of {', '.join(FORMATS)}; try -o out.wav")
    if not np.isfinite([samples.min(initial=0), samples.max(initial=0)]).all():
        raise InputError(f"{path} was not written: the audio for it is not finite")
    (kind, encoding), buffer = FORMATS[path.suffix.lower()], io.BytesIO()
    try:
        with SoundFile(buffer, "w", rate, 1, "FLOAT" if floats else encoding, format=kind) as file:
            for start in range(0, len(samples), WRITE_BLOCK):
                file.write(samples[start : start + WRITE_BLOCK])
    except LibsndfileError as error:
        said = f"cannot write {kind} at {rate} Hz ({cause(error)})"
        raise InputError(f"{said}; try -o {path.stem}.wav") from None
    return buffer.getbuffer()
