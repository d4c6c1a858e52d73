"""The paper's measure of the noise between harmonics."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import glides
from ..core.units import FRAME_RATE, to_hertz
from ..dsp.constants import Constant
from ..dsp.folding import fold
from ..dsp.power import add_floor, power_of
from ..dsp.spectra import PowerAbove, spectrum
from ..dsp.windows import nuttall, taps
from ..refinement.detectors import HALF_WIDTH, twice_filtered
from ..refinement.warp import FineSignal, Warp
from .measure import NoiseMeasure


class ResidualMeasure(NoiseMeasure):
    """The paper's residual detector on every harmonic of the warped signal (section 3.3).

    Its output is scaled to a noise share for white noise at high SNR.
    """

    def __init__(self, sample_rate: int, f0_min: float) -> None:
        periods = round(2 * HALF_WIDTH)
        super().__init__(sample_rate, f0_min, periods, FRAME_RATE)
        self.density = 32 * math.ceil(sample_rate / f0_min / 32)
        phases = taps(periods * self.density) / self.density
        window, residual = nuttall(phases, HALF_WIDTH), twice_filtered(phases)
        # Only the half of the noise that moves the phase is seen.
        residual = residual * (2 * self.density / residual.square().sum()).sqrt()
        self.window = Constant(window[:-1] / self.density)
        self.residual_window = Constant(residual[:-1] / self.density)
        self.warp = Warp(phases[:-1], self.margin)
        self.excess = 1 - float(window.square().sum() / self.density)
        self.reach, self.cost = 3, 8 * len(phases) / self.hop

    def forward(self, audio: Tensor, log_f0: Tensor) -> list[PowerAbove]:
        frames, period = log_f0.shape[1], self.frame_rate / to_hertz(log_f0)
        fine = self.oversampler.at_least(audio, -self.margin * self.hop, self.fine_size(log_f0))
        reach = self.margin * self.hop * self.factor
        folded = fold([fine], self.origins(frames, audio), reach)
        times = self.warp(period, glides(log_f0))
        segments = FineSignal(folded, self.hop * self.factor).read(period, times)
        output = self._harmonics(segments * self.window.like(segments))
        change = self._harmonics(segments * self.residual_window.like(segments))
        power = add_floor(power_of(output))
        noise = (change * output.conj()).imag ** 2 / power
        spacing = to_hertz(log_f0[:, ::2]).unsqueeze(2)
        # The mean of five frames, at every second frame.
        both = torch.stack([noise, power + self.excess * noise], 1)
        means = F.avg_pool2d(both, (5, 1), (2, 1), (2, 0))
        return [PowerAbove(x, spacing) for x in means.unbind(1)]

    def _harmonics(self, segments: Tensor) -> Tensor:
        """Summing the periods leaves a transform whose bins are the harmonics."""
        period = segments.unflatten(2, (-1, self.density)).sum(2)
        return spectrum(period, self.density // 2)
