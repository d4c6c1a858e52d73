"""The share of noise in bands, around harmonics, or at each frequency."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span
from ..core.units import to_hertz
from ..dsp.constants import Constant, ConstantModule, table
from ..dsp.power import add_floor
from ..dsp.spectra import Pairing, PowerAbove, halves, neighbours
from .measure import USABLE_BAND, NoiseMeasure

# A band this far under the frame's power (-100 dB) is empty, and reads as noise.
EMPTY_BAND = 1e-10


class Powers(NamedTuple):
    """A measure's two spectra ``(batch, spectra, bins)``, summed once for all that read them."""

    noise: PowerAbove
    total: PowerAbove
    full_scale: Tensor  # (batch, 1, 1), what turns a power into one of the caller's audio

    def in_bands(
        self, edges: Tensor, f0: Tensor, top: float, pairing: Pairing
    ) -> tuple[Tensor, Tensor]:
        """The noise's power and all power between ``edges``, which lie under ``top`` Hz."""
        below = (edges / f0).floor() * f0
        harmonics = torch.cat([below, (below + f0).clamp_max(top)], 2)
        return self._between(edges, self._noise_above(edges, harmonics, halves), pairing)

    def by_harmonic(self, multiples: Tensor, f0: Tensor, top: float) -> tuple[Tensor, Tensor]:
        """The same around each of the ``multiples`` 0, 1, 2 ... of F0 but the first and last."""
        harmonics = (multiples * f0).clamp_max(top)
        edges = (harmonics[..., :-1] + f0 / 2).clamp_max(top)
        return self._between(edges, self._noise_above(edges, harmonics, neighbours), neighbours)

    def _between(self, edges: Tensor, noise: Tensor, pairing: Pairing) -> tuple[Tensor, Tensor]:
        noise_low, noise_high = pairing(noise)
        empty = add_floor(EMPTY_BAND * self.total.whole)
        return (noise_low - noise_high).relu() + empty, self.total.between(edges, pairing) + empty

    def _noise_above(self, edges: Tensor, harmonics: Tensor, pairing: Pairing) -> Tensor:
        """Noise is seen between harmonics only, so it is spread evenly from one to the next.

        ``pairing`` finds among ``harmonics`` the one under each edge, and the one over it.
        """
        below, above = pairing(harmonics)
        at_below, at_above = pairing(self.noise(harmonics))
        return torch.lerp(at_below, at_above, (edges - below) / (above - below).clamp_min(1e-3))


class BandPooling(ConstantModule):
    """From :class:`Powers` and F0 ``(batch, spectra, 1)`` to one or a tuple of the like shape."""

    bins: int


class BandShares(BandPooling):
    """Noise power over total power, between edges that may move with F0. It may exceed 1.

    By the ``form``, the ``layout`` is the bands' edges, the harmonics' numbers, or the bins' Hz.
    """

    def __init__(self, sample_rate: int, form: str, layout: Sequence[float]) -> None:
        super().__init__()
        self.form, self.layout = form, Constant(table(layout))
        self.nyquist, self.top = sample_rate / 2, USABLE_BAND * sample_rate
        self.bins, self.last = len(layout) - (form == "bands"), layout[-1]

    def forward(self, powers: Powers, f0: Tensor) -> Tensor:
        noise, total = powers.in_bands(torch.cat(self.edges(f0), 2), f0, self.top, halves)
        return self.without_missing_harmonics(noise / total, f0)

    def highest(self, f0_min: float) -> float:
        """The last harmonic that a bin may hold."""
        return self.last if self.form == "harmonics" else min(self.last, self.top) / f0_min + 1

    def without_missing_harmonics(self, shares: Tensor, f0: Tensor) -> Tensor:
        if self.form != "harmonics":
            return shares
        return shares.masked_fill(self.layout.like(f0) * f0 > self.nyquist, 1.0)

    def edges(self, f0: Tensor) -> tuple[Tensor, Tensor]:
        """The lower edges and the upper ones in Hz, ``(batch, spectra, bins)`` each."""
        layout = self.layout.like(f0)
        if self.form == "bands":
            low, high = layout[:-1], layout[1:].expand(*f0.shape[:2], -1)
        else:
            centres = layout * f0 if self.form == "harmonics" else torch.maximum(layout, f0)
            low, high = centres - f0 / 2, centres + f0 / 2
        # What lies over the usable band takes the value of the last harmonic under it.
        return torch.minimum(low, self.top - f0), high.clamp_max(self.top)


class PooledNoise(nn.Module):
    """Measures the noise once, and pools it into the bands of each of ``poolings``."""

    def __init__(self, measure: NoiseMeasure, poolings: Sequence[BandPooling]) -> None:
        super().__init__()
        self.measure, self.poolings = measure, nn.ModuleList(poolings)
        hop = 2 * measure.hop
        cost = measure.cost + 25 * max(pooling.bins for pooling in poolings) / hop
        self.footprint = Footprint(hop, measure.context * hop, measure.context * hop, cost)

    def forward(self, samples: Span, batch: PaddedBatch, log_f0: Tensor) -> list[Tensor]:
        """``(batch, bins, spectra)`` for each pooling."""
        noise, total = self.measure(batch.excerpt(*samples), log_f0)
        powers = Powers(noise, total, batch.peak.unsqueeze(2) ** 2)
        f0 = to_hertz(log_f0[:, ::2]).unsqueeze(2)
        found = [pooling(powers, f0) for pooling in self.poolings]
        return [part.mT for x in found for part in (x if isinstance(x, tuple) else [x])]
