"""What every check is given, and how it ends."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor

from torch_yangsaf import YANGSAF, lf_voice
from torch_yangsaf.audio.reading import read_audio
from torch_yangsaf.corpus.inputs import find_recordings
from torch_yangsaf.files.errors import InputError

RATE, HOP, CROP, ROWS = 22050, 256, 8192, 16


class NotRunError(Exception):
    """A check that this machine cannot make."""


class FailedError(Exception):
    """A figure outside its limit."""


def verdict(holds: object, figures: str) -> str:
    if not holds:
        raise FailedError(figures)
    return figures


def _recorded(folder: Path) -> list[Tensor]:
    """A second from the middle of recordings from all over ``folder``."""
    recordings, clips = find_recordings([folder])[0], []
    for recording in recordings[:: max(len(recordings) // (2 * ROWS), 1)][: 2 * ROWS]:
        with contextlib.suppress(InputError):
            samples = torch.from_numpy(read_audio(Path(recording.source), rate=RATE).samples)
            clips += [samples[(len(samples) - RATE) // 2 :][:RATE]] * (len(samples) >= RATE)
    return clips


def _synthetic() -> Tensor:
    vibrato = torch.sin(2 * torch.pi * 5 * torch.arange(RATE) / RATE) / 24
    f0 = 2 ** (torch.linspace(6.5, 8.8, ROWS)[:, None] + vibrato)
    return lf_voice(f0, RATE, snr=25) / 2


@dataclasses.dataclass(frozen=True)
class Bench:
    device: torch.device
    folder: Path | None
    minutes: float

    @functools.cached_property
    def recorded(self) -> list[Tensor]:
        return _recorded(self.folder) if self.folder else []

    @functools.cached_property
    def clips(self) -> Tensor:
        """``(ROWS, RATE)`` on the CPU."""
        return torch.stack((self.recorded * ROWS)[:ROWS]) if self.recorded else _synthetic()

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
