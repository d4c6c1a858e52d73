"""torch_yangsaf.world, against pyworld itself."""

import inspect

import numpy as np
import pytest
import pyworld
import torch
from hypothesis import given
from hypothesis import strategies as st

from recipes.evaluation.judges import wide_band_pesq
from recipes.evaluation.resynthesis import SYSTEMS, Setting, read_clips
from torch_yangsaf import world
from torch_yangsaf.analysis.pitch import PitchAnalysis

from ..helpers import analyzer, cents, first_clips, phrase, python, vibrato, voice

RATES = [16000, 22050, 24000, 44100, 48000]


def speech(rate=16000):
    return phrase(rate).double().numpy()


def test_names_signatures_and_defaults_are_pyworlds():
    theirs = {n for n in dir(pyworld) if n.startswith("default_") or callable(getattr(pyworld, n))}
    theirs = {name for name in theirs if name[0] != "_"}
    assert set(world.__all__) == {*theirs, "replace_pyworld"}
    for name in theirs:
        both = [getattr(module, name) for module in (world, pyworld)]
        if callable(both[0]):
            both = [
                [(p.name, p.default) for p in inspect.signature(f).parameters.values()]
                for f in both
            ]
        assert both[0] == both[1], name
    for fs in (8000, 11025, *RATES, 96000):
        for name, more in (("fft_size", ()), ("fft_size", (40,)), ("f0_floor", (1024,))):
            name = f"get_cheaptrick_{name}"
            assert getattr(world, name)(fs, *more) == getattr(pyworld, name)(fs, *more)
        assert world.get_num_aperiodicities(fs) == pyworld.get_num_aperiodicities(fs)
    script = "import sys, torch_yangsaf.world; print('pyworld' in sys.modules)"
    assert python("-c", script).stdout.strip() == "False"


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("period", [5.0, 10.0, None])
def test_frames_shapes_and_types_are_pyworlds(fs, period):
    period = period or 256_000 / fs
    for size in (round(k * period * fs / 1000) + more for k in (20, 29) for more in (-1, 0, 1)):
        x = speech(fs)[:size]
        expected = pyworld.dio(x, fs, frame_period=period)[1]
        for track in (world.dio, world.harvest):
            f0, times = track(x, fs, frame_period=period)
            assert np.array_equal(times, expected) and f0.shape == times.shape
    ours, theirs = (module.wav2world(x, fs, frame_period=period) for module in (world, pyworld))
    ours, theirs = (
        (*p, m.synthesize(*p, fs, period)) for p, m in ((ours, world), (theirs, pyworld))
    )
    for one, other in zip(ours, theirs, strict=True):
        assert (one.shape, one.dtype) == (other.shape, other.dtype)
        assert one.flags.c_contiguous and one.flags.writeable and np.isfinite(one).all()


