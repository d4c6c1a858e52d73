"""Two measures of the noise between harmonics: the default's and the paper's.

Both work at the audio's own rate, on a grid of ``hop`` samples (about 5 ms), and
give spectra for every second frame.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.blocks import ceil_div, excerpt, in_groups, multiples, overlapping
from ..dsp.module import Constant, ConstantModule
from ..dsp.pairs import POWER_FLOOR, Complex
from ..dsp.resample import oversampler
from ..dsp.sampling import cubic_upsampler, linear_upsampler, read
from ..dsp.spectra import power_spectrum, spectrum
from ..dsp.tracing import floored
from ..dsp.windows import nuttall, taps
from .contour import glides
from .detectors import HALF_WIDTH, twice_filtered
from .frames import FrameGrid
from .grid import FRAME_RATE, to_hertz
from .intake import Clips
from .warp import GUIDE_MARGIN, FineAudio, Warp, WarpedSampler, margin_frames

# Share of the sample rate up to which interpolation is exact, and so noise is measured.
USABLE_BAND = 0.45
# The interpolation filter's half width in samples and its beta: -70 dB.
FILTER_WIDTH, FILTER_BETA = 22, 6.8
# Fine samples per cycle at 8 kHz, at which linear interpolation errs by -50 dB.
SAMPLES_PER_CYCLE = 20
# Periods of delay, and their weights. A fourth difference cancels a voice whose level and
# timbre follow any cubic, and so tremolo and vibrato through formants.
COMB_DELAYS, COMB_WEIGHTS, COMB_CENTRE = (-2, -1, 1, 2), (1, -4, -4, 1), 6
# Periods of the lowest voice under the spectra's window; with fewer, single pulses show.
WINDOW_PERIODS = 1.7


class Spectra(NamedTuple):
    """Power ``(batch, spectra, bins)``; bin ``k`` is at ``k * spacing`` Hz."""

    noise: Tensor
    total: Tensor
    spacing: Tensor | float


class NoiseMeasure(ConstantModule):
    """What both measures share: the frame grids, and the audio ready to be warped.

    Attributes:
        hop: samples in a frame.
        core: spectra to work on at a time.
        reach: spectra to either side whose frames enter one spectrum.
    """

    core: int
    reach: int

    def __init__(self, sample_rate: int, f0_min: float, periods: float) -> None:
        super().__init__()
        # Two significant bits keep the transforms fast.
        unit = 2 ** (int(math.log2(sample_rate / FRAME_RATE)) - 2)
        self.hop = unit * round(sample_rate / FRAME_RATE / unit)
        self.frame_rate = sample_rate / self.hop
        self.margin = margin_frames(periods, self.frame_rate, f0_min)
        self.factor = max(math.ceil(SAMPLES_PER_CYCLE * min(8000 / sample_rate, USABLE_BAND)), 4)
        self.oversampler = oversampler(self.factor, 0.5, FILTER_WIDTH, FILTER_BETA)

    @property
    def frames(self) -> FrameGrid:
        """Where F0 is needed. It runs on past a row's end, so that padding cannot matter."""
        return FrameGrid(2 * self.hop, spare=self.reach, parts=2)

    @property
    def spectra(self) -> FrameGrid:
        """Where the results lie."""
        return FrameGrid(2 * self.hop)

    @property
    def context(self) -> int:
        """Spectra to either side that a result depends on."""
        return self.reach + ceil_div(self.margin + GUIDE_MARGIN, 2)

    def _audio(self, clips: Clips, start: int, frames: int) -> tuple[Tensor, FineAudio]:
        """Frames from ``start``: as they are, ``(batch, time)``, and oversampled."""
        extra, fine_hop = self.margin * self.hop + self.oversampler.reach, self.hop * self.factor
        audio = clips.read(start * self.hop - extra, (start + frames) * self.hop + extra)
        length = (frames + 2 * self.margin) * fine_hop
        fine = self.oversampler.at_least(audio, self.oversampler.reach, length)
        centres = multiples(self.margin, self.margin + frames, fine_hop, audio)
        return audio[:, extra:-extra], FineAudio(fine, centres, fine_hop)

    def _period(self, log_f0: Tensor) -> Tensor:
        return self.frame_rate / to_hertz(log_f0)


