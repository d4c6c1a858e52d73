"""Frame grids."""

from fractions import Fraction

import pytest
import torch

from torch_yangsaf.core.frames import Conversion, FrameGrid

from ..helpers import (
    HOPS,
)


@pytest.mark.parametrize("hop", [*HOPS[:-2], *HOPS[-1:], 0.1 * 2205, 441.1])
def test_no_hop_drifts_over_an_hour(hop):
    grid, hour = FrameGrid(hop), 3600 * 48000
    sizes = [n + more for n in (2205, 4411, 557279, 81920, hour) for more in (-1, 0, 1)]
    assert [grid.last(n) for n in sizes] == [int(n // hop) for n in sizes]
    last = grid.last(hour)
    before, fraction = Conversion(FrameGrid(1), grid).between(last, last + 1, torch.empty(0))
    assert abs(int(before) + Fraction(float(fraction)) - last * Fraction(hop)) < 1e-3
