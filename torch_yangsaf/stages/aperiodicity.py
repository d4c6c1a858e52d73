"""The share of noise in bands, around harmonics, or at each frequency."""

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.blocks import excerpt, in_blocks
from ..dsp.module import ConstantModule
from ..dsp.sampling import BLOCK, read
from .contour import glides
from .grid import POWER_FLOOR
from .intake import Clips
from .noise import USABLE_BAND, NoiseMeasure, Spectra

# Sums from the top down lose what is this far under them (-65 dB): it reads as noise in
# the total, and the same share of the frame's power (-100 dB) reads as an empty band.
SUM_PRECISION, EMPTY_BAND = 3e-7, 1e-10


class Aperiodicity(ConstantModule):
    """Noise power over total power, between edges that may move with F0.

    Args:
        measure: gives the two spectra.
        form: ``"bands"``, ``"harmonics"`` or ``"spectrum"``.
        layout: the bands' edges, the harmonics' numbers, or the bins' frequencies.
    """

    layout: Tensor
    sides: Tensor

    def __init__(
        self, measure: NoiseMeasure, sample_rate: int, form: str, layout: Sequence[float]
    ) -> None:
        super().__init__()
        self.measure, self.form = measure, form
        self.nyquist, self.top = sample_rate / 2, USABLE_BAND * sample_rate
        values = torch.tensor(layout, dtype=torch.float64)
        self.constant(
            "layout", torch.stack([values[:-1], values[1:]]) if form == "bands" else values
        )
        self.constant("sides", torch.tensor([[-0.5], [0.5]]))

    def forward(self, clips: Clips, log_f0: Tensor) -> Tensor:
        """Noise shares ``(batch, bins, frames / 2)`` along ``log_f0`` ``(batch, frames)``.

        The frames are the measure's, in whole blocks. By chance a share may exceed 1.
        """
        half = BLOCK // 2

        def compute(start: int, stop: int) -> list[Tensor]:
            piece = excerpt(log_f0, start * BLOCK, stop * BLOCK)
            spectra = self.measure(clips, start * BLOCK, piece, glides(piece.diff()))
            shares = self._shares(spectra, piece[:, ::2].exp().reshape(-1, 1, 1))
            return [shares.view(len(piece), (stop - start) * half, -1).transpose(1, 2)]

        blocks = log_f0.shape[-1] // BLOCK
        margin = math.ceil(self.measure.context / BLOCK)
        return in_blocks(compute, blocks, self.measure.core // BLOCK, margin)[0]

    def _shares(self, spectra: Spectra, f0: Tensor) -> Tensor:
        """``(batch * frames, bins)`` for ``f0`` ``(batch * frames, 1, 1)``."""
        layout, sides = self.layout.to(f0), self.sides.to(f0)
        if self.form == "bands":
            edges = layout
        else:
            centres = layout * f0 if self.form == "harmonics" else torch.maximum(layout, f0)
            edges = torch.addcmul(centres, sides, f0)
        # What lies over the usable band takes the value of the last harmonic under it.
        edges = torch.minimum(edges, (sides - 0.5) * f0 + self.top)
        spacing = spectra.spacing
        if isinstance(spacing, Tensor):
            spacing = spacing.reshape(f0.shape)

        # Noise is seen between harmonics only, so it is spread from one to the next.
        below = (edges / f0).floor() * f0
        above = (below + f0).clamp_max(self.top)
        anchors = torch.cat([below, above], 1) / spacing
        noise_below, noise_above = _power_over(spectra.noise, anchors).chunk(2, 1)
        noise = torch.lerp(noise_below, noise_above, (edges - below) / (above - below + 1e-3))
        total = _power_over(spectra.total, edges / spacing)
        (noise_low, noise_high), (total_low, total_high) = noise.unbind(1), total.unbind(1)
        floor = spectra.total.sum(-1).view(-1, 1) * EMPTY_BAND + POWER_FLOOR
        total = torch.add((total_low - total_high).relu() + floor, total_low, alpha=SUM_PRECISION)
        shares = ((noise_low - noise_high).relu() + floor) / total
        if self.form == "harmonics":
            return shares.masked_fill(centres.squeeze(1) > self.nyquist, 1.0)
        return shares


def _power_over(spectrum: Tensor, bins: Tensor) -> Tensor:
    """Power of ``(batch, frames, count)`` above ``bins`` ``(batch * frames, n, points)``.

    Summed from the top down, because spectra fall and small sums keep their precision.
    """
    count = spectrum.shape[-1]
    sums = F.pad(spectrum.flip(-1).cumsum(-1), (1, 0)).view(-1, 1, 1, count + 1)
    place = torch.rsub(bins, 1 - 1 / count, alpha=2 / count)
    return read(sums, torch.stack([place, place], -1).flatten(2)).squeeze(1)
