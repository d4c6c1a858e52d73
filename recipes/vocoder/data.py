"""Random crops from any folder of audio."""

import atexit
import hashlib
import math
import os
import shutil
import tempfile
from pathlib import Path

import lightning
import numpy as np
import soundfile
import torch
import torch.nn.functional as F
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.data import DataLoader, Dataset
from torchaudio.functional import resample

from .recordings import SEEKABLE, RecordingError, Source, find_sources, read_whole

# Seconds of each validation recording that are used.
VALIDATION_SECONDS = 10


def _decoded(path: Path, cache: Path) -> NDArray[np.float32]:
    """A compressed file's samples, mapped from ``cache``, where the first call puts them."""
    status = path.stat()
    identity = f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
    stored = cache / f"{hashlib.sha256(os.fsencode(identity)).hexdigest()}.f32"
    if not stored.exists():
        # Under another name first, because other workers may be reading.
        cache.mkdir(parents=True, exist_ok=True)
        read_whole(path)[0].tofile(staged := stored.with_suffix(f".{os.getpid()}"))
        staged.replace(stored)
    return np.memmap(stored, np.float32, "r")


class Crops(Dataset[Tensor]):
    """Each item is a fresh crop; every second of audio is equally likely."""

    def __init__(
        self, sources: list[Source], sample_rate: int, samples: int, count: int, cache: Path
    ) -> None:
        self.sources, self.sample_rate = sources, sample_rate
        self.samples, self.count, self.cache = samples, count, cache
        self.ends = torch.tensor([x.samples / x.rate for x in sources]).double().cumsum(0)

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Tensor:
        place = torch.searchsorted(self.ends, torch.rand(()) * self.ends[-1])
        path, rate, length = self.sources[int(place)]
        needed = math.ceil(self.samples * rate / self.sample_rate)
        start = int(torch.randint(max(length - needed, 0) + 1, ()))
        if path.suffix.lower() in SEEKABLE:
            channels, _ = soundfile.read(path, needed, start, dtype="float32", always_2d=True)
            crop = torch.from_numpy(channels.mean(1))
        else:
            crop = torch.tensor(_decoded(path, self.cache)[start : start + needed])
        if not crop.isfinite().all():
            raise RecordingError(f"{path} holds NaN or infinite samples")
        crop = resample(F.pad(crop, (0, needed - len(crop))), rate, self.sample_rate)
        return F.pad(crop, (0, self.samples - len(crop)))


class Sentences(Dataset[Tensor]):
    def __init__(self, sources: list[Source], sample_rate: int) -> None:
        self.sources, self.sample_rate = sources, sample_rate

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Tensor:
        samples, rate = read_whole(self.sources[index].path)
        audio = torch.from_numpy(samples[: VALIDATION_SECONDS * rate])
        return torch.as_tensor(resample(audio, rate, self.sample_rate))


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
        sources = list(find_sources(Path(folder)))
        if not 0 < held_out < len(sources):
            raise RecordingError(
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
