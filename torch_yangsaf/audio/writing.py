"""Encoding mono audio, in the format that a file's name asks for."""

import io
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from ..files.errors import InputError, cause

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


def encoded(
    samples: NDArray[np.float32], rate: int, path: Path, floats: bool = False
) -> memoryview:
    """The content of a file. Raises :class:`InputError` if a sample is not finite."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} must end in one of {', '.join(FORMATS)}; try -o out.wav")
    (kind, encoding), buffer = FORMATS[path.suffix.lower()], io.BytesIO()
    try:
        with soundfile.SoundFile(
            buffer, "w", rate, 1, "FLOAT" if floats else encoding, format=kind
        ) as file:
            for start in range(0, len(samples), WRITE_BLOCK):
                block = samples[start : start + WRITE_BLOCK]
                if not np.isfinite(block).all():
                    raise InputError(f"{path} was not written: the audio for it is not finite")
                file.write(block)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"cannot write {kind} at {rate} Hz ({cause(error)}); try -o {path.stem}.wav"
        ) from None
    return buffer.getbuffer()
