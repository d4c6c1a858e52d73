"""No spoiling of an output may make a loss cheaper, or its gradient explode."""

import functools
import math

import pytest
import torch

from torch_yangsaf import AperiodicityLoss, CombLoss, HarmonicLoss, PitchLoss, lf_voice

from ..helpers import analyzer, seeded

RATE, SAMPLES = 16000, 8000
TIME = torch.arange(SAMPLES) / RATE
NOISE = 0.01 * torch.randn(SAMPLES, generator=seeded())
NYQUIST = (-1.0) ** torch.arange(SAMPLES)
JUNK = {
    "rumble": torch.sin(2 * math.pi * 20 * TIME),
    "hum": torch.sin(2 * math.pi * 45 * TIME),
    "ramp": TIME,
    "step": (TIME > 0.2).float(),
    "brown": NOISE.flip(0).cumsum(0),
    "nyquist": NYQUIST,
}
every_loss = pytest.mark.parametrize("kind", [PitchLoss, AperiodicityLoss, HarmonicLoss, CombLoss])
pitch_losses = pytest.mark.parametrize("kind", [PitchLoss, HarmonicLoss, CombLoss])


def steady(f0, snr=40):
    return lf_voice(torch.full((SAMPLES,), float(f0)), RATE, snr=snr) / 2


@functools.cache
def cost(kind, f0=200):
    module = analyzer(rate=RATE, hop=160)
    if kind is CombLoss:
        return functools.partial(
            kind(module), audio=steady(f0, 30), analysis=module(steady(f0, 30))
        )
    return functools.partial(kind(module), target=module(steady(f0, 30)))


@every_loss
@pytest.mark.parametrize("f0", [100, 200, 400])
def test_junk_makes_noise_no_cheaper(kind, f0):
    loss = cost(kind, f0)
    for name, junk in JUNK.items():
        for gain in (0.01, 0.1, 1):
            assert loss(NOISE + gain * junk) > 0.93 * loss(NOISE), (name, gain)


@every_loss
def test_descent_on_the_gains_of_junk_finds_no_cheat(kind):
    junk, log_gains = torch.stack(list(JUNK.values())), torch.full((len(JUNK),), -4.0)
    optimiser, found = torch.optim.Adam([log_gains.requires_grad_()], 0.4), []
    for _ in range(25):
        optimiser.zero_grad()
        found.append(cost(kind)(NOISE + log_gains.exp() @ junk))
        found[-1].backward()
        optimiser.step()
    assert min(found) > 0.93 * cost(kind)(NOISE)


@every_loss
@pytest.mark.parametrize("offset", [0.0, 0.2])
def test_silence_costs_what_noise_does(kind, offset):
    silent, noisy = (torch.where(TIME < 0.25, steady(200, 30), x) for x in (offset, NOISE))
    assert cost(kind)(silent) == pytest.approx(cost(kind)(noisy).item(), rel=0.1)


@pitch_losses
@pytest.mark.parametrize("f0", [30, 400, 600, 1000, 1150, 1200, 1600])
def test_a_farther_pitch_is_no_cheaper_even_outside_the_range(kind, f0):
    assert cost(kind)(steady(f0)) >= 0.99 * cost(kind)(steady(300))


@pitch_losses
@pytest.mark.parametrize("f0", [100, 300, 400, 800])
def test_noise_makes_a_wrong_pitch_no_cheaper(kind, f0):
    for snr in (20, 10, 0, -5, -10, -30):
        assert cost(kind)(steady(f0, snr)) > 0.98 * cost(kind)(steady(f0)), snr


@every_loss
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16])
def test_a_collapsed_output_has_a_bounded_gradient(kind, dtype):
    def gradient(x):
        x = x.to(dtype).clone().requires_grad_()
        return torch.autograd.grad(cost(kind)(x), x)[0].float().norm()

    limit = 30 * gradient(NOISE)
    for scale in (0, 1e-6, 1e-4, 1e-2, 0.03, 0.1):
        faint = scale * NOISE
        for x in (
            faint,
            faint + 0.3,
            faint + NYQUIST / 2,
            scale * steady(220),
            (1e4 * faint + 4).tanh(),
        ):
            assert gradient(x) <= limit, scale
