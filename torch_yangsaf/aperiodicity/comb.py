"""The default's measure of the noise between harmonics."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.contour import glides
from ..core.units import to_hertz
from ..dsp.constants import Constant, ramp, table
from ..dsp.framing import centred_segments
from ..dsp.power import power_of
from ..dsp.precision import product
from ..dsp.sampling import cubic_sampler, read_in_runs
from ..dsp.spectra import PowerAbove, spectrum
from ..dsp.windows import taps
from ..refinement.warp import Warp
from ..vocal_tract.inverse_filter import LIFTER, Filtered, InverseFilter
from .envelopes import EnvelopeComb
from .measure import USABLE_BAND, NoiseMeasure

# The weights of the cycles around each instant. A fourth difference cancels a voice whose level
# and timbre follow any cubic, and so tremolo and vibrato through formants.
COMB = (1, -4, 6, -4, 1)
# Frames in a second. A window is eight, or 32 ms: under a longer one the formants would move on.
COMB_RATE = 250
# Periods of the lowest voice under that window; with fewer, single pulses show.
WINDOW_PERIODS = 1.45
# The delays are held for up to this long. The comb cancels the small errors that this makes.
RUN_SECONDS = 0.00025


class CombMeasure(NoiseMeasure):
    """Cancels the source ``x`` against its own neighbouring periods; what is left is noise::

        r(t) = (x(t_-2) - 4 x(t_-1) + 6 x(t) - 4 x(t_1) + x(t_2)) / sqrt(70)

    ``t_n`` is ``n`` periods from ``t``, so this is a comb on the warped axis, open
    halfway between harmonics. Its cost does not depend on F0. :class:`EnvelopeComb` takes
    uneven pulses out of what is left, and the rest goes through the vocal tract again.

    ``more`` holds weights ``(sums, cycles)`` for other sums of the cycles around each instant.
    """

    def __init__(
        self, sample_rate: int, f0_min: float, more: Tensor | None = None, lifter: float = LIFTER
    ) -> None:
        self.cycles = cycles = len(COMB) // 2 if more is None else more.shape[1] // 2
        super().__init__(sample_rate, f0_min, cycles, COMB_RATE)
        comb = F.pad(table([COMB]) / math.hypot(*COMB), [cycles - len(COMB) // 2] * 2)
        weights, others = comb if more is None else torch.cat([comb, more]), taps(cycles) != 0
        self.weights, self.own = Constant(weights[:, others]), Constant(weights[:, ~others, None])
        self.warp = Warp(taps(cycles)[others], self.margin)
        self.run = math.gcd(self.hop, 2 ** int(math.log2(max(RUN_SECONDS * sample_rate, 1))))
        starts = ramp(0, self.hop, self.run) / self.hop
        self.run_starts = Constant(starts)
        self.cubic = cubic_sampler(starts + (self.run - 1) / 2 / self.hop)
        span = max(4 * math.ceil(WINDOW_PERIODS * self.frame_rate / f0_min / 4), 8)
        self.size, self.bins = span * self.hop, int(USABLE_BAND * span * self.hop)
        # What turns a power under a Hann window of unit area into a density.
        self.spacing, self.to_density = sample_rate / self.size, self.size / 1.5
        self.reach, self.cost = span // 2 + 2, 2 * self.factor + 5 * span
        top, hertz = USABLE_BAND * sample_rate, ramp(self.bins) * self.spacing
        self.inverse = InverseFilter(sample_rate, 2 * self.hop, self.size, top, lifter)
        self.envelopes = EnvelopeComb(sample_rate, self.hop, hertz, span, self.to_density)

    def forward(self, audio: Tensor, log_f0: Tensor) -> tuple[PowerAbove, PowerAbove]:
        filtered, noise, _ = self.combed(audio, log_f0)
        noise = noise / filtered.gain[..., : self.bins] ** 2
        return PowerAbove(noise, self.spacing), filtered.power

    def combed(self, audio: Tensor, log_f0: Tensor) -> tuple[Filtered, Tensor, Tensor]:
        """The source, the power of its noise, and its cycles' sums by ``more`` weights."""
        f0 = to_hertz(log_f0)
        period, f0 = self.frame_rate / f0, f0[:, ::2, None]
        # t_n - t in frames, (batch, delays, frames)
        delays = (period.unsqueeze(2) * self.warp(period, glides(log_f0))).mT.contiguous()
        filtered = self.inverse(audio, f0)
        source = filtered.source
        fine = self.oversampler.at_least(source, -self.margin * self.hop, self.fine_size(log_f0))
        sums = torch.addcmul(self._echoes(fine, delays), self.own.like(source), source)
        segments = centred_segments(sums[0], self.size, 2 * self.hop)
        noise = power_of(spectrum(segments * self.inverse.window.like(audio), self.bins))
        with self.auxiliary():
            nearest = delays[:, self.cycles - 1 : self.cycles + 1]
            kept = self.envelopes(source, nearest, noise, f0)
        return filtered, noise * kept, sums[1:]

    def _echoes(self, fine: Tensor, delays: Tensor) -> Tensor:
        """Each weighted sum of ``x(t_n)``, ``(sums, batch, frames * hop)``."""
        times = self.cubic.by_frame(delays) + self.run_starts.like(delays)
        origins = self.origins(delays.shape[2], fine)
        offsets = times * (self.hop * self.factor)
        echoes = read_in_runs(fine, origins, offsets, self.run, self.factor)
        by_delay = echoes.view(*echoes.shape[:2], 2 * self.cycles, -1)
        return product(self.weights.like(delays), by_delay).permute(2, 0, 3, 1).flatten(2)
