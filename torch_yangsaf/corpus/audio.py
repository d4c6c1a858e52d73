"""Reading audio files, and refusing the bad ones by cause."""

import contextlib
import math
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import torch
from numpy.typing import NDArray

from .errors import InputError, cause
from .truncation import has_exact_length, refuse_if_cut, was_streamed

MOST_HOURS, MOST_CHANNELS = 12, 128
# Hz. What may be read; the analyser itself takes less without resampling.
READABLE_RATES = (1000, 768000)
# Values read at a time.
READ_BLOCK = 2**21
# The mix has cancelled when it holds under this share of what unrelated channels would give.
CANCELLED = 0.1
# Entries in torchaudio's resampling kernel, which grows with the rates' reduced ratio.
LARGEST_KERNEL = 2**26


class Header(NamedTuple):
    rate: int
    samples: int


class Audio(NamedTuple):
    samples: NDArray[np.float32]
    rate: int
    warnings: list[str]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("not a regular file; give an audio file such as WAV or FLAC")
        if status.st_size == 0:
            raise InputError("the file is empty")
        if path.suffix.lower() == ".raw":
            raise InputError("raw samples carry no rate; convert the file to WAV or FLAC")
        path.open("rb").close()  # for the system's own words on a permission error
        with soundfile.SoundFile(str(path) if os.name == "nt" else os.fsencode(path)) as file:
            _check_header(file, path)
            yield file
    except soundfile.LibsndfileError as error:
        detail = error.error_string.removeprefix("Error : ").strip().rstrip(".")
        raise InputError(
            f"not audio, or damaged or truncated ({detail}); WAV, FLAC, Ogg and MP3 work"
        ) from None
    except (OSError, MemoryError) as error:
        raise InputError(f"cannot be read: {cause(error)}") from None


def _check_header(file: soundfile.SoundFile, path: Path) -> None:
    if not READABLE_RATES[0] <= file.samplerate <= READABLE_RATES[1]:
        raise InputError(
            "claims a rate of {} Hz; the limits are {} and {}".format(
                file.samplerate, *READABLE_RATES
            )
        )
    if file.channels > MOST_CHANNELS:
        raise InputError(f"claims {file.channels} channels; the limit is {MOST_CHANNELS}")
    refuse_if_cut(file, path)
    hours = file.frames / file.samplerate / 3600
    if hours > MOST_HOURS:
        raise InputError(f"claims a length of {hours:.1f} hours; the limit is {MOST_HOURS}")
    if file.frames == 0:
        raise InputError("the file is empty: it holds no samples")


def read_header(path: Path) -> Header:
    """Raises :class:`InputError` with the cause, before any audio is allocated."""
    with _opened(path) as file:
        return Header(file.samplerate, file.frames)


def read_audio(path: Path, channel: int | None = None, rate: int | None = None) -> Audio:
    """One channel (from 0) or the mix, resampled to ``rate`` if given."""
    with _opened(path) as file:
        if channel is not None and channel >= file.channels:
            raise InputError(f"has no channel {channel}; try --channel {file.channels - 1}")
        # Untouched pages cost nothing, so a false length cannot exhaust memory.
        samples, filled, warnings = np.empty(file.frames, np.float32), 0, []
        mix_energy = channel_energy = 0.0
        while len(block := file.read(READ_BLOCK // file.channels, "float32", always_2d=True)):
            used = block if channel is None else block[:, channel : channel + 1]
            if not np.isfinite(used).all():
                second = (filled + np.argmin(np.isfinite(used).all(1))) / file.samplerate
                raise InputError(f"holds NaN or infinite samples, first at {second:.3f} s")
            mono = used[:, 0]
            if used.shape[1] > 1:
                mono = (used / used.shape[1]).sum(1)
                mix_energy += float(np.square(mono, dtype=float).sum())
                channel_energy += float(np.square(used, dtype=float).sum())
            samples[filled : filled + len(mono)] = mono
            filled += len(mono)
        if filled == 0 or (filled < file.frames and has_exact_length(file, path)):
            raise InputError(
                f"truncated: the header claims {file.frames} samples and {filled} are there"
            )
        if mix_energy < CANCELLED * channel_energy / file.channels**2:
            warnings.append("its channels cancel in the mix; try --channel 0")
        if was_streamed(file):
            warnings.append("its header gives no true length, so it was read to its end")
        audio = Audio(samples[:filled], file.samplerate, warnings)
    return audio if rate in (None, audio.rate) else _resampled(audio, rate or audio.rate)


def require_resampler() -> None:
    try:
        import torchaudio  # noqa: F401
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            f"--sample-rate needs torchaudio, which does not import ({cause(error)}); "
            "pip install torchaudio, in the build that matches your torch"
        ) from None


def _resampled(audio: Audio, rate: int) -> Audio:
    from torchaudio.functional import resample

    if audio.rate * rate // math.gcd(audio.rate, rate) ** 2 > LARGEST_KERNEL:
        raise InputError(
            f"{audio.rate} Hz is no simple ratio of {rate} Hz; try without --sample-rate"
        )
    # torchaudio's default filter aliases at -40 dB, which would read as noise.
    samples = resample(
        torch.from_numpy(audio.samples), audio.rate, rate, 32, 0.95, "sinc_interp_kaiser", 10.0
    )
    return Audio(samples.numpy(), rate, audio.warnings)
