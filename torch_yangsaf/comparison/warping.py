"""Dynamic time warping on mel-cepstra, for audio whose timing differs from its reference's."""

import torch
import torch.nn.functional as F
from torch import Tensor

from ..aperiodicity.bands import EMPTY_BAND, BandPooling, Powers
from ..dsp.codecs import to_mel_cepstrum, usual_alpha
from ..dsp.constants import Constant, ramp
from ..dsp.power import add_floor

# Of the mel-cepstrum, and the frequencies at which the envelope is read for it.
ORDER, POINTS = 24, 257
# The path's table takes two bytes for each pair of frames.
LONGEST_SECONDS = 120


class MelCepstra(BandPooling):
    """Of the mean power within half an F0 of each frequency, which holds no harmonics."""

    bins = POINTS

    def __init__(self, sample_rate: int) -> None:
        super().__init__()
        self.nyquist, self.alpha = sample_rate / 2, usual_alpha(sample_rate)
        self.hertz = Constant(ramp(POINTS) * self.nyquist / (POINTS - 1))

    def forward(self, powers: Powers, f0: Tensor) -> Tensor:
        centres = self.hertz.like(f0).clamp(f0, self.nyquist - f0 / 2)
        power = powers.total.between(torch.cat([centres - f0 / 2, centres + f0 / 2], 2))
        power = power + add_floor(EMPTY_BAND * powers.total.whole)
        return to_mel_cepstrum(power / f0, ORDER, self.alpha)


def warping_path(one: Tensor, other: Tensor) -> Tensor:
    """The pairs of frames ``(2, steps)`` of two ``(features, frames)`` with the least distance::

        D[i, j] = d[i, j] + min(D[i - 1, j - 1], D[i - 1, j], D[i, j - 1])

    A running minimum takes the last term for a whole row at once. It works on the CPU.
    """
    one, other = (x.T.cpu().double().nan_to_num() for x in (one, other))
    # For each cell: twice the column at which its path enters the row, plus 1 if that is diagonal.
    entries = torch.empty(len(one), len(other), dtype=torch.int16, device="cpu")
    above = F.pad(other.new_full((len(other),), torch.inf), (1, 0))
    for row, features in enumerate(one):
        distance = (other - features).norm(dim=1)
        along, diagonal = distance.cumsum(0), above[:-1] <= above[1:]
        least, column = (torch.minimum(above[:-1], above[1:]) - (along - distance)).cummin(0)
        entries[row] = 2 * column + diagonal[column]
        above = F.pad(least + along, (1, 0), value=torch.inf)
    path, last = [], len(other) - 1
    for row in reversed(range(len(one))):
        first, is_diagonal = divmod(int(entries[row, last]), 2)
        path += [(row, frame) for frame in range(last, first - 1, -1)]
        last = first - is_diagonal
    return torch.tensor(path[::-1], device="cpu").T
