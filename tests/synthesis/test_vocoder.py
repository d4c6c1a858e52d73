"""Vocoder, against known vowels, Praat and WORLD."""

import copy
import math
import pickle

import numpy as np
import parselmouth
import pytest
import pyworld
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from recipes.evaluation import resynthesis
from recipes.voices import resonator
from torch_yangsaf import Vocoder, VoiceParameters
from torch_yangsaf.synthesis.harmonic_bands import HarmonicBands
from torch_yangsaf.synthesis.sources import PulseTrain

from ..helpers import analyzer, cents, check, phrase, seeded, stage_of, vocoder, voice, with_budget

RATE, HOP, BINS = 24000, 120, 513
HERTZ = torch.linspace(0, RATE / 2, BINS).double()
FORMANTS = ((730, 90), (1090, 110), (2440, 170), (3400, 250), (4500, 300))


def response(hertz):
    """Of an all-pole /a/."""
    z = torch.exp(-2j * math.pi * hertz / RATE)
    pairs = [resonator(*formant, RATE) for formant in FORMANTS]
    terms = [(a + b * z + c * z**2) / (a + b + c) for a, b, c in pairs]
    return 0.01 / torch.stack(terms).prod(0)


def contour(f0, depth=0.0, seconds=1.0):
    time = torch.arange(round(seconds * RATE) + 1).double() / RATE
    return f0 * 2 ** (depth * torch.sin(2 * math.pi * 6 * time) / 12)


def vowel(f0):
    """Harmonics whose power density is `response` squared."""
    numbers = torch.arange(1, int(RATE / 2 / f0.max()) + 1)[:, None]
    waves = response(numbers * f0) * torch.exp(2j * math.pi * numbers * f0.cumsum(0) / RATE)
    return 2 * (f0 / RATE).sqrt() * waves.real.sum(0)


def flat(value, frames=201):
    return torch.full((BINS, frames), value)


def decibels(power):
    return 10 * torch.as_tensor(power).log10()


@pytest.mark.parametrize("f0", [55, 80, 120, 220, 440])
@pytest.mark.parametrize("depth", [0, 0.5])
@pytest.mark.slow
def test_the_envelope_is_nearer_the_truth_than_cheaptricks(f0, depth):
    x, truth = vowel(contour(f0, depth)), decibels(response(HERTZ).abs() ** 2)[:, None]
    given = contour(f0, depth)[::HOP].contiguous().numpy()
    theirs = pyworld.cheaptrick(x.numpy(), given, np.arange(201) / 200, RATE, fft_size=2048)
    band = (f0 <= HERTZ) & (HERTZ <= 5000)
    ours = vocoder().analyze(x.float()).envelope
    errors = [(decibels(e) - truth)[band, 30:-30] for e in (ours, theirs.T[::2])]
    assert errors[0].square().mean() <= errors[1].square().mean()
    assert depth or errors[0].std(1).max() < 0.3  # no flutter with the pulse's position


def test_noise_reads_as_its_variance_and_comes_back_as_noise():
    x = 0.1 * torch.randn(RATE)
    f0, _, envelope, aperiodicity, _ = vocoder().analyze(x)
    assert decibels(envelope[20:-20, 10:-10].mean()) == pytest.approx(-20, abs=0.7)
    again = vocoder().synthesize(f0, envelope, aperiodicity)
    assert again.std() == pytest.approx(0.1, rel=0.12) and aperiodicity.median() > 0.9
    assert not analyzer(rate=RATE)(again).voiced.any()


@pytest.mark.parametrize("gain", [1e-6, 32768])
def test_gain_only_scales_the_envelope(gain):
    plain, scaled = (vocoder().analyze(phrase(RATE) * factor) for factor in (1, gain))
    assert (decibels(scaled.envelope / gain**2 / plain.envelope).abs() < 0.05).float().mean() > 0.99


