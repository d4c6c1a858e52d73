"""The loss that sends an output and its recording through one comb."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from recipes.data import audio_files, read_mono
from torch_yangsaf import CombLoss, lf_voice

from ..helpers import RATE, analyzer, cents, phrase, seeded, voice


def steady(f0, snr=None):
    return lf_voice(torch.full((8192,), float(f0)), RATE, snr=snr) / 2


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from([8000, 22050, 44100]), st.integers(0, 5000), st.integers(1, 9000))
def test_a_perfect_output_costs_nothing_in_any_crop(rate, start, size):
    audio = phrase(rate)[start : start + size]
    generated = audio.clone().requires_grad_()
    value = CombLoss(analyzer(rate=rate))(generated, audio)
    assert value == 0 and not torch.autograd.grad(value, generated)[0].any()


@pytest.mark.slow
def test_a_perfect_crop_of_speech_costs_nothing_along_its_whole_files_analysis(data):
    whole = torch.from_numpy(read_mono(audio_files(data / "ljspeech")[0])[0]).float()
    loss, stored = CombLoss(analyzer()), analyzer()(whole)
    for start in range(0, 400, 37):
        audio = whole[256 * start :][:8192]
        assert loss(audio, audio, analysis=stored.crop(start, 32)) == 0


@pytest.mark.parametrize("share", [0.01, 0.05, 0.2])
def test_it_is_the_stated_function_of_the_noise_share(share):
    phase = 2 * math.pi * 125 * torch.arange(RATE) / RATE
    audio = sum(torch.cos(k * phase) for k in range(1, 88))
    noise = torch.randn(RATE, generator=seeded()) * audio.std() * (share / (1 - share)) ** 0.5
    found = CombLoss(analyzer())(audio + noise, audio)
    assert found.item() == pytest.approx(2 * share**0.5, rel=0.2)


@pytest.mark.parametrize("f0", [80, 120, 220, 440, 800])
def test_no_other_octave_is_cheaper_than_a_wrong_note_or_than_noise(f0):
    loss, audio = CombLoss(analyzer()), steady(f0, 30)
    noise = loss(torch.randn(8192, generator=seeded()), audio)
    assert 0.15 * noise < loss(steady(1.06 * f0), audio) < noise
    for ratio in (0.5, 2, 3):
        assert loss(steady(ratio * f0), audio) > 0.98 * noise, ratio


def test_a_buzz_that_is_cleaner_than_the_recording_pays_for_no_fault():
    loss, audio, late = CombLoss(analyzer()), steady(200, 10), torch.arange(8192) > 4096
    as_recorded, buzzy = (steady(212).where(late, x) for x in (audio, steady(200)))
    assert loss(steady(200), audio) == 0
    assert loss(buzzy, audio) > 0.97 * loss(as_recorded, audio) > 0.2


def test_descent_draws_the_recordings_pitch_out_of_noise():
    module, audio = analyzer(rate=8000, hop=80), voice(0.5, 180.0, 8000)
    loss, target = CombLoss(module), module(audio)
    x = torch.randn(4000, generator=seeded()).requires_grad_()
    optimiser = torch.optim.Adam([x], 0.1)
    for _ in range(30):
        optimiser.zero_grad()
        loss(x, audio, analysis=target).backward()
        optimiser.step()
    out = module(x)
    assert out.voiced.float().mean() > 0.6 and cents(out.f0, target.f0).median() < 30


@pytest.mark.parametrize("length", [2000, 9000, 9111])
def test_padding_changes_nothing_and_an_analysis_little(length):
    loss, lengths = CombLoss(analyzer()), torch.tensor([length])
    generated, audio = voice(f0=124.0, snr=20)[None].clone(), voice()[None].clone()
    expected = loss(generated[:, :length], audio[:, :length]).item()
    generated[:, length:] = audio[:, length:] = torch.nan
    value = loss(generated.requires_grad_(), audio.requires_grad_(), lengths)
    value.backward()
    assert value.item() == pytest.approx(expected, rel=1e-3) and expected > 0.3
    assert audio.grad is None and generated.grad.any() and not generated.grad[:, length:].any()
    known = loss(generated, audio, lengths, analyzer()(audio, lengths))
    assert known.item() == pytest.approx(expected, rel=0.05)


def test_a_broken_side_gives_nan_and_a_silent_recording_nothing():
    loss, x = CombLoss(analyzer(aperiodicity=None)), phrase()
    assert loss(x * torch.nan, x).isnan() and loss(x, x * torch.nan).isnan()
    assert loss(x, x * torch.nan, analysis=analyzer()(x)).isnan()
    assert loss(x, 0 * x) == 0


@pytest.mark.parametrize("rows", [1, 3])
def test_either_side_may_have_a_channel_axis(rows):
    loss, x, audio = CombLoss(analyzer()), *(voice(0.4, f).repeat(rows, 1) for f in (150.0, 120.0))
    for analysis in (None, analyzer()(audio)):
        expected = loss(x, audio, analysis=analysis)
        for pair in ((x[:, None], audio), (x, audio[:, None]), (x[:, None], audio[:, None])):
            assert loss(*pair, analysis=analysis) == expected


def test_mix_ups_are_refused_by_name():
    loss, x = CombLoss(analyzer()), voice().repeat(2, 1)
    found = analyzer()(x)
    for arguments, error, said in (
        ((x, found), TypeError, "needs the target's audio"),
        ((x, x, found), TypeError, "analysis=analysis"),
        ((x, x, None, found.f0), TypeError, "analysis must be an Analysis"),
        ((x, np.zeros(x.shape), None, found), TypeError, "must be a tensor"),
        ((x, x[:, :-1], None, found), ValueError, "must have shape"),
        ((x, x, found.lengths), ValueError, "lengths must count samples"),
        ((x, x, None, analyzer(hop=128)(x)), ValueError, "made with hop_length=128"),
        ((x.T, x.T), ValueError, "time is the last axis"),
    ):
        with pytest.raises(error, match=said):
            loss(*arguments)
