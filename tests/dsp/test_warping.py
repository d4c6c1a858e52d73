"""Warping, in both its forms, against NumPy."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torch_yangsaf.dsp import warping

from ..helpers import METHODS, Watch, analyzer, cents, phrase

REACH = 300


@given(st.integers(2 * REACH + 2, 200_000), st.booleans())
def test_both_forms_interpolate_linearly_at_any_place(size, gathers):
    signal = torch.sin(torch.arange(size).double() * torch.tensor([[0.1], [0.23]])).float()
    origins = torch.linspace(REACH, size - REACH - 2, 50).long()[:, None]
    offsets = (REACH * (2 * torch.rand(2, 50, 9) - 1)).requires_grad_()
    with pytest.MonkeyPatch.context() as patch, Watch() as watch:
        patch.setattr(warping, "HAS_ALL_DERIVATIVES", not gathers)
        found = warping.warp(warping.fold(signal, size, origins), offsets, 1)
    assert ("gather" in watch.names) == gathers
    for row in range(2):
        places = origins + offsets[row].detach().double()
        expected = np.interp(places, np.arange(size), signal[row])
        np.testing.assert_allclose(found[row].detach(), expected, atol=3e-5)


@given(st.integers(1000, 50_000), st.sampled_from([1, 2, 8]), st.integers(1, 9), st.booleans())
def test_a_run_reads_on_from_each_place(size, run, gap, differentiated):
    signal = torch.sin(0.1 * torch.arange(size).double()).float()[None]
    origins = torch.linspace(REACH, size - REACH - run * gap, 20).long()[:, None]
    offsets = (2 * torch.rand(1, 20, 5) - 1).requires_grad_(differentiated)
    found = warping.warp_in_runs(warping.fold(signal, size, origins), offsets, REACH, run, gap)
    places = origins + REACH * offsets.detach().double() + gap * torch.arange(run)[:, None, None]
    expected = np.interp(places, np.arange(size), signal[0])
    np.testing.assert_allclose(found[0].detach(), expected, atol=3e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_fallback_gives_the_same_f0_and_gradient(method, monkeypatch):
    results = []
    for has_all in (True, False):
        monkeypatch.setattr(warping, "HAS_ALL_DERIVATIVES", has_all)
        x = phrase().clone().requires_grad_()
        out = analyzer(method)(x)
        results.append((out, *torch.autograd.grad(out.f0[out.voiced].sum(), x)))
    (out, gradient), (other, other_gradient) = results
    assert cents(out.f0, other.f0)[out.voiced].quantile(0.95) < 0.01
    assert (gradient - other_gradient).norm() < 0.01 * gradient.norm()


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("differentiated", [False, True])
def test_a_device_gathers_only_for_a_deterministic_gradient(deterministic, differentiated):
    x = torch.empty(2, 8192, device="meta", requires_grad=differentiated)
    torch.use_deterministic_algorithms(deterministic)
    try:
        with Watch() as watch:
            analyzer()(x)
    finally:
        torch.use_deterministic_algorithms(False)
    assert ("grid_sampler_2d" in watch.names) != (deterministic and differentiated)
