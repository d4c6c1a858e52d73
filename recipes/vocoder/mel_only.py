"""A vocoder with no F0 input, and a small discriminator, for the experiment with the losses."""

import itertools

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.utils.parametrizations import weight_norm

from .generator import Block
from .spectral import MELS, inverse_stft


class MelOnlyGenerator(nn.Module):
    """Predicts each frame's magnitudes and phases, as Vocos does. It has 0.9 M parameters."""

    window: Tensor

    def __init__(self, hop_length: int, width: int = 192, depth: int = 4) -> None:
        super().__init__()
        self.hop_length, self.n_fft = hop_length, 4 * hop_length
        blocks = (Block(width, 7) for _ in range(depth))
        self.network = nn.Sequential(nn.Conv1d(MELS, width, 7, padding=3), *blocks)
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, self.n_fft + 2))
        self.register_buffer("window", torch.hann_window(self.n_fft), persistent=False)

    def forward(self, log_mel: Tensor, length: int) -> Tensor:
        """Audio ``(batch, length)`` from ``(batch, mels, frames)``."""
        level, phase = self.head(self.network(log_mel).mT).mT.chunk(2, 1)
        magnitude = level.exp().clamp_max(100)
        spectrum = torch.complex(magnitude * phase.cos(), magnitude * phase.sin())
        return inverse_stft(spectrum, self.window, self.hop_length, length)


class PeriodDiscriminator(nn.Module):
    """Looks at every ``period``-th sample, as HiFi-GAN's does, with far fewer channels."""

    def __init__(self, period: int, widths: tuple[int, ...] = (1, 8, 32, 64, 64)) -> None:
        super().__init__()
        self.period = period
        self.layers = nn.ModuleList(
            weight_norm(nn.Conv1d(inputs, outputs, 5, 3, 2))
            for inputs, outputs in itertools.pairwise(widths)
        )
        self.score = weight_norm(nn.Conv1d(widths[-1], 1, 3, padding=1))

    def forward(self, audio: Tensor) -> list[Tensor]:
        """Each layer's features, and last the scores."""
        padded = F.pad(audio, (0, -audio.shape[1] % self.period))
        features = [padded.view(len(audio), -1, self.period).mT.flatten(0, 1).unsqueeze(1)]
        for layer in self.layers:
            features.append(F.leaky_relu(layer(features[-1]), 0.1))
        return [*features[1:], self.score(features[-1])]


class Adversary(nn.Module):
    """Least-squares losses and feature matching, with HiFi-GAN's weights of 1 and 2."""

    def __init__(self, periods: tuple[int, ...] = (2, 3, 5, 7, 11)) -> None:
        super().__init__()
        self.discriminators = nn.ModuleList(PeriodDiscriminator(period) for period in periods)

    def own_loss(self, generated: Tensor, audio: Tensor) -> Tensor:
        both = torch.cat([generated.detach(), audio])
        scores = (judge(both)[-1].chunk(2) for judge in self.discriminators)
        return torch.stack([(made**2 + (1 - real) ** 2).mean() for made, real in scores]).sum()

    def generator_loss(self, generated: Tensor, audio: Tensor) -> Tensor:
        terms = []
        for judge in self.discriminators:
            with torch.no_grad():
                real = judge(audio)
            made = judge(generated)
            terms += [2 * F.l1_loss(*pair) for pair in zip(made, real, strict=True)]
            terms.append((1 - made[-1]).square().mean())
        return torch.stack(terms).sum()
