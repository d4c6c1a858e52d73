"""What the two measures of noise share.

Both work at the audio's own rate, on a grid of ``hop`` samples (4 or 5 ms), and
give spectra for every second frame.
"""

import math

from torch import Tensor

from ..core.auxiliary import AuxiliaryModule
from ..core.frames import FrameGrid
from ..dsp.framing import ceil_div, multiples
from ..dsp.polyphase import oversampler
from ..refinement.warp import GUIDE_MARGIN, margin_frames

# Share of the sample rate up to which interpolation is exact, and so noise is measured.
USABLE_BAND = 0.45
# The interpolation filter's half width in samples and its beta. A clean voice reads -70 dB at best.
FILTER_WIDTH, FILTER_BETA = 15, 4.9
# Fine samples per cycle at 8 kHz, at which linear interpolation errs by -47 dB.
SAMPLES_PER_CYCLE = 16.5


class NoiseMeasure(AuxiliaryModule):
    """From ``(batch, frames * hop)`` and log F0 ``(batch, frames)`` to the noise and all power.

    Args:
        periods: how far the measure reads to either side.
        frame_rate: about so many frames in a second.

    Attributes:
        hop: samples in a frame.
        reach: spectra to either side whose frames enter one spectrum.
        cost: values of working memory for each sample.
    """

    reach: int
    cost: float

    def __init__(self, sample_rate: int, f0_min: float, periods: float, frame_rate: float) -> None:
        super().__init__()
        # Two significant bits keep the transforms fast.
        unit = 2 ** (int(math.log2(sample_rate / frame_rate)) - 2)
        self.hop = unit * round(sample_rate / frame_rate / unit)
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

    def fine_size(self, log_f0: Tensor) -> int:
        """Of the frames and their margins, oversampled."""
        return (log_f0.shape[1] + 2 * self.margin) * self.hop * self.factor

    def origins(self, frames: int, like: Tensor) -> Tensor:
        """Where each frame lies in the oversampled audio, ``(frames, 1)``."""
        fine_hop = self.hop * self.factor
        return multiples(self.margin, self.margin + frames, fine_hop, like).unsqueeze(1)
