"""The periodic part of a voice as a waveform."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span
from ..core.units import to_hertz
from ..dsp.constants import Constant, ramp
from ..dsp.convolution import LocalMean, running_sum
from ..dsp.framing import in_groups
from ..dsp.polyphase import Polyphase
from ..dsp.power import add_floor, power_of
from ..dsp.sampling import linear_sampler, linear_upsampler
from ..dsp.spectra import PowerAbove, sliding_sum
from ..dsp.windows import hann, rising, taps
from .comb import CombMeasure

# Cycles to either side in each mean, from the source itself on.
REACHES = (0, 2, 6)
# Harmonics over which a part's power is compared with the noise, and with its own usual power.
POOLED_HARMONICS, LOCAL_HARMONICS = 16, 2
# A part is kept whole up to this multiple of the power that noise alone would give it.
TOLERANCE = 1.3
# A voice is steady as its mean gain rises between these. What then stands out is noise in a narrow
# formant, so the parts are kept whole.
STEADY = (0.65, 0.85)
# Noise rises at most so far over its usual power within so many spectra to either side.
MOST_RISE, USUAL_REACH = 4.0, 16
# The periodic part fades in as its power over the noise's rises between these.
AUDIBLE = (0.2, 0.5)
# The noise goes through the filter and back, so a smoother envelope than the measure's serves it.
LIFTER = 0.3
# Seconds to either side that are smoothed before a cycle's timing is read: noise rules above.
TIMING_BLUR = 0.0002
# Pairs of samples. Only a sound with no slope, such as a tone at Nyquist, seems further off.
MOST_LATENESS = 100.0


class PeriodicPart(CombMeasure):
    """Takes the noise out of a voice, by Hann-weighted means ``m`` of its source's cycles::

        noise = H (g_1 (x - m_short) + g_2 (m_short - m_long))

    The long mean finds nearly all of the noise, but also whatever changes in the voice. So each
    gain is a Wiener filter: the power that the measured noise gives its part, over that part's
    own. A clean band then takes few cycles, and a noisy one many. A change of note, or a note's
    end, is brief where noise is not, so the gains also fall by what the parts have just risen.

    The periodic part is what is left, on the harmonics and where those stand out of the noise.
    """

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        means = torch.stack([hann(taps(REACHES[-1]), reach + 1) / (reach + 1) for reach in REACHES])
        parts = means[:-1] - means[1:]
        super().__init__(sample_rate, f0_min, parts, LIFTER)
        reach = max(round(TIMING_BLUR * sample_rate), 2)
        self.blur = Polyphase(1, 1, lambda time: hann(time, reach) / reach, reach)
        # What makes up for the noise that the long mean keeps.
        self.make_up = (1 - float(means[-1].square().sum())) ** -0.5
        self.linear = linear_upsampler(self.hop)
        self.shares = Constant(TOLERANCE * parts.square().sum(1).view(-1, 1, 1, 1))
        self.places = Constant(ramp(self.size // 2 + 1))
        fade = 1 - hann(ramp(self.hop), self.hop)
        self.to_samples = linear_sampler(fade)
        self.usual = LocalMean(USUAL_REACH)
        self.reach += self.size // self.hop // 4 + USUAL_REACH
        hop, context = 2 * self.hop, 2 * self.hop * self.context
        self.footprint = Footprint(hop, context, context, 2 * self.cost)

    def forward(  # type: ignore[override]
        self, samples: Span, batch: PaddedBatch, log_f0: Tensor, voiced: Tensor, count: int | None
    ) -> list[Tensor]:
        """Along ``log_f0`` and where ``voiced``, ``(batch, frames)`` each."""
        spacing = to_hertz(log_f0[:, ::2, None]) / self.spacing
        filtered, noise, parts = self.combed(batch.excerpt(*samples), log_f0)
        parts = self.inverse.spectra(self._without_jitter(parts, filtered.source - parts.sum(0)))
        parts = parts * self._gains(power_of(parts), noise, spacing)
        noise = torch.view_as_complex(torch.view_as_real(parts).sum(0))
        source = filtered.spectra * filtered.inverse
        rest = source - noise
        powers = torch.stack([power_of(rest), power_of(noise)])
        own, other = self._pooled(powers, 3 * LOCAL_HARMONICS * spacing)
        periodic = rest * (rising(own / other, *AUDIBLE) * self._band(spacing, count))
        if count is None:
            weight = voiced[:, ::2, None] / filtered.gain[..., :1] ** 2
            periodic = periodic + self._mean(source, weight)
        vocal_tract = filtered.inverse.conj() * filtered.gain**-2
        return [self.inverse.waveform(periodic * vocal_tract) * self.to_samples(voiced)]

    def _gains(self, power: Tensor, noise: Tensor, spacing: Tensor) -> Tensor:
        """``g``, for the parts' ``power`` ``(parts, batch, spectra, bins)``."""
        wanted, own = (self._pooled(x, POOLED_HARMONICS * spacing) for x in (noise, power))
        gains = (self.shares.like(own) * wanted / own).clamp_max(1)
        is_steady = rising(gains.mean((0, 3), keepdim=True), *STEADY)
        local = self._pooled(power.sum(0), LOCAL_HARMONICS * spacing)
        rise = local * self.usual(1 / local)  # over the harmonic mean, which no brief rise moves
        return (gains + is_steady * (self.make_up - gains)) * (MOST_RISE / rise).clamp_max(1)

    def _mean(self, source: Tensor, weight: Tensor) -> Tensor:
        """The spectra of the source's slow mean, which is harmonic 0. Hum and rumble have none."""
        mean = self.usual(source.real[..., :1] * weight) / add_floor(self.usual(weight))
        return F.pad(torch.cat([mean, -mean / 2], 2), (0, self.size // 2 - 1))

    def _pooled(self, power: Tensor, width: Tensor) -> Tensor:
        """Over ``width`` bins around each. Bins over the usable band take the last one's."""
        sums = PowerAbove(power[..., : self.bins], 1).sums
        pooled = add_floor(sliding_sum(sums, width, self.bins, self.bins))
        held = pooled[..., -1:].expand(*pooled.shape[:-1], self.size // 2 + 1 - self.bins)
        return torch.cat([pooled, held], -1)

    def _without_jitter(self, parts: Tensor, mean: Tensor) -> Tensor:
        """A pulse that comes early or late against the ``mean`` cycle is still the voice's."""
        slope = F.pad(mean[:, 2:] - mean[:, :-2], (1, 1))
        blurred = self._blurred(slope)
        products = (x * blurred for x in (self._blurred(parts), blurred))
        shared, power = (running_sum(in_groups(x, self.hop).sum(-1), 1) for x in products)
        lateness = (shared / add_floor(power)).clamp(-MOST_LATENESS, MOST_LATENESS)
        return parts - self.linear(lateness) * slope

    def _blurred(self, signal: Tensor) -> Tensor:
        return self.blur(signal.flatten(0, -2), 0, signal.shape[-1]).unflatten(0, signal.shape[:-1])

    def _band(self, spacing: Tensor, count: int | None) -> Tensor:
        """1 on the first ``count`` harmonics, which lie ``spacing`` bins apart, and 0 elsewhere."""
        place = self.places.like(spacing)
        band = rising(place - spacing / 2, -1, 0)
        return band if count is None else band * rising(place / spacing - count, 0.6, 0.4)
