"""The network, and the two filtered sources that it drives."""

import torch
from torch import Tensor, nn

from torch_yangsaf import Excitation

from .spectral import inverse_stft

# Points of each spectral envelope, and the frequency in Hz above which they thin out. Too
# few to follow single harmonics, so the envelope still fits when the pitch is shifted.
KNOTS, KNOT_CORNER = 40, 1800.0


class Block(nn.Module):
    def __init__(self, width: int, taps: int = 5) -> None:
        super().__init__()
        self.along_time = nn.Conv1d(width, width, taps, padding=taps // 2, groups=width)
        self.mix = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width)
        )

    def forward(self, hidden: Tensor) -> Tensor:
        return hidden + 0.3 * self.mix(self.along_time(hidden).mT).mT


class Generator(nn.Module):
    """Predicts one envelope for a pulse train and one for noise, and filters both."""

    window: Tensor
    to_bins: Tensor
    causal: Tensor

    def __init__(
        self, sample_rate: int, hop_length: int, features: int, width: int, depth: int
    ) -> None:
        super().__init__()
        self.hop_length, self.n_fft = hop_length, 4 * hop_length
        self.source = Excitation(sample_rate, hop_length)
        blocks = (Block(width) for _ in range(depth))
        self.network = nn.Sequential(
            nn.Conv1d(features, width, 3, padding=1), *blocks, nn.Conv1d(width, 2 * KNOTS, 1)
        )
        place = torch.log1p(torch.fft.rfftfreq(self.n_fft, 1 / sample_rate) / KNOT_CORNER)
        distance = place[:, None] / place[-1] * (KNOTS - 1) - torch.arange(KNOTS)
        quefrency = torch.arange(self.n_fft)[:, None]
        causal = (quefrency < self.n_fft // 2) * 2.0 - (quefrency == 0) * 1.0
        self.register_buffer("window", torch.hann_window(self.n_fft), persistent=False)
        self.register_buffer("to_bins", (1 - distance.abs()).relu(), persistent=False)
        self.register_buffer("causal", causal, persistent=False)

    def forward(self, features: Tensor, f0: Tensor, length: int) -> Tensor:
        """Audio ``(batch, length)`` from ``(batch, features, frames)`` and ``(batch, frames)``."""
        envelopes = self.network(features).float()
        with torch.autocast(f0.device.type, enabled=False):
            harmonic, noisy = (self.to_bins @ (x - 4).clamp_max(3) for x in envelopes.chunk(2, 1))
            # Minimum phase, as a vocal tract has.
            cepstrum = torch.fft.irfft(harmonic, dim=1) * self.causal
            noise = torch.randn(f0.shape[0], length, device=f0.device)
            # F0 has no gaps, so these are pulses alone. Saved models expect them a sample early.
            pulses = self.source(f0, length=length + 1)[:, 1:]
            spectrum = self._stft(pulses) * torch.fft.rfft(cepstrum, dim=1).exp()
            spectrum = spectrum + self._stft(noise) * (noisy - 1).exp()
            return inverse_stft(spectrum, self.window, self.hop_length, length)

    def _stft(self, audio: Tensor) -> Tensor:
        return torch.stft(
            audio,
            self.n_fft,
            self.hop_length,
            window=self.window,
            pad_mode="constant",
            return_complex=True,
        )
