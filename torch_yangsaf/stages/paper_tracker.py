"""The paper's four-step tracker (section 3.2)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.module import ConstantModule
from ..dsp.windows import taps
from .grid import CHANNELS_PER_OCTAVE, log_frequencies, to_log

# The paper's figures: octaves under and over the median, octaves a frame, frames (45 ms).
RANGE_BELOW, RANGE_ABOVE, LARGEST_MOVE, SMOOTHING_FRAMES = 1.3, 1.2, 0.7, 9
# Channels to either side in which the unsmoothed map has the last word.
FINAL_REACH = 2


def _best_within(scores: Tensor, reach: int) -> Tensor:
    """For each channel, the best channel within ``reach``; ``(batch, frames, channels)``."""
    return F.max_pool1d(scores, 2 * reach + 1, 1, reach, return_indices=True)[1]


class PaperTracker(ConstantModule):
    """Follows the most probable channel, frame by frame, inside the utterance's range."""

    centres: Tensor
    allowed: Tensor
    window: Tensor

    def __init__(self, octaves: range, f0_min: float, f0_max: float) -> None:
        super().__init__()
        centres = log_frequencies(octaves)
        self.spacing = math.log(2) / CHANNELS_PER_OCTAVE
        low, high = to_log(f0_min) - self.spacing / 2, to_log(f0_max) + self.spacing / 2
        self.constant("centres", centres)
        self.constant("allowed", (centres >= low) & (centres <= high))
        window = torch.cos(math.pi * taps(SMOOTHING_FRAMES // 2) / (SMOOTHING_FRAMES + 1)) ** 2
        self.constant("window", window.view(1, 1, -1, 1))

    @torch.no_grad()
    def forward(self, log_frequency: Tensor, probability: Tensor, amplitude: Tensor) -> Tensor:
        """Track maps ``(batch, frames, channels)``, given ``amplitude`` ``(batch, frames)``.

        The amplitude is 0 past a row's end. Returns channel numbers ``(batch, frames)``.
        """
        centres, allowed = self.centres.to(amplitude), self.allowed.to(amplitude.device)
        weight = amplitude.unsqueeze(-1) * allowed
        # Each channel votes by its probability: unweighted, the many channels that
        # sit on harmonics would lift the median of a low voice out of its own range.
        nearest = ((log_frequency - centres[0]) / self.spacing).round().clamp(0, len(centres) - 1)
        histogram = amplitude.new_zeros(len(amplitude), len(centres))
        histogram.scatter_add_(1, nearest.long().flatten(1), (weight * probability).flatten(1))
        cumulative = histogram.cumsum(-1)
        median = (cumulative < cumulative[:, -1:] / 2).sum(-1, keepdim=True)
        octaves = (centres - centres[median]) / math.log(2)
        inside = (octaves >= -RANGE_BELOW) & (octaves <= RANGE_ABOVE)

        padding = (SMOOTHING_FRAMES // 2, 0)
        weighted = (probability * weight).unsqueeze(1)
        smooth = F.conv2d(weighted, self.window.to(weight), padding=padding).squeeze(1)
        penalty = 1e3 * ~inside.unsqueeze(1) + 2e3 * ~allowed
        smooth = smooth - penalty

        # Composing the frames' moves by doubling replaces a loop over frames.
        moves = _best_within(smooth, int(LARGEST_MOVE * CHANNELS_PER_OCTAVE))
        for span in (2**doubling for doubling in range(math.ceil(math.log2(moves.shape[1])))):
            moves = torch.cat([moves[:, :span], moves[:, span:].gather(2, moves[:, :-span])], 1)
        first = smooth[:, :1].argmax(-1, keepdim=True)
        path = moves.gather(2, first.expand(-1, moves.shape[1], 1))
        return _best_within(probability - penalty, FINAL_REACH).gather(2, path).squeeze(2)
