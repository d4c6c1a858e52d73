"""Where the time goes, on one-second clips and training batches."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import signal
from torch import Tensor
from torch.utils._pytree import tree_leaves

from torch_yangsaf import YANGSAF
from torch_yangsaf.analysis.noise import NoiseAnalysis
from torch_yangsaf.front_end.downsampler import Downsampler
from torch_yangsaf.refinement.steps import SmoothedRefinement
from torch_yangsaf.tracking.evidence.maps import EvidenceMaps
from torch_yangsaf.tracking.network import PitchNetwork

from ..data import Array, audio_files, data_folder, read_mono
from ..evaluation import extractors
from ..report import print_header, print_row
from .measure import clock

RATE, HOP, CLIPS = 22050, 256, 32
TRAINING_BATCH = (16, 8192)
WORLD_F0, WORLD_ALL = "DIO + StoneMask", "DIO + StoneMask + D4C"


@functools.cache
def speech(rate: int = RATE) -> Array:
    """The first second of each of 32 sentences of ljspeech, ``(32, rate)``."""
    paths = sorted(data_folder("ljspeech").glob("*.flac"))[:CLIPS]
    return np.stack([signal.resample_poly(read_mono(path)[0][:RATE], rate, RATE) for path in paths])


def speech_batch(device: torch.device, rate: int = RATE) -> Tensor:
    return torch.from_numpy(speech(rate)).float().to(device)


def training_crops(device: torch.device) -> tuple[Tensor, Tensor]:
    """Random crops of ljspeech: the generated ones, which are the others with a little noise."""
    paths, seeded = audio_files(data_folder("ljspeech")), torch.Generator().manual_seed(0)
    whole = torch.from_numpy(np.concatenate([read_mono(path)[0] for path in paths])).float()
    starts = torch.randint(len(whole) - TRAINING_BATCH[1], (TRAINING_BATCH[0], 1), generator=seeded)
    audio = whole[starts + torch.arange(TRAINING_BATCH[1])]
    generated = audio + 0.01 * torch.randn(TRAINING_BATCH, generator=seeded)
    return generated.to(device).requires_grad_(), audio.to(device)


def training_step(package: Any, name: str, device: torch.device) -> Callable[[], object]:
    """The loss of this ``name``, the target's analysis included, and its gradient."""
    loss = getattr(package, name)(package.YANGSAF(RATE, HOP)).to(device)
    generated, audio = training_crops(device)
    return lambda: torch.autograd.grad(tree_leaves(loss(generated, audio)), generated)


def world_with_d4c(clip: Array, rate: int, hop: int) -> None:
    import pyworld

    times, f0, _ = extractors.dio_stonemask(clip, rate, hop)
    pyworld.d4c(clip, f0, times, rate)


def each_clip(
    extract: Callable[[Array, int, int], object], clips: Array, rate: int, hop: int
) -> None:
    for clip in clips:
        extract(clip, rate, hop)


def by_stage(device: torch.device, rounds: int) -> None:
    analyzer, totals = YANGSAF(RATE, HOP).to(device), defaultdict[str, float](float)

    def charge(name: str, sign: int, *_: object) -> None:
        totals[name] += sign * clock(device)

    analyzer(speech_batch(device))
    kinds = {
        "downsampler": Downsampler,
        "evidence": EvidenceMaps,
        "network": PitchNetwork,
        "refinement": SmoothedRefinement,
        "aperiodicity": NoiseAnalysis,
    }
    modules = {
        name: next(stage for stage in analyzer.modules() if isinstance(stage, kind))
        for name, kind in kinds.items()
    }
    for name, module in (modules | {"all": analyzer}).items():
        module.register_forward_pre_hook(functools.partial(charge, name, -1))
        module.register_forward_hook(functools.partial(charge, name, 1))
    for _ in range(rounds):
        analyzer(speech_batch(device))
    shares = [100 * totals[name] / totals["all"] for name in modules]
    print_header("stage", [*modules, "other"])
    print_row(["% of the time", *(f"{share:.0f}" for share in (*shares, 100 - sum(shares)))])
