"""Reading audio files with PyAV, and refusing the bad ones by cause."""

import contextlib
import itertools
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np
import soxr
from numpy.typing import NDArray

from ..dsp.framing import ceil_div
from ..files.errors import InputError, cause
from .completeness import check_complete, stated_seconds

Samples = NDArray[np.float32]

MOST_HOURS, MOST_CHANNELS, READABLE_RATES = 12, 128, (1000, 768000)
# Left to itself, FFmpeg would also follow a playlist, and open whatever that names.
FORMATS = "wav,w64,aiff,au,caf,nistsphere,flac,mp3,ogg,mov,matroska,asf,aac,amr,ac3,eac3,wv,ape"
OPTIONS = {"format_whitelist": FORMATS, "protocol_whitelist": "none", "max_size": "262144"}
# Before release 19, PyAV raises for a tag that is not UTF-8. Since then it has no such argument.
LENIENT: Any = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# Opus is decoded at 48 kHz, but an Ogg file says from which of these rates it was made.
OPUS_RATES = (8000, 12000, 16000, 24000)
# The mix has cancelled when it holds under this share of what unrelated channels would give.
CANCELLED = 0.5


class Header(NamedTuple):
    rate: int
    samples: int
    channels: int


class Audio(NamedTuple):
    samples: Samples
    rate: int
    warnings: list[str]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Header, Iterator[Samples], int]]:
    """The first audio track, its blocks ``(samples, channels)``, and the number of tracks."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("not a regular file; give an audio file such as WAV or FLAC")
        with path.open("rb") as file, av.open(file, "r", options=OPTIONS, **LENIENT) as container:
            if not container.streams.audio:
                raise InputError("it holds no audio track")
            frames = _frames(container, path)
            # The first frame, because a header may not tell that its codec doubles the rate.
            first, rate = next(frames), _opus_rate(container)
            rate, channels = rate or first.sample_rate, first.layout.nb_channels
            by_size = (container.duration or 0) / av.time_base * (container.format.name == "wav")
            seconds = stated_seconds(container) or by_size
            _check_limits(header := Header(rate, round(seconds * rate), channels))
            yield header, _blocks(first, frames, header), len(container.streams.audio)
    except InputError:
        raise
    except Exception as error:  # whatever a decoder raises, one file must not end a run
        if isinstance(error, OSError | MemoryError) and not isinstance(error, av.FFmpegError):
            raise InputError(f"cannot be read: {cause(error)}") from None
        said = f"not audio, or empty, damaged, truncated or unsupported ({cause(error)})"
        raise InputError(f"{said}; if it plays, convert it to WAV or FLAC") from None


def _frames(container: Any, path: Path) -> Iterator[Any]:
    seconds, last = 0.0, None
    for packet in container.demux(container.streams.audio[0]):
        last = packet if packet.size and packet.pos is not None else last
        for frame in _decoded(packet):
            seconds += frame.samples / frame.sample_rate
            yield frame
    if not seconds:
        raise InputError("the file is empty or truncated: it holds no samples")
    check_complete(path, container, seconds, last)


def _decoded(packet: Any) -> Any:
    stated = packet.stream.codec_context
    if stated.name == "flac" and bytes(packet)[-128:-125] == b"TAG":  # PyAV before 18 chokes on it
        return stated.decode(av.Packet(bytes(packet)[:-128]))
    if stated.name != "pcm_f24le" or not packet.size:
        return packet.decode()
    # FFmpeg takes 24 bits in 4 bytes, as ALSA records them, for floats.
    integers: Any = av.CodecContext.create("pcm_s32le", "r")
    integers.sample_rate, integers.layout = stated.sample_rate, stated.layout
    return integers.decode(av.Packet(b"\0" + bytes(packet)[:-1]))


def _opus_rate(container: Any) -> int | None:
    head = container.streams.audio[0].codec_context.extradata or b""
    made_from = int.from_bytes(head[12:16], "little")
    is_opus = container.format.name == "ogg" and head.startswith(b"OpusHead")
    return next((rate for rate in OPUS_RATES if is_opus and 0 < made_from <= rate), None)


def _blocks(first: Any, frames: Iterator[Any], header: Header) -> Iterator[Samples]:
    converter, count = av.AudioResampler("flt", rate=header.rate), 0
    kind = first.sample_rate, first.layout.name
    for frame in itertools.chain([first], frames, [None]):
        if frame and (frame.sample_rate, frame.layout.name) != kind:
            raise InputError("it joins unlike recordings; split it, or convert it")
        for part in converter.resample(frame):
            _check_limits(header._replace(samples=(count := count + part.samples)))
            # Packed, because up to PyAV 18.1 the planes of eight channels crash the process.
            yield np.asarray(part.to_ndarray(), np.float32).reshape(-1, header.channels)


def _check_limits(header: Header) -> None:
    low, high = READABLE_RATES
    if not low <= header.rate <= high:
        raise InputError(f"claims a rate of {header.rate} Hz; the limits are {low} and {high}")
    if header.channels > MOST_CHANNELS:
        raise InputError(f"claims {header.channels} channels; the limit is {MOST_CHANNELS}")
    if (hours := header.samples / header.rate / 3600) > MOST_HOURS:
        raise InputError(f"claims a length of {hours:.1f} hours; the limit is {MOST_HOURS}")


def read_header(path: Path) -> Header:
    with _opened(path) as (header, blocks, _):
        return header._replace(samples=header.samples or sum(map(len, blocks)))


def read_audio(path: Path, channel: int | None = None, rate: int | None = None) -> Audio:
    """One channel (from 0) or the mix, resampled to ``rate`` if given."""
    with _opened(path) as (header, blocks, tracks):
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
    warnings = [f"it has {tracks} audio tracks, and the first was read"] * (tracks > 1)
    rate = rate or header.rate
    return Audio(resampled(samples, header.rate, rate), rate, warnings)


def resampled(samples: Samples, rate: int, new_rate: int) -> Samples:
    """The result covers the whole recording, so its length is rounded up."""
    result = samples if rate == new_rate else soxr.resample(samples, rate, new_rate, "HQ")
    missing = ceil_div(len(samples) * new_rate, rate) - len(result)
    return np.pad(result, (0, missing)) if missing > 0 else result
