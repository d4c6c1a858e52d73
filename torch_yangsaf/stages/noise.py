"""Two measures of the noise between harmonics: the default's and the paper's.

Both work at the audio's own rate, on a grid of ``hop`` samples (about 5 ms), and
give spectra for every second frame.
"""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.blocks import excerpt, overlapping
from ..dsp.module import ConstantModule
from ..dsp.resample import oversampler
from ..dsp.sampling import BLOCK, on_x, read
from ..dsp.spectra import power_spectrum, squared_magnitude
from ..dsp.windows import lagrange, nuttall, taps
from .detectors import HALF_WIDTH, twice_filtered
from .grid import POWER_FLOOR, to_hertz, to_log
from .intake import Clips
from .warp import Warp, WarpedSampler, margin_frames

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
    """Noise and total power ``(2, batch, frames, bins)``; bin ``k`` is at ``k * spacing`` Hz."""

    power: Tensor
    spacing: Tensor | float


class NoiseMeasure(ConstantModule):
    """What both measures share: the frame grid, and the audio ready for ``grid_sample``.

    Attributes:
        hop: samples in a frame.
        core: frames to work on at a time.
        context: frames to either side that a result depends on.
        overhang: frames to measure past a row's end, so that its padding cannot matter.
    """

    core: int
    context: int
    overhang: int

    def __init__(self, sample_rate: int, f0_min: float, periods: float) -> None:
        super().__init__()
        # Two significant bits keep the transforms fast.
        unit = 2 ** (int(math.log2(sample_rate / 200)) - 2)
        self.hop = unit * round(sample_rate / 200 / unit)
        self.frame_rate = sample_rate / self.hop
        self.margin = margin_frames(periods, self.frame_rate, f0_min)
        factor = max(math.ceil(SAMPLES_PER_CYCLE * min(8000 / sample_rate, USABLE_BAND)), 4)
        self.fine_hop = self.hop * factor
        self.oversampler = oversampler(factor, [0.5], FILTER_WIDTH, FILTER_BETA)

    def _audio(self, clips: Clips, start: int, frames: int) -> tuple[Tensor, Tensor]:
        """Frames from ``start``, ``(batch, time)``: as they are, and oversampled with margins."""
        extra = self.margin * self.hop + self.oversampler.reach
        audio = clips.read(start * self.hop - extra, (start + frames) * self.hop + extra)
        length = (frames + 2 * self.margin) * self.fine_hop
        return audio[:, extra:-extra], self.oversampler(audio, self.oversampler.reach, length)

    def _image(self, fine: Tensor) -> Tensor:
        width = (BLOCK + 2 * self.margin) * self.fine_hop
        return overlapping(fine, width, BLOCK * self.fine_hop).reshape(-1, 1, 1, width)

    def _period(self, log_f0: Tensor) -> Tensor:
        return (to_log(self.frame_rate) - log_f0).exp().reshape(-1, BLOCK, 1)


