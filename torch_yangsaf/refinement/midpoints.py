"""A contour that was measured at every second frame, at all frames."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import FASTEST_GLIDE
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.framing import differences
from ..dsp.windows import lagrange, rising

# Measured frames to either side. With two, a vibrato of 16 Hz would lose 2 % of its depth.
REACH = 4


class Midpoints(ConstantModule):
    """A polynomial through the glides. A jump stays where the earlier contour has it."""

    context = 2 * REACH

    def __init__(self) -> None:
        super().__init__()
        weights = lagrange(ramp(1 - REACH, REACH + 1), table([0.5]))[:, 0]
        # Summed, because they are applied to the contour's steps.
        of_steps = (ramp(2 * REACH) >= REACH - 1).double() - weights.cumsum(0)
        self.weights = Constant(of_steps[None, None, :-1])

    def forward(self, measured: Tensor, earlier: Tensor, links: Tensor) -> Tensor:
        """Log F0 like ``earlier`` ``(batch, frames)``, whose ``links`` are one shorter."""
        steps, halves = (F.pad(differences(x), (0, 1)) for x in (measured, earlier))
        links = F.pad(links, (0, 1)) * rising(halves.abs(), 2 * FASTEST_GLIDE, FASTEST_GLIDE)
        glides = steps * links[:, ::2] * links[:, 1::2]
        along = F.conv1d(glides.unsqueeze(1), self.weights.like(steps), padding=REACH - 1)
        # A vibrato curves on both sides. Beside a sudden change, the polynomial would only ring.
        curvature = differences(F.pad(glides, (2, 2))).abs()
        sides = curvature[:, :-1] + curvature[:, 1:]
        limit = torch.minimum(sides[:, :-2], sides[:, 2:]) / 4
        along = glides / 2 + (along.squeeze(1) - glides / 2).clamp(-limit, limit)
        before, after = (halves[:, n::2] ** 2 + FASTEST_GLIDE**2 / 100 for n in (0, 1))
        between = measured + along + (steps - glides) * before / (before + after)
        return torch.stack([measured, between], 2).flatten(1)


def with_means(values: Tensor) -> Tensor:
    """Positive ``(batch, frames / 2)``, each followed by its geometric mean with the next."""
    following = torch.cat([values[:, 1:], values[:, -1:]], 1)
    return torch.stack([values, (values * following).sqrt()], 2).flatten(1)
