"""Takes the noise out of a refined contour and leaves its movement in."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from ..dsp.windows import lowpass, nuttall, taps
from .contour import glides
from .detectors import HALF_WIDTH
from .grid import FRAME_RATE, to_hertz

# Hz. Modulation is split into bands at these rates; what is slower is always kept.
CUTOFFS = (48.0, 24.0, 13.25)
# Frames to either side: of the band filters, and over which a band's power is averaged.
FILTER_REACH, POWER_REACH = 32, 32
# A band is halved when its power is this multiple of the noise expected in it.
NOISE_MARGIN = 6.0
# No frame moves by more than this many of its own standard deviations.
LARGEST_MOVE = 4.0
# Makes up for overlap between the bands and for weights that are themselves noisy. Set so
# that 68 % of errors on the test voice, from 80 to 440 Hz, lie within one deviation.
VARIANCE_SCALE = 2.3
# The detectors' window has this standard deviation in periods, and blurs a correction by
# it. Sharpening adds at most this multiple of the correction's fast part.
WINDOW_SPREAD, LARGEST_BOOST = 0.66, 1.5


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
    f0 = to_hertz(log_f0)[:, None]
    folded = ((f0 * rate / FRAME_RATE + 0.5) % 1 - 0.5).abs()
    left = 1 - gain(folded * FRAME_RATE / f0)
    growth = torch.stack([left**later for later in range(passes)]).sum(0)
    response = torch.cos(2 * math.pi * folded[..., None] * taps(FILTER_REACH)) @ bands.T
    return (response**2 * (growth**2 * density / density.sum())[..., None]).sum(1).T


class NoiseShrinkage(ConstantModule):
    """A local Wiener filter on log F0, driven by the detectors' variances.

    After a T step it first sharpens that step's correction by the window's known
    blur, which does the work of a second T step at a fraction of the cost.

    It works on the steps between frames, so it carries nothing across a jump or
    a voicing boundary.

    Args:
        passes: steps since the contour was last measured afresh, that one included.
            Each widens the band of modulation that passes, and so the noise.
    """

    details: Tensor
    averaging: Tensor
    nodes: Tensor
    floors: Tensor
    curvature: Tensor
    by_f0: Tensor

    def __init__(self, passes: int) -> None:
        super().__init__()
        time = taps(FILTER_REACH)
        lows = [lowpass(time, cutoff / FRAME_RATE, FILTER_REACH + 1, 6) for cutoff in CUTOFFS]
        stack = torch.stack([(time == 0).double(), *(low / low.sum() for low in lows)])
        bands = -stack.diff(dim=0)
        self.constant("details", -bands.cumsum(1)[:, None, :-1])
        averaging = torch.cos(math.pi / 2 * taps(POWER_REACH) / (POWER_REACH + 1)) ** 2
        # The noise margin and the variance scale are folded into these tables.
        margin = torch.tensor([1.0] * len(CUTOFFS) + [NOISE_MARGIN / VARIANCE_SCALE])
        self.constant("averaging", margin.view(-1, 1, 1) * averaging)
        self.constant("floors", torch.full_like(margin, 1e-3))
        self.constant("curvature", torch.tensor([[[1.0, 1.0, -1.0, -1.0]]]) / 4)
        nodes = torch.arange(-2.3, 2.6, 0.2, dtype=torch.float64)
        self.constant("nodes", nodes[:, None])
        self.sharpens = passes > 1
        shares = _noise_shares(torch.cat([bands, stack[-1:]]), nodes, passes + self.sharpens)
        boost = ((WINDOW_SPREAD / nodes.exp()) ** 2 / 2).clamp_max(LARGEST_BOOST)
        self.constant("by_f0", torch.cat([shares * VARIANCE_SCALE, boost[None]]))

    def forward(
        self, log_f0: Tensor, change: Tensor, precision: Tensor, links: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Log F0 and its variance. All are ``(batch, frames)``; ``links`` is one shorter.

        ``change`` is the last step's correction.
        """
        nearness = ((log_f0.unsqueeze(1) - self.nodes.to(log_f0)).square() * -40).softmax(1)
        shares, slow, boost = (self.by_f0.to(log_f0) @ nearness).split([len(CUTOFFS), 1, 1], 1)
        log_f0, change, precision, links, valid = (
            x.unsqueeze(1) for x in (log_f0, change, precision, links, valid)
        )
        if self.sharpens:
            fast = F.conv1d(change.diff() * links, self.curvature.to(change), padding=2)
            log_f0 = torch.addcmul(log_f0, boost, fast)
        details = F.conv1d(
            glides(log_f0.diff()) * links, self.details.to(links), None, 1, FILTER_REACH
        )
        # Weighted by precision, so that one poor frame does not speak for its neighbours.
        terms = torch.cat([details.square() * (precision * valid), valid], 1)
        kernel, floors = self.averaging.to(links), self.floors.to(links)
        sums = F.conv1d(terms, kernel, floors, 1, POWER_REACH, 1, len(kernel))
        power, count = sums.split([len(CUTOFFS), 1], 1)
        kept = torch.sigmoid(3 * (power / (shares * count)).log())
        limit = LARGEST_MOVE * precision.rsqrt()
        move = (
            torch.addcmul(details, details, kept, value=-1)
            .sum(1, keepdim=True)
            .clamp(-limit, limit)
        )
        left = slow + (shares * kept.square()).sum(1, keepdim=True)
        return (log_f0 - move).squeeze(1), (left / precision).squeeze(1)
