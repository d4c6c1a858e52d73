"""Graphed and compiled steps, and the times."""

import functools
from typing import Any

import torch
from torch import Tensor

from torch_yangsaf import CombLoss, VoiceLoss

from ..benchmark.measure import race
from .bench import HOP, RATE, Bench, missing, verdict
from .steps import CPU, Loss, Step, cosine, gradient

ROUNDS, WARM_UP = 5, 3


def _cost(bench: Bench, loss: Loss) -> str:
    """Of a step, beside a mel and a multi-resolution STFT loss on the same batch."""

    def seconds(loss: Loss) -> float:
        return race({"": functools.partial(gradient, loss, *bench.crops())}, bench.device, ROUNDS)[
            ""
        ]

    ours = seconds(loss)
    try:
        from ..vocoder.spectral import mel_spectrogram, spectral_losses
    except (ImportError, OSError):
        return f"{1000 * ours:.1f} ms; the spectral losses need torchaudio"
    mel = mel_spectrogram(RATE, HOP).to(bench.device)
    theirs = seconds(lambda *x: torch.stack(list(spectral_losses(mel, *x).values())).sum())
    return f"{1000 * ours:.1f} ms, {ours / theirs:.2f} times the spectral losses"


def _checked(bench: Bench, fast: Loss, step: Step) -> str:
    """On other audio than it was made with, so that nothing can have been baked in."""
    for _ in range(WARM_UP):
        gradient(fast, *bench.crops())
    generated, audio = bench.crops()
    inputs = generated.detach().flip(0).requires_grad_(), audio
    alike = cosine(gradient(fast, *inputs), gradient(step, *inputs))
    return f"{verdict(alike > 0.995, f'cosine {alike:.5f}')}; {_cost(bench, fast)}"


def eager(bench: Bench, kind: type[CombLoss | VoiceLoss]) -> str:
    return _cost(bench, Step(kind, bench.device))


def captured(bench: Bench, kind: type[CombLoss | VoiceLoss]) -> str:
    bench.needs_cuda()
    graphed: Any = torch.cuda.make_graphed_callables(Step(kind, bench.device), bench.crops())
    return _checked(bench, graphed, Step(kind, bench.device))


def compiled(bench: Bench) -> str:
    from torch._dynamo.utils import counters

    step = Step(CombLoss, bench.device)
    figures = _checked(bench, torch.compile(step, mode="reduce-overhead", fullgraph=True), step)
    skipped = counters["inductor"]["cudagraph_skips"] if bench.device.type == "cuda" else 0
    return verdict(skipped == 0, f"{skipped} graphs skipped, {figures}")


def _world(clips: Tensor) -> None:
    import pyworld

    for clip in clips.double().numpy():
        f0, times = pyworld.dio(clip, RATE, 50, 1100, frame_period=1000 * HOP / RATE)
        pyworld.d4c(clip, pyworld.stonemask(clip, f0, times, RATE), times, RATE)


def corpus_batch(bench: Bench) -> str:
    # On a GPU, as much as the command takes at once.
    repeats = 20 if bench.device.type == "cuda" else 1
    ours = functools.partial(bench.analyzer(), bench.clips.repeat(1, repeats).to(bench.device))
    seconds = race({"": ours}, bench.device, ROUNDS)[""] / repeats
    figures = f"{len(bench.clips) / seconds:.0f} times real time"
    if missing("pyworld"):
        return f"{figures}; WORLD needs pyworld"
    theirs = race({"": functools.partial(_world, bench.clips)}, CPU, 1)[""]
    return f"{figures}, {theirs / seconds:.1f} times as fast as WORLD on one core"
