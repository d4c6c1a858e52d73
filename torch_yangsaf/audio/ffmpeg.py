"""Decoding with FFmpeg, for what libsndfile does not read whole."""

import itertools
from collections.abc import Iterator
from typing import IO, Any

import av
import numpy as np
from numpy.typing import NDArray

from ..files.errors import InputError
from .completeness import kind_of

Samples = NDArray[np.float32]

# Left to itself, FFmpeg would also follow a playlist, and open whatever that names.
FORMATS = "wav,w64,aiff,au,caf,nistsphere,flac,mp3,ogg,mov,matroska,asf,aac,amr,ac3,eac3,wv,ape"
OPTIONS = {"format_whitelist": FORMATS, "protocol_whitelist": "none", "max_size": "262144"}
# Before release 19, PyAV raises for a tag that is not UTF-8. Since then it has no such argument.
LENIENT: Any = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
# Seconds from which a leap in the timestamps is a gap, in the formats that have their own.
LEAST_GAP, TIMED = 0.015, ("matroska", "mov")


def opened(file: IO[bytes]) -> Any:
    file.seek(0)
    container = av.open(file, "r", options=OPTIONS, **LENIENT)
    if not container.streams.audio:
        raise InputError("it holds no audio track")
    return container


def frames_of(container: Any) -> Iterator[Any]:
    """Of the first audio track. In an MP3, what is no frame is a tag or filler."""
    for packet in container.demux(container.streams.audio[0]):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            if kind_of(container) not in ("mp3", "flac"):
                raise


def blocks(container: Any, rate: int) -> Iterator[Samples]:
    """``(samples, channels)`` on the file's own time axis, with silence in its gaps."""
    converter, frames = av.AudioResampler("flt", rate=rate), frames_of(container)
    for first in itertools.islice(frames, 1):
        clock, channels = first.time or 0.0, first.layout.nb_channels
        for frame in itertools.chain([first], frames, [None]):
            if frame and (frame.rate, frame.layout.name) != (first.rate, first.layout.name):
                raise InputError("it joins unlike recordings; split it, or convert it")
            if frame and kind_of(container) in TIMED:
                while (gap := min((frame.time or clock) - clock, 1)) > LEAST_GAP:
                    yield np.zeros((round(gap * rate), channels), np.float32)
                    clock += round(gap * rate) / rate
                clock += frame.samples / frame.rate
            # Packed, because up to PyAV 18.1 the planes of eight channels crash the process.
            for part in converter.resample(frame):
                yield np.asarray(part.to_ndarray(), np.float32).reshape(-1, channels)