@pytest.mark.parametrize("f0", [30.0, 110.0, 443.0, 2100.0])
def test_synthesis_gives_each_harmonic_its_amplitude_and_nothing_else(f0):
    power = (response(HERTZ).abs() ** 2 + 1e-6).float()
    y = vocoder().synthesize(torch.full((401,), f0), power[:, None].repeat(1, 401), flat(0.0, 401))
    window = torch.from_numpy(signal.get_window("blackmanharris", RATE))
    amplitude = 2 * torch.fft.rfft(y[RATE // 2 :][:RATE] * window).abs() / window.sum()
    hertz = torch.arange(f0, 4000, f0).long()
    expected = 2 * (f0 / RATE * (response(hertz.double()).abs() ** 2 + 1e-6)).sqrt()
    assert f0 > 1000 or 2 * decibels(amplitude[hertz] / expected).abs().max() < 0.5
    between = (torch.arange(len(amplitude)) + 5) % f0 > 10
    assert 2 * decibels(amplitude[between].max() / amplitude.max()) < -60


def test_a_glide_does_not_alias():
    f0 = torch.linspace(2000, 4000, 201)
    y = vocoder().synthesize(f0, flat(1e-3), flat(0.0)).double().numpy()
    hertz, _, power = signal.spectrogram(y, RATE, "blackmanharris", 480, detrend=False)
    assert power[hertz < 1500, 1:-1].max() < 1e-7 * power.max()


@pytest.mark.parametrize("ratio", [0.1, 0.5, 1.0])
def test_aperiodicity_is_the_share_of_noise_and_keeps_the_level(ratio):
    f0 = torch.full((201,), 150.0)
    mixed, periodic = (vocoder().synthesize(f0, flat(1e-2), flat(a)) for a in (ratio, 0.0))
    noise = mixed - math.sqrt(1 - ratio**2) * periodic
    assert noise.std() == pytest.approx(0.1 * ratio, rel=0.03)
    assert mixed.std() == pytest.approx(0.1, rel=0.03)


@pytest.mark.parametrize("unvoiced", [0.0, math.nan])
def test_no_f0_means_noise_and_its_edges_do_not_click(unvoiced):
    f0 = torch.full((201,), 150.0).index_fill(0, torch.arange(70, 130), unvoiced)
    power = (1e-3 * torch.exp(-((HERTZ / 900) ** 2)) + 1e-13).float()[:, None].repeat(1, 201)
    y = vocoder().synthesize(f0, power, flat(0.0), generator=seeded())
    voiced = analyzer(rate=RATE, hop=HOP)(y).voiced
    assert voiced[5:65].all() and voiced[135:-5].all()
    noise = vocoder().synthesize(f0, power, flat(1.0), generator=seeded())
    assert torch.equal(y[72 * HOP : 128 * HOP], noise[72 * HOP : 128 * HOP])
    treble = signal.sosfilt(signal.butter(10, 6000, "high", fs=RATE, output="sos"), y)
    assert np.abs(treble[500:]).max() < 3e-3 * y.abs().max()


def test_phase_holds_for_an_hour():
    module, frames = vocoder(8000, 220.5), round(3600 * 8000 / 220.5)
    pulses = stage_of(module, PulseTrain)
    track = pulses.source(torch.full((1, frames), 217.3), None, None).phases
    sample = torch.arange(3599 * 8000, 3599 * 8000 + 500)
    cycles = sample.double() * float(torch.tensor(217.3)) / 8000
    first = torch.exp(-2j * math.pi * cycles) * torch.hann_window(500)
    assert abs((pulses(track, int(sample[0]), int(sample[-1]) + 1)[0] * first).sum().angle()) < 1e-3


@pytest.mark.parametrize("padding", ["center", "same"])
@pytest.mark.parametrize(
    ("rate", "hop"), [(8000, 80), (22050, 256), (44100, 220.5), (16000, 557.279)]
)
def test_a_copy_keeps_pitch_level_and_time(rate, hop, padding):
    module, time = vocoder(rate, hop, padding=padding), torch.arange(rate) / rate
    x = voice(1.0, 200.0, rate) * torch.exp(-(((time - 0.5) / 0.2) ** 2))
    f0, _, envelope, aperiodicity, _ = module.analyze(x)
    y = module.synthesize(f0, envelope, aperiodicity, len(x))
    assert float(y.std()) == pytest.approx(float(x.std()), rel=0.05)
    assert float(time @ y**2 / y.square().sum()) == pytest.approx(0.5, abs=0.002)
    before, after = analyzer(rate=rate, hop=rate / 100)(torch.stack([x, y])).f0[:, 30:70]
    assert cents(after, before).max() < (12 if hop > 500 else 3)
    assert module.analyze(module.synthesize(f0, envelope, aperiodicity)).f0.shape == f0.shape


@given(
    st.lists(st.integers(1, 2), max_size=2),
    st.integers(1, 900),
    st.sampled_from([(8000, 1, 64), (24000, 120, None), (48000, 3000.5, 333), (192000, 512, None)]),
    st.sampled_from(["center", "same"]),
)
def test_any_shape_length_rate_and_size(shape, size, setting, padding):
    module = vocoder(*setting[:2], n_fft=setting[2], padding=padding)
    out, frames = module(torch.randn(*shape, size)), int(size // setting[1]) + (padding == "center")
    assert isinstance(out, VoiceParameters) and out.f0.shape == (*shape, frames)
    assert (
        out.envelope.shape
        == out.aperiodicity.shape
        == (*shape, module.options.n_fft // 2 + 1, frames)
    )
    assert (out.envelope > 0).all() and ((out.aperiodicity > 0) & (out.aperiodicity <= 1)).all()
    y = module.synthesize(out.f0, out.envelope, out.aperiodicity, size)
    assert y.shape == (*shape, size) and y.isfinite().all()


@given(st.integers(1, len(phrase(RATE))), st.sampled_from([0.0, math.nan]))
def test_padding_and_other_rows_do_not_matter(length, filler):
    x = phrase(RATE)
    batch = torch.stack([x.index_fill(0, torch.arange(length, len(x)), filler), x * math.nan])
    out, alone = (
        vocoder().analyze(batch, torch.tensor([length, len(x)])),
        vocoder().analyze(x[:length]),
    )
    frames = len(alone.f0)
    assert decibels(out.envelope[0, :, :frames] / alone.envelope).abs().quantile(0.99) < 0.1
    assert out.lengths[0] == frames and out.envelope[1].isnan().all()
    y = vocoder().synthesize(out.f0, out.envelope, out.aperiodicity, generator=seeded())[0]
    cut = (field[0, ..., :frames] for field in (out.f0, out.envelope, out.aperiodicity))
    torch.testing.assert_close(
        y[:length], vocoder().synthesize(*cut, length, seeded()), atol=1e-4, rtol=0
    )
    assert not y[frames * HOP :].any()


def test_spans_give_the_result_of_one_piece():
    module, results = Vocoder(RATE, 220.5, padding="same"), []
    # Both are synthesised from one F0, because the phase would add up a difference in its last bit.
    whole_f0 = module.analyze(phrase(RATE)).f0
    for budget in (2**32, 2**16):
        with with_budget(module, budget) as calls:
            f0, _, *spectra, _ = module.analyze(phrase(RATE))
            results.append([*spectra, module.synthesize(whole_f0, *spectra, generator=seeded())])
        torch.testing.assert_close(f0, whole_f0)
    assert min(calls[name] for name in ("VoiceSpectra", "FrameEnvelopes", "VoiceRendering")) > 2
    torch.testing.assert_close(*results, atol=1e-4, rtol=1e-3)


def test_it_follows_the_analysers_rules():
    module, x = vocoder(), phrase(RATE)

    def copied(module, x):
        f0, _, *spectra, _ = module.analyze(x)
        return module.synthesize(f0, *spectra, generator=seeded())

    state, expected = torch.get_rng_state(), copied(module, x)
    assert torch.equal(state, torch.get_rng_state()) and not module.state_dict()
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(copied(module, x), expected)
    for twin in (copy.deepcopy(module).half(), pickle.loads(pickle.dumps(module))):
        assert torch.equal(copied(twin, x), expected)
    assert (
        copied(module, x.double()).dtype == torch.float64 and copied(module, x.to("meta")).is_meta
    )
    assert copied(module, 0 * x).abs().max() < 1e-12
    rows = module.synthesize(torch.zeros(2, 201), *torch.ones(2, 2, BINS, 201))
    assert torch.corrcoef(rows)[0, 1].abs() < 0.03


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"envelope": -flat(1.0)}, "envelope must not be negative"),
        ({"envelope": flat(1.0).T}, r"envelope must have shape \(513, 201\).*envelope\.mT"),
        ({"aperiodicity": flat(1.0)[:5]}, "aperiodicity must have shape"),
        ({"f0": torch.ones(200)}, r"envelope must have shape \(513, 200\)"),
        ({"f0": np.ones(201)}, "f0 must be a real tensor"),
        ({"length": 2.5}, "length must be an integer"),
        ({"length": 0}, "length must be at least 1"),
    ],
)
def test_bad_parameters_get_one_line(changes, said):
    good = {"f0": torch.ones(201), "envelope": flat(1.0), "aperiodicity": flat(1.0)}
    with pytest.raises((TypeError, ValueError), match=said) as caught:
        vocoder().synthesize(**good | changes)
    assert "\n" not in str(caught.value)


