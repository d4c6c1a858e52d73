"""F0 and voicing against known truth, and against DIO in the same run."""

import functools
import math

import pytest
import torch
from scipy import signal

from recipes.evaluation import calibration, extractors, recordings, signals
from recipes.voices import through_formants
from torch_yangsaf import lf_voice

from ..helpers import (
    HOP,
    RATE,
    analyzer,
    cents,
    clock,
    errors,
    floats,
    phrase,
    vibrato,
    voice,
)

AT_4_8_16, UNREFINED = slice(1, 4), "yangsaf-unrefined"


@functools.cache
def results(name, hop=110):
    return signals.experiments(extractors.installed([name])[name], hop)


def test_paper_follows_vibrato_ten_times_closer():
    ours = torch.tensor(results("paper").by_rate[AT_4_8_16])
    for rival in ("DIO", "paper-H3-H10"):
        assert (10 * ours < torch.tensor(results(rival).by_rate[AT_4_8_16])).all()


def test_papers_harmonic_refinement_gains_eightfold_in_noise():
    assert 8 * results("paper-H3-H10").by_snr[2] < results("paper-unrefined").by_snr[2]


@pytest.mark.parametrize("hop", [110, 256])
def test_default_on_test_signals(hop):
    ours, dio = results("yangsaf", hop), results("DIO", hop)
    assert (10 * torch.tensor(ours.by_rate) < torch.tensor(dio.by_rate))[AT_4_8_16].all()
    assert 5 * ours.irregular < dio.irregular
    assert ours.by_snr[0] < 1.9 and ours.by_snr[1] < 0.5 and ours.noisy_vibrato < 0.14


@pytest.mark.parametrize("snr", [10, 30])
@pytest.mark.parametrize(("f0", "rate"), [(120, 0), (120, 6), (220, 0), (330, 6)])
def test_f0_std_is_an_honest_error_bar(f0, rate, snr):
    module = analyzer(rate=calibration.RATE, hop=calibration.HOP, aperiodicity=None)
    assert 53 <= calibration.coverage(module, f0, rate, snr) <= 83


@functools.cache
def scores(labelled, corpus, condition, name="yangsaf"):
    return recordings.score(extractors.OURS[name], recordings.degraded(labelled(corpus), condition))


@pytest.mark.parametrize(
    ("corpus", "condition", "ffe"),
    [
        ("keele", "clean", 3.5),
        ("arctic", "clean", 3.25),
        ("mir1k", "clean", 3.3),
        ("keele", "telephone", 5.25),
        ("keele", "noise", 4.3),
    ],
)
def test_recordings(labelled, corpus, condition, ffe):
    refined, initial = (scores(labelled, corpus, condition, n) for n in ("yangsaf", UNREFINED))
    assert refined.ffe <= ffe and refined.gross <= initial.gross + 0.05


@pytest.mark.parametrize(
    ("corpus", "condition", "gross"),
    [
        ("keele", "clean", 1.9),
        ("arctic", "clean", 1.83),  # SwiftF0's
        ("mir1k", "clean", 0.2),
        ("keele", "telephone", 3.05),
        ("keele", "noise", 2.15),
    ],
)
def test_gross_errors_which_count_unvoiced_frames_too(labelled, corpus, condition, gross):
    assert scores(labelled, corpus, condition, "yangsaf").gross <= gross


def test_voicing_is_a_probability(labelled):
    predicted, truth, count = calibration.reliability(labelled("keele"))
    assert count @ abs(predicted - truth) / count.sum() < 0.03


@pytest.mark.parametrize(
    "make",
    [
        lambda: torch.zeros(RATE),
        lambda: torch.full((RATE,), 0.3),
        lambda: torch.randn(8, RATE),
        lambda: torch.randn(32, 2000),
        lambda: 0.5 + 1e-4 * torch.randn(RATE),
        lambda: torch.eye(1, RATE).roll(9000),
    ],
    ids=["silence", "dc", "white", "short white", "dc and dither", "click"],
)
def test_no_voice_is_unvoiced(make):
    out = analyzer()(make())
    assert not out.voiced.any() and out.aperiodicity.mean() > 0.97
    assert all(field.isfinite().all() for field in floats(out))


