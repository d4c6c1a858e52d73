"""What matters inside a training step: the losses' pull, short crops, and TF32.

python -m recipes.evaluation.training
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode

from torch_yangsaf import YANGSAF, Analysis, AperiodicityLoss, PitchLoss, VoiceLoss, lf_voice

from ..data import audio_files, data_folder, read_mono
from ..report import figure, print_header, print_row

RATE, HOP, CROP, EDGE_FRAMES = 22050, 256, 8192, 4
OFFSETS = (5, 20, 50, 100, 200, 400, 700, 1200, 1900)
aten = torch.ops.aten


class SimulatedTF32(TorchDispatchMode):
    """Rounds float32 operands of convolutions, and of matrix products if asked, to 10 bits."""

    def __init__(self, matmul: bool) -> None:
        super().__init__()
        self.operands = {
            aten.convolution.default: (0, 1),
            aten.convolution_backward.default: (0, 1, 2),
        }
        if matmul:
            self.operands |= {
                aten.mm.default: (0, 1),
                aten.bmm.default: (0, 1),
                aten.addmm.default: (1, 2),
            }

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        args = list(args)
        for place in self.operands.get(func, ()):
            if args[place].dtype == torch.float32:
                bits = args[place].detach().view(torch.int32)
                args[place] = ((bits + 0x1000) & ~0x1FFF).view(torch.float32)
        return func(*args, **(kwargs or {}))


def cents_apart(f0: Tensor, other: Tensor) -> Tensor:
    return 1200 * torch.log2(f0 / other).abs()


def crop_agreement(analyzer: YANGSAF, sentences: list[Tensor]) -> tuple[float, float]:
    """Percent of voiced frames within 50 cents of the whole file's, and of frames voiced alike."""
    close, alike, step = [], [], CROP // analyzer.hop_length
    for sentence in sentences:
        whole, crops = analyzer(sentence), analyzer(sentence.unfold(0, CROP, CROP))
        inner = slice(EDGE_FRAMES, step + 1 - EDGE_FRAMES)
        f0, voiced = (x.unfold(0, step + 1, step)[:, inner] for x in whole[:2])
        close.append(cents_apart(crops.f0[:, inner], f0)[voiced] < 50)
        alike.append((crops.voiced[:, inner] == voiced).flatten())
    return 100 * float(torch.cat(close).float().mean()), 100 * float(
        torch.cat(alike).float().mean()
    )


