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
from torch_yangsaf.pipeline.analysis import AnalysisPipeline

from ..helpers import analyzer, cents, first_clips, phrase, python, vibrato, voice

RATES = [16000, 22050, 24000, 44100, 48000]


def speech(rate=16000):
    return phrase(rate).double().numpy()


def test_names_signatures_and_defaults_are_pyworlds():
    theirs = {n for n in dir(pyworld) if n.startswith("default_") or callable(getattr(pyworld, n))}
    assert set(world.__all__) == {name for name in theirs if name[0] != "_"}
    for name in world.__all__:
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
    monkeypatch.setattr(AnalysisPipeline, "__init__", None)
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
        (lambda: world.harvest(np.zeros(0), 16000), "x must have shape"),
        (lambda: world.dio(np.full(9, np.nan), 16000), "x holds NaN"),
        (lambda: world.dio(np.zeros(9), 4000), "fs must be"),
        (lambda: world.dio(np.zeros(9), 16000, 500, 100), "f0_floor must be under f0_ceil"),
        (lambda: world.dio(np.zeros(9), 16000, frame_period=0), "frame_period"),
        (lambda: world.d4c(np.zeros(9), np.zeros(3), np.zeros(2), 16000), "3 frames, but"),
        (
            lambda: world.synthesize(np.ones(3), np.ones((3, 9)), np.ones((2, 9)), 16000),
            "both have shape",
        ),
        (
            lambda: world.synthesize(np.ones(3), -np.ones((3, 9)), np.ones((3, 9)), 16000),
            "negative",
        ),
        (lambda: world.decode_aperiodicity(np.zeros((3, 4)), 16000, 1024), "must have 1 bands"),
    ],
)
def test_bad_calls_are_named(call, said):
    with pytest.raises(ValueError, match=said):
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
    decoded = pyworld.decode_aperiodicity(coded, rate, 2 * ratios.shape[1] - 2)
    assert (f0 > 0).mean() > 0.9 and coded.mean(1).max() > -0.7
    for values in (ratios, decoded):
        assert np.array_equal(values[:, 0] < 0.999, f0 > 0)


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
