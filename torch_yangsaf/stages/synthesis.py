"""From F0, envelope and aperiodicity back to a waveform."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import functools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..dsp.blocks import excerpt, fast_size, in_blocks, segments_at
from ..dsp.memory import in_cpu_groups
from ..dsp.module import Constant, ConstantModule
from ..dsp.sampling import read_held
from ..dsp.spectra import minimum_phase
from .contour import fill_gaps
from .excitation import FlatNoise, PulseTrain
from .frames import Conversion, FrameGrid

# Seconds that a frame's filter may ring, and may sound ahead of its input.
RINGING, LEAD = 0.02, 0.003
# Hz. F0 is held above the first, and is the second in a row that has none.
LOWEST_F0, FALLBACK_F0 = 1.0, 200.0
# Keeps square roots differentiable at no power, and at no periodic share.
LEAST_POWER, LEAST_SHARE = 1e-30, 1e-5
# The power lost under F0 / 2 is probed at so many points, and weighed against so many harmonics.
PROBES_BELOW, PROBED = 4, 32
# Losses much under this share are left alone, and none is made up by more than 20 dB.
SMALL_LOSS, MOST_MAKE_UP = 0.2, 100.0
# Spectral values worked on at a time.
CORE = 2**19


class Synthesis(ConstantModule):
    """Filters pulses and noise by each frame's envelope, and fades from frame to frame::

        y_k = sqrt(S_k) (sqrt(1 - a_k^2) exp(j phi_k) pulses + a_k noise)

    ``phi_k`` is the minimum phase. The fade follows the filter, so each harmonic's
    amplitude runs straight from one frame's value to the next, as analysis saw it.
    """

    def __init__(self, sample_rate: int, frames: FrameGrid, n_fft: int) -> None:
        super().__init__()
        self.nyquist, self.reach = sample_rate / 2, math.ceil(frames.hop) + 1
        needed = 2 * self.reach + (RINGING + LEAD) * sample_rate
        self.size = n_fft if n_fft >= needed and n_fft % 2 == 0 else fast_size(needed)
        self.centre = self.size - self.reach - round(LEAD * sample_rate)
        self.bins = None
        if self.size != n_fft:
            self.bins = Constant(torch.arange(self.size // 2 + 1).double() * n_fft / self.size)
        below = (torch.arange(PROBES_BELOW) + 0.5) / PROBES_BELOW / 2
        self.probes = Constant(torch.cat([below, torch.arange(1, PROBED + 1)]))
        self.pulses, self.noise = PulseTrain(sample_rate, frames), FlatNoise(sample_rate)
        self.among_frames = Conversion(frames, FrameGrid(1))
        self.among_samples = Conversion(FrameGrid(1), frames)
        self.core = math.ceil(max(CORE // self.size, 8) * frames.hop)

    def forward(
        self, f0: Tensor, envelope: Tensor, aperiodicity: Tensor, pieces: Tensor, length: int
    ) -> Tensor:
        """``(batch, length)`` from ``(batch, frames)`` and twice ``(batch, bins, frames)``.

        ``pieces`` is from :meth:`FlatNoise.draw`. Past the last frame the envelope is 0.
        """
        render = functools.partial(self._render, length=length)
        inputs = f0, envelope, aperiodicity, pieces
        waveform: Tensor = in_cpu_groups(render, inputs, CORE / self.size)[0]
        return waveform

    def _render(
        self, f0: Tensor, envelope: Tensor, aperiodicity: Tensor, pieces: Tensor, length: int
    ) -> Sequence[Tensor]:
        pitched = (f0 > 0) & (f0 < math.inf)
        track = self.pulses.track(self._continuous(f0, pitched & (envelope.amax(1) > 0)))

        def compute(start: int, stop: int) -> list[Tensor]:
            first, last = self.among_frames.before(start), self.among_frames.before(stop - 1) + 1
            hertz = self._around(track[:, 1:2], first, last + 1)
            power = self._around(envelope, first - 1, last + 2).to(f0.dtype).clamp_min(0)
            ratio = self._around(aperiodicity, first, last + 1).to(f0.dtype).clamp(0, 1)
            ratio = torch.where(self._around(pitched.unsqueeze(1), first, last + 1), ratio, 1)

            periodic, aperiodic = self._responses(hertz, self._fitted(power), self._fitted(ratio))
            pulses, noise, starts = self._excitation(track, pieces, first, last)
            filtered = torch.fft.irfft(pulses * periodic + noise * aperiodic)
            return [self._faded(filtered, starts, first, start, stop)]

        return in_blocks(compute, length, self.core, 0)

    def _excitation(
        self, track: Tensor, pieces: Tensor, first: int, last: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Spectra of the pulses and the noise around each frame, and where each segment starts."""
        begin = self.among_samples.before(first) - self.centre
        end = self.among_samples.before(last) - self.centre + self.size
        starts = self.among_samples.between(first, last + 1, track).before - self.centre
        sources = self.pulses(track, begin, end), self.noise(pieces, begin, end, track)
        pulses, noise = (torch.fft.rfft(segments_at(x, starts - begin, self.size)) for x in sources)
        return pulses, noise, starts

    def _continuous(self, f0: Tensor, known: Tensor) -> Tensor:
        return fill_gaps(f0.where(known, 0), ~known, FALLBACK_F0).clamp(LOWEST_F0, self.nyquist)

    def _around(self, values: Tensor, start: int, stop: int) -> Tensor:
        """Frames of ``(batch, bins, frames)`` as ``(batch, frames, bins)``; the first is held."""
        held = [values[..., :1]] * -min(start, 0)
        return torch.cat([x.mT for x in (*held, excerpt(values, max(start, 0), stop))], 1)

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
        amplitude, share = (power + LEAST_POWER).sqrt() - LEAST_POWER**0.5, 1 - ratio**2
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
        lost = lost / (harmonics.sum(2, keepdim=True) + lost / MOST_MAKE_UP + LEAST_POWER)
        return (1 + lost**2 / (lost + SMALL_LOSS)).sqrt()

    def _faded(self, filtered: Tensor, starts: Tensor, first: int, start: int, stop: int) -> Tensor:
        """Each sample from the segments of its two frames. ``starts`` are where those begin."""
        before, fraction = self.among_frames.between(start, stop, filtered)
        sample, flat = torch.arange(start, stop, device=starts.device), filtered.flatten(1)
        origins = torch.arange(starts.shape[0], device=starts.device) * self.size - starts
        indices = (origins.gather(0, before - first + later) + sample for later in (0, 1))
        here, there = (flat.gather(1, index.expand(flat.shape[0], -1)) for index in indices)
        return torch.lerp(here, there, fraction)


def _steady_phase(power: Tensor) -> Tensor:
    """The minimum phase, averaged over three frames: chance dips would shake it audibly."""
    sounding = (power.amax(2, keepdim=True) > 0).to(power.dtype)
    phase = minimum_phase(power + LEAST_POWER) * sounding
    phase, count = (x[:, :-2] + x[:, 1:-1] + x[:, 2:] for x in (phase, sounding))
    return phase / count.clamp_min(1)
