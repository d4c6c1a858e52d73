"""Where the time goes, on one-second clips and training batches."""

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from torch_yangsaf import YANGSAF
from torch_yangsaf.analysis.noise import NoiseAnalysis
from torch_yangsaf.front_end.downsampler import Downsampler
from torch_yangsaf.refinement.steps import Refinement
from torch_yangsaf.tracking.evidence.maps import EvidenceMaps
from torch_yangsaf.tracking.network import PitchNetwork

from ..data import Array, data_folder, read_mono
from ..evaluation import extractors
from ..report import figure, print_header, print_row
from .measure import OperatorCounter, clock, in_fresh_process, peak_megabytes, race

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


def training_batch(device: torch.device) -> Tensor:
    return speech_batch(device)[: TRAINING_BATCH[0], -TRAINING_BATCH[1] :].contiguous()


def with_backward(analyzer: Callable[..., Any], waveform: Tensor) -> Tensor:
    """Returns the gradient."""
    out = analyzer(waveform := waveform.detach().requires_grad_())
    total = out.f0.mean() + out.voicing.mean() + out.aperiodicity.mean()
    return torch.autograd.grad(total, waveform)[0]


def training_step(package: Any, device: torch.device) -> Callable[[], None]:
    """The target's analysis, then ``VoiceLoss`` on other audio, forward and backward."""
    analyzer, target = package.YANGSAF(RATE, HOP).to(device), training_batch(device)
    generated = speech_batch(device)[-TRAINING_BATCH[0] :, : TRAINING_BATCH[1]].contiguous()
    loss = package.VoiceLoss(analyzer).to(device)

    def step() -> None:
        torch.stack(loss(generated.detach().requires_grad_(), analyzer(target))).sum().backward()

    return step


def world_with_d4c(clip: Array, rate: int, hop: int) -> None:
    import pyworld

    times, f0, _ = extractors.dio_stonemask(clip, rate, hop)
    pyworld.d4c(clip, f0, times, rate)


def each_clip(
    extract: Callable[[Array, int, int], object], clips: Array, rate: int, hop: int
) -> None:
    for clip in clips:
        extract(clip, rate, hop)


def by_rate(device: torch.device, rounds: int) -> None:
    rates, forms = (16000, RATE, 48000), (None, "bands", "spectrum")
    runs = {
        f"{rate} {form}": functools.partial(
            YANGSAF(rate, round(HOP * rate / RATE), aperiodicity=form).to(device),
            speech_batch(device, rate),
        )
        for rate in rates
        for form in forms
    }
    times = race(runs, device, rounds)
    print_header("cost against F0 at 22.05 kHz", [f"{rate / 1000:g} kHz" for rate in rates])
    for form in forms:
        ratios = (times[f"{rate} {form}"] / times[f"{RATE} None"] for rate in rates)
        print_row([f"with {form}" if form else "F0 and voicing", *map(figure, ratios)])


def by_stage(device: torch.device, rounds: int) -> None:
    analyzer, totals = YANGSAF(RATE, HOP).to(device), defaultdict[str, float](float)

    def charge(name: str, sign: int, *_: object) -> None:
        totals[name] += sign * clock(device)

    analyzer(speech_batch(device))
    kinds = {
        "downsampler": Downsampler,
        "evidence": EvidenceMaps,
        "network": PitchNetwork,
        "refinement": Refinement,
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


def _extra_memory(device: torch.device, batch: Tensor, backward: bool) -> float:
    analyzer, batch = YANGSAF(RATE, HOP).to(device), batch.to(device)
    before = peak_megabytes(device)
    with_backward(analyzer, batch) if backward else analyzer(batch)
    return peak_megabytes(device) - before


def _without_onednn(analyzer: YANGSAF, batch: Tensor) -> None:
    with torch.backends.mkldnn.flags(enabled=False):
        analyzer(batch)


def training(device: torch.device, rounds: int) -> None:
    batch, eager = training_batch(device), YANGSAF(RATE, HOP).to(device)
    runs: dict[str, Callable[[], object]] = {
        "eager, forward": functools.partial(eager, batch),
        "eager, forward and backward": functools.partial(with_backward, eager, batch),
    }
    runs["without oneDNN, forward"] = functools.partial(_without_onednn, eager, batch)
    clips = batch.double().cpu().numpy()
    runs[WORLD_ALL] = functools.partial(each_clip, world_with_d4c, clips, RATE, HOP)
    threads = torch.get_num_threads()
    columns = []
    for count in (1, 2):
        torch.set_num_threads(count)
        columns.append(race(runs, device, 3 * rounds))
    torch.set_num_threads(threads)
    print_header("16 by 8192 samples; cost against eager forward", ["1 thread", "2 threads"])
    for name in runs:
        print_row(
            [name, *(figure(times[name] / columns[0]["eager, forward"]) for times in columns)]
        )

    print_header("batch", ["operators", "of which views", "extra MB", "with backward"])
    on_meta = YANGSAF(RATE, HOP).to("meta")
    for name, waveform in (("16 by 8192", batch), ("32 by 22050", speech_batch(device))):
        with OperatorCounter() as counter:
            on_meta(torch.empty(waveform.shape, device="meta"))
        memory = (in_fresh_process(_extra_memory, device, waveform.cpu(), b) for b in (False, True))
        print_row([name, counter.launches + counter.views, counter.views, *map(round, memory)])
