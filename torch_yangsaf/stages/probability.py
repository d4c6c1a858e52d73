"""The paper's observation probability map."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import Constant, ConstantModule
from .front_end import VARIANCE_PER_RESIDUAL, Channels
from .grid import CHANNELS_PER_OCTAVE, log_frequencies


class ProbabilityMap(ConstantModule):
    """Integrates a Gaussian per channel over each channel's nominal band (section 3.1.3)::

        sigma_n^2 = c a_ks[n]
        P[k] = sum_n b_n (Phi((high_k - log f_n) / sigma_n) - Phi((low_k - log f_n) / sigma_n))

    The weights ``b_n`` are those of least variance (appendix D).

    Args:
        octaves: as for the front end.
        reach: a Gaussian counts only this many channels to either side of its
            own. ``None`` is the full sum.
    """

    def __init__(self, octaves: range, reach: int | None = None) -> None:
        super().__init__()
        centres = log_frequencies(octaves)
        self.reach = len(centres) - 1 if reach is None else reach
        offset = torch.arange(-self.reach, self.reach + 2).double()[:, None]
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
