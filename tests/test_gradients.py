"""Gradients, and the two losses."""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

from torch_yangsaf import AperiodicityLoss, PitchLoss, lf_voice
from torch_yangsaf.stages.front_end import FrontEnd
from torch_yangsaf.stages.levels import Levels
from torch_yangsaf.stages.mixing import ChannelMix
from torch_yangsaf.stages.probability import ProbabilityMap

from .helpers import HOP, METHODS, RATE, analyzer, cents, floats, phrase, voice

LOSSES = [PitchLoss, AperiodicityLoss]


def check(function, *inputs, checker=gradcheck):
    """gradcheck along a few random directions in and out; the full Jacobian takes minutes."""
    directions = [torch.randn(*x.shape, 4, dtype=torch.float64) * x.std() for x in inputs]

    def projected(step):
        outputs = function(*(x + d @ step for x, d in zip(inputs, directions, strict=True)))
        outputs = [outputs] if isinstance(outputs, torch.Tensor) else outputs
        return tuple(x.flatten() @ torch.arange(x.numel()).double().sin() for x in outputs)

    start = torch.zeros(4, dtype=torch.float64, requires_grad=True)
    assert checker(projected, start, eps=1e-8, atol=1e-4, rtol=2e-3)


def test_gradcheck_of_the_front_end_the_map_and_the_mix():
    front_end, x = FrontEnd(range(5), 32), voice(0.1, 200.0, 6400, 15)[None]
    check(front_end, x)
    check(lambda x: ProbabilityMap(range(5))(front_end(x)), x)
    check(lambda x: ChannelMix(range(5))(front_end(x), torch.full((1, 20), 0.01).double()), x)


def test_gradcheck_of_the_evidence_and_the_combiner():
    estimator, x = analyzer()._pipeline.estimator, voice(0.15, 200.0, 6400, 15)[None]
    valid = torch.ones(1, 10).double()

    def guess(x):
        (maps, levels), _ = estimator.evidence(x, valid)
        return estimator.combiner(maps, Levels(levels, valid[:, None]), valid)[1]

    check(lambda x: estimator.evidence(x, valid)[0], x)
    check(guess, x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bands", "harmonics", "spectrum"])
def test_gradcheck_of_refinement_aperiodicity_and_the_whole(method, form):
    module, x = (
        analyzer(method, 8000, 80, aperiodicity=form, f0_min=100),
        voice(0.2, 200.0, 8000, 20),
    )
    check(lambda x, f0: floats(module(x, f0=f0)), x, torch.linspace(198.1, 203.3, 21))
    check(lambda x: floats(module(x)), x)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["bands", "spectrum"])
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


@pytest.mark.parametrize("start", [200.0, 440.0])
def test_descent_on_the_pitch_loss_reaches_the_target(start):
    module = analyzer(rate=8000, hop=80)
    loss, target = PitchLoss(module), module(lf_voice(torch.full((3000,), 220.0), 8000))
    log_f0 = torch.tensor(start).log().requires_grad_()
    optimiser = torch.optim.Adam([log_f0], 0.05, (0.5, 0.9))
    for _ in range(60):
        optimiser.zero_grad()
        loss(lf_voice(log_f0.exp().expand(3000), 8000), target).backward()
        optimiser.step()
        optimiser.param_groups[0]["lr"] *= 0.94
    assert cents(log_f0.exp(), 220) < 5


@pytest.mark.parametrize("kind", LOSSES)
def test_descent_draws_a_voice_out_of_noise(kind):
    module = analyzer(rate=8000, hop=80)
    loss, target = kind(module), module(voice(0.5, 180.0, 8000))
    x = torch.randn(4000, requires_grad=True)
    optimiser = torch.optim.Adam([x], 0.1)
    for _ in range(30):
        optimiser.zero_grad()
        loss(x, target).backward()
        optimiser.step()
    out = module(x)
    assert out.voiced.float().mean() > 0.6
    assert kind is AperiodicityLoss or cents(out.f0, target.f0).median() < 30


@pytest.mark.parametrize("kind", LOSSES)
def test_losses_are_zero_on_a_copy_and_finite_on_anything(kind, device):
    loss, x = kind(analyzer()).to(device), phrase().to(device)
    assert loss(x, x) < 1e-3
    for generated, target in ((torch.randn_like(x), x), (x * 0, x), (x, x * 0), (x[:1], x[:1])):
        generated = generated.clone().requires_grad_()
        value = loss(generated, target)
        value.backward()
        assert value.isfinite() and generated.grad.isfinite().all()
    assert (
        loss(x, x * 0) == 0
        and loss(torch.randn_like(x), x) > 0.3
        and loss(x * torch.nan, x).isnan()
    )


def test_each_loss_measures_its_own_thing():
    pitch, noise = (kind(analyzer()) for kind in LOSSES)
    target, higher, noisier = (
        voice(f0=150.0, snr=30),
        voice(f0=150 * 2**0.25, snr=30),
        voice(f0=150.0, snr=24),
    )
    assert pitch(higher, target) == pytest.approx(0.25, abs=0.03) and pitch(noisier, target) < 0.005
    assert noise(noisier, target) > 3.5 > 2 > noise(higher, target)


@pytest.mark.parametrize("kind", LOSSES)
def test_losses_honour_lengths_and_take_either_target(kind):
    loss, lengths = kind(analyzer()), torch.tensor([9000])
    generated, target = voice(f0=130.0, snr=20)[None].clone(), voice()[None].clone()
    expected = loss(generated[:, :9000], target[:, :9000])
    generated[:, 9000:] = target[:, 9000:] = torch.nan
    with torch.inference_mode():
        analysis = analyzer()(target, lengths)
    for wanted in (target.requires_grad_(), analysis):
        value = loss(generated.requires_grad_(), wanted, lengths)
        value.backward()
        assert value.item() == pytest.approx(expected.item(), rel=1e-3)
        assert target.grad is None and not generated.grad[:, 9000:].any()


def test_losses_name_what_does_not_fit():
    with pytest.raises(ValueError, match="target must have shape"):
        PitchLoss(analyzer())(voice(), voice()[:100])
    with pytest.raises(ValueError, match="frames of shape"):
        PitchLoss(analyzer())(voice(), analyzer(hop=110)(voice()))
    with pytest.raises(ValueError, match="aperiodicity with 6 bins"):
        AperiodicityLoss(analyzer())(voice(), analyzer(aperiodicity=None)(voice()))
    with pytest.raises(ValueError, match="aperiodicity=None"):
        AperiodicityLoss(analyzer(aperiodicity=None))
    with pytest.raises(TypeError, match="must be a YANGSAF"):
        PitchLoss(22050)
