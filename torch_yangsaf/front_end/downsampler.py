"""From the caller's sample rate to the analysis rate."""

from fractions import Fraction

from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.chunks import Footprint, Span, run_stage
from ..core.frames import FrameGrid
from ..core.units import ANALYSIS_RATE, CONTOUR_HOP
from ..dsp.framing import excerpt
from ..dsp.polyphase import Polyphase
from ..dsp.windows import lowpass

# Filter phases: enough for an exact ratio from every common rate.
MAX_PHASES = 256
# The anti-alias filter, in samples and cycles at the analysis rate: flat to 2.7 kHz, -80 dB.
HALF_WIDTH, CUTOFF, BETA = 27, 3000 / ANALYSIS_RATE, 8.0


def _step(sample_rate: int) -> Fraction:
    """The caller's samples in one at the analysis rate."""
    return Fraction(sample_rate, ANALYSIS_RATE).limit_denominator(MAX_PHASES)


def contour_grid(sample_rate: int) -> FrameGrid:
    """The contour's frames. They run up to 15 ms past a row, to cover the filter's ringing."""
    return FrameGrid(_step(sample_rate) * 2 * CONTOUR_HOP, spare=1, parts=2)


class Downsampler(nn.Module):
    """Resamples to the analysis rate.

    An unusual rate is resampled by a near fraction, so the stages see the voice slightly
    transposed: ``transposition`` is true Hz per Hz as they see it.
    """

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        down, up = _step(sample_rate).as_integer_ratio()
        self.transposition = sample_rate * up / (down * ANALYSIS_RATE)
        self.grid = contour_grid(sample_rate)
        ratio = up / down

        def response(time: Tensor) -> Tensor:
            return ratio * lowpass(time * ratio, CUTOFF, HALF_WIDTH, BETA)

        self.filter = Polyphase(up, down, response, HALF_WIDTH / ratio)
        self.footprint = Footprint(1, 0, 0, 3 * self.filter.down)

    def signal_of(self, batch: PaddedBatch) -> Tensor:
        """``(rows, frames * CONTOUR_HOP)``."""
        length = self.grid.count(batch.size) * CONTOUR_HOP
        (signal,) = run_stage(self, Span(0, self.filter.steps(length)), batch)
        return excerpt(signal, 0, length)

    def forward(self, steps: Span, batch: PaddedBatch) -> tuple[Tensor]:
        """Some steps of the filter."""
        span = self.filter.span(steps.start * self.filter.down, steps.stop - steps.start)
        return (self.filter.valid(batch.excerpt(*span)),)