@pytest.mark.parametrize("f0", [52, 100, 220, 440, 1000, 1090])
def test_pure_sine(f0):
    sine = torch.sin(2 * math.pi * f0 * clock(1))
    assert errors(analyzer(), sine, lambda t: f0).max() < 1
    assert analyzer()(sine).aperiodicity.isfinite().all()


@pytest.mark.parametrize("truth", [lambda t: 700 * 2 ** (0.75 * t), lambda t: 35 + 0 * t])
def test_extreme_voices(truth):
    module = analyzer(f0_min=25, f0_max=2200)
    assert errors(module, lf_voice(truth(clock(2)), RATE, snr=40), truth).max() < 2


def test_fast_vibrato_keeps_the_track():
    truth = functools.partial(vibrato, rate=32)
    assert errors(analyzer(), lf_voice(truth(clock(1)), RATE), truth).max() < 10


@pytest.mark.parametrize("f0", [70, 110, 200, 440, 600])
@pytest.mark.parametrize("first", [0.0, 10**-1.5])
def test_weak_or_missing_fundamental(f0, first):
    weights = [first, *(2 / k for k in range(2, 9))]
    x = sum(
        w * torch.cos(2 * math.pi * k * f0 * clock(1) + k * k) for k, w in enumerate(weights, 1)
    )
    assert errors(analyzer(), x, lambda t: f0).max() < 1


@pytest.mark.parametrize("f0", [90, 130, 250])
@pytest.mark.parametrize("harmonic", [2, 3, 4])
def test_strong_first_formant(f0, harmonic):
    x = lf_voice(torch.full((RATE,), float(f0)), RATE).numpy()
    x = through_formants(x, ((harmonic * f0, 50), (1400, 100), (2600, 150)), RATE)
    assert errors(analyzer(), torch.from_numpy(x), lambda t: f0).max() < 1


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("f0", [120.0, 210.0])
def test_hum_and_dc(mains, f0):
    x = voice(1.0, f0)
    hum = 0.4 * x.std() * torch.sin(2 * math.pi * mains * clock(1))
    assert errors(analyzer(), x + hum + 0.5, functools.partial(vibrato, f0=f0)).max() < 10


def test_narrow_band_audio():
    assert errors(analyzer(rate=8000), voice(rate=8000), vibrato).max() < 0.3
    upsampled = torch.from_numpy(signal.resample(voice(rate=8000).double().numpy(), 48000))
    assert errors(analyzer(rate=48000), upsampled, vibrato).max() < 0.3
    bands = analyzer(rate=48000)(upsampled).aperiodicity[:, 40:-40]
    assert bands[0].max() < 0.02 and bands[4:].median() > 0.9


@pytest.mark.parametrize("gap", [0.0, 0.04])
def test_no_bend_across_a_jump_or_a_gap(gap):
    time = clock(1)
    f0 = torch.where(time < 0.5, 150.0, 230.0) * ((time - 0.5).abs() >= gap)
    module = analyzer(hop=110)
    out = module(lf_voice(f0.float(), RATE, snr=30))
    times = module.frame_times(len(out.f0))
    away = ((times - 0.5).abs() > gap + 0.015) & ((times - 0.5).abs() < 0.2)
    assert cents(out.f0, torch.where(times < 0.5, 150.0, 230.0))[away].max() < 3


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize("off", [-60, 30])
def test_a_given_contour_is_refined_and_keeps_its_voicing(padding, off):
    module = analyzer(padding=padding)
    truth = vibrato(module.frame_times(RATE // HOP + (padding == "center")))
    rough = truth * 2 ** ((off + 8 * torch.randn(len(truth))) / 1200)
    rough[40:44], rough[44:48] = 0, math.nan
    out = module(voice(), f0=rough)
    assert torch.equal(out.voiced, rough > 0) and (out.f0 > 0).all()
    assert cents(out.f0, truth)[10:35].max() < 1
    assert out.aperiodicity[0, 10:35].max() < 0.02 and (out.aperiodicity[:, 40:48] == 1).all()


def test_a_given_contour_is_not_tracked_or_lost():
    given = torch.full((104,), 333.0)
    assert torch.equal(analyzer(refinement=())(phrase(), f0=given).f0, given)
    assert torch.equal(analyzer()(phrase(), f0=given * 5).f0, given * 5)
    octave_up = analyzer()(voice(), f0=2 * vibrato(analyzer().frame_times(87))).f0
    assert octave_up[10:-10].min() > 220