def test_gradcheck_of_both_halves():
    module = vocoder(8000, 80, f0_min=100)
    f0, spectra = torch.linspace(170, 231, 9), 0.2 + 0.6 * torch.rand(2, 257, 9)
    check(lambda *parameters: module.synthesize(*parameters, generator=seeded()), f0, *spectra)
    check(lambda x: module.analyze(x)[2:4], voice(0.2, 200.0, 8000, 20))


def test_gradients_are_finite_at_the_limits():
    f0 = torch.tensor([0, math.nan, 100, 100, 1e-3, 2e4, 200, 200]).requires_grad_()
    envelope = (flat(1.0, 8) * torch.tensor([1, 1, 0, 1, 1, 1, 1e-20, 0])).requires_grad_()
    aperiodicity = (flat(1.0, 8) * torch.tensor([0, 1] * 4)).requires_grad_()
    vocoder().synthesize(f0, envelope, aperiodicity).square().sum().backward()
    assert all(x.grad.isfinite().all() for x in (f0, envelope, aperiodicity))


def test_descent_recovers_a_vowels_envelope_and_noise_level():
    module, f0 = vocoder(8000, 80), torch.full((101,), 125.0)
    knots = torch.nn.functional.interpolate(
        torch.eye(17)[None], 257, mode="linear", align_corners=True
    )[0]

    def log_spectrum(levels, ratio):
        envelope = (levels @ knots).exp()[:, None].expand(-1, 101)
        y = module.synthesize(f0, envelope, ratio.sigmoid().expand(257, 101))
        spectra = torch.stft(y, 512, window=torch.hann_window(512), return_complex=True)
        return spectra.abs()[:, 3:-3].square().mean(1).log()[8:-8]

    truth = -6 + 2 * torch.sin(torch.arange(17) * 0.9) - torch.arange(17) / 6
    target = log_spectrum(truth, torch.tensor(0.2).logit())
    levels, ratio = torch.full((17,), -7.0, requires_grad=True), torch.zeros((), requires_grad=True)
    optimiser = torch.optim.Adam([levels, ratio], 0.3, (0.7, 0.99))
    for _ in range(70):
        optimiser.zero_grad()
        (log_spectrum(levels, ratio) - target).square().mean().backward()
        optimiser.step()
        optimiser.param_groups[0]["lr"] *= 0.96
    assert (levels - truth)[1:-1].abs().max() < 0.25 and abs(ratio.sigmoid() - 0.2) < 0.02


