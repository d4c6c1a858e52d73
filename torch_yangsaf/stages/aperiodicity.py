"""The share of noise in bands, around harmonics, or at each frequency."""

from __future__ import annotations  # torch 2.4 cannot trace an inner function's annotations

import math
from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from ..dsp.blocks import excerpt, in_blocks
from ..dsp.module import ConstantModule
from ..dsp.sampling import BLOCK, read
from .contour import glides
from .grid import POWER_FLOOR, to_hertz
from .intake import Clips
from .noise import USABLE_BAND, NoiseMeasure, Spectra

# Float32 sums lose what is this far under them (-65 dB), so totals are raised by as much.
# A band this far under the frame's power (-100 dB) is empty, and reads as noise.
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
    top: Tensor
    lowering: Tensor

    def __init__(
        self, measure: NoiseMeasure, sample_rate: int, form: str, layout: Sequence[float]
    ) -> None:
        super().__init__()
        self.measure, self.form = measure, form
        self.nyquist = sample_rate / 2
        self.constant("top", torch.tensor(USABLE_BAND * sample_rate))
        self.constant("lowering", torch.tensor([[-1.0], [0.0]]))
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
            shares = self._shares(spectra, to_hertz(piece[:, ::2]).reshape(-1, 1, 1))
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
        edges = torch.minimum(edges, torch.addcmul(self.top.to(f0), self.lowering.to(f0), f0))
        # Noise is seen between harmonics only, so it is spread from one to the next.
        below = edges - edges % f0
        above = torch.minimum(below + f0, self.top.to(f0))
        spacing = spectra.spacing
        if isinstance(spacing, Tensor):
            spacing = spacing.reshape(f0.shape)
        places = torch.cat([below, above, edges], 1) / spacing
        sums = F.pad(spectra.power.flatten(1, 2).flip(-1).cumsum(-1), (1, 0))
        noise_sums, total_sums = _read_reversed(sums, places).unbind(1)
        share = (edges - below) / (above - below).clamp_min(1e-3)
        noise = torch.lerp(noise_sums[:, :2], noise_sums[:, 2:4], share)
        at_low, at_high = torch.stack([noise, total_sums[:, 4:]]).unbind(2)
        inside = (at_low - at_high).relu().add(sums[1, :, -1:], alpha=EMPTY_BAND) + POWER_FLOOR
        noise, total = inside.unbind()
        shares = noise / total.add(at_low[1], alpha=SUM_PRECISION)
        if self.form == "harmonics":
            return shares.masked_fill(centres.squeeze(1) > self.nyquist, 1.0)
        return shares


def _read_reversed(sums: Tensor, bins: Tensor) -> Tensor:
    """The power above ``bins`` ``(frames, n, points)``, as ``(frames, 2, n, points)``.

    ``sums`` ``(2, frames, count + 1)`` run from the top bin down, because spectra
    fall and small sums keep their precision.
    """
    count = sums.shape[-1] - 1
    place = torch.rsub(bins, 1 - 1 / count, alpha=2 / count)
    return read(sums.transpose(0, 1).unsqueeze(2), torch.stack([place, place], -1).flatten(2))
