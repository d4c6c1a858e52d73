"""Takes out what lies under every voice."""

from torch import Tensor, nn

from ...core.units import ANALYSIS_RATE, CONTOUR_HOP
from ...dsp.polyphase import Polyphase
from ...dsp.windows import lowpass

# For a grid from 40 Hz: 40 dB down to 25 Hz and flat from 50 Hz. Hz, samples, and beta.
CUTOFF, HALF_WIDTH, BETA = 37.5, 352, 4.0
# Contour frames to either side from which the rumble is interpolated.
REACH = 4


class RumbleFilter(nn.Module):
    """A high-pass filter that finds the rumble at 200 frames/s and subtracts it."""

    def __init__(self, octaves: range) -> None:
        super().__init__()
        cutoff, width = CUTOFF * 2 ** octaves[0] / ANALYSIS_RATE, HALF_WIDTH / 2 ** octaves[0]
        self.down = Polyphase(1, CONTOUR_HOP, lambda t: lowpass(t, cutoff, width, BETA), width)
        self.up = Polyphase(CONTOUR_HOP, 1, lambda t: lowpass(t, 0.5, REACH, 7), REACH)

    def forward(self, signal: Tensor) -> Tensor:
        """Filter ``(batch, frames * CONTOUR_HOP)``."""
        frames = signal.shape[1] // CONTOUR_HOP + 2 * REACH
        rumble = self.down(signal, -REACH * CONTOUR_HOP, frames)
        return signal - self.up(rumble, REACH, signal.shape[1])
