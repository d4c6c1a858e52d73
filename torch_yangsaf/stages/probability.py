"""The paper's observation probability map."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from .front_end import VARIANCE_PER_RESIDUAL, Channels
from .grid import CHANNELS_PER_OCTAVE, log_frequencies


class ProbabilityMap(ConstantModule):
    """Integrates a Gaussian per channel over each channel's nominal band (section 3.1.3).

    Args:
        octaves: as for the front end.
        reach: a Gaussian counts only this many channels to either side of its
            own. ``None`` is the full sum.
    """

    edges: Tensor

    def __init__(self, octaves: range, reach: int | None = None) -> None:
        super().__init__()
        centres = log_frequencies(octaves)
        self.reach = len(centres) - 1 if reach is None else reach
        offset = torch.arange(-self.reach, self.reach + 2).double()[:, None]
        self.constant("edges", centres + (offset - 0.5) * math.log(2) / CHANNELS_PER_OCTAVE)

    def forward(self, channels: Channels) -> Tensor:
        """Returns the probability ``(..., frames, channels)`` that a channel holds F0."""
        mean = channels.log_frequency.unsqueeze(-2)
        sharpness = (2 * VARIANCE_PER_RESIDUAL * channels.residual).rsqrt().unsqueeze(-2)
        precision = sharpness.square()
        weight = precision / (2 * precision.sum(-1, keepdim=True))
        mass = torch.erf((self.edges.to(mean) - mean) * sharpness).diff(dim=-2) * weight
        # Shearing the rows by one place each lines up the masses that fall in one band.
        rows, count = mass.shape[-2:]
        sheared = F.pad(mass, (0, rows)).flatten(-2)[..., :-rows].unflatten(-1, (rows, -1))
        return sheared.sum(-2)[..., self.reach : self.reach + count]
