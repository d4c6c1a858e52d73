"""Warping, in both its forms, against NumPy."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch._subclasses import FakeTensorMode

from torch_yangsaf.dsp import folding

from ..helpers import METHODS, Watch, analyzer, cents, floats, phrase

REACH = 300


@given(st.integers(2 * REACH + 2, 200_000), st.booleans())
def test_both_forms_interpolate_linearly_at_any_place(size, gathers):
    signal = torch.sin(torch.arange(size).double() * torch.tensor([[0.1], [0.23]])).float()
    origins = torch.linspace(REACH, size - REACH - 2, 50).long()[:, None]
    offsets = (REACH * (2 * torch.rand(2, 50, 9) - 1)).requires_grad_()
    with pytest.MonkeyPatch.context() as patch, Watch() as watch:
        patch.setattr(folding, "HAS_SECOND_DERIVATIVE", not gathers)
        found = folding.warp(folding.fold([signal], origins, REACH), offsets, torch.ones(2, 50, 1))
    assert ("gather" in watch.names) == gathers
    for row in range(2):
        places = origins + offsets[row].detach().double()
        expected = np.interp(places, np.arange(size), signal[row])
        np.testing.assert_allclose(found[row].detach(), expected, atol=3e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_fallback_gives_the_same_f0_and_gradient(method, monkeypatch):
    results = []
    for has_all in (True, False):
        monkeypatch.setattr(folding, "HAS_SECOND_DERIVATIVE", has_all)
        x = phrase().clone().requires_grad_()
        out = analyzer(method)(x)
        results.append((out, *torch.autograd.grad(out.f0[out.voiced].sum(), x)))
    (out, gradient), (other, other_gradient) = results
    assert cents(out.f0, other.f0)[out.voiced].quantile(0.95) < 0.01
    assert (gradient - other_gradient).norm() < 0.01 * gradient.norm()


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.parametrize("through", [None, "waveform", "f0"])
def test_a_device_gathers_only_for_a_deterministic_gradient(deterministic, through):
    x = torch.empty(2, 8192, device="meta", requires_grad=through == "waveform")
    f0 = torch.empty(2, 33, device="meta", requires_grad=True) if through == "f0" else None
    torch.use_deterministic_algorithms(deterministic)
    try:
        with Watch() as watch:
            total = sum(field.sum() for field in floats(analyzer()(x, f0=f0)))
            if through:
                total.backward()
    finally:
        torch.use_deterministic_algorithms(False)
    gathers = through and (deterministic or torch.__version__ < "2.12")
    assert "grid_sampler_2d" in watch.names or gathers
    assert ("grid_sampler_2d_backward" in watch.names) == (bool(through) and not gathers)


@pytest.mark.parametrize("has_backward", [False, True])
def test_mps_gathers_until_torch_has_the_backward_pass(monkeypatch, has_backward):
    monkeypatch.setattr(folding, "HAS_MPS_BACKWARD", has_backward)
    with FakeTensorMode():
        samples = torch.empty(1, 99, device="mps", requires_grad=True)
    assert folding._can_sample_grid(samples) == (has_backward and folding.HAS_SECOND_DERIVATIVE)
