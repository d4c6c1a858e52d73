"""Grouping recordings by rate and length, and reading the groups."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from torch.utils.data import Dataset

from ..audio.reading import Audio, Header, read_audio, read_header
from ..files.errors import Failure, InputError, cause
from .features import Features, sha256_of
from .inputs import Recording
from .output import OutputFolder
from .settings import Request

# Seconds of padded audio in a batch; a longer recording goes alone.
BATCH_SECONDS = 320
# The longest of a batch exceeds the shortest by at most this ratio and these seconds.
PADDING_RATIO, PADDING_SECONDS = 1.15, 0.1


class Batch(NamedTuple):
    source_rate: int
    recordings: list[Recording]
    seconds: float


class Clip(NamedTuple):
    recording: Recording
    audio: Audio
    sha256: str
    done: bool


class Loaded(NamedTuple):
    """A batch as read. ``clips`` is empty when nothing in it is left to do."""

    clips: list[Clip]
    done: list[tuple[Recording, Features]]
    failures: list[Failure]


def plan(
    recordings: Iterable[Recording], request: Request, size: int
) -> tuple[list[Batch], list[Failure]]:
    """Batches from the headers alone.

    What is done already plays no part, so every rank and every resumed run forms the same ones.
    """
    readable: list[tuple[Header, Recording]] = []
    failures = []
    for recording in recordings:
        try:
            header = read_header(Path(recording.source))
            request.resolve(header.rate)
            readable.append((header, recording))
        except InputError as error:
            failures.append(Failure(recording.source, str(error)))
    batches: list[Batch] = []
    longest = 0.0
    for header, recording in sorted(readable):
        seconds = header.samples / header.rate
        rows = len(batches[-1].recordings) + 1 if batches else 1
        fits = seconds <= longest and rows <= size and rows * seconds <= BATCH_SECONDS
        if not fits or batches[-1].source_rate != header.rate:
            batches.append(Batch(header.rate, [], 0.0))
            longest = seconds * PADDING_RATIO + PADDING_SECONDS
        batches[-1].recordings.append(recording)
        batches[-1] = batches[-1]._replace(seconds=batches[-1].seconds + seconds)
    return batches, failures


class BatchReader(Dataset[Loaded]):
    """Reads one planned batch for each index. Faults come back as values, not exceptions."""

    def __init__(self, batches: list[Batch], output: OutputFolder) -> None:
        self.batches, self.request, self.output = batches, output.request, output

    def __len__(self) -> int:
        return len(self.batches)

    def __getitem__(self, index: int) -> Loaded:
        batch, loaded, checked = self.batches[index], Loaded([], [], []), []
        for recording in batch.recordings:
            try:
                sha256 = sha256_of(recording.source)
                if features := self.output.finished(recording, sha256):
                    loaded.done.append((recording, features))
                checked.append((recording, sha256, features is not None))
            except (OSError, InputError) as error:
                loaded.failures.append(Failure(recording.source, cause(error)))
        if not self._was_stopped_in(index, [done for *_, done in checked]):
            checked = [entry for entry in checked if not entry[2]]
        for recording, sha256, done in checked:
            try:
                rate = self.request.sample_rate or batch.source_rate
                audio = read_audio(Path(recording.source), self.request.channel, rate)
                loaded.clips.append(Clip(recording, audio, sha256, done))
            except (InputError, MemoryError, RuntimeError) as error:
                loaded.failures.append(Failure(recording.source, cause(error)))
        return loaded

    def _was_stopped_in(self, index: int, done: list[bool]) -> bool:
        """Such a batch is analysed whole again, so that a resumed run gets the same bits."""
        later = (batch.recordings[0] for batch in self.batches[index + 1 : index + 2])
        is_begun = not all(done) and done == sorted(done, reverse=True)
        return is_begun and not any(os.path.exists(self.output.path(x.name)) for x in later)
