"""The time-varying filter that turns pulses and noise into a voice."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..core.frames import Places
from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.framing import fast_size, segments_at
from ..dsp.sampling import read_held
from ..dsp.spectra import minimum_phase
from ..dsp.tracing import add_floor

# Seconds that a frame's filter may ring, and may sound ahead of its input.
RINGING, LEAD = 0.02, 0.003
# Keeps square roots differentiable at no power, and at no periodic share.
LEAST_POWER, LEAST_SHARE = 1e-30, 1e-5
# The power lost under F0 / 2 is probed at so many points, and weighed against so many harmonics.
PROBES_BELOW, PROBED = 4, 32
# Losses much under this share are left alone, and none is made up by more than 20 dB.
SMALL_LOSS, MOST_MAKE_UP = 0.2, 100.0


class Timing(NamedTuple):
    """How some frames lie among the samples of the sources and of the output.

    Attributes:
        starts: ``(frames,)``, where each frame's segment begins in the sources.
        samples: ``(time,)``, where each sample of the output lies in the sources.
        among_frames: where each sample of the output lies among the frames.
    """

    starts: Tensor
    samples: Tensor
    among_frames: Places


class SynthesisFilter(ConstantModule):
    """Filters pulses and noise by each frame's envelope, and fades from frame to frame::

        y_k = sqrt(S_k) (sqrt(1 - a_k^2) exp(j phi_k) pulses + a_k noise)

    ``phi_k`` is the minimum phase. The fade follows the filter, so each harmonic's
    amplitude runs straight from one frame's value to the next, as analysis saw it.

    Attributes:
        size: samples in a frame's segment.
        centre: where in it the frame lies.
    """

    def __init__(self, sample_rate: int, hop_length: float, n_fft: int) -> None:
        super().__init__()
        self.nyquist, reach = sample_rate / 2, math.ceil(hop_length) + 1
        needed = 2 * reach + (RINGING + LEAD) * sample_rate
        self.size = n_fft if n_fft >= needed and n_fft % 2 == 0 else fast_size(needed)
        self.centre = self.size - reach - round(LEAD * sample_rate)
        self.bins = None
        if self.size != n_fft:
            self.bins = Constant(ramp(self.size // 2 + 1) * n_fft / self.size)
        below = (ramp(PROBES_BELOW) + 0.5) / PROBES_BELOW / 2
        self.probes = Constant(torch.cat([below, ramp(1, PROBED + 1)]))

    def forward(
        self, sources: list[Tensor], f0: Tensor, power: Tensor, ratio: Tensor, timing: Timing
    ) -> Tensor:
        """A waveform ``(batch, time)``.

        Args:
            sources: the pulses and the noise, ``(batch, samples)`` each.
            f0: ``(batch, frames, 1)``.
            power: ``S``, ``(batch, frames + 2, bins)``, with one more frame at each end.
            ratio: ``a``, ``(batch, frames, bins)``.
        """
        periodic, aperiodic = self._responses(f0, self._fitted(power), self._fitted(ratio))
        pulses, noise = (torch.fft.rfft(segments_at(x, timing.starts, self.size)) for x in sources)
        return self._faded(torch.fft.irfft(pulses * periodic + noise * aperiodic), timing)

    def _fitted(self, values: Tensor) -> Tensor:
        """On the bins of the transform."""
        if self.bins is None:
            return values
        return read_held(values, self.bins.like(values).expand(*values.shape[:2], -1))

    def _responses(self, f0: Tensor, power: Tensor, ratio: Tensor) -> tuple[Tensor, Tensor]:
        """The filters ``(batch, frames, bins)`` of the pulses and of the noise.

        ``power`` has one more frame at each end.
        """
        phase, power = _steady_phase(power), power[:, 1:-1]
        amplitude, share = add_floor(power, LEAST_POWER).sqrt() - LEAST_POWER**0.5, 1 - ratio**2
        periodic = amplitude * share * (share + LEAST_SHARE).rsqrt()
        periodic = periodic * self._make_up_gain(periodic, f0)
        return torch.complex(periodic * phase.cos(), periodic * phase.sin()), amplitude * ratio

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

    def _faded(self, filtered: Tensor, timing: Timing) -> Tensor:
        """Each sample from the segments ``(batch, frames, size)`` of its two frames."""
        starts, samples, (before, fraction) = timing
        origins = torch.arange(starts.shape[0], device=starts.device) * self.size - starts
        flat = filtered.flatten(1)
        indices = (origins.gather(0, before + later) + samples for later in (0, 1))
        here, there = (flat.gather(1, index.expand(flat.shape[0], -1)) for index in indices)
        return torch.lerp(here, there, fraction)


def _steady_phase(power: Tensor) -> Tensor:
    """The minimum phase, averaged over three frames: chance dips would shake it audibly."""
    sounding = (power.amax(2, keepdim=True) > 0).to(power.dtype)
    phase = minimum_phase(add_floor(power, LEAST_POWER)) * sounding
    phase, count = (x[:, :-2] + x[:, 1:-1] + x[:, 2:] for x in (phase, sounding))
    return phase / count.clamp_min(1)
