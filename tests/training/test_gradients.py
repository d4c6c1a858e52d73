"""Gradients."""

import pytest
import torch
from torch.autograd import gradgradcheck

from torch_yangsaf import lf_voice
from torch_yangsaf.front_end.channels import PaperFrontEnd
from torch_yangsaf.front_end.probability import ProbabilityMap
from torch_yangsaf.tracking.evidence.levels import Levels
from torch_yangsaf.tracking.mixing import ChannelMix
from torch_yangsaf.tracking.tracker import Tracker

from ..helpers import HOP, METHODS, RATE, analyzer, check, floats, phrase, voice


def test_gradcheck_of_the_front_end_the_map_and_the_mix():
    front_end, x = PaperFrontEnd(range(5), 32), voice(0.1, 200.0, 6400, 15)[None]
    check(front_end, x)
    check(lambda x: ProbabilityMap(range(5))(front_end(x)), x)
    check(lambda x: ChannelMix(range(5))(front_end(x), torch.full((1, 20), 0.01).double()), x)


def test_gradcheck_of_the_evidence_and_the_networks():
    tracker = Tracker(analyzer(f0_max=1100, voices="main").options)
    x = voice(0.15, 200.0, 6400, 15)[None]
    valid = torch.ones(1, 10).double()

    def guess(x):
        (maps, *levels), _ = tracker.evidence(x, valid)
        levels = Levels(*levels, valid[:, None])
        found = tracker.network(weights := tracker.weights.like(x), maps, levels, valid[..., None])
        return *found.prediction, *tracker.main_voice(weights, found, levels, valid[..., None])

    check(lambda x: tracker.evidence(x, valid)[0], x)
    check(guess, x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bands", "harmonics", "spectrum"])
@pytest.mark.slow
def test_gradcheck_of_refinement_aperiodicity_and_the_whole(method, form):
    module, x = (
        analyzer(method, 8000, 80, aperiodicity=form, f0_min=100),
        voice(0.2, 200.0, 8000, 20),
    )
    check(lambda x, f0: floats(module(x, f0=f0)), x, torch.linspace(198.1, 203.3, 21))
    check(lambda x: floats(module(x)), x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bands", "spectrum"])
@pytest.mark.slow
def test_second_derivatives_and_torch_func(method, form):
    module = analyzer(method, 8000, 80, aperiodicity=form, f0_min=100)
    x = voice(0.2, 200.0, 8000, 20).double()
    check(lambda x: module(x).aperiodicity, x, checker=gradgradcheck)

    def total(x):
        return sum(field.mean() for field in floats(module(x)))

    (expected,) = torch.autograd.grad(total(leaf := x.clone().requires_grad_()), leaf)
    torch.testing.assert_close(torch.func.grad(total)(x), expected)
    direction = torch.randn_like(x)
    torch.testing.assert_close(torch.func.jvp(total, (x,), (direction,))[1], expected @ direction)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("true_f0", [120.0, 310.0])
def test_mean_f0_follows_the_true_f0(method, true_f0):
    f0 = torch.tensor(true_f0, requires_grad=True)
    analyzer(method)(lf_voice(f0.expand(RATE), RATE)).f0[10:-10].mean().backward()
    assert f0.grad == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_gradients_are_finite_and_stay_out_of_the_padding(method, device):
    x = phrase()
    rows = [
        x,
        x * 0,
        x * 1e-25,
        x * 1e-11,
        (x * 100).clamp(-1, 1),
        x * 0 + 1,
        x,
        x,
        x * (x.cumsum(0) > 1),
    ]
    batch = torch.stack(rows).to(device).requires_grad_()
    lengths = torch.tensor([len(x)] * 6 + [5000, 1, len(x)])
    out = analyzer(method)(batch, lengths)
    for field in floats(out):
        (gradient,) = torch.autograd.grad(field.sum(), batch, retain_graph=True)
        assert gradient.isfinite().all() and gradient[0].any() and not gradient[6, 5000:].any()
        (gradient,) = torch.autograd.grad(
            field[6, ..., 5000 // HOP + 1 :].sum(), batch, retain_graph=True
        )
        assert not gradient.any()


@pytest.mark.parametrize("method", METHODS)
def test_gradients_are_finite_on_speech(sentences, method):
    x = sentences[1].clone().requires_grad_()
    sum(field.mean() for field in floats(analyzer(method)(x))).backward()
    assert x.grad.isfinite().all() and x.grad.any()