def stored_crop_cents(folder: Path) -> float:
    """The pitch loss of crops that are the recording itself, against its whole analysis."""
    losses = []
    for samples, rate in map(read_mono, audio_files(folder)[:10]):
        analyzer, audio = YANGSAF(rate, HOP), torch.from_numpy(samples[: 10 * rate]).float()
        whole, crops = analyzer(audio), audio.unfold(0, CROP, CROP)
        parts = [whole.crop(n * CROP // HOP, CROP // HOP) for n in range(len(crops))]
        losses.append(float(PitchLoss(analyzer)(crops, Analysis.collate(parts))))
    return 1200 * float(np.mean(losses))


def _voices(f0: Tensor, noise_gain: Tensor | float, seed: int) -> Tensor:
    """Rows of the test voice around ``f0`` ``(rows, 1)``, with vibrato and white noise."""
    time = torch.arange(CROP) / RATE
    voice = lf_voice(f0 * 2 ** (torch.sin(2 * torch.pi * 5 * time) / 48), RATE)
    noise = torch.randn(voice.shape, generator=torch.Generator().manual_seed(seed))
    return voice / voice.detach().std(-1, keepdim=True) + noise * noise_gain


def _right_way(cost: Callable[[Tensor], Tensor], start: Tensor, goal: Tensor | float) -> str:
    """Percent of rows whose gradient leads from ``start`` towards ``goal``."""
    (gradient,) = torch.autograd.grad(cost(start.requires_grad_()), start)
    return f"{100 * float((gradient * (start.detach() - goal) > 0).float().mean()):.0f}"


def pull(analyzer: YANGSAF) -> None:
    pitch_loss, noise_loss = PitchLoss(analyzer), AperiodicityLoss(analyzer)
    f0 = torch.linspace(160, 340, 20).repeat(2)[:, None]
    signs = torch.tensor([1.0, -1.0]).repeat_interleave(20)[:, None]
    target = analyzer(_voices(f0, 0.03, 0))
    starts = [f0 * 2 ** (signs * offset / 1200) for offset in OFFSETS]
    print_header("gradient points the right way, %; cents off:", OFFSETS)
    for snr in (30, 10, 0):

        def pitch_cost(x: Tensor, snr: int = snr) -> Tensor:
            return pitch_loss(_voices(x, 10 ** (-snr / 20), 1), target)

        print_row(
            [
                f"pitch loss on F0, {snr} dB SNR",
                *(_right_way(pitch_cost, x.clone(), f0) for x in starts),
            ]
        )
    for snr in (50, 10, -5):
        cells = []
        for start in starts:

            def noise_cost(gain: Tensor, start: Tensor = start) -> Tensor:
                return noise_loss(_voices(start, gain, 1), target)

            cells.append(_right_way(noise_cost, torch.full_like(f0, 10 ** (-snr / 20)), 0.03))
        print_row([f"aperiodicity loss on noise level, {snr} dB SNR", *cells])


def tf32_gradients(batches: list[Tensor], rate: int, matmul: bool = False) -> Tensor:
    """Percent of its norm by which each batch's gradient moves, for each crop against the next."""
    loss, moved = VoiceLoss(YANGSAF(rate, HOP)), []

    def gradient(crops: Tensor) -> Tensor:
        pitch, aperiodicity = loss(crops.requires_grad_(), crops.detach().roll(1, 0))
        return torch.autograd.grad(pitch + 0.03 * aperiodicity, crops)[0]

    for batch in batches:
        exact = gradient(batch)
        with torch.backends.mkldnn.flags(enabled=False), SimulatedTF32(matmul):
            moved.append(100 * (gradient(batch) - exact).norm() / exact.norm())
    return torch.stack(moved)


def batches_of(folder: Path, count: int = 6) -> tuple[list[Tensor], int]:
    """Of 16 random crops each, and their rate."""
    audio, rng = [read_mono(path) for path in audio_files(folder)[:40]], torch.Generator()
    crops = torch.from_numpy(np.concatenate([x for x, _ in audio])).float().unfold(0, CROP, CROP)
    places = torch.randint(len(crops), (count, 16), generator=rng.manual_seed(0))
    return list(crops[places]), audio[0][1]


def tf32(analyzer: YANGSAF, sentences: list[Tensor]) -> None:
    columns = ["median, cents", "99th percentile, cents", "voicing changed, %"]
    print_header(
        "TF32 in",
        [*columns, "aperiodicity, 99th percentile, dB", "gradient, median, %", "worst, %"],
    )
    exact = [analyzer(sentence) for sentence in sentences]
    batches = [batches_of(data_folder(x)) for x in ("ljspeech", "vctk", "keele", "vocalset")]
    for name, matmul in (("convolutions (CUDA's default)", False), ("matrix products too", True)):
        # With oneDNN, large products would run as convolutions, which on CUDA they do not.
        with torch.backends.mkldnn.flags(enabled=False), SimulatedTF32(matmul):
            pairs = list(zip(map(analyzer, sentences), exact, strict=True))
        moved = torch.cat([tf32_gradients(*x, matmul) for x in batches])
        cents = torch.cat([cents_apart(a.f0, b.f0)[b.voiced] for a, b in pairs])
        changed = torch.cat([a.voiced != b.voiced for a, b in pairs]).float().mean()
        ratios = torch.cat(
            [(a.aperiodicity / b.aperiodicity)[:, b.voiced].flatten() for a, b in pairs]
        )
        cells = (
            cents.median(),
            cents.quantile(0.99),
            100 * changed,
            20 * ratios.log10().abs().quantile(0.99),
            moved.median(),
            moved.max(),
        )
        print_row([name, *(figure(float(cell)) for cell in cells)])


def main() -> None:
    analyzer = YANGSAF(RATE, HOP)
    pull(analyzer)
    paths = sorted(data_folder("ljspeech").glob("*.flac"))
    sentences = [torch.from_numpy(read_mono(path)[0]).float() for path in paths]
    print_header(
        "8192-sample crops against the whole file",
        ["F0 within 50 cents, %", "same voicing, %", "pitch loss, cents"],
    )
    for name in ("ljspeech", "keele", "mir1k"):
        audio = [read_mono(path) for path in sorted(data_folder(name).glob("*.flac"))]
        whole = [torch.from_numpy(samples).float() for samples, _ in audio]
        agreement = crop_agreement(YANGSAF(audio[0][1], HOP), whole)
        print_row([name, *map(figure, (*agreement, stored_crop_cents(data_folder(name))))])
    tf32(analyzer, sentences)


if __name__ == "__main__":
    main()
