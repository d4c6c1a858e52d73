"""A recording's glottal source, with its F0, phase and voicing at every sample."""

from fractions import Fraction

import torch
from torch import Tensor

from ..aperiodicity.measure import USABLE_BAND
from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span
from ..core.options import Options
from ..core.units import to_hertz
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import differences, excerpt
from ..dsp.phase import accumulated, cycles_per_step
from ..dsp.power import POWER_FLOOR, add_floor, power_of
from ..dsp.sampling import linear_sampler
from ..vocal_tract.closures import ClosurePhase
from ..vocal_tract.inverse_filter import LIFTER, InverseFilter


class Glottis(ConstantModule):
    """Works on frames of ``hop`` samples, with an inverse filter's window of ``size``."""

    def __init__(self, options: Options, hop: int, size: int) -> None:
        super().__init__()
        rate = options.sample_rate
        self.inverse = InverseFilter(rate, 2 * hop, size, USABLE_BAND * rate, LIFTER)
        self.closures = ClosurePhase(rate, hop, options.f0_min)
        self.seconds, self.per_step = hop / rate, cycles_per_step(Fraction(hop, rate))
        self.fractions = Constant(ramp(hop) / hop)
        self.to_samples = linear_sampler(ramp(2 * hop) / (2 * hop))
        context = size + (self.closures.reach + 4) * hop
        self.footprint = Footprint(2 * hop, context, context, 40)

    def cycles(self, f0: Tensor) -> Tensor:
        """The integral of a whole row's F0 at each frame, less its whole cycles."""
        return accumulated(f0.detach(), self.seconds, self.per_step).cycles()

    def forward(
        self, samples: Span, batch: PaddedBatch, log_f0: Tensor, cycles: Tensor, voiced: Tensor
    ) -> list[Tensor]:
        """From ``(batch, frames)`` to the residual, F0, the phase and voicing in samples."""
        f0, fraction = to_hertz(log_f0), self.fractions.like(log_f0)
        filtered = self.inverse(batch.excerpt(*samples), f0[:, ::2, None])
        flat = (power_of(filtered.spectra) * filtered.gain**2).sum(2)
        level = (add_floor(filtered.power.whole[..., 0], POWER_FLOOR**2) / add_floor(flat)).sqrt()
        change = excerpt(differences(f0), 0, f0.shape[1]).unsqueeze(2) * fraction
        with torch.no_grad():
            passed = cycles.unsqueeze(2) + self.seconds * fraction * (f0.unsqueeze(2) + change / 2)
            phase = self.closures(filtered.source, passed.flatten(1), f0, voiced)
        following = excerpt(voiced, 1, voiced.shape[1] + 1)
        nearest = torch.where(fraction < 0.5, voiced.unsqueeze(2), following.unsqueeze(2)) > 0
        residual = filtered.source * self.to_samples(level)
        return [residual, (f0.unsqueeze(2) + change).flatten(1), phase, nearest.flatten(1)]
