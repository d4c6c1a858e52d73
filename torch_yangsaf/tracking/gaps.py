"""What F0 is where there is no voice. Both ways take and give log F0 ``(batch, frames)``."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import Contour, fill_gaps
from ..core.units import CENTS
from ..dsp.extremes import running_maximum
from ..dsp.framing import differences

# Frames with less voicing than this take their F0 from their neighbours.
ANCHOR_VOICING = 0.25
# A trusted frame is voiced, and free of jumps, for this many frames to either side.
TRUSTED_REACH, TRUSTED_STEP = 2, 200 / CENTS
# A frame with this much voicing keeps its F0, if that is this near the trusted frames' line.
PLAUSIBLE_VOICING, PLAUSIBLE_DISTANCE = 0.03, 1400 / CENTS


def between_anchors(contour: Contour, fallback: float) -> Tensor:
    """Straight lines between all frames that may be voiced."""
    return fill_gaps(contour.log_f0, contour.voicing <= ANCHOR_VOICING, fallback)


def between_trusted_frames(contour: Contour, fallback: float) -> Tensor:
    """The same, but a stray frame at a far pitch does not draw a whole gap after it."""
    log_f0, _, voicing = contour
    unvoiced = voicing <= 0.5
    jumps = F.pad(differences(log_f0), (1, 0)).abs() > TRUSTED_STEP
    untrusted = running_maximum((unvoiced | jumps).to(log_f0.dtype), TRUSTED_REACH) > 0
    # A row with no trusted frame makes do with its anchors.
    untrusted = untrusted & ~(untrusted.all(1, keepdim=True) & (voicing > ANCHOR_VOICING))
    distance = (log_f0 - fill_gaps(log_f0, untrusted, fallback)).abs()
    implausible = (voicing <= PLAUSIBLE_VOICING) | (distance > PLAUSIBLE_DISTANCE)
    return torch.where(unvoiced, fill_gaps(log_f0, implausible, fallback), log_f0)
