"""Reading audio files, and refusing the bad ones by cause.

libsndfile reads as far as it can, as in a training loader, and FFmpeg reads the rest.
"""

import contextlib
import io
import itertools
import mmap
import re
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import av
import numpy as np
import soundfile
import soxr

from ..dsp.framing import ceil_div
from ..files.errors import InputError, cause
from . import ffmpeg
from .completeness import SLACK, held_seconds, kind_of, stated_seconds
from .ffmpeg import Samples as Samples

MOST_HOURS, MOST_CHANNELS, READABLE_RATES = 12, 128, (1000, 768000)
# Samples that are read at a time, and by which a codec may pad its packets.
BLOCK, PADDING = 2**16, 4096
# libsndfile's codecs whose length FFmpeg gets wrong.
MISCOUNTED = "ADPCM|GSM|G72|ALAC"
NO_SAMPLES = "the file is empty or truncated: it holds no samples"
# The mix has cancelled when it holds under this share of what unrelated channels would give.
CANCELLED = 0.5


class Header(NamedTuple):
    rate: int
    samples: int
    channels: int
    tracks: int = 1


class Audio(NamedTuple):
    samples: Samples
    rate: int
    warnings: list[str]


def _streams(file: IO[bytes]) -> list[IO[bytes]]:
    """Without a tag before it, and one for each of several FLAC files that were joined."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        size = sum(byte << 7 * n for n, byte in enumerate(reversed(content[6:10])))
        starts = [10 + size if content[:3] == b"ID3" else 0]
        if content[starts[0] : starts[0] + 4] == b"fLaC":
            starts = [x.start() for x in re.finditer(rb"fLaC[\0\x80]\0\0\x22", content)] or starts
        spans = itertools.pairwise([*starts, len(content)])
        return [file] if starts == [0] else [io.BytesIO(content[a:b]) for a, b in spans]


class _Sound(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or soundfile would seek after each block, which changes an MP3's samples."""
        return False

    def readable(self) -> Iterator[Samples]:
        """Its blocks, up to its stated end or its first fault."""
        left = self.frames
        with contextlib.suppress(soundfile.LibsndfileError):
            while len(block := self.read(min(BLOCK, left), "float32", always_2d=True)):
                left -= len(block)
                yield block


def _sound(file: IO[bytes]) -> _Sound | None:
    file.seek(0)
    with contextlib.suppress(soundfile.LibsndfileError):
        return _Sound(file)
    return None


def _header(file: IO[bytes]) -> Header:
    """The length is 0 if the file does not state it."""
    if (sound := _sound(file)) is not None:
        is_stated = sound.format != "MP3" and sound.frames < 2**62
        return Header(sound.samplerate, sound.frames * is_stated, sound.channels)
    with ffmpeg.opened(file) as container:
        # The first frame, because a header may not tell that its codec doubles the rate.
        for first in ffmpeg.frames_of(container):
            samples = round((stated_seconds(container) or 0) * first.rate)
            tracks = len(container.streams.audio)
            return Header(first.rate, samples, first.layout.nb_channels, tracks)
    raise InputError(NO_SAMPLES)


