"""Finding and reading the recordings to train on."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import charset_normalizer
import numpy as np
import soundfile
from numpy.typing import NDArray

# A crop is read straight from these. Any other format would be scanned from its start.
SEEKABLE = {".wav", ".flac", ".aif", ".aiff", ".sph", ".caf", ".w64", ".rf64"}
SUFFIXES = SEEKABLE | {".mp3", ".ogg", ".opus", ".m4a", ".aac", ".wma", ".webm"}


class RecordingError(ValueError):
    """A folder, list or file that cannot be used."""


class Source(NamedTuple):
    path: Path
    rate: int
    samples: int


def read_whole(path: Path) -> tuple[NDArray[np.float32], int]:
    """The mix of its channels, and its rate."""
    try:
        with path.open("rb") as file, av.open(file, "r") as container:
            floats, track = av.AudioResampler("flt"), container.streams.audio[0]
            frames = [x for frame in container.decode(track) for x in floats.resample(frame)]
            samples = np.concatenate([x.to_ndarray()[0] for x in frames])
            return samples.reshape(-1, track.layout.nb_channels).mean(1), track.sample_rate
    except (OSError, ValueError, IndexError, av.FFmpegError) as error:
        raise RecordingError(f"{path} cannot be read: {error}") from None


def _listed(listing: Path) -> Iterator[Path]:
    """Each row has a cell that names a file, beside the list or in LJ Speech's ``wavs``."""
    text, roots = str(charset_normalizer.from_path(listing).best()), (listing.parent, Path())
    for number, line in enumerate(text.splitlines(), 1):
        cells = [line, *re.split(r'[|\t;,"]', line), *line.split(None, 1)[1:]]
        cells = [cell.strip(' "\ufeff') for cell in cells]
        names = [x for cell in cells if cell for x in (cell, f"{cell}.wav", f"wavs/{cell}.wav")]
        paths = (root / x for x in names for root in roots if Path(x).suffix.lower() in SUFFIXES)
        if path := next(filter(os.path.isfile, paths), None):
            yield path
        elif names and not line.startswith("#"):
            warnings.warn(f"{listing}, line {number}, names no file: {line[:80]}", stacklevel=1)


def find_sources(place: Path) -> Iterator[Source]:
    """Under a folder or in a list, by name. What cannot be used is named in a warning."""
    if not place.exists():
        raise RecordingError(f"{place}: no such folder or list")
    walked = (Path(top, x) for top, _, names in os.walk(place, followlinks=True) for x in names)
    for path in sorted(set(walked if place.is_dir() else _listed(place))):
        try:
            if path.suffix.lower() in SEEKABLE:
                header = soundfile.info(path)
                yield Source(path, header.samplerate, header.frames)
            elif path.suffix.lower() in SUFFIXES:
                samples, rate = read_whole(path)
                yield Source(path, rate, len(samples))
        except (RecordingError, soundfile.LibsndfileError) as error:
            warnings.warn(f"{path} is left out: {error}", stacklevel=1)