@given(st.sampled_from(RATES), st.sampled_from([512, 1024, 2048]), st.integers(1, 128))
def test_codecs_agree_both_ways(fs, size, dimensions):
    rng = np.random.default_rng(dimensions)
    power = np.exp(rng.normal(size=(6, size // 2 + 1)).cumsum(1) / 4)
    ratios = rng.uniform(0.001, 1, power.shape) ** np.geomspace(0.001, 3, 6)[:, None]
    for kind, values, more in (
        ("spectral_envelope", power, [dimensions]),
        ("aperiodicity", ratios, []),
    ):
        ours, theirs = (getattr(m, f"code_{kind}")(values, fs, *more) for m in (world, pyworld))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
        ours, theirs = (getattr(m, f"decode_{kind}")(theirs, fs, size) for m in (world, pyworld))
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_a_new_range_is_honoured_and_costs_no_rebuild(monkeypatch):
    x = speech()
    world.dio(x, 16000)
    monkeypatch.setattr(PitchAnalysis, "__init__", None)
    for floor, ceiling, expected in (
        (60, 180, [110, 0]),
        (151.5, 900, [0, 230]),
        (71, 800, [110, 230]),
    ):
        for track in (world.dio, world.harvest):
            f0, _ = track(x, 16000, floor, ceiling)
            assert [np.median(f0[5:75]), np.median(f0[165:235])] == pytest.approx(
                expected, rel=0.03
            )


@pytest.mark.parametrize(
    "times", [np.arange(150) * 0.0061, 0.3 + np.arange(9) ** 2 / 199, np.array([0.5])]
)
def test_any_callers_f0_and_times(times):
    x, truth = voice(1.0, 120.0, 16000).double().numpy(), vibrato(torch.from_numpy(times))
    rough = np.where(np.arange(len(times)) == 4, 0, truth.numpy() * 1.02)
    inner = (rough > 0) & (times > 0.1)
    refined = world.stonemask(x, rough, times, 16000)
    assert (
        cents(torch.from_numpy(refined), truth)[inner].max() < 3 and not refined[rough == 0].any()
    )
    ours, theirs = (m.cheaptrick(x, refined, times, 16000)[inner, 8:300] for m in (world, pyworld))
    assert np.abs(10 * np.log10(ours / theirs)).mean() < 1
    ratios = world.d4c(x, rough, times, 16000)
    assert np.median(ratios[inner, :100]) < 0.05 and (ratios[rough == 0] > 0.999).all()


def test_a_voice_under_cheaptricks_floor_keeps_a_steady_level():
    x = voice(1.0, 65.0, 24000).double().numpy()
    level = 10 * np.log10(world.cheaptrick(x, *world.harvest(x, 24000, 50), 24000)[30:-30].sum(1))
    assert np.ptp(level) < 1


@pytest.mark.parametrize("ratio", [0, 1, 2])
def test_a_voice_keeps_its_level_whatever_its_f0(data, ratio):
    errors = []
    for _, x, rate in read_clips(data / "ljspeech", 8):
        f0, *spectra = world.wav2world(x, rate)
        errors.append(20 * np.log10(world.synthesize(ratio * f0, *spectra, rate).std() / x.std()))
    assert np.abs(errors).mean() < 1  # in one clip, a doubled F0 may land on a formant


def test_float32_strided_and_read_only_arrays():
    x = speech()
    odd = np.stack([x, x], 1)[::-1].astype(np.float32)[::-1, 0]
    odd.flags.writeable = False
    for one, other in zip(
        world.wav2world(odd, 16000.0), found := world.wav2world(x, 16000), strict=True
    ):
        assert np.array_equal(one, other)
    turned = (np.asfortranarray(values, np.float32) for values in found)
    np.testing.assert_allclose(
        world.synthesize(*turned, 16000), world.synthesize(*found, 16000), atol=1e-5
    )


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: world.dio(np.zeros((9, 2)), 16000), r"x must have shape \(time\).*mean"),
        (lambda: world.dio(np.zeros(9), 0), "fs must be"),
        (lambda: world.dio(np.zeros(9), np.array([8000, 8000])), "fs must be a number"),
        (lambda: world.dio(np.zeros(9), 16000, 500, 100), "f0_floor must be under f0_ceil"),
        (lambda: world.dio(np.zeros(9), 16000, frame_period=0), "frame_period"),
        (lambda: world.d4c(np.zeros(9), np.zeros(3), np.zeros(2), 16000), "3 frames, but"),
        (
            lambda: world.synthesize(np.ones(3), np.ones((3, 9)), np.ones((2, 9)), 16000),
            "both have shape",
        ),
        (lambda: world.decode_aperiodicity(np.zeros((3, 4)), 16000, 1024), "must have 1 bands"),
    ],
)
def test_bad_calls_are_named(call, said):
    with pytest.raises((TypeError, ValueError), match=said):
        call()