class CombMeasure(NoiseMeasure):
    """Cancels the voice against its own neighbouring periods; what is left is noise.

    This is a comb on the warped axis, open halfway between harmonics. Its cost
    does not depend on F0.
    """

    cubic: Tensor
    on_x: Tensor
    instants: Tensor
    window: Tensor
    weights: Tensor

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        super().__init__(sample_rate, f0_min, max(COMB_DELAYS))
        scale = 2 * self.fine_hop / ((BLOCK + 2 * self.margin) * self.fine_hop - 1)
        self.warp = Warp(torch.tensor(COMB_DELAYS).double(), self.margin, scale=scale)
        fraction = torch.arange(self.hop).double() / self.hop
        self.constant("cubic", on_x(lagrange(torch.arange(-1.0, 3.0).double(), fraction)))
        self.constant("on_x", on_x(torch.ones(self.hop)))
        instants = (torch.arange(BLOCK)[:, None] + self.margin + fraction) * scale - 1
        self.constant("instants", on_x(instants).unsqueeze(1))
        self.constant("weights", torch.tensor(COMB_WEIGHTS).view(-1, 1) / COMB_CENTRE)
        span = max(4 * math.ceil(WINDOW_PERIODS * self.frame_rate / f0_min / 4), 8)
        window = torch.hann_window(span * self.hop, dtype=torch.float64)
        gain = COMB_CENTRE / math.hypot(COMB_CENTRE, *COMB_WEIGHTS)
        self.constant("window", torch.tensor([gain, 1]).view(2, 1, 1, 1) * window / window.sum())
        self.spacing = sample_rate / len(window)
        self.bins = int(USABLE_BAND * len(window))
        self.core, self.context, self.overhang = 60 * BLOCK, self.margin + span, span // 2 + 4

    def forward(self, clips: Clips, start: int, log_f0: Tensor, steps: Tensor) -> Spectra:
        """Measure whole blocks of frames from ``start`` along ``log_f0`` ``(batch, frames)``."""
        batch, frames = log_f0.shape
        audio, fine = self._audio(clips, start, frames)
        image = self._image(fine)
        first, step = self.margin * self.fine_hop, self.fine_hop // self.hop
        slope = fine[:, first - 1 : -first - 1].view(batch, -1, step)[..., :3:2].diff().squeeze(-1)
        delays = self.warp(self._period(log_f0), steps).view(batch, frames, -1)
        around = F.pad(delays, (0, 0, 1, 2), mode="replicate").unfold(1, 4, 1)
        delays = delays.unsqueeze(-1)
        grid = (around - delays).reshape(-1, 4) @ self.cubic.to(audio)
        grid = grid.view(batch, frames, -1, 2 * self.hop)
        grid = grid.addcmul_(delays, self.on_x.to(audio)).view(len(image), BLOCK, -1, 2 * self.hop)
        grid = grid.add_(self.instants.to(audio)).view(len(image), -1, 2 * self.hop)
        echoes = read(image, grid).view(-1, len(COMB_DELAYS), self.hop)
        residual = audio + (echoes * self.weights.to(audio)).sum(1).view(batch, -1)
        residual = self._without_mistiming(residual, slope)
        size = self.window.shape[-1]
        both = excerpt(
            torch.stack([residual, audio]), -size // 2, (frames - 2) * self.hop + size // 2
        )
        segments = overlapping(both, size, 2 * self.hop) * self.window.to(audio)
        return Spectra(power_spectrum(segments, self.bins), self.spacing)

    def _without_mistiming(self, residual: Tensor, slope: Tensor) -> Tensor:
        """Take out what a slowly varying error in the delays explains.

        An F0 error of a tenth of a cent would otherwise read as noise at the
        hundredth harmonic. Both are ``(batch, time)``.
        """
        products = (torch.stack([residual, slope], 1) * slope.unsqueeze(1)).unflatten(
            2, (-1, self.hop)
        )
        cross, energy = F.avg_pool1d(products.sum(3), 3, 1, 1).chunk(2, 1)
        error = F.interpolate(cross / (energy + POWER_FLOOR), scale_factor=self.hop, mode="linear")
        return torch.addcmul(residual, error.squeeze(1), slope, value=-1)


class ResidualMeasure(NoiseMeasure):
    """The paper's residual detector on every harmonic of the warped signal.

    Its output is scaled to a noise share for white noise at high SNR.
    """

    windows: Tensor

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        periods = round(2 * HALF_WIDTH)
        super().__init__(sample_rate, f0_min, periods)
        self.density = 32 * math.ceil(sample_rate / f0_min / 32)
        phases = taps(periods * self.density) / self.density
        window, residual = nuttall(phases, HALF_WIDTH), twice_filtered(phases)
        # Only the half of the noise that moves the phase is seen.
        residual = residual * (2 * self.density / residual.square().sum()).sqrt()
        windows = torch.stack([window, residual])[:, :-1] / self.density
        self.constant("windows", windows.view(2, 1, -1, self.density))
        self.sampler = WarpedSampler(phases[:-1], self.margin, self.fine_hop)
        self.excess = 1 - float(window.square().sum() / self.density)
        self.core, self.context, self.overhang = 5 * BLOCK, self.margin + 8, 6

    def forward(self, clips: Clips, start: int, log_f0: Tensor, steps: Tensor) -> Spectra:
        """Measure whole blocks of frames from ``start`` along ``log_f0`` ``(batch, frames)``."""
        image = self._image(self._audio(clips, start, log_f0.shape[-1])[1])
        segments = self.sampler(image, self._period(log_f0), steps)
        # Summing the periods leaves a transform whose bins are the harmonics.
        folded = (segments.view(len(segments), -1, self.density) * self.windows.to(image)).sum(2)
        first, second = torch.fft.rfft(folded).unbind()
        power = squared_magnitude(first)
        noise = (second * first.conj()).imag.square() / (power + POWER_FLOOR)
        both = torch.stack([noise, power + self.excess * noise]).view(
            2 * len(log_f0), log_f0.shape[-1], -1
        )
        smooth = F.avg_pool2d(both, (5, 1), (2, 1), (2, 0))
        return Spectra(smooth.unflatten(0, (2, -1)), to_hertz(log_f0[:, ::2]).unsqueeze(-1))
