"""A caller's F0 contour, made ready to take the tracker's place."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.batch import PaddedBatch
from ..core.contour import Contour, fill_gaps, has_pitch
from ..core.interpolation import ContourInterpolator
from ..core.options import Options
from ..core.units import CENTS, FRAME_RATE, SearchRange
from ..front_end.downsampler import contour_grid

# Standard deviation assumed of another extractor's contour, until it is refined.
GIVEN_SPREAD = 20 / CENTS


class GivenContour(nn.Module):
    def __init__(self, options: Options) -> None:
        super().__init__()
        self.frames, contour = options.frames, contour_grid(options.sample_rate)
        frame_rate = options.sample_rate / options.hop_length
        self.to_contour = ContourInterpolator(self.frames, contour, frame_rate)

    def forward(
        self, batch: PaddedBatch, f0: Tensor, search: SearchRange
    ) -> tuple[Tensor, Contour]:
        """``f0`` ``(rows, frames)`` with 0 wherever it is unvoiced, senseless or past its row.

        And the same at 200 frames/s, inside the search range, with its gaps filled.
        """
        f0 = torch.where(batch.inside(self.frames) & has_pitch(f0), f0, 0)
        log_f0, voiced = filled_log(f0, search), F.pad(f0, (0, 1)) > 0
        given = log_f0, torch.full_like(log_f0, GIVEN_SPREAD**2), voiced.to(f0.dtype)
        return f0, self.to_contour(torch.stack(given, 1), batch)


def filled_log(f0: Tensor, search: SearchRange) -> Tensor:
    """From Hz with 0 for unvoiced. It is a frame longer, since a short clip may have none."""
    f0 = F.pad(f0, (0, 1))
    return fill_gaps((f0.clamp(*search) / FRAME_RATE).log(), f0 == 0, search.log_middle)