class CombMeasure(NoiseMeasure):
    """Cancels the voice against its own neighbouring periods; what is left is noise::

        r(t) = x(t) + (x(t_-2) - 4 x(t_-1) - 4 x(t_1) + x(t_2)) / 6

    ``t_n`` is ``n`` periods from ``t``, so this is a comb on the warped axis, open
    halfway between harmonics. Its cost does not depend on F0.
    """

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        super().__init__(sample_rate, f0_min, max(COMB_DELAYS))
        self.warp = Warp(torch.tensor(COMB_DELAYS).double())
        self.cubic, self.linear = cubic_upsampler(self.hop), linear_upsampler(self.hop)
        self.weights = Constant(torch.tensor(COMB_WEIGHTS).view(-1, 1) / COMB_CENTRE)
        self.noise_gain = math.hypot(COMB_CENTRE, *COMB_WEIGHTS) / COMB_CENTRE
        span = max(4 * math.ceil(WINDOW_PERIODS * self.frame_rate / f0_min / 4), 8)
        window = torch.hann_window(span * self.hop, dtype=torch.float64)
        self.window = Constant(window / window.sum())
        self.size, self.bins = len(window), int(USABLE_BAND * len(window))
        self.spacing = sample_rate / len(window)
        self.to_density = float(window.sum() ** 2 / window.square().sum())
        self.core, self.reach = 400, span // 4 + 2

    def forward(self, clips: Clips, start: int, log_f0: Tensor) -> Spectra:
        """Measure the frames from ``start`` along ``log_f0`` ``(batch, frames)``."""
        audio, fine = self._audio(clips, start, log_f0.shape[1])
        samples = self._fine_samples(audio)
        echoes = read(fine.signal, samples, self._delays(log_f0))
        residual = audio + (self.weights.like(audio) * echoes).sum(1)
        residual = self._without_mistiming(residual, self._slope(fine.signal, samples))
        noise, total = self._power(torch.stack([residual / self.noise_gain, audio])).unbind()
        return Spectra(noise, total, self.spacing)

    def _fine_samples(self, audio: Tensor) -> Tensor:
        """Where each sample lies in the oversampled audio, ``(time,)``."""
        first = self.margin * self.hop
        return multiples(first, first + audio.shape[1], self.factor, audio)

    def _delays(self, log_f0: Tensor) -> Tensor:
        """``t_n - t`` in fine samples, ``(batch, delays, time)``."""
        period = self._period(log_f0)
        at_frames = period.unsqueeze(2) * self.warp(period, glides(log_f0))
        delays: Tensor = self.cubic(self.hop * self.factor * at_frames.mT)
        return delays

    def _slope(self, fine: Tensor, samples: Tensor) -> Tensor:
        index = samples.expand(fine.shape[0], -1)
        return fine.gather(1, index + 1) - fine.gather(1, index - 1)

    def _without_mistiming(self, residual: Tensor, slope: Tensor) -> Tensor:
        """Take out what a slowly varying error in the delays explains.

        An F0 error of a tenth of a cent would otherwise read as noise at the
        hundredth harmonic. Both are ``(batch, time)``.
        """
        shared, power = self._local_sum(torch.stack([residual, slope]) * slope).unbind()
        return residual - self.linear(shared / floored(power, POWER_FLOOR)) * slope

    def _local_sum(self, values: Tensor) -> Tensor:
        """Over each frame of ``(..., time)`` and its two neighbours."""
        return F.pad(in_groups(values, self.hop).sum(-1), (1, 1)).unfold(-1, 3, 1).sum(-1)

    def _power(self, signal: Tensor) -> Tensor:
        half, step = self.size // 2, 2 * self.hop
        segments = overlapping(
            excerpt(signal, -half, signal.shape[-1] - step + half), 2 * half, step
        )
        return power_spectrum(segments * self.window.like(signal), self.bins)


class ResidualMeasure(NoiseMeasure):
    """The paper's residual detector on every harmonic of the warped signal (section 3.3).

    Its output is scaled to a noise share for white noise at high SNR.
    """

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        periods = round(2 * HALF_WIDTH)
        super().__init__(sample_rate, f0_min, periods)
        self.density = 32 * math.ceil(sample_rate / f0_min / 32)
        phases = taps(periods * self.density) / self.density
        window, residual = nuttall(phases, HALF_WIDTH), twice_filtered(phases)
        # Only the half of the noise that moves the phase is seen.
        residual = residual * (2 * self.density / residual.square().sum()).sqrt()
        self.window = Constant(window[:-1] / self.density)
        self.residual_window = Constant(residual[:-1] / self.density)
        self.sampler = WarpedSampler(phases[:-1])
        self.excess = 1 - float(window.square().sum() / self.density)
        self.core, self.reach = 64, 3

    def forward(self, clips: Clips, start: int, log_f0: Tensor) -> Spectra:
        """Measure the frames from ``start`` along ``log_f0`` ``(batch, frames)``."""
        _, fine = self._audio(clips, start, log_f0.shape[1])
        segments = self.sampler(fine, self._period(log_f0), glides(log_f0))
        output = self._harmonics(segments * self.window.like(segments))
        change = self._harmonics(segments * self.residual_window.like(segments))
        power = output.power()
        noise = output.cross(change) ** 2 / power
        spacing = to_hertz(log_f0[:, ::2]).unsqueeze(2)
        return Spectra(_smoothed(noise), _smoothed(power + self.excess * noise), spacing)

    def _harmonics(self, segments: Tensor) -> Complex:
        """Summing the periods leaves a transform whose bins are the harmonics."""
        return spectrum(segments.unflatten(2, (-1, self.density)).sum(2), self.density // 2)


def _smoothed(power: Tensor) -> Tensor:
    """The mean of five frames of ``(batch, frames, bins)``, at every second frame."""
    return F.avg_pool2d(power.unsqueeze(1), (5, 1), (2, 1), (2, 0)).squeeze(1)
