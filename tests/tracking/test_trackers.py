"""Both trackers, on maps whose answer is known."""

import numpy as np
import pytest
import torch
from scipy import signal

from torch_yangsaf.core.units import SearchRange, to_hertz
from torch_yangsaf.tracking.paper_tracker import PaperTracker
from torch_yangsaf.tracking.peaks import PeakPicker

from .. import reference
from ..helpers import CENTRES


def test_paper_tracker_matches_a_loop_over_frames():
    probability, amplitude = torch.rand(1, 77, 60) ** 8, torch.rand(1, 77)
    frequency = torch.full((1, 77, 60), np.log(CENTRES[30] / 200), dtype=torch.float32)
    path = PaperTracker(range(5), 40, 1200)(frequency, probability, amplitude)[0]
    low, high = 30 - 15, 30 + 15
    raw = probability[0, :, low:high].numpy()
    smooth = signal.convolve(raw * amplitude.T.numpy(), np.hanning(11)[:, None], "same")
    coarse = reference.frame_by_frame(smooth, 8)
    final = [
        max(k - 2, 0) + row[max(k - 2, 0) : k + 3].argmax()
        for k, row in zip(coarse, raw, strict=True)
    ]
    assert (path - low).tolist() == final


def test_the_heaviest_peak_in_the_range_is_picked_at_its_centre():
    hertz = 40 * 2 ** ((torch.arange(120) - 0.5) / 24)

    def peak(f0, width):
        return (-0.5 * (1200 * (hertz / f0).log2() / width) ** 2).softmax(0)

    maps = [0.3 * peak(210, 20) + 0.7 * peak(297, 60), 0.9 * peak(700, 40) + 0.1 * peak(123, 40)]
    centre, inside = PeakPicker(range(5))(torch.stack(maps)[None], SearchRange(50, 500))
    assert to_hertz(centre[0]).tolist() == pytest.approx([297, 123], rel=1e-3)
    assert inside[0].tolist() == pytest.approx([1, 0.2], abs=1e-3)
