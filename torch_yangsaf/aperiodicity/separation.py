"""The periodic part of a voice as a waveform."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span
from ..core.units import to_hertz
from ..dsp.constants import Constant, ramp
from ..dsp.convolution import running_sum
from ..dsp.framing import in_groups
from ..dsp.polyphase import Polyphase
from ..dsp.power import add_floor, power_of
from ..dsp.sampling import Upsampler, linear_upsampler
from ..dsp.spectra import PowerAbove, sliding_sum
from ..dsp.windows import hann, rising, taps
from .comb import CombMeasure

# Cycles to either side in each mean, from the source itself on.
REACHES = (0, 2, 6)
# Harmonics over which a part's power is compared with the noise.
POOLED_HARMONICS = 16
# A part is kept whole up to this multiple of the power that noise alone would give it.
TOLERANCE = 1.3
# A voice is steady as its mean gain rises between these. What then stands out is noise in a narrow
# formant, so the tolerance grows by the second figure, and the third makes up for the noise that
# the long mean keeps.
STEADY, STEADY_TOLERANCE, MAKE_UP = (0.65, 0.85), 2.0, 0.05
# Bins to either side of a harmonic that the window spreads it over.
LOBE = 2.5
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
    own. A clean band then takes few cycles, and a noisy one many.
    """

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        means = torch.stack([hann(taps(REACHES[-1]), reach + 1) / (reach + 1) for reach in REACHES])
        parts = means[:-1] - means[1:]
        super().__init__(sample_rate, f0_min, parts, LIFTER)
        reach = max(round(TIMING_BLUR * sample_rate), 2)
        self.blur = Polyphase(1, 1, lambda time: hann(time, reach) / reach, reach)
        self.linear = linear_upsampler(self.hop)
        self.shares = Constant(TOLERANCE * parts.square().sum(1).view(-1, 1, 1, 1))
        self.places = Constant(ramp(self.size // 2 + 1))
        fade = 1 - hann(ramp(self.hop), self.hop)
        self.to_samples = Upsampler(torch.stack([0 * fade, 1 - fade, fade]))
        self.reach += self.size // self.hop // 4
        hop, context = 2 * self.hop, 2 * self.hop * self.context
        self.footprint = Footprint(hop, context, context, 2 * self.cost)

    def forward(  # type: ignore[override]
        self, samples: Span, batch: PaddedBatch, log_f0: Tensor, voiced: Tensor, count: int | None
    ) -> tuple[Tensor, Tensor]:
        """As if all were voiced, and ``voiced`` at each sample: ``(batch, frames * hop)`` each."""
        spacing = to_hertz(log_f0[:, ::2, None]) / self.spacing
        filtered, noise, parts = self.combed(batch.excerpt(*samples), log_f0)
        parts = self._without_jitter(parts, filtered.source - parts.sum(0))
        spectra = self.inverse.spectra(parts)
        gains = self._wiener_gains(power_of(spectra), noise, spacing)
        noise = torch.view_as_complex(torch.view_as_real(spectra * gains).sum(0))
        vocal_tract = filtered.inverse.conj() * filtered.gain**-2
        periodic = filtered.spectra - noise * vocal_tract
        if count is not None:
            periodic = periodic * self._band(spacing, count)
        return self.inverse.waveform(periodic), self.to_samples(voiced)

    def _wiener_gains(self, power: Tensor, noise: Tensor, spacing: Tensor) -> Tensor:
        """``g``, for the parts' ``power`` ``(parts, batch, spectra, bins)``."""
        width = POOLED_HARMONICS * spacing
        own = sliding_sum(PowerAbove(power[..., : self.bins], 1).sums, width, self.bins, self.bins)
        wanted = self.shares.like(own) * sliding_sum(
            PowerAbove(noise, 1).sums, width, self.bins, self.bins
        )
        gains = wanted / add_floor(own)
        is_steady = rising(gains.clamp_max(1).mean((0, 3), keepdim=True), *STEADY)
        gains = (gains * (1 + STEADY_TOLERANCE * is_steady)).clamp_max(1)
        gains = gains * (1 + MAKE_UP * is_steady)
        held = gains[..., -1:].expand(-1, -1, -1, self.size // 2 + 1 - self.bins)
        return torch.cat([gains, held], 3)

    def _without_jitter(self, parts: Tensor, mean: Tensor) -> Tensor:
        """A pulse that comes early or late against the ``mean`` cycle is still the voice's."""
        slope = F.pad(mean[:, 2:] - mean[:, :-2], (1, 1))
        blurred = self._blurred(slope)
        by_frame = (
            in_groups(x * blurred, self.hop).sum(-1) for x in (self._blurred(parts), blurred)
        )
        shared, power = (running_sum(x, 1) for x in by_frame)
        lateness = (shared / add_floor(power)).clamp(-MOST_LATENESS, MOST_LATENESS)
        return parts - self.linear(lateness) * slope

    def _blurred(self, signal: Tensor) -> Tensor:
        blurred: Tensor = self.blur(signal.flatten(0, -2), 0, signal.shape[-1])
        return blurred.unflatten(0, signal.shape[:-1])

    def _band(self, spacing: Tensor, count: int) -> Tensor:
        """1 on the first ``count`` harmonics, which lie ``spacing`` bins apart, and 0 elsewhere."""
        place = self.places.like(spacing)
        band = rising(place - torch.minimum(spacing / 2, spacing - LOBE), -2, 0)
        return band * rising(place / spacing - count, 0.6, 0.4)
