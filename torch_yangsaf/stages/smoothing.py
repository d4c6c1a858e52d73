"""Takes the noise out of a refined contour and leaves its movement in."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from ..dsp.windows import lowpass, nuttall, taps
from .contour import glides
from .detectors import HALF_WIDTH
from .grid import FRAME_RATE

# Hz. Modulation is split into bands at these rates; what is slower is always kept.
CUTOFFS = (48.0, 24.0, 13.0)
# Frames to either side: of the band filters, and over which a band's power is averaged.
FILTER_REACH, POWER_REACH = 32, 32
# A band is halved when its power is this multiple of the noise expected in it.
NOISE_MARGIN = 6.0
# No frame moves by more than this many of its own standard deviations.
LARGEST_MOVE = 4.0
# Makes up for overlap between the bands and for weights that are themselves noisy. Set so
# that 68 % of errors on the test voice, from 80 to 440 Hz, lie within one deviation.
VARIANCE_SCALE = 2.3


def _noise_shares(bands: Tensor, log_f0: Tensor, passes: int) -> Tensor:
    """Variance ``(bands, f0)`` that white noise leaves in each band, over that of one step."""
    phases = taps(20) * HALF_WIDTH / 20
    window = nuttall(phases, HALF_WIDTH)

    def gain(rate: Tensor) -> Tensor:
        return (
            torch.cos(2 * math.pi * rate.clamp_max(1)[..., None] * phases) @ window / window.sum()
        )

    rate = torch.linspace(0, 1, 200, dtype=torch.float64)  # cycles per period
    density = (rate * gain(rate)) ** 2
    # Noise folds onto the frame grid; each later step adds what the last left uncorrected.
    f0 = log_f0.exp()[:, None]
    folded = ((f0 * rate / FRAME_RATE + 0.5) % 1 - 0.5).abs()
    left = 1 - gain(folded * FRAME_RATE / f0)
    growth = torch.stack([left**later for later in range(passes)]).sum(0)
    response = torch.cos(2 * math.pi * folded[..., None] * taps(FILTER_REACH)) @ bands.T
    return (response**2 * (growth**2 * density / density.sum())[..., None]).sum(1).T


class NoiseShrinkage(ConstantModule):
    """A local Wiener filter on log F0, driven by the detectors' variances.

    It works on the steps between frames, so it carries nothing across a jump or
    a voicing boundary.

    Args:
        passes: steps since the contour was last measured afresh, that one included.
            Each widens the band of modulation that passes, and so the noise.
    """

    details: Tensor
    averaging: Tensor
    nodes: Tensor
    shares: Tensor

    def __init__(self, passes: int) -> None:
        super().__init__()
        time = taps(FILTER_REACH)
        lows = [lowpass(time, cutoff / FRAME_RATE, FILTER_REACH + 1, 6) for cutoff in CUTOFFS]
        stack = torch.stack([(time == 0).double(), *(low / low.sum() for low in lows)])
        bands = -stack.diff(dim=0)
        self.constant("details", -bands.cumsum(1)[:, None, :-1])
        averaging = torch.cos(math.pi / 2 * taps(POWER_REACH) / (POWER_REACH + 1)) ** 2
        self.constant("averaging", averaging.expand(len(CUTOFFS) + 1, 1, -1).contiguous())
        nodes = torch.arange(3.0, 8.0, 0.2, dtype=torch.float64)
        self.constant("nodes", nodes[:, None])
        self.constant("shares", _noise_shares(torch.cat([bands, stack[-1:]]), nodes, passes))

    def forward(
        self, log_f0: Tensor, variance: Tensor, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Log F0 and its variance ``(batch, frames)``; ``links`` is ``(batch, frames - 1)``."""
        steps = (glides(log_f0.diff()) * links).unsqueeze(1)
        details = F.conv1d(steps, self.details.to(steps), padding=FILTER_REACH)
        log_f0, variance, valid = log_f0.unsqueeze(1), variance.unsqueeze(1), valid.unsqueeze(1)
        # Weighted by precision, so that one poor frame does not speak for its neighbours.
        terms = torch.cat([details.square(), variance], 1)
        kernel = self.averaging.to(steps)
        sums = F.conv1d(terms * (valid / variance), kernel, None, 1, POWER_REACH, 1, len(kernel))
        power, typical = (sums + 1e-3).split([len(CUTOFFS), 1], 1)
        nearness = ((log_f0 - self.nodes.to(steps)).square() * -40).softmax(1)
        shares, slow = (self.shares.to(steps) @ nearness).split([len(CUTOFFS), 1], 1)
        removed = torch.sigmoid(3 * (NOISE_MARGIN * shares * typical / power).log())
        limit = LARGEST_MOVE * variance.sqrt()
        move = (removed * details).sum(1, keepdim=True).clamp(-limit, limit)
        left = slow + (shares * (1 - removed).square()).sum(1, keepdim=True)
        return (log_f0 - move).squeeze(1), (variance * left * VARIANCE_SCALE).squeeze(1)
