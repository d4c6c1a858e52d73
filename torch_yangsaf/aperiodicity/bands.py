"""The share of noise in bands, around harmonics, or at each frequency."""

from collections.abc import Callable, Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.units import to_hertz
from ..dsp.complex import POWER_FLOOR
from ..dsp.constants import Constant, ConstantModule, table
from ..dsp.sampling import read_held
from ..dsp.tracing import add_floor
from .measure import USABLE_BAND, NoiseMeasure, Spectra

# Float32 sums lose what is this far under them (-65 dB), so totals are raised by as much.
# A band this far under the frame's power (-100 dB) is empty, and reads as noise.
SUM_PRECISION, EMPTY_BAND = 3e-7, 1e-10

# From values at edges to those at the bands' lower edges, and at their upper ones.
Pairing = Callable[[Tensor], Sequence[Tensor]]


def halves(at_edges: Tensor) -> Sequence[Tensor]:
    """All lower edges come first, and then all upper ones."""
    return at_edges.chunk(2, 2)


def neighbours(at_edges: Tensor) -> Sequence[Tensor]:
    """Each band ends where the next begins."""
    return at_edges[..., :-1], at_edges[..., 1:]


class PowerAbove:
    """The power of spectra ``(batch, frames, bins)`` above any frequency.

    The sums run from the top down, because spectra fall and small sums keep their precision.
    """

    def __init__(self, power: Tensor, spacing: Tensor | float) -> None:
        self.spacing, self.bins = spacing, power.shape[2]
        self.sums = F.pad(power.flip(2).cumsum(2), (1, 0))
        self.whole = self.sums[..., -1:]

    def __call__(self, hertz: Tensor) -> Tensor:
        """Both ``hertz`` and the result are ``(batch, frames, points)``."""
        return read_held(self.sums, self.bins - 0.5 - hertz / self.spacing)

    def between(self, edges: Tensor, pairing: Pairing = halves) -> Tensor:
        """The power in bands."""
        low, high = pairing(self(edges))
        return (low - high).relu() + SUM_PRECISION * low


class Aperiodicity(ConstantModule):
    """Noise power over total power, between edges that may move with F0.

    Args:
        measure: gives the two spectra.
        form: ``"bands"``, ``"harmonics"`` or ``"spectrum"``.
        layout: the bands' edges, the harmonics' numbers, or the bins' frequencies.
        low_band: adds a last bin, from 0 to this many Hz.
    """

    def __init__(
        self,
        measure: NoiseMeasure,
        sample_rate: int,
        form: str,
        layout: Sequence[float],
        low_band: float | None = None,
    ) -> None:
        super().__init__()
        self.measure, self.form, self.low_band = measure, form, low_band
        self.nyquist, self.top = sample_rate / 2, USABLE_BAND * sample_rate
        self.layout = Constant(table(layout))

    def forward(self, audio: Tensor, guide: Tensor, log_f0: Tensor) -> tuple[Tensor]:
        """Noise shares ``(batch, bins, spectra)``, from the measure's arguments and log F0.

        By chance a share may exceed 1.
        """
        f0 = to_hertz(log_f0[:, ::2]).unsqueeze(2)
        return (self._shares(self.measure(audio, guide), f0).mT,)

    def _shares(self, spectra: Spectra, f0: Tensor) -> Tensor:
        """``(batch, spectra, bins)`` for ``f0`` ``(batch, spectra, 1)``."""
        shares = self._ratios(spectra, self._edges(f0), f0, halves)
        if self.form != "harmonics":
            return shares
        beyond = self.layout.like(f0) * f0 > self.nyquist
        return shares.masked_fill(beyond if self.low_band is None else F.pad(beyond, (0, 1)), 1.0)

    def _ratios(self, spectra: Spectra, edges: Tensor, f0: Tensor, pairing: Pairing) -> Tensor:
        total_above = PowerAbove(spectra.total, spectra.spacing)
        noise_above = PowerAbove(spectra.noise, spectra.spacing)
        noise_low, noise_high = pairing(self._spread(noise_above, edges, f0))
        empty = add_floor(EMPTY_BAND * total_above.whole, POWER_FLOOR)
        noise, total = (noise_low - noise_high).relu(), total_above.between(edges, pairing)
        return (noise + empty) / (total + empty)

    def _edges(self, f0: Tensor) -> Tensor:
        """All lower edges and then all upper ones, in Hz: ``(batch, spectra, 2 * bins)``."""
        layout = self.layout.like(f0)
        if self.form == "bands":
            low, high = layout[:-1], layout[1:].expand(*f0.shape[:2], -1)
        else:
            centres = layout * f0 if self.form == "harmonics" else torch.maximum(layout, f0)
            low, high = centres - f0 / 2, centres + f0 / 2
        if self.low_band is not None:
            low, high = F.pad(low, (0, 1)), F.pad(high, (0, 1), value=self.low_band)
        # What lies over the usable band takes the value of the last harmonic under it.
        return torch.cat([torch.minimum(low, self.top - f0), high.clamp_max(self.top)], 2)

    def _spread(self, noise_above: PowerAbove, edges: Tensor, f0: Tensor) -> Tensor:
        """Noise is seen between harmonics only, so it is spread evenly from one to the next."""
        below = (edges / f0).floor() * f0
        above = (below + f0).clamp_max(self.top)
        share = (edges - below) / (above - below).clamp_min(1e-3)
        at_below, at_above = noise_above(torch.cat([below, above], 2)).chunk(2, 2)
        return torch.lerp(at_below, at_above, share)
