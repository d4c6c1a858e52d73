"""What each frame does to pulses and noise: for a voice, and for a bare excitation."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule, ramp, table
from ..dsp.power import add_floor
from ..dsp.precision import product
from ..dsp.sampling import read_held
from ..dsp.spectra import minimum_phase
from ..dsp.windows import rising

# In a frame of pure noise, the gain rises from the last figure to 1 between these Hz.
RUMBLE, RUMBLE_GAIN = (50.0, 65.0), 0.1
# Hz over which one band's aperiodicity gives way to the next's.
BAND_TRANSITION = 100.0
# Keeps square roots differentiable at no power, and at no periodic share.
LEAST_POWER, LEAST_SHARE = 1e-30, 1e-5
# The power lost under F0 / 2 is probed at so many points, and weighed against so many harmonics.
PROBES_BELOW, PROBED = 4, 32
# Losses much under this share are left alone, and none is made up by more than 20 dB.
SMALL_LOSS, MOST_MAKE_UP = 0.2, 100.0


class VoiceResponses(ConstantModule):
    """The filters that give pulses and noise each frame's envelope ``S`` and aperiodicity ``a``::

        y_k = sqrt(S_k) (sqrt(1 - a_k^2) exp(j phi_k) pulses + a_k noise)

    ``phi_k`` is the minimum phase. The filter's transform has ``size``, the envelope's ``n_fft``.
    """

    def __init__(self, sample_rate: int, size: int, n_fft: int) -> None:
        super().__init__()
        self.nyquist, self.size = sample_rate / 2, size
        self.bins = None if size == n_fft else Constant(ramp(size // 2 + 1) * n_fft / size)
        below = (ramp(PROBES_BELOW) + 0.5) / PROBES_BELOW / 2
        self.probes = Constant(torch.cat([below, ramp(1, PROBED + 1)]))
        hertz = ramp(size // 2 + 1) * sample_rate / size
        self.rumble = Constant(1 - rising(hertz, *RUMBLE).clamp_min(RUMBLE_GAIN))

    def forward(self, f0: Tensor, power: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """The responses ``(batch, frames, bins)`` for the pulses and for the noise.

        Args:
            f0: ``(batch, frames, 1)``.
            power: ``S``, ``(batch, frames + 2, bins)``, with one more frame at each end.
            ratio: ``a``, ``(batch, frames, bins)``.
        """
        power, ratio = self._fitted(power), self._fitted(ratio)
        phase, power = _steady_phase(power), power[:, 1:-1]
        amplitude = add_floor(power, LEAST_POWER).sqrt() - LEAST_POWER**0.5
        periodic = amplitude * _periodic_ratio(ratio)
        periodic = periodic * self._make_up_gain(periodic, f0)
        aperiodic = amplitude * ratio * self._without_rumble(ratio, f0)
        return torch.complex(periodic * phase.cos(), periodic * phase.sin()), aperiodic

    def _fitted(self, values: Tensor) -> Tensor:
        """On the bins of the transform."""
        if self.bins is None:
            return values
        return read_held(values, self.bins.like(values).expand(*values.shape[:2], -1))

    def _without_rumble(self, ratio: Tensor, f0: Tensor) -> Tensor:
        """An envelope is flat under F0. As the first harmonic turns to noise, that would rumble."""
        first_harmonic = read_held(ratio, f0 * (self.size / 2 / self.nyquist))
        return 1 - first_harmonic**2 * self.rumble.like(ratio)

    def _make_up_gain(self, amplitude: Tensor, f0: Tensor) -> Tensor:
        """No harmonic stands for a peak under F0 / 2, so the others share its power.

        Only a voice that is shifted up has such a peak, and would lose its level with it.
        """
        hertz = f0 * self.probes.like(f0)
        power = read_held(amplitude, hertz * (self.size / 2 / self.nyquist)) ** 2
        below, harmonics = (power * (hertz < self.nyquist)).split([PROBES_BELOW, PROBED], 2)
        lost = (below - harmonics[..., :1]).relu().mean(2, keepdim=True) / 2
        lost = lost / add_floor(harmonics.sum(2, keepdim=True) + lost / MOST_MAKE_UP, LEAST_POWER)
        return (1 + lost**2 / (lost + SMALL_LOSS)).sqrt()


class BandResponses(ConstantModule):
    """The filters that mix pulses and noise between ``edges`` in Hz, and keep the spectrum flat."""

    def __init__(self, sample_rate: int, size: int, edges: Sequence[float]) -> None:
        super().__init__()
        hertz = ramp(size // 2 + 1) * sample_rate / size
        distance = hertz - table([-math.inf, *edges, math.inf])[:, None]
        above = (1 + (math.pi * (distance / BAND_TRANSITION).clamp(-0.5, 0.5)).sin()) / 2
        self.to_bins = Constant(above[:-1] - above[1:])

    def forward(self, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """Both responses ``(batch, frames, bins)``, from ``(batch, frames, bands)``."""
        ratio = product(ratio, self.to_bins.like(ratio)).clamp_max(1)
        return _periodic_ratio(ratio), ratio


def _periodic_ratio(ratio: Tensor) -> Tensor:
    """``sqrt(1 - ratio^2)``, with a finite slope at 1."""
    share = 1 - ratio**2
    return share * (share + LEAST_SHARE).rsqrt()


def _steady_phase(power: Tensor) -> Tensor:
    """The minimum phase, averaged over three frames: chance dips would shake it audibly."""
    sounding = (power.amax(2, keepdim=True) > 0).to(power.dtype)
    phase = minimum_phase(add_floor(power, LEAST_POWER)) * sounding
    phase, count = (x[:, :-2] + x[:, 1:-1] + x[:, 2:] for x in (phase, sounding))
    return phase / count.clamp_min(1)