@pytest.mark.parametrize("rate", [16000, 44100])
@pytest.mark.parametrize("route", ["to_world", "d4c"])
def test_no_voiced_frame_turns_into_noise_on_its_way_through_world(rate, route):
    x = voice(1.0, 120.0, rate, snr=3)
    if route == "to_world":
        module = analyzer(rate=rate, hop=rate / 200, aperiodicity="spectrum")
        f0, ratios = module.to_world(module(x))
    else:
        f0, times = world.harvest(x.numpy(), rate)
        ratios = world.d4c(x.numpy(), f0, times, rate)
    coded = pyworld.code_aperiodicity(ratios, rate)

    def voiced_after(error):
        return pyworld.decode_aperiodicity(coded + error, rate, 1024)[:, 0] < 0.999

    assert (f0 > 0).mean() > 0.9 and np.median(coded) > -3  # as noisy as a voice gets
    for voiced in (ratios[:, 0] < 0.999, voiced_after(0), voiced_after(0.2)):
        assert np.array_equal(voiced, f0 > 0)
    errors = np.random.default_rng(0).normal(0, 0.5, (10, *coded.shape))
    assert np.mean([voiced_after(error)[f0 > 0] for error in errors]) >= 0.97


@pytest.mark.parametrize("track", [world.dio, world.harvest])
def test_the_first_bin_tells_dios_voicing(data, track):
    for _, x, fs in read_clips(data / "keele", 4) + read_clips(data / "arctic", 20):
        voiced, (f0, times) = world.dio(x, fs)[0] > 0, track(x, fs)
        assert ((world.d4c(x, f0, times, fs)[:, 0] < 0.5) == voiced).mean() >= 0.97
        assert track is world.dio or (((f0 > 0) >= voiced).all() and (f0 > 0).sum() > voiced.sum())


def test_resynthesis_beats_worlds_and_either_half_fits_the_other(data):
    scores = {
        name: np.mean(
            [
                wide_band_pesq(c.audio, SYSTEMS[name](c, Setting()), c.rate)
                for c in first_clips(data)
            ]
        )
        for name in list(SYSTEMS)[1:]
    }
    assert scores["drop-in"] > scores["WORLD"] + 0.2
    assert min(scores.values()) > scores["WORLD"] - 0.05


def test_a_lower_threshold_keeps_more_frames_voiced(data):
    _, x, fs = first_clips(data)[0]
    f0, times = world.harvest(x, fs)
    kept = [
        (world.d4c(x, f0, times, fs, t)[:, 0] < 0.5).sum() for t in (0, 0.15, 0.5, 0.85, 0.99, 1)
    ]
    assert kept[0] == (f0 > 0).sum() and kept[1] > 0.98 * kept[0] and (np.diff(kept[1:]) < 0).all()


def test_voicing_read_from_the_first_bin_beats_pyworlds_on_speech_and_song(data):
    def quality(module, x, fs):
        f0, times = module.harvest(x, fs)
        envelope, ratios = module.cheaptrick(x, f0, times, fs), module.d4c(x, f0, times, fs, 0.15)
        y = module.synthesize(f0 * (ratios[:, 0] < 0.5), envelope, ratios, fs)
        return wide_band_pesq(x, y[: len(x)], fs)

    for _, x, fs in (first_clips(data)[0], first_clips(data)[-1]):
        assert quality(world, x, fs) > quality(pyworld, x, fs)


def test_a_first_bin_of_one_leaves_the_noise_alone():
    f0, envelope, ratios = pyworld.wav2world(voice(1.0, 120.0, 16000, 20).double().numpy(), 16000)
    ratios[100:, 0] = 1
    ours, theirs = (m.synthesize(f0, envelope, ratios, 16000) for m in (world, pyworld))
    heard = world.dio(ours, 16000)[0] > 0
    assert heard[10:90].all() and not heard[110:].any()
    assert ours[9000:].std() == pytest.approx(theirs[9000:].std(), rel=0.2)


def test_a_value_a_hair_under_zero_does_no_harm():
    f0, envelope, ratios = pyworld.wav2world(speech(), 16000)
    envelope[50, 400] = ratios[50, 400] = 1e-12
    expected = world.synthesize(f0, envelope, ratios, 16000)
    envelope[50, 400] = ratios[50, 400] = -1e-12
    np.testing.assert_allclose(world.synthesize(f0, envelope, ratios, 16000), expected, atol=1e-6)
    np.testing.assert_allclose(*(m.code_aperiodicity(ratios, 16000) for m in (world, pyworld)))
    assert np.isfinite(world.code_spectral_envelope(envelope, 16000, 40)).all()
