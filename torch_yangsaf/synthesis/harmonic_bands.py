"""The bands in which the envelope and its noise are measured."""

import torch
from torch import Tensor

from ..dsp.constants import ramp

# So many harmonics have a band each. Only a low voice has more, and the ear tells none apart.
SINGLE_HARMONICS = 64


class HarmonicBands:
    """One band for each low harmonic; above those, bands that hold twice as many each octave.

    Their ``edges``, ``centres`` and ``widths`` are in multiples of F0, up to the ``highest``.
    """

    def __init__(self, highest: int) -> None:
        widths = 2 ** (ramp(highest).clamp_min(1) / SINGLE_HARMONICS * 2).log2().floor().relu()
        starts = ramp(highest) % widths == 0
        self.widths, self.count = widths[starts], int(starts.sum())
        self.edges = torch.cat([ramp(1), self.widths.cumsum(0)]) + 0.5
        self.centres = self.edges[:-1] + self.widths / 2
        self.doublings = int(self.widths[-1].log2())

    def place(self, harmonic: Tensor) -> Tensor:
        """Where multiples of F0 lie among the bands' centres, from 0 to ``count - 1``."""
        place = harmonic - 1
        for doubling in range(1, self.doublings + 1):
            first_band = SINGLE_HARMONICS * (doubling + 1) / 2 - 0.5
            place = torch.minimum(place, (place + first_band) / 2)
        return place.clamp(0, self.count - 1)
