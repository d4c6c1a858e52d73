"""F0-adaptive time warping, frame by frame (section 3.3)."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.constants import Constant, ConstantModule, ramp
from ..dsp.folding import FoldedSignal, fold, warp
from ..dsp.framing import multiples
from ..dsp.precision import linear
from ..dsp.sampling import cubic_sampler
from ..dsp.windows import taps

# The guide contour is read linearly at this multiple of the frame rate.
GUIDE_OVERSAMPLING = 8
# Frames to either side of the guide that its interpolation reads.
GUIDE_MARGIN = 3
# Largest change of log F0 inside a window that the warp follows.
LARGEST_EXCURSION = 0.35


class FineSignal(NamedTuple):
    """A signal so far oversampled that linear interpolation is exact, and its frames."""

    folded: FoldedSignal  # with silence or context around the frames, which are its origins
    hop: Tensor | int  # samples in a frame, for all frames or (batch, frames, 1)

    def read(self, period: Tensor, times: Tensor) -> Tensor:
        """At ``times`` from each frame, which count periods of ``(batch, frames)`` frames."""
        return warp(self.folded, times, self.hop * period.unsqueeze(2))


def margin_frames(periods: float, frame_rate: float, lowest_f0: float) -> int:
    """Frames that ``periods`` of the lowest voice may take, however it glides; a multiple of 4."""
    return 4 * math.ceil(math.exp(LARGEST_EXCURSION) * periods * frame_rate / lowest_f0 / 4)


def _integration(nodes: Tensor, phases: Tensor) -> Tensor:
    """Weights ``(nodes, phases)`` that integrate from 0 the polynomial through the nodes."""
    order = ramp(len(nodes))[:, None]
    scale = nodes.abs().max()
    integrals = scale * (phases / scale) ** (order + 1) / (order + 1)
    return torch.linalg.solve((nodes / scale) ** order, integrals)


class Warp(ConstantModule):
    """Finds when the voice has gone through ``u`` periods from each frame (equation 9)::

        t(u) = integral from 0 to u of dv / F0(t(v))
             = T (u + integral of stretch(v) dv),   stretch = F0(0) / F0(t(v)) - 1

    Two fixed-point iterations solve this at a few nodes; each gains a factor of the
    relative change of F0. Only the stretch goes through a matrix product, so that
    reduced precision there does little harm. The ``phases`` ``u`` may take ``margin`` frames to
    either side, and only every ``stride``-th frame is warped.
    """

    def __init__(self, phases: Tensor, margin: int, stride: int = 1) -> None:
        super().__init__()
        self.margin, self.stride = margin, stride
        reach = float(phases.abs().max())
        self.middle = math.ceil(1.6 * reach)
        nodes = reach * torch.sin(math.pi / 2 * taps(self.middle) / self.middle)
        self.nodes, self.to_nodes = Constant(nodes), Constant(_integration(nodes, nodes))
        self.phases, self.to_phases = Constant(phases), Constant(_integration(nodes, phases))
        self.upsample = cubic_sampler(ramp(GUIDE_OVERSAMPLING) / GUIDE_OVERSAMPLING)

    def forward(self, period: Tensor, steps: Tensor | None) -> Tensor:
        """``t / T``, which broadcasts to ``(batch, frames / stride, points)``.

        ``period`` is ``T`` in frames. It follows the ``steps`` of log F0, or keeps F0 steady.
        """
        phases, nodes = self.phases.like(period), self.nodes.like(period)
        if steps is None:
            return phases
        guide = self._guide(steps)
        stretch = self._stretch(guide, period, nodes)
        times = linear(stretch, self.to_nodes.like(period).mT, nodes)
        stretch = self._stretch(guide, period, times)
        return linear(stretch, self.to_phases.like(period).mT, phases)

    def _guide(self, steps: Tensor) -> FineSignal:
        """Log F0 along the steps, at rest beyond both ends."""
        rest, frames = self.margin + GUIDE_MARGIN, steps.shape[1] + 1
        guide = self.upsample(F.pad(steps, (rest + 1, rest)).cumsum(1))
        centres = multiples(rest, rest + frames, GUIDE_OVERSAMPLING, steps)[:: self.stride, None]
        return FineSignal(fold([guide], centres, rest * GUIDE_OVERSAMPLING), GUIDE_OVERSAMPLING)

    def _stretch(self, guide: FineSignal, period: Tensor, times: Tensor) -> Tensor:
        log_f0 = guide.read(period, times)
        fall = log_f0.narrow(2, self.middle, 1) - log_f0
        return fall.clamp(-LARGEST_EXCURSION, LARGEST_EXCURSION).expm1()
