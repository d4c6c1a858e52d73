"""The losses."""

import pytest
import torch
from torch.export import Dim

from torch_yangsaf import Analysis, AperiodicityLoss, HarmonicLoss, PitchLoss, VoiceLoss, lf_voice

from ..helpers import RATE, analyzer, cents, phrase, vibrato, voice

PARTS = [PitchLoss, AperiodicityLoss]
LOSSES = [*PARTS, HarmonicLoss]


@pytest.mark.parametrize("start", [200.0, 440.0])
@pytest.mark.slow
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
    pitch, noise = (kind(analyzer()) for kind in PARTS)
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
        PitchLoss(analyzer())(voice(), analyzer()(voice(0.5)))
    with pytest.raises(ValueError, match="aperiodicity with 6 bins"):
        AperiodicityLoss(analyzer())(voice(), analyzer(aperiodicity=None)(voice()))
    with pytest.raises(ValueError, match="aperiodicity=None"):
        AperiodicityLoss(analyzer(aperiodicity=None))
    with pytest.raises(TypeError, match="must be a YANGSAF"):
        PitchLoss(22050)


@pytest.mark.parametrize("form", ["bands", "harmonics", "spectrum"])
@pytest.mark.parametrize("method", ["default", "paper"])
@pytest.mark.slow
def test_the_voice_loss_is_both_single_losses(method, form):
    module, lengths = (
        analyzer(method, 8000, 80, aperiodicity=form),
        torch.tensor([9600, 7000, 9000]),
    )
    target = phrase(8000).expand(3, -1)
    rows = [target[0].roll(500), torch.randn(9600), voice(1.2, 150.0, 8000, 5)]
    generated = torch.stack(rows).requires_grad_()
    for wanted in (target, module(target, lengths)):
        both = VoiceLoss(module)(generated, wanted, lengths)
        assert both._fields == ("pitch", "aperiodicity")
        for value, kind in zip(both, PARTS, strict=True):
            single = kind(module)(generated, wanted, lengths)
            torch.testing.assert_close(value, single)
            found, expected = (
                torch.autograd.grad(x, generated, retain_graph=True)[0] for x in (value, single)
            )
            assert value > 0.1 and (found - expected).norm() < 1e-4 * expected.norm()


@pytest.mark.parametrize("kind", LOSSES)
@pytest.mark.parametrize("filler", [0.0, torch.nan])
def test_a_target_that_a_loader_padded_counts_as_without_the_padding(kind, filler):
    loss, target = kind(analyzer()), analyzer()(voice()[:9000])
    generated = voice(f0=130.0, snr=20).clone().requires_grad_()
    padding = (0, RATE // 256 + 1 - len(target.f0))
    padded = [torch.nn.functional.pad(x, padding, value=filler) for x in target[:5]]
    value = loss(generated, Analysis(*padded, target.lengths), torch.tensor(9000))
    value.backward()
    assert value.item() == pytest.approx(loss(generated[:9000], target).item(), rel=1e-3)
    assert generated.grad.isfinite().all()


@pytest.mark.parametrize("kind", [VoiceLoss, AperiodicityLoss, HarmonicLoss])
def test_a_target_with_other_band_edges_is_refused(kind):
    target = analyzer(band_edges=(100, 200, 300, 400, 500))(voice())
    with pytest.raises(
        ValueError, match=r"made with band_edges=\(100.0, .*, not band_edges=\(1000"
    ):
        kind(analyzer())(voice(), target)


@pytest.mark.parametrize("kind", LOSSES)
def test_f0_takes_the_place_of_the_targets(kind):
    loss, target, shifted = kind(analyzer()), analyzer()(voice()), voice(f0=180.0)
    f0 = (1.5 * target.f0).requires_grad_()
    value = loss(shifted, target, f0=f0)
    # At one SNR, a higher voice has less noise in each band.
    assert value < (4 if kind is AperiodicityLoss else 0.01) and not value.requires_grad
    assert kind is AperiodicityLoss or loss(shifted, target) > 0.5 < loss(voice(), target, f0=f0)
    # Frames that are unvoiced in either do not count.
    first_half = torch.arange(len(f0)) < 40
    half_noise = torch.where(torch.arange(RATE) < 46 * 256, shifted, torch.randn(RATE) / 10)
    halved = loss(shifted, target, f0=f0 * first_half).item()
    for found in (
        loss(half_noise, target, f0=f0.where(first_half, torch.nan)),
        loss(half_noise, target._replace(voiced=first_half), f0=f0),
    ):
        assert found.item() == pytest.approx(halved, rel=0.05, abs=0.005)


def test_only_the_pitch_loss_needs_no_target():
    f0 = vibrato(analyzer().frame_times(RATE // 256 + 1), 240.0)
    assert PitchLoss(analyzer())(voice(), f0=f0) == pytest.approx(1, abs=0.01)
    for loss, given in ((PitchLoss(analyzer()), None), (HarmonicLoss(analyzer()), f0)):
        with pytest.raises(TypeError, match="target must be audio or an Analysis"):
            loss(voice(), None, f0=given)


@pytest.mark.parametrize("form", ["harmonics", "spectrum", None])
def test_the_harmonic_loss_takes_any_analyser(form):
    loss = HarmonicLoss(analyzer(aperiodicity=form))
    assert loss(voice(), voice()) < 0.005 < loss(voice(snr=15), voice()) < 1
    assert loss(voice(f0=240.0), voice()) > 2


def test_the_harmonic_loss_pulls_by_its_value_less_the_scale():
    noise = torch.randn(RATE) * voice().std()
    gain = torch.tensor(0.1, requires_grad=True)
    loss = HarmonicLoss(analyzer())
    loss(voice() + gain * noise, voice()).backward()
    lower, higher = (loss(voice() + x * noise, voice()) for x in (0.09, 0.11))
    assert gain.grad == pytest.approx((higher - lower).item() / 0.02 / 2.5, rel=0.3)


def test_an_unrefined_analyser_still_pulls_the_pitch():
    f0 = torch.tensor(200.0, requires_grad=True)
    loss = PitchLoss(analyzer(refinement=()))
    loss(lf_voice(f0.expand(8192), 22050), voice(1.0, 240.0)[:8192]).backward()
    assert f0.grad == pytest.approx(-1 / (200 * 0.693), rel=0.3)


@pytest.mark.slow
def test_an_exported_loss_takes_any_batch():
    module, free = analyzer(rate=8000, hop=80, refinement=("T10",)), {0: Dim.DYNAMIC}

    def inputs(rows):
        generated = torch.stack([voice(0.3, 200.0 + 20 * row, 8000, 20) for row in range(rows)])
        return generated, voice(0.3, 180.0, 8000).repeat(rows, 1)

    loss = VoiceLoss(module)
    program = torch.export.export(loss, inputs(2), dynamic_shapes=(free, free)).module()
    torch.testing.assert_close(program(*inputs(5)), loss(*inputs(5)), rtol=1e-3, atol=0)
