"""The paper's observation probability map."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.chunks import Footprint
from ..core.units import CHANNELS_PER_OCTAVE, CONTOUR_HOP, log_frequencies
from ..dsp.constants import Constant, ConstantModule, ramp
from .channels import VARIANCE_PER_RESIDUAL, Channels, PaperFrontEnd


class ProbabilityMap(ConstantModule):
    """Integrates a Gaussian per channel over each channel's nominal band (section 3.1.3)::

        sigma_n^2 = c a_ks[n]
        P[k] = sum_n b_n (Phi((high_k - log f_n) / sigma_n) - Phi((low_k - log f_n) / sigma_n))

    The weights ``b_n`` are those of least variance (appendix D).
    """

    def __init__(self, octaves: range) -> None:
        super().__init__()
        centres = log_frequencies(octaves)
        self.reach = len(centres) - 1
        offset = ramp(-self.reach, self.reach + 2)[:, None]
        self.edges = Constant(centres + (offset - 0.5) * math.log(2) / CHANNELS_PER_OCTAVE)

    def forward(self, channels: Channels) -> Tensor:
        """Returns the probability ``(..., frames, channels)`` that a channel holds F0."""
        mean = channels.log_frequency.unsqueeze(-2)
        precision = 1 / (VARIANCE_PER_RESIDUAL * channels.residual.unsqueeze(-2))
        weight = precision / precision.sum(-1, keepdim=True)
        below = torch.erf((self.edges.like(mean) - mean) * (precision / 2).sqrt())
        return self._sum_by_band((below[..., 1:, :] - below[..., :-1, :]) * (weight / 2))

    def _sum_by_band(self, mass: Tensor) -> Tensor:
        """Shearing ``(..., offsets, channels)`` by a place a row lines up each band's masses."""
        rows, count = mass.shape[-2:]
        sheared = F.pad(mass, (0, rows)).flatten(-2)[..., :-rows].unflatten(-1, (rows, -1))
        return sheared.sum(-2)[..., self.reach : self.reach + count]


class PaperMaps(nn.Module):
    """The front end and the probability map as published, at 200 frames/s."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        self.front_end = PaperFrontEnd(octaves, CONTOUR_HOP)
        self.probability = ProbabilityMap(octaves)
        reach, channels = 2 * self.front_end.context * CONTOUR_HOP, self.probability.reach + 1
        # The probability map pairs each channel with each band around it.
        self.footprint = Footprint(CONTOUR_HOP, reach, reach, 10 * channels**2 / CONTOUR_HOP)

    def forward(self, signal: Tensor) -> list[Tensor]:
        """The fields of :class:`Channels` and the probability, ``(batch, channels, frames)``."""
        channels = self.front_end(signal)
        return [plane.mT for plane in (*channels, self.probability(channels))]
