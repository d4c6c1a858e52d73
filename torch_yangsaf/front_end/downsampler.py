"""From the caller's sample rate to the analysis rate."""

from fractions import Fraction

from torch import Tensor, nn

from ..core.frames import FrameGrid
from ..core.units import ANALYSIS_RATE, CONTOUR_HOP
from ..dsp.polyphase import Polyphase
from ..dsp.windows import lowpass

# Filter phases: enough for an exact ratio from every common rate.
MAX_PHASES = 256
# The anti-alias filter, in samples and cycles at the analysis rate: flat to 2.7 kHz, -80 dB.
HALF_WIDTH, CUTOFF, BETA = 27, 3000 / ANALYSIS_RATE, 8.0


class Downsampler(nn.Module):
    """Resamples to the analysis rate.

    Attributes:
        transposition: true Hz per Hz as the stages see it. An unusual rate is resampled by
            a near fraction, so the stages see the voice slightly transposed.
        grid: the contour's frames. It runs up to 15 ms past a row, to cover the filter's ringing.
        hop: the caller's samples in one step of the filter.
        margins: samples that it needs before its first step and after its last.
    """

    context = 0

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        step = Fraction(sample_rate, ANALYSIS_RATE).limit_denominator(MAX_PHASES)
        up, down = step.denominator, step.numerator
        self.transposition = sample_rate * up / (down * ANALYSIS_RATE)
        self.grid = FrameGrid(step * 2 * CONTOUR_HOP, spare=1, parts=2)
        ratio = up / down
        self.filter = Polyphase(
            up,
            down,
            lambda time: ratio * lowpass(time * ratio, CUTOFF, HALF_WIDTH, BETA),
            HALF_WIDTH / ratio,
        )
        first, last = self.filter.span(0, 0)
        self.hop, self.margins = self.filter.down, (-first, last)

    def forward(self, audio: Tensor) -> tuple[Tensor]:
        """Resample ``(batch, steps * hop + margins)``."""
        return (self.filter.valid(audio),)