@pytest.mark.parametrize("factor", [0.5, 2])
def test_an_octave_moves_the_pitch_and_keeps_the_level(data, factor):
    hits = []
    for name, every in (("keele", 3), ("ljspeech", 16), ("mir1k", 9)):
        for _, audio, rate in resynthesis.read_clips(data / name, every):
            module = vocoder(rate, rate / 200)
            f0, voiced, *spectra, _ = module(torch.from_numpy(audio).float())
            y = module.synthesize(f0 * factor, *spectra, generator=seeded())
            assert abs(2 * decibels(y.std() / audio.std())) < 2
            low, high = (f0[voiced] * factor).quantile(torch.tensor([0.02, 0.98])).tolist()
            sound = parselmouth.Sound(y.numpy(), rate)
            pitch = sound.to_pitch_ac(0.005, 0.8 * low, pitch_ceiling=2 * high)
            found = torch.tensor([pitch.get_value_at_time(k / 200) for k in range(len(f0))])
            hits.append((cents(found, f0 * factor) < 100)[voiced])
    assert torch.cat(hits).float().mean() > 0.85


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.slow
def test_an_octave_leaves_the_formants(factor):
    f0, _, *spectra, _ = vocoder().analyze(vowel(contour(110)).float())
    y = vocoder().synthesize(f0 * factor, *spectra)[RATE // 4 :][: RATE // 2]
    hertz = torch.arange(110 * factor, 4000, 110 * factor).double()
    window = torch.hann_window(len(y)).double()
    waves = torch.exp(-2j * math.pi * hertz[:, None] * torch.arange(len(y)) / RATE) * window
    amplitude = 2 * (waves * y).sum(1).abs() / window.sum()
    error = 2 * decibels(amplitude / response(hertz).abs() / (4 * hertz[0] / RATE).sqrt())
    # The first formant is narrower than the harmonics' spacing, so its very peak is missed.
    assert error.abs().max() < 3 and error.abs().mean() < 0.3


@pytest.mark.parametrize("highest", [5, 64, 65, 220, 1900])
def test_harmonic_bands_hold_whole_harmonics_and_are_found_again(highest):
    bands = HarmonicBands(highest)
    assert bands.edges[-1] > highest > bands.edges[-2] and (bands.edges % 1 == 0.5).all()
    assert bands.place(bands.centres).tolist() == list(range(bands.count))


@pytest.mark.parametrize("f0", [55.0, 62.5])
def test_a_very_low_fundamental_is_not_taken_for_noise_under_it(f0):
    vocoder, tone = Vocoder(16000, 80), torch.sin(2 * torch.pi * f0 * torch.arange(16000) / 16000)
    voice = vocoder.analyze(tone, f0=torch.full((201,), f0))
    assert voice.aperiodicity[:3, 20:-20].max() < 0.1
