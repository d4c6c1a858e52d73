"""Takes the noise out of a refined contour and leaves its movement in."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import glides
from ..core.units import FRAME_RATE, to_hertz
from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.convolution import LocalMean
from ..dsp.framing import differences
from ..dsp.precision import product
from ..dsp.windows import lowpass, nuttall, taps
from .detectors import HALF_WIDTH

# Hz. Modulation is split into bands at these rates; what is slower is always kept.
CUTOFFS = (48.0, 24.0, 13.25)
# Frames to either side: of the sharpening, of the band filters, and of a band's mean power.
CURVATURE_REACH, FILTER_REACH, POWER_REACH = 2, 32, 32
# A band is halved when its power is this multiple of the noise expected in it.
NOISE_MARGIN = 6.0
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
        waves = torch.cos(2 * math.pi * rate.clamp_max(1)[..., None] * phases)
        return waves @ window / window.sum()

    rate = ramp(200) / 199  # cycles per period
    density = (rate * gain(rate)) ** 2
    # Noise folds onto every second frame; each later step adds what the last left uncorrected.
    f0 = to_hertz(log_f0)[:, None]
    folded = ((f0 * rate / FRAME_RATE + 0.25) % 0.5 - 0.25).abs()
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

    ``passes`` counts the steps since the contour was last measured afresh, that one included.
    Each widens the band of modulation that passes, and so the noise.
    """

    context = CURVATURE_REACH + FILTER_REACH + POWER_REACH

    def __init__(self, passes: int) -> None:
        super().__init__()
        time = taps(FILTER_REACH)
        lows = [lowpass(time, cutoff / FRAME_RATE, FILTER_REACH + 1, 6) for cutoff in CUTOFFS]
        stack = torch.stack([(time == 0).double(), *(low / low.sum() for low in lows)])
        bands = -stack.diff(dim=0)
        # Summed, because they are applied to the contour's steps.
        self.bands = Constant(-bands.cumsum(1)[:, None, :-1])
        self.mean = LocalMean(POWER_REACH)
        self.curvature = Constant(table([[[1, 1, -1, -1]]]) / 4)
        self.sharpens = passes > 1
        nodes = ramp(-2.3, 2.6, 0.2)
        self.nodes = Constant(nodes[:, None])
        shares = _noise_shares(torch.cat([bands, stack[-1:]]), nodes, passes + self.sharpens)
        boost = ((WINDOW_SPREAD / nodes.exp()) ** 2 / 2).clamp_max(LARGEST_BOOST)
        self.table = Constant(torch.cat([shares, boost[None]]))

    def forward(
        self,
        log_f0: Tensor,
        change: Tensor,
        precision: Tensor,
        window_f0: Tensor,
        links: Tensor,
        valid: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """Log F0 and its variance. All are ``(batch, frames)``; ``links`` is one shorter.

        ``change`` is the last step's correction, and ``window_f0`` the log F0 that it sampled for.
        """
        band_noise, slow_noise, boost = self._look_up(window_f0)
        if self.sharpens:
            log_f0 = log_f0 + boost * self._fast_part(change, links)
        steps = (glides(log_f0) * links).unsqueeze(1)
        bands = F.conv1d(steps, self.bands.like(steps), padding=FILTER_REACH)
        excess = self._power_over_variance(bands, precision, valid) / (NOISE_MARGIN * band_noise)
        kept = torch.sigmoid(3 * excess.log())  # excess^3 / (1 + excess^3)
        noise_left = slow_noise + (kept**2 * band_noise).sum(1)
        return log_f0 - ((1 - kept) * bands).sum(1), VARIANCE_SCALE * noise_left / precision

    def _look_up(self, log_f0: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The noise in each band and under them, and the boost, at each frame's F0."""
        nearness = (-40 * (log_f0.unsqueeze(1) - self.nodes.like(log_f0)) ** 2).softmax(1)
        values = product(self.table.like(log_f0), nearness)
        return values[:, :-2], values[:, -2], values[:, -1]

    def _fast_part(self, change: Tensor, links: Tensor) -> Tensor:
        steps = (differences(change) * links).unsqueeze(1)
        return F.conv1d(steps, self.curvature.like(steps), padding=CURVATURE_REACH).squeeze(1)

    def _power_over_variance(self, bands: Tensor, precision: Tensor, valid: Tensor) -> Tensor:
        """A local mean. Weighted by precision, one poor frame does not speak for its neighbours."""
        terms = torch.cat([bands**2 * (precision * valid).unsqueeze(1), valid.unsqueeze(1)], 1)
        means: Tensor = self.mean(terms.mT).mT + 3e-5
        return means[:, :-1] / means[:, -1:]
