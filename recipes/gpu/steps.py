"""A training step: its values, and the set-ups in which it must run."""

import functools
from collections.abc import Callable
from typing import Any
from unittest import mock

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_yangsaf import YANGSAF, Analysis, CombLoss, VoiceLoss
from torch_yangsaf.dsp import folding

from .bench import HOP, RATE, Bench, tf32, verdict

CPU = torch.device("cpu")
Loss = Callable[[Tensor, Tensor], Tensor]


class Step(nn.Module):
    """The target's analysis and one loss, weighted as in the vocoder recipe."""

    def __init__(self, kind: type[CombLoss | VoiceLoss], device: torch.device) -> None:
        super().__init__()
        self.analyzer = YANGSAF(RATE, HOP).to(device)
        self.loss, self.is_comb = kind(self.analyzer), kind is CombLoss

    def forward(self, generated: Tensor, audio: Tensor) -> Tensor:
        value = self.loss(generated, audio if self.is_comb else self.analyzer(audio))
        total: Tensor = value if isinstance(value, Tensor) else value[0] + 0.03 * value[1]
        return total


def gradient(loss: Loss, generated: Tensor, audio: Any) -> Tensor:
    return torch.autograd.grad(loss(generated, audio), generated)[0]


def cosine(one: Tensor, other: Tensor) -> float:
    one, other = (x.cpu().double().flatten() for x in (one, other))
    return float(F.cosine_similarity(one, other, 0, 1e-30))


def compared(found: Analysis, wanted: Analysis, cents: float, decibels: float) -> str:
    """At the 99th percentile of the voiced frames."""
    found, voiced = found.to(CPU), wanted.voiced
    assert found.aperiodicity is not None and wanted.aperiodicity is not None
    pitch = (1200 * (found.f0 / wanted.f0).log2())[voiced].abs().quantile(0.99)
    noise = (20 * (found.aperiodicity / wanted.aperiodicity).log10()).mT[voiced].abs()
    changed = 100 * (found.voiced != voiced).float().mean()
    figures = f"{pitch:.3f} cents, {noise.quantile(0.99):.3f} dB, {changed:.2f} % of the voicing"
    return verdict(pitch < cents and noise.quantile(0.99) < decibels and changed < 0.5, figures)


def features(bench: Bench, is_tf32: bool) -> str:
    if is_tf32:
        bench.needs_cuda()
    with tf32(is_tf32):
        found = bench.analyzer()(bench.clips.to(bench.device))
    return compared(found, YANGSAF(RATE, HOP)(bench.clips), *((1, 0.3) if is_tf32 else (0.1, 0.05)))


def gradients(bench: Bench, kind: type[CombLoss | VoiceLoss], is_tf32: bool) -> str:
    if is_tf32:
        bench.needs_cuda()
    with tf32(is_tf32):
        found = gradient(Step(kind, bench.device), *bench.crops()).cpu()
    wanted = gradient(Step(kind, CPU), *bench.crops(CPU))
    moved, alike = 100 * (found - wanted).norm() / wanted.norm(), cosine(found, wanted)
    return verdict(alike > 0.995 if is_tf32 else moved < 2, f"{moved:.2f} %, cosine {alike:.5f}")


def grid_sample_gradient(bench: Bench) -> str:
    """Before torch 2.12 the package gathers in its place, so the other rows say nothing of it."""
    with mock.patch.object(folding, "HAS_SECOND_DERIVATIVE", True):
        return gradients(bench, VoiceLoss, is_tf32=False)


def autocast(bench: Bench, dtype: torch.dtype) -> str:
    """Through a layer that runs in ``dtype``, against the same output of it in float32."""
    (crops, audio), step = bench.crops(), Step(VoiceLoss, bench.device)
    layer = nn.Conv1d(1, 1, 3, padding=1, bias=False).to(bench.device)
    nn.init.dirac_(layer.weight)
    optimizer = torch.optim.SGD(layer.parameters(), 0.0)
    scaler = torch.amp.GradScaler(bench.device.type, 1024.0, enabled=dtype == torch.float16)
    with torch.autocast(bench.device.type, dtype):
        generated = layer(crops.detach()[:, None])[:, 0]
        generated.retain_grad()
        scaler.scale(step(generated, audio)).backward()
    scale = scaler.get_scale()
    scaler.step(optimizer)
    scaler.update()
    alike = cosine(
        generated.grad, gradient(step, generated.detach().float().requires_grad_(), audio)
    )
    is_kept = scaler.get_scale() == scale
    return verdict(alike > 0.99 and is_kept, f"cosine {alike:.5f}, loss scale kept: {is_kept}")


def _both_gradients(bench: Bench) -> Callable[[], Tensor]:
    steps = [Step(kind, bench.device) for kind in (CombLoss, VoiceLoss)]
    return functools.partial(gradient, lambda *x: steps[0](*x) + steps[1](*x), *bench.crops())


def no_waiting(bench: Bench) -> str:
    bench.needs_cuda()
    run = _both_gradients(bench)
    run()
    torch.cuda.set_sync_debug_mode("error")
    try:
        run()
    finally:
        torch.cuda.set_sync_debug_mode("default")
    return "no synchronisation"


def deterministic(bench: Bench) -> str:
    run, before = _both_gradients(bench), torch.are_deterministic_algorithms_enabled()
    torch.use_deterministic_algorithms(True)
    try:
        differing = int((run() != run()).sum())
    finally:
        torch.use_deterministic_algorithms(before)
    return verdict(differing == 0, f"{differing} values differ")
