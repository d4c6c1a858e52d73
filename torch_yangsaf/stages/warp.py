"""F0-adaptive time warping, frame by frame (section 3.3)."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..dsp.blocks import multiples
from ..dsp.module import Constant, ConstantModule
from ..dsp.sampling import cubic_upsampler, read
from ..dsp.windows import taps

# The guide contour is read linearly at this multiple of the frame rate.
GUIDE_OVERSAMPLING = 8
# Frames at each end in which the guide comes to rest.
GUIDE_MARGIN = 3
# Largest change of log F0 inside a window that the warp follows.
LARGEST_BEND = 0.35


class FineAudio(NamedTuple):
    """Audio so far oversampled that linear interpolation is exact, and its frames.

    Attributes:
        signal: ``(batch, time)``.
        centres: each frame's sample, ``(frames,)`` or ``(batch, frames)``.
        hop: samples in a frame, for all frames or ``(batch, frames)``.
    """

    signal: Tensor
    centres: Tensor
    hop: Tensor | int


def margin_frames(periods: float, frame_rate: float, f0_min: float) -> int:
    """Frames that ``periods`` of the lowest voice may take; a multiple of 4."""
    return 4 * math.ceil(1.2 * periods * frame_rate / f0_min / 4)


def _integration(nodes: Tensor, phases: Tensor) -> Tensor:
    """Weights ``(nodes, phases)`` that integrate from 0 the polynomial through the nodes."""
    order = torch.arange(len(nodes), dtype=torch.float64)[:, None]
    scale = nodes.abs().max()
    integrals = scale * (phases / scale) ** (order + 1) / (order + 1)
    return torch.linalg.solve((nodes / scale) ** order, integrals)


class Warp(ConstantModule):
    """Finds when the voice has gone through ``u`` periods from each frame (equation 9)::

        t(u) = integral from 0 to u of dv / F0(t(v))
             = T (u + integral of stretch(v) dv),   stretch = F0(0) / F0(t(v)) - 1

    Two fixed-point iterations solve this at a few nodes; each gains a factor of the
    relative change of F0. Only the stretch goes through a matrix product, so that
    reduced precision there does little harm.

    Args:
        phases: ``u``, ``(points,)``.
    """

    def __init__(self, phases: Tensor) -> None:
        super().__init__()
        reach = float(phases.abs().max())
        self.middle = math.ceil(1.6 * reach)
        nodes = reach * torch.sin(math.pi / 2 * taps(self.middle) / self.middle)
        self.nodes, self.to_nodes = Constant(nodes), Constant(_integration(nodes, nodes))
        self.phases, self.to_phases = Constant(phases), Constant(_integration(nodes, phases))
        self.upsample = cubic_upsampler(GUIDE_OVERSAMPLING)

    def forward(self, period: Tensor, steps: Tensor | None) -> Tensor:
        """``t / T``, which broadcasts to ``(batch, frames, points)``.

        Args:
            period: ``T`` in frames, ``(batch, frames)``.
            steps: changes of log F0 ``(batch, frames - 1)`` to follow; ``None``
                keeps F0 steady.
        """
        phases, nodes = self.phases.like(period), self.nodes.like(period)
        if steps is None:
            return phases
        guide = self.upsample(F.pad(steps, (GUIDE_MARGIN + 1, GUIDE_MARGIN)).cumsum(1))
        frames = multiples(GUIDE_MARGIN, GUIDE_MARGIN + period.shape[1], GUIDE_OVERSAMPLING, period)
        origins, unit = frames[:, None], GUIDE_OVERSAMPLING * period[..., None]
        stretch = self._stretch(read(guide, origins, unit * nodes))
        times = nodes + stretch @ self.to_nodes.like(period)
        stretch = self._stretch(read(guide, origins, unit * times))
        return phases + stretch @ self.to_phases.like(period)

    def _stretch(self, log_f0: Tensor) -> Tensor:
        bend = log_f0.narrow(2, self.middle, 1) - log_f0
        return bend.clamp(-LARGEST_BEND, LARGEST_BEND).expm1()


class WarpedSampler(nn.Module):
    """Reads a signal at fixed ``phases`` of the voice around each frame."""

    def __init__(self, phases: Tensor) -> None:
        super().__init__()
        self.warp = Warp(phases)

    def forward(self, audio: FineAudio, period: Tensor, steps: Tensor | None) -> Tensor:
        """Segments ``(batch, frames, points)``; see :class:`Warp` for the arguments."""
        offsets = (audio.hop * period).unsqueeze(2) * self.warp(period, steps)
        return read(audio.signal, audio.centres.unsqueeze(-1), offsets)
