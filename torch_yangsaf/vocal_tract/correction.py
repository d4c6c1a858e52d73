"""Takes out of F0 what a moving vocal tract has put in."""

from torch import Tensor, nn

from ..core.chunks import run_stage
from ..core.contour import Contour
from ..core.options import Step
from ..core.units import CENTS, to_hertz
from ..dsp.convolution import LocalMean
from ..dsp.windows import rising
from ..refinement.steps import DOUBTFUL_SPREAD, Refined, SmoothedRefinement
from .inverse_filter import SourceSignal

# Frames to either side over which the correction's power is taken.
POWER_REACH = 12
# The correction is halved at this multiple of its noise's power, and at the filter's own error.
NOISE_MARGIN, FILTER_ERROR = 2.0, 0.7 / CENTS
# A moving formant leaves a residual too, so it bends F0 by at most so many standard deviations.
MOST_DEVIATIONS = 20.0
# Hz. Between these F0s the correction fades, because too few harmonics show the vocal tract.
HIGHEST_F0 = (500.0, 700.0)


class SourceStep(SmoothedRefinement):
    """One more step, on the source. Its correction ``d`` counts as far as it is no noise::

        log F0 + d r^3 / (1 + r^3),   r = local mean of d^2 / (margin variance + error^2)

    The inverse filter is estimated from the signal, and so adds errors of its own. Where the vocal
    tract holds still, they would be larger than what it takes out.
    """

    finishing_reach = SmoothedRefinement.finishing_reach + POWER_REACH

    def __init__(self, step: Step, f0_min: float) -> None:
        super().__init__([step], f0_min)
        self.mean = LocalMean(POWER_REACH)

    def finish(
        self, initial: Tensor, refined: Refined, voicing: Tensor, valid: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The correction and its variance."""
        change, variance = self.smoother(*refined, valid)[0] - initial, 1 / refined.precision
        excess = voicing * valid * change**2 / (NOISE_MARGIN * variance + FILTER_ERROR**2)
        ratio = self.mean(excess.unsqueeze(2)).squeeze(2)
        trust = 1 / (1 + (variance / DOUBTFUL_SPREAD**2) ** 2)
        return change * trust * (1 - 1 / (1 + ratio**3)), variance  # r^3 may overflow


class SourceCorrection(nn.Module):
    """What to add to a refined log F0. ``step`` is the refinement's last."""

    def __init__(self, step: Step, f0_min: float) -> None:
        super().__init__()
        self.source, self.step = SourceSignal(), SourceStep(step, f0_min)

    def forward(self, signal: Tensor, contour: Contour, valid: Tensor) -> Tensor:
        """``signal`` is ``(batch, frames * CONTOUR_HOP)``, and all else ``(batch, frames)``."""
        (source,) = run_stage(self.source, signal, contour.log_f0, valid)
        correction, _ = run_stage(self.step, source, contour.log_f0, contour.voicing, valid)
        limit = (MOST_DEVIATIONS * contour.variance.sqrt() - 2 * FILTER_ERROR).relu()
        limit = limit * rising(to_hertz(contour.log_f0), HIGHEST_F0[1], HIGHEST_F0[0])
        return correction.clamp(-limit, limit)