def _blocks(file: IO[bytes], rate: int) -> Iterator[Samples]:
    """``(samples, channels)``. FFmpeg, if it knows the format, tells how many there must be."""
    held, stated, slack, count = 0.0, 0.0, 0.0, 0
    with contextlib.suppress(av.FFmpegError, OSError), ffmpeg.opened(file) as container:
        stated, slack = (stated_seconds(container) or 0) * rate, SLACK.get(kind_of(container), 0)
        held = held_seconds(file, container) * rate - (PADDING if slack else 1)
    if (sound := _sound(file)) is not None:
        if re.search(MISCOUNTED, sound.subtype):
            held = stated = 0
        # FFmpeg takes what follows the audio for more of it: in an MP3's length, and in these.
        if sound.format == "MP3" and held < sound.frames:
            stated = min(stated, sound.frames)
        held = 0 if sound.format in ("AU", "W64") else held
        for block in sound.readable():
            count += len(block)
            yield block
    if count <= max(held, stated - slack * rate - 1, 0):
        passed = 0
        for block in ffmpeg.blocks(ffmpeg.opened(file), rate):
            if (passed := passed + len(block)) > count:
                yield block[count - passed :]
                count = passed
    if not count:
        raise InputError(NO_SAMPLES)
    if count < stated - (slack + 1e-4) * rate:
        raise InputError(f"truncated: it claims {stated / rate:.3f} s, but has {count / rate:.3f}")


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Header, Iterator[Samples]]]:
    """The first audio track, and its blocks ``(samples, channels)``."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("not a regular file; give an audio file such as WAV or FLAC")
        with path.open("rb") as file:
            streams = _streams(file)
            rates, lengths, channels, tracks = zip(*map(_header, streams), strict=True)
            if len(set(rates)) + len(set(channels)) > 2:
                raise InputError("it joins unlike recordings; split it, or convert it")
            _check_limits(header := Header(rates[0], sum(lengths), channels[0], tracks[0]))
            yield header, _limited(streams, header)
    except InputError:
        raise
    except Exception as error:  # whatever a decoder raises, one file must not end a run
        if isinstance(error, OSError | MemoryError) and not isinstance(error, av.FFmpegError):
            raise InputError(f"cannot be read: {cause(error)}") from None
        said = f"not audio, or empty, damaged, truncated or unsupported ({cause(error)})"
        raise InputError(f"{said}; if it plays, convert it to WAV or FLAC") from None


def _limited(streams: list[IO[bytes]], header: Header) -> Iterator[Samples]:
    count = 0
    for block in (x for stream in streams for x in _blocks(stream, header.rate)):
        _check_limits(header._replace(samples=(count := count + len(block))))
        yield block


def _check_limits(header: Header) -> None:
    low, high = READABLE_RATES
    if not low <= header.rate <= high:
        raise InputError(f"claims a rate of {header.rate} Hz; the limits are {low} and {high}")
    if header.channels > MOST_CHANNELS:
        raise InputError(f"claims {header.channels} channels; the limit is {MOST_CHANNELS}")
    if (hours := header.samples / header.rate / 3600) > MOST_HOURS:
        raise InputError(f"claims a length of {hours:.1f} hours; the limit is {MOST_HOURS}")


def read_header(path: Path) -> Header:
    with _opened(path) as (header, blocks):
        return header._replace(samples=header.samples or sum(map(len, blocks)))


def read_audio(path: Path, channel: int | None = None, rate: int | None = None) -> Audio:
    """One channel (from 0) or the mix, resampled to ``rate`` if given."""
    with _opened(path) as (header, blocks):
        if channel is not None and channel >= header.channels:
            raise InputError(f"has no channel {channel}; try --channel {header.channels - 1}")
        parts, mixed, energies = [], 0.0, np.zeros(header.channels)
        for block in blocks:
            if channel is None and header.channels > 1:
                parts.append((block / header.channels).sum(1))
                with np.errstate(all="ignore"):
                    mixed += len(block) * parts[-1].var(dtype=float)
                    energies += len(block) * block.var(0, dtype=float)
            else:
                parts.append(block[:, channel or 0].copy())
        samples = np.concatenate(parts)
    if not np.isfinite(samples).all():
        second = np.isfinite(samples).argmin() / header.rate
        raise InputError(f"holds NaN or infinite samples, first at {second:.3f} s")
    if mixed < CANCELLED * energies.sum() / header.channels**2:
        audio = read_audio(path, loudest := int(energies.argmax()), rate)
        audio.warnings.append(f"its channels cancel in the mix, so channel {loudest} was read")
        return audio
    said, rate = f"it has {header.tracks} audio tracks, and the first was read", rate or header.rate
    return Audio(resampled(samples, header.rate, rate), rate, [said] if header.tracks > 1 else [])


def resampled(samples: Samples, rate: int, new_rate: int) -> Samples:
    """The result covers the whole recording, so its length is rounded up."""
    result = samples if rate == new_rate else soxr.resample(samples, rate, new_rate, "HQ")
    missing = ceil_div(len(samples) * new_rate, rate) - len(result)
    return np.pad(result, (0, missing)) if missing > 0 else result
