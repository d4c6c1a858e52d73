"""Each octave at a sample rate of its own, so that one set of filters serves them all."""

from typing import NamedTuple

from torch import Tensor, nn

from ..core.units import ANALYSIS_RATE, BASE_FREQUENCY
from ..dsp.framing import ceil_div, excerpt, overlapping
from ..dsp.polyphase import Polyphase
from ..dsp.windows import lowpass

# Samples in a period of each octave's lowest channel, at that octave's rate.
LONGEST_PERIOD = 10
# Samples before an octave's first frame and after its last; covers three filters in a row.
MARGIN = 64


class Octave(NamedTuple):
    """``signal`` is ``(batch, MARGIN + frames * hop + MARGIN)``."""

    signal: Tensor
    hop: int

    def around_frames(self, reach: int) -> Tensor:
        """From ``reach`` samples before the first frame to as many after the last."""
        return self.signal[:, MARGIN - reach : reach + 1 - self.hop - MARGIN]

    def under_frames(self, size: int) -> Tensor:
        """``(batch, frames, size)``, for an odd ``size``."""
        return overlapping(self.around_frames(size // 2), size, self.hop)


class OctaveSplitter(nn.Module):
    """Halves the rate for each of the ``octaves`` above 40 Hz. ``hop`` must halve evenly."""

    def __init__(self, octaves: range, hop: int) -> None:
        super().__init__()
        self.up = round(BASE_FREQUENCY * 2 ** octaves[-1] * LONGEST_PERIOD) // ANALYSIS_RATE
        self.upsample = None
        if self.up > 1:
            self.upsample = Polyphase(self.up, 1, lambda time: lowpass(time, 0.5, 16, 8), 16)
        self.halve = Polyphase(1, 2, lambda time: lowpass(time, 0.25, 21, 9), 21)
        self.hop, self.hops = hop, [hop * self.up // 2**n for n in range(len(octaves))]
        self.context = ceil_div(MARGIN, self.hops[-1])

    def forward(self, signal: Tensor) -> list[Octave]:
        """The octaves of ``(batch, frames * hop)``, lowest first."""
        frames = signal.shape[1] // self.hop
        top, *lower = (frames * hop + 2 * MARGIN for hop in self.hops)
        if self.upsample is None:
            signals = [excerpt(signal, -MARGIN, top - MARGIN)]
        else:
            signals = [self.upsample(signal, -MARGIN // self.up, top)]
        for length in lower:
            signals.append(self.halve(signals[-1], -MARGIN, length))
        return [Octave(*pair) for pair in zip(signals, self.hops, strict=True)][::-1]
