"""Each shortcut against the plain way."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from torch_yangsaf.dsp.extremes import running_maximum
from torch_yangsaf.dsp.framing import overlapping


def test_overlapping_is_unfold_with_or_without_gradients():
    x = torch.randn(2, 10 + 4 * 6)
    assert torch.equal(overlapping(x.clone().requires_grad_(), 10, 4), x.unfold(-1, 10, 4))


@given(st.integers(1, 40), st.integers(0, 20))
def test_running_maximum_matches_scipy(size, reach):
    x = torch.randn(2, size)
    expected = ndimage.maximum_filter1d(x, 2 * reach + 1, mode="nearest")
    assert np.array_equal(running_maximum(x, reach), expected)
