"""What every check is given, and how it ends."""

import contextlib
import dataclasses
import functools
import importlib.util
import os
import wave
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torch_yangsaf import YANGSAF, lf_voice
from torch_yangsaf.audio.suffixes import AUDIO_SUFFIXES
from torch_yangsaf.files.errors import InputError

RATE, HOP, CROP, ROWS = 22050, 256, 8192, 16
# What the package reads audio with. A plain PyTorch machine has none of it.
READERS = ("av", "soundfile", "soxr")


class NotRunError(Exception):
    """A check that this machine cannot make."""


class FailedError(Exception):
    """A figure outside its limit."""


def verdict(holds: object, figures: str) -> str:
    if not holds:
        raise FailedError(figures)
    return figures


def missing(*packages: str) -> list[str]:
    return [name for name in packages if importlib.util.find_spec(name) is None]


def _any_audio(path: Path) -> Tensor:
    from torch_yangsaf.audio.reading import read_audio

    return torch.from_numpy(read_audio(path, rate=RATE).samples)


def _plain_wav(path: Path) -> Tensor:
    from torchaudio.functional import resample

    with wave.open(str(path)) as file:
        if file.getsampwidth() != 2:
            raise wave.Error("it is not of 16 bits")
        samples = np.frombuffer(file.readframes(file.getnframes()), "<i2") / 2**15
        mono = torch.from_numpy(samples.reshape(-1, file.getnchannels()).mean(1)).float()
        return torch.as_tensor(resample(mono, file.getframerate(), RATE))


def _recorded(folder: Path) -> list[Tensor]:
    """A second from the middle of recordings from all over ``folder``."""
    read, suffixes = (_plain_wav, {".wav"}) if missing(*READERS) else (_any_audio, AUDIO_SUFFIXES)
    paths, clips = [x for x in sorted(folder.rglob("*")) if x.suffix.lower() in suffixes], []
    for path in paths[:: max(len(paths) // (2 * ROWS), 1)][: 2 * ROWS]:
        with contextlib.suppress(InputError, wave.Error, EOFError):
            samples = read(path)
            clips += [samples[(len(samples) - RATE) // 2 :][:RATE]] * (len(samples) >= RATE)
    return clips


def usual_folder() -> Path | None:
    if not (data := os.environ.get("YANGSAF_DATA")):
        return None
    return Path(data, "ljspeech") if Path(data, "ljspeech").is_dir() else Path(data)


def _synthetic() -> Tensor:
    vibrato = torch.sin(2 * torch.pi * 5 * torch.arange(RATE) / RATE) / 24
    f0 = 2 ** (torch.linspace(6.5, 8.8, ROWS)[:, None] + vibrato)
    return lf_voice(f0, RATE, snr=25) / 2


@dataclasses.dataclass(frozen=True)
class Bench:
    device: torch.device
    folder: Path | None
    minutes: float = 10

    @functools.cached_property
    def recorded(self) -> list[Tensor]:
        return _recorded(self.folder) if self.folder else []

    @functools.cached_property
    def clips(self) -> Tensor:
        """``(ROWS, RATE)`` on the CPU."""
        return torch.stack((self.recorded * ROWS)[:ROWS]) if self.recorded else _synthetic()

    @property
    def voices(self) -> str:
        return "recordings" if self.recorded else "synthetic voices"

    def analyzer(self) -> YANGSAF:
        return YANGSAF(RATE, HOP).to(self.device)

    def crops(self, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
        """A generator's output, which is another crop with some noise, and its target."""
        noise = torch.randn(ROWS, CROP, generator=torch.Generator().manual_seed(0))
        generated, target = self.clips[:, -CROP:] + 0.003 * noise, self.clips[:, :CROP]
        device = device or self.device
        return generated.to(device).requires_grad_(), target.contiguous().to(device)

    def needs_cuda(self) -> None:
        if self.device.type != "cuda":
            raise NotRunError("it needs CUDA")


@contextlib.contextmanager
def tf32(is_on: bool) -> Iterator[None]:
    """In convolutions, where CUDA has it on by default."""
    before, torch.backends.cudnn.allow_tf32 = torch.backends.cudnn.allow_tf32, is_on
    try:
        yield
    finally:
        torch.backends.cudnn.allow_tf32 = before
