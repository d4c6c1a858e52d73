"""The phase of the glottal cycle, counted from each closure."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule
from ..dsp.framing import in_groups
from ..dsp.polyphase import Polyphase
from ..dsp.power import add_floor
from ..dsp.sampling import linear_upsampler
from ..dsp.windows import hann, lowpass, taps

# Hz. The band in which a closure stands out, and the seconds to either side of its filter.
BAND, FILTER_SECONDS = (100.0, 3500.0), 0.002
# Cycles to either side over which the closures' phase is averaged, and the fewest frames.
CYCLES, LEAST_FRAMES = 3.0, 3.0


class ClosurePhase(ConstantModule):
    """Moves ``phi``, the integral of F0, so that it is whole where the source's envelope peaks::

        phase = phi + angle(local mean of A^4 exp(-2 pi j phi)) / 2 pi

    ``A`` is an analytic envelope, so the polarity of the recording does not matter.
    """

    def __init__(self, rate: int, hop: int, f0_min: float) -> None:
        super().__init__()
        (low, high), width = (x / rate for x in BAND), FILTER_SECONDS * rate

        def analytic(time: Tensor) -> Tensor:
            carrier = torch.exp(1j * math.pi * (low + high) * time)
            return lowpass(time, (high - low) / 2, width, 4) * carrier

        self.real = Polyphase(1, 1, lambda time: analytic(time).real, width)
        self.imag = Polyphase(1, 1, lambda time: analytic(time).imag, width)
        self.hop, self.frame_rate, self.to_samples = hop, rate / hop, linear_upsampler(hop)
        self.reach = math.ceil(max(CYCLES * self.frame_rate / f0_min, LEAST_FRAMES)) + 2
        self.offsets = Constant(taps(self.reach))

    def forward(self, source: Tensor, cycles: Tensor, f0: Tensor, voiced: Tensor) -> Tensor:
        """In [0, 1), like ``source`` and ``phi``, ``(batch, time)``. The rest is by frame."""
        real, imag = (part(source, 0, source.shape[1]) for part in (self.real, self.imag))
        angle, peaks = 2 * math.pi * cycles, (real**2 + imag**2) ** 2
        turns = torch.stack([peaks * angle.cos(), -peaks * angle.sin()])
        by_frame = F.pad(in_groups(turns, self.hop).sum(3) * voiced, (self.reach, self.reach))
        half_width = (CYCLES * self.frame_rate / f0).clamp_min(LEAST_FRAMES).unsqueeze(2)
        window = hann(self.offsets.like(f0), half_width)
        mean = (by_frame.unfold(2, 2 * self.reach + 1, 1) * window).sum(3)
        along, across = self.to_samples(mean / add_floor(mean.square().sum(0).sqrt())).unbind()
        phase = (cycles + torch.atan2(across, add_floor(along)) / (2 * math.pi)) % 1
        return phase.where(phase < 1, 0)
