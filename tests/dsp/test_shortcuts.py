"""Each shortcut against the plain way."""

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from torch_yangsaf.dsp.convolution import running_maximum, running_sum
from torch_yangsaf.dsp.framing import overlapping, segments_at
from torch_yangsaf.dsp.precision import product
from torch_yangsaf.dsp.sampling import read_in_runs
from torch_yangsaf.dsp.windows import parabolic_hann


def test_overlapping_is_unfold_with_or_without_gradients():
    x = torch.randn(2, 10 + 4 * 6)
    assert torch.equal(overlapping(x.clone().requires_grad_(), 10, 4), x.unfold(-1, 10, 4))


@given(st.integers(1, 30), st.integers(1, 30), st.integers(1, 9), st.booleans())
def test_segments_are_the_same_with_or_without_gradients(size, step, count, differentiated):
    x, starts = torch.randn(2, size + (count - 1) * step), step * torch.arange(count)
    expected = torch.stack([x[:, start : start + size] for start in starts], 1)
    assert torch.equal(segments_at(x.requires_grad_(differentiated), starts, size), expected)


@given(st.integers(1000, 50_000), st.sampled_from([1, 2, 8]), st.integers(1, 9), st.booleans())
def test_a_run_reads_on_from_each_place(size, run, gap, differentiated):
    x = torch.sin(0.1 * torch.arange(size).double()).float()[None]
    origins = torch.linspace(300, size - 300 - run * gap, 20).long()[:, None]
    offsets = 299 * (2 * torch.rand(1, 20, 5) - 1)
    found = read_in_runs(x.clone().requires_grad_(differentiated), origins, offsets, run, gap)
    places = (origins + offsets.double()).flatten() + gap * torch.arange(run)[:, None]
    expected = np.interp(places, np.arange(size), x[0])
    np.testing.assert_allclose(found[0].detach(), expected, atol=3e-5)


@given(st.integers(2, 3000))
def test_the_parabolic_window_is_hanns_and_zero_outside(half_width):
    time = torch.arange(-half_width - 50.0, half_width + 51)
    found = parabolic_hann(time, torch.tensor(float(half_width)))
    expected = np.pad(signal.windows.hann(2 * half_width + 1), 50)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert not found[:50].any() and not found[-50:].any()


@given(st.integers(1, 40), st.integers(0, 20))
def test_running_maximum_and_sum_match_scipy(size, reach):
    x = torch.randn(2, size)
    expected = ndimage.maximum_filter1d(x, 2 * reach + 1, mode="nearest")
    assert np.array_equal(running_maximum(x, reach), expected)
    sums = ndimage.convolve1d(x, np.ones(2 * reach + 1), mode="constant")
    np.testing.assert_allclose(running_sum(x, reach), sums, atol=1e-5)


@given(st.sampled_from([1, 30, 700]), st.booleans(), st.booleans())
def test_a_product_of_any_size_and_layout_matches_numpy(rows, transposed, differentiated):
    a = torch.randn(2, 64, rows).mT if transposed else torch.randn(2, rows, 64)
    b = torch.randn(64, 90)
    expected = a.double().numpy() @ b.double().numpy()
    found = product(a.requires_grad_(differentiated), b)
    np.testing.assert_allclose(found.detach(), expected, atol=1e-4)
