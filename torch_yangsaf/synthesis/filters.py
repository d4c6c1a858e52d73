"""The time-varying filter that mixes and shapes pulses and noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ..core.frames import Places
from ..dsp.framing import fast_size, segments_at


class Timing(NamedTuple):
    """How some frames lie among the samples of the sources and of the output.

    Attributes:
        starts: ``(frames,)``, where each frame's segment begins in the sources.
        samples: ``(time,)``, where each sample of the output lies in the sources.
        among_frames: where each sample of the output lies among the frames.
    """

    starts: Tensor
    samples: Tensor
    among_frames: Places


class FrameFilter(nn.Module):
    """Filters each source by each frame's response, adds them, and fades from frame to frame.

    The fade follows the filter, so each harmonic's amplitude runs straight from one
    frame's value to the next, as analysis saw it.

    Args:
        ringing, lead: samples that a response may sound after its input, and ahead of it.
        preferred: the size of the transform, if that is long enough.

    Attributes:
        size: samples in a frame's segment.
        centre: where in it the frame lies.
    """

    def __init__(self, hop_length: float, ringing: float, lead: float, preferred: int = 0) -> None:
        super().__init__()
        reach = math.ceil(hop_length) + 1
        needed = 2 * reach + ringing + lead
        self.size = preferred if preferred >= needed and preferred % 2 == 0 else fast_size(needed)
        self.centre = self.size - reach - round(lead)

    def forward(
        self, sources: Sequence[Tensor], responses: Sequence[Tensor], timing: Timing
    ) -> Tensor:
        """``(batch, time)`` from both sources and their responses ``(batch, frames, bins)``."""
        pulses, noise = (torch.fft.rfft(segments_at(x, timing.starts, self.size)) for x in sources)
        return self._faded(torch.fft.irfft(pulses * responses[0] + noise * responses[1]), timing)

    def _faded(self, filtered: Tensor, timing: Timing) -> Tensor:
        """Each sample from the segments ``(batch, frames, size)`` of its two frames."""
        starts, samples, (before, fraction) = timing
        origins = torch.arange(starts.shape[0], device=starts.device) * self.size - starts
        flat = filtered.flatten(1)
        indices = (origins.gather(0, before + later) + samples for later in (0, 1))
        here, there = (flat.gather(1, index.expand(flat.shape[0], -1)) for index in indices)
        return torch.lerp(here, there, fraction)
