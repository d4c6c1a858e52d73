"""Aperiodicity against the noise that was added, and WORLD's conventions."""

import functools

import numpy as np
import pytest
import pyworld
import torch

from recipes.evaluation.calibration import HOP, INNER, RATE, band_errors, voice_and_noise
from torch_yangsaf import lf_voice

from ..helpers import METHODS, analyzer, cents, clock, phrase, vibrato

at_24k = functools.partial(analyzer, rate=RATE, hop=HOP)


@pytest.mark.parametrize("f0", [80, 100, 150, 440])
@pytest.mark.parametrize("style", ["steady", "vibrato", "tremolo"])
@pytest.mark.parametrize("snr", [0, 10, 20, 30, 40])
def test_bands_hold_the_true_noise_share(f0, style, snr):
    assert band_errors(at_24k(), f0, style, snr).abs().max() < 2


@pytest.mark.parametrize("style", ["vowel", "sung vowel"])
def test_formants_do_not_move_it(style):
    for snr in (10, 40):
        assert band_errors(at_24k(), 150, style, snr).abs().max() < 2


@pytest.mark.parametrize("snr", [5, 20, 35])
@pytest.mark.parametrize(("form", "bins"), [("harmonics", 50), ("spectrum", 340)])
def test_the_other_forms_hold_it_too(form, bins, snr):
    out = at_24k(aperiodicity=form)(sum(voice_and_noise(150, "vibrato", snr)).float())
    measured = 10 * out.aperiodicity[:bins, INNER].square().mean(1).log10()
    assert (measured + 10 * np.log10(1 + 10 ** (snr / 10))).abs().max() < 2


def test_the_papers_detector_follows_the_noise():
    for snr in (15, 30):
        assert band_errors(at_24k("paper"), 150, "steady", snr)[:2].abs().max() < 2


@pytest.mark.parametrize("method", METHODS)
def test_fast_vibrato_is_not_noise(method):
    x = lf_voice(vibrato(clock(1, RATE), rate=16), RATE).float()
    harmonics = at_24k(method, aperiodicity="harmonics")(x).aperiodicity[:10, INNER]
    assert 10 * harmonics.square().mean(1).log10().max() < -40


@pytest.mark.parametrize("rate", [16000, 44100])
def test_pyworld_takes_the_conversion_as_it_is(rate):
    module, x = analyzer(rate=rate, hop=rate // 200, aperiodicity="spectrum"), phrase(rate)
    out = module(torch.stack([x, x]), torch.tensor([100, len(x)]))
    f0, aperiodicity = module.to_world(out, 1)
    audio, times = x.double().numpy(), module.frame_times(len(f0)).numpy()
    assert aperiodicity.shape == pyworld.d4c(audio, f0, times, rate).shape
    assert (
        np.array_equal(f0 > 0, out.voiced[1]) and len(module.to_world(out, 0)[0]) == out.lengths[0]
    )
    assert np.isfinite(pyworld.code_aperiodicity(aperiodicity, rate)).all()
    envelope = pyworld.cheaptrick(audio, f0, times, rate)
    copy = pyworld.synthesize(f0, envelope, aperiodicity, rate, 1000 * module.hop_length / rate)
    again = module(torch.from_numpy(copy[: len(x)]))
    assert cents(again.f0, out.f0[1])[out.voiced[1]].median() < 5


def test_the_conversion_says_what_it_needs():
    with pytest.raises(ValueError, match="aperiodicity='spectrum'"):
        analyzer().to_world(analyzer()(phrase()))
    module = analyzer(aperiodicity="spectrum")
    with pytest.raises(ValueError, match=r"row=\(0,\)"):
        module.to_world(module(phrase()[None]))
