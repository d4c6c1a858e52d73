"""The time-varying filter that mixes and shapes pulses and noise."""

import math

import torch
from torch import Tensor, nn

from ..core.frames import Places
from ..dsp.framing import fast_size, segments_at

Pair = tuple[Tensor, Tensor]  # for the pulses, and for the noise


class FrameFilter(nn.Module):
    """Filters each source by each frame's response, adds them, and fades from frame to frame.

    The fade follows the filter, so each harmonic's amplitude runs straight from one
    frame's value to the next, as analysis saw it.

    Args:
        ringing, lead: samples that a response may sound after its input, and ahead of it.
        preferred: the size of the transform, if that is long enough.

    A frame lies at ``centre`` in its segment of ``size`` samples.
    """

    def __init__(self, hop_length: float, ringing: float, lead: float, preferred: int = 0) -> None:
        super().__init__()
        reach = math.ceil(hop_length) + 1
        needed = 2 * reach + ringing + lead
        self.size = preferred if preferred >= needed and preferred % 2 == 0 else fast_size(needed)
        self.centre = self.size - reach - round(lead)

    def forward(
        self, sources: Pair, responses: Pair, starts: Tensor, samples: Tensor, among_frames: Places
    ) -> Tensor:
        """``(batch, time)`` from both sources and their responses ``(batch, frames, bins)``.

        The frames' segments begin at ``starts`` in the sources, and the output lies at ``samples``.
        """
        pulses, noise = (torch.fft.rfft(segments_at(x, starts, self.size)) for x in sources)
        flat = torch.fft.irfft(pulses * responses[0] + noise * responses[1]).flatten(1)
        origins = torch.arange(starts.shape[0], device=starts.device) * self.size - starts
        indices = (origins.gather(0, among_frames.before + later) + samples for later in (0, 1))
        here, there = (flat.gather(1, index.expand(flat.shape[0], -1)) for index in indices)
        return torch.lerp(here, there, among_frames.fraction)
