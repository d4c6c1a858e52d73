"""F0-adaptive time warping, frame by frame (section 3.3)."""

import math

import torch
from torch import Tensor

from ..dsp.blocks import excerpt, overlapping
from ..dsp.module import ConstantModule
from ..dsp.sampling import BLOCK, on_x, read
from ..dsp.windows import lagrange, taps

# The guide contour is read linearly at this multiple of the frame rate.
GUIDE_OVERSAMPLING = 8
# Fixed-point iterations; each gains a factor of the relative change of F0.
ITERATIONS = 2
# Largest change of log F0 inside a window that the warp follows.
LARGEST_BEND = 0.35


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
    """Finds when the voice has gone through given numbers of periods from each frame.

    Solves ``dt/du = 1 / F0(t)`` at a few phases ``u`` and interpolates. Only the
    departure from a steady F0 goes through a matrix product, so that reduced
    precision there does little harm.

    Args:
        phases: periods from the frame's centre, ``(points,)``.
        margin: frames of context to either side of a block.
        interleave: return x and y for ``grid_sample`` rather than times alone.
        scale: output units per frame.
    """

    guide: Tensor
    centres: Tensor
    nodes: Tensor
    to_nodes: Tensor
    phases: Tensor
    to_phases: Tensor

    def __init__(
        self, phases: Tensor, margin: int, interleave: bool = False, scale: float = 1.0
    ) -> None:
        super().__init__()
        self.margin = margin
        span = BLOCK + 2 * margin
        reach = float(phases.abs().max())
        self.middle = math.ceil(1.6 * reach)
        nodes = reach * torch.sin(math.pi / 2 * taps(self.middle) / self.middle)
        self.constant("nodes", on_x(nodes) * 2 / span)
        self.constant("to_nodes", on_x(_integration(nodes, nodes)) * 2 / span)
        arrange = on_x if interleave else torch.clone
        self.constant("phases", arrange(phases) * scale)
        self.constant("to_phases", arrange(_integration(nodes, phases)) * scale)
        centres = (torch.arange(BLOCK).double() + margin) * 2 / span - 1
        self.constant("centres", on_x(centres[:, None].expand(-1, len(nodes))))
        # Sums a block's steps into a contour and interpolates it cubically.
        time = torch.arange(span * GUIDE_OVERSAMPLING + 1).double() / GUIDE_OVERSAMPLING
        frames = time.long() + torch.arange(-1, 3)[:, None]
        weights = lagrange(torch.arange(-1.0, 3.0).double(), time % 1)
        passed = frames > torch.arange(span)[:, None, None]
        self.constant("guide", (passed * weights).sum(1))

    def forward(self, period: Tensor, steps: Tensor | None) -> Tensor:
        """Offsets ``(blocks, BLOCK, points)`` from each frame's centre.

        Args:
            period: in frames, ``(blocks, BLOCK, 1)``.
            steps: changes of log F0 ``(batch, frames - 1)`` to follow; ``None``
                keeps F0 steady.
        """
        if steps is None:
            return period * self.phases.to(period)
        stop = len(period) // len(steps) * BLOCK + self.margin
        pieces = overlapping(excerpt(steps, -self.margin, stop), BLOCK + 2 * self.margin, BLOCK)
        guide = (pieces.reshape(len(period), -1) @ self.guide.to(period)).view(
            len(period), 1, 1, -1
        )
        offsets = self.nodes.to(period)
        targets = [(self.nodes, self.to_nodes)] * (ITERATIONS - 1) + [(self.phases, self.to_phases)]
        for steady, weights in targets:
            grid = torch.addcmul(self.centres.to(period), period, offsets)
            seen = read(guide, grid).view(-1, len(weights))
            bend = seen[:, self.middle : self.middle + 1] - seen
            stretch = bend.clamp(-LARGEST_BEND, LARGEST_BEND).expm1()
            offsets = torch.addmm(steady.to(period), stretch, weights.to(period))
            offsets = offsets.view(len(period), BLOCK, -1)
        return period * offsets


class WarpedSampler(ConstantModule):
    """Reads a signal at fixed phases of the voice around each frame.

    Args:
        phases: periods from the frame's centre, ``(points,)``.
        margin: frames of context to either side of a block.
        hop: samples of the image in a frame.
    """

    centres: Tensor
    on_y: Tensor

    def __init__(self, phases: Tensor, margin: int, hop: int) -> None:
        super().__init__()
        scale = 2 * hop / ((BLOCK + 2 * margin) * hop - 1)
        self.warp = Warp(phases, margin, interleave=True, scale=scale)
        centres = (torch.arange(BLOCK).double() + margin) * scale - 1
        self.constant("centres", on_x(centres[:, None].expand(-1, len(phases))))
        self.constant("on_y", on_x(torch.ones_like(phases)).roll(1))

    def forward(
        self, image: Tensor, period: Tensor, steps: Tensor | None, row: Tensor | None = None
    ) -> Tensor:
        """Segments ``(blocks * BLOCK, points)`` of ``image`` ``(blocks, 1, rows, width)``.

        ``row`` ``(blocks, BLOCK, 1)`` is the y coordinate; see :class:`Warp` for the rest.
        """
        grid = self.warp(period, steps).add_(self.centres.to(image))
        if row is not None:
            grid = grid.addcmul_(row, self.on_y.to(image))
        return read(image, grid).view(len(image) * BLOCK, -1)
