"""Contours."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf.core.contour import fill_gaps


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_gaps_are_filled_with_straight_lines(gaps):
    values, known = torch.randn(len(gaps)), np.flatnonzero(~np.array(gaps))
    expected = np.interp(range(len(gaps)), known, values[known]) if len(known) else 7
    np.testing.assert_allclose(
        fill_gaps(values[None], torch.tensor([gaps]), 7)[0], expected, atol=1e-6
    )
