"""The inverse filter, which leaves the glottal source."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.auxiliary import AuxiliaryModule
from ..core.options import F0_LIMITS
from ..dsp.constants import Constant, ramp
from ..dsp.framing import centred_segments, overlap_added
from ..dsp.power import add_floor, power_of
from ..dsp.sampling import read_held
from ..dsp.spectra import PowerAbove, segments_of, sliding_sum, spectrum
from ..dsp.windows import hann, rising

# Periods up to which the cepstrum is kept, for the harmonics lie at 1, and its fade's half width.
LIFTER, FADE = 0.6, 1 / 12
# Periods under the window. With few, single pulses show, so the neighbouring frames join in.
FEW_PERIODS = (2.9, 2.55)
# Share of a frame's power (-70 dB) that is added to each band, so that no empty one is raised.
DEEPEST_VALLEY = 1e-7


class Filtered(NamedTuple):
    """``Y`` as a signal ``(batch, time)``, and spectra ``(batch, frames, bins)``."""

    source: Tensor
    spectra: Tensor  # X
    power: PowerAbove  # |X|^2
    inverse: Tensor  # 1 / H
    gain: Tensor  # 1 / |H|


class InverseFilter(AuxiliaryModule):
    """Divides each short-time spectrum ``X`` by its own envelope, with minimum phase::

        S(f) = sum of |X|^2 from f - F0 / 2 to f + F0 / 2
        log H = transform of the causal half of the cepstrum of S, up to 0.6 periods
        Y = X / H

    A formant that moves turns the phase of the harmonics that it passes, and one that rings on
    carries each period into the next. Both are gone from ``Y``, and so are changes of level.

    Args:
        size: samples in a window, an even multiple of ``hop``.
        top: Hz. Over it the envelope is held, as it is under F0.
        lifter: fewer periods give a smoother envelope.
    """

    def __init__(self, rate: int, hop: int, size: int, top: float, lifter: float) -> None:
        super().__init__()
        self.hop, self.size, self.spacing = hop, size, rate / size
        window = hann(ramp(size) - size // 2, size // 2)
        self.window = Constant(window / window.sum())
        self.fade = Constant(window * window.sum() * hop / window.square().sum())
        bins = ramp(int(top / self.spacing) + 1)
        self.bins, self.held = Constant(bins), size // 2 + 1 - len(bins)
        self.quefrency = Constant(ramp(size // 2) / size / lifter)
        self.causal = Constant(-(ramp(size // 2) + 0.5).clamp_max(1))
        self.widest = math.ceil(F0_LIMITS[1] / self.spacing)

    def forward(self, signal: Tensor, f0: Tensor) -> Filtered:
        """Filter ``(batch, frames * hop)`` along ``f0`` ``(batch, frames, 1)``."""
        voice = self.spectra(signal)
        power = PowerAbove(power_of(voice), self.spacing)
        with self.auxiliary():
            periods = (f0 / self.spacing).clamp_min(1)
            gain, phase = self._inverse(self._log_envelope(power, periods), periods)
            inverse = torch.complex(gain * phase.cos(), gain * phase.sin())
        return Filtered(self.waveform(voice * inverse), voice, power, inverse, gain)

    def spectra(self, signal: Tensor) -> Tensor:
        """Of ``(..., frames * hop)``, complex ``(..., frames, bins)``."""
        return spectrum(centred_segments(signal, self.size, self.hop) * self.window.like(signal))

    def waveform(self, spectra: Tensor) -> Tensor:
        """The inverse of :meth:`spectra`."""
        segments = segments_of(spectra)
        return overlap_added(segments * self.fade.like(segments), self.hop)

    def _log_envelope(self, power: PowerAbove, periods: Tensor) -> Tensor:
        """``log S``. The ``periods`` under the window are also F0 in bins."""
        beside, bins = F.pad(power.sums, (0, 0, 1, 1)), self.bins.like(periods)
        sums = power.sums.addcmul(rising(periods, *FEW_PERIODS) / 2, beside[:, :-2] + beside[:, 2:])
        floor = add_floor(DEEPEST_VALLEY * sums[..., -1:])
        envelope = sliding_sum(sums, periods, self.widest, bins.shape[0]) + floor
        under_f0 = (periods - bins).clamp(0, 1)
        level = torch.lerp(envelope, read_held(envelope, periods), under_f0).log()
        return torch.cat([level, level[..., -1:].expand(-1, -1, self.held)], 2)

    def _inverse(self, level: Tensor, periods: Tensor) -> tuple[Tensor, Tensor]:
        """The gain and the phase of ``1 / H``."""
        cepstrum = segments_of(torch.complex(level, level.new_zeros(1)))[..., : self.size // 2]
        lifter = rising(self.quefrency.like(level) * periods, 1 + FADE, 1 - FADE)
        lifter = lifter * self.causal.like(level)
        logarithm = spectrum(F.pad(cepstrum * lifter, (0, self.size // 2)))
        return (logarithm.real / math.log(2)).exp2(), logarithm.imag.contiguous()
