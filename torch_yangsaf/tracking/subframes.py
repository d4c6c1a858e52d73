"""From the tracker's frames of 15 ms to the contour at 5 ms."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import Contour
from ..core.units import CENTS, SUBFRAMES
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import differences, excerpt
from .voicing import BLIP_REACH, held_to_the_end, without_blips

# Change of log F0 from one tracker frame to the next beyond which it is a jump.
LARGEST_GLIDE = 850 / CENTS


class TrackToContour(ConstantModule):
    """Draws F0 straight between frames. Across a jump, subframes take the surer frame's."""

    reach = BLIP_REACH // SUBFRAMES + 1

    def __init__(self) -> None:
        super().__init__()
        self.fractions = Constant(ramp(SUBFRAMES)[:, None] / SUBFRAMES)

    def forward(self, track: Contour, valid: Tensor) -> Contour:
        """The track's voicing is ``(batch, SUBFRAMES, frames)``, and ``valid`` by subframe."""
        here = torch.stack([track.log_f0, track.variance, track.voicing[:, 0]], 1)
        step = F.pad(differences(here) * valid[:, None, ::SUBFRAMES][..., 1:], (0, 1))
        (log_f0, variance, _), (move, growth, gain) = here.chunk(3, 1), step.chunk(3, 1)
        fraction = self.fractions.like(valid)
        along = torch.where(move.abs() < LARGEST_GLIDE, fraction, fraction.ceil() * (gain > 0))
        fine = torch.stack([log_f0 + along * move, variance + fraction * growth, track.voicing])
        log_f0, variance, voicing = excerpt(fine.mT.flatten(2), 0, valid.shape[1]).unbind()
        return Contour(log_f0, variance, without_blips(held_to_the_end(voicing, valid)))
