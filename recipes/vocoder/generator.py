"""The network, and the two filtered sources that it drives."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from torch_yangsaf.dsp.phase import equal_harmonics

# Points of each spectral envelope, and the frequency in Hz above which they thin out. Too
# few to follow single harmonics, so the envelope still fits when the pitch is shifted.
KNOTS, KNOT_CORNER = 40, 1800.0


def pulse_train(f0: Tensor, sample_rate: int) -> Tensor:
    """Equal harmonics up to Nyquist with unit power, along ``f0`` ``(batch, time)``."""
    room = sample_rate / 2 / f0 - 1
    return equal_harmonics((f0 / sample_rate).cumsum(-1), room) * (2 / room).sqrt()


class Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.along_time = nn.Conv1d(width, width, 5, padding=2, groups=width)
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
        self.sample_rate, self.hop_length, self.n_fft = sample_rate, hop_length, 4 * hop_length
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
            held = F.pad(f0.unsqueeze(1), (0, 1), mode="replicate")
            size = f0.shape[-1] * self.hop_length + 1
            fine = F.interpolate(held, size, mode="linear", align_corners=True)[:, 0, :length]
            pulses = pulse_train(fine, self.sample_rate)
            spectrum = self._stft(pulses) * torch.fft.rfft(cepstrum, dim=1).exp()
            spectrum = spectrum + self._stft(torch.randn_like(pulses)) * (noisy - 1).exp()
            return torch.istft(
                spectrum, self.n_fft, self.hop_length, window=self.window, length=length
            )

    def _stft(self, audio: Tensor) -> Tensor:
        return torch.stft(
            audio,
            self.n_fft,
            self.hop_length,
            window=self.window,
            pad_mode="constant",
            return_complex=True,
        )
