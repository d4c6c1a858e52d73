"""Random crops from any folder of audio."""

import atexit
import hashlib
import os
import shutil
import tempfile
import warnings
from pathlib import Path

import lightning
import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from torchaudio.functional import resample

from torch_yangsaf.audio.reading import Header, read_audio, read_header, read_span
from torch_yangsaf.corpus.inputs import find_recordings
from torch_yangsaf.dsp.framing import ceil_div
from torch_yangsaf.files.atomic import write_atomically
from torch_yangsaf.files.errors import InputError, naming

Source = tuple[Path, Header]
# Seconds of each validation recording that are used.
VALIDATION_SECONDS = 10
# A crop is read straight from these. Any other format would be scanned from its start.
SEEKABLE = {".wav", ".flac", ".aif", ".aiff", ".sph", ".caf", ".w64", ".rf64"}


def _decoded(path: Path, cache: Path) -> NDArray[np.float32]:
    """A compressed file's samples, mapped from ``cache``, where the first call puts them."""
    status = path.stat()
    identity = f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
    stored = cache / f"{hashlib.sha256(os.fsencode(identity)).hexdigest()}.f32"
    if not stored.exists():
        write_atomically(stored, read_audio(path).samples.data.cast("B"))
    return np.memmap(stored, np.float32, "r")


class Crops(Dataset[Tensor]):
    """Each item is a fresh crop; every second of audio is equally likely."""

    def __init__(
        self, sources: list[Source], sample_rate: int, samples: int, count: int, cache: Path
    ) -> None:
        self.sources, self.sample_rate = sources, sample_rate
        self.samples, self.count, self.cache = samples, count, cache
        self.ends = (
            torch.tensor([head.samples / head.rate for _, head in sources]).double().cumsum(0)
        )

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Tensor:
        path, header = self.sources[
            int(torch.searchsorted(self.ends, torch.rand(()) * self.ends[-1]))
        ]
        needed = ceil_div(self.samples * header.rate, self.sample_rate)
        start = int(torch.randint(max(header.samples - needed, 0) + 1, ()))
        with naming(path):
            if path.suffix.lower() in SEEKABLE:
                crop = torch.from_numpy(read_span(path, start, needed))
            else:
                crop = torch.tensor(_decoded(path, self.cache)[start : start + needed])
        crop = resample(F.pad(crop, (0, needed - len(crop))), header.rate, self.sample_rate)
        return F.pad(crop, (0, self.samples - len(crop)))


class Sentences(Dataset[Tensor]):
    def __init__(self, sources: list[Source], sample_rate: int) -> None:
        self.sources, self.sample_rate = sources, sample_rate

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Tensor:
        samples = read_audio(self.sources[index][0], rate=self.sample_rate).samples
        return torch.from_numpy(samples[: VALIDATION_SECONDS * self.sample_rate])


class AudioFolder(lightning.LightningDataModule):
    """Trains on crops of a folder (or list file), and validates on its last recordings.

    Args:
        held_out: recordings, last by name, that are never trained on.
        epoch_steps: batches between validations and checkpoints, over all devices.
        cache: a folder for decoded MP3s and the like, which take 4 bytes a sample. By default
            it is a temporary one.
    """

    def __init__(
        self,
        folder: str,
        sample_rate: int = 22050,
        crop_samples: int = 8192,
        batch_size: int = 16,
        held_out: int = 4,
        epoch_steps: int = 250,
        workers: int = 0,
        cache: str | None = None,
    ) -> None:
        super().__init__()
        self.batch_size, self.workers = batch_size, workers
        sources = []
        for recording in find_recordings([Path(folder)])[0]:
            try:
                sources.append((Path(recording.source), read_header(Path(recording.source))))
            except InputError as error:
                warnings.warn(f"{recording.source} is left out: {error}", stacklevel=1)
        if not 0 < held_out < len(sources):
            raise InputError(
                f"{folder} has {len(sources)} readable recordings and held_out is {held_out}; "
                "training and validation need at least one each"
            )
        if cache is None:
            cache = tempfile.mkdtemp(prefix="decoded-")
            atexit.register(shutil.rmtree, cache, ignore_errors=True)
        count = epoch_steps * batch_size
        self.crops = Crops(sources[:-held_out], sample_rate, crop_samples, count, Path(cache))
        self.sentences = Sentences(sources[-held_out:], sample_rate)

    def train_dataloader(self) -> DataLoader[Tensor]:
        if self.trainer is not None:
            # All ranks start from one seed, yet each rank and each resumed run needs its own crops.
            place = self.trainer.global_step * self.trainer.world_size + self.trainer.global_rank
            torch.manual_seed(torch.initial_seed() + place)
        return DataLoader(self.crops, self.batch_size, num_workers=self.workers)

    def val_dataloader(self) -> DataLoader[Tensor]:
        return DataLoader(self.sentences, 1)
